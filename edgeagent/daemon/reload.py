"""Reads the config again, for a daemon that keeps running."""

from pathlib import Path
from typing import NamedTuple

from edgeagent.config import load_settings
from edgeagent.core.errors import Notice, UserError
from edgeagent.daemon.preflight import preflight
from edgeagent.settings import Settings

# The connection, the database and the page's port are opened once. None stands for a whole table.
_READ_AT_START = {"site": ("name", "step_minutes"), "mqtt": None, "history": ("path",), "web": None}


class Reloaded(NamedTuple):
    settings: Settings | None  # None if the file is wrong
    warnings: list[Notice]


def read_again(path: Path, running: Settings) -> Reloaded:
    """The file's settings, in which the keys that need a restart keep their running values."""
    try:
        settings = load_settings(path)
        preflight(settings)
    except UserError as error:
        message = f"The config was not reloaded. The old one stays until a restart. What is wrong: {error}"
        return Reloaded(None, [Notice("config_wrong", "config", message)])
    waiting = []
    for table, keys in _READ_AT_START.items():
        old, new = getattr(running, table), getattr(settings, table)
        if keys is None:
            waiting += [f"[{table}]"] if old != new else []
            kept = old
        else:
            waiting += [f"{table}.{key}" for key in keys if getattr(old, key) != getattr(new, key)]
            kept = new.model_copy(update={key: getattr(old, key) for key in keys})
        settings = settings.model_copy(update={table: kept})
    message = f"The config was reloaded, but a change to {' and '.join(waiting)} needs a restart."
    return Reloaded(settings, [Notice("restart_needed", "config", message)] if waiting else [])
