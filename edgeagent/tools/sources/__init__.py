"""One series of demand with its weather, from a data file, a site's database or a site's config."""

from pathlib import Path

import numpy as np

from edgeagent.config import load_settings
from edgeagent.core.errors import UserError
from edgeagent.tools.sources.files import load_file, read_temperatures
from edgeagent.tools.sources.sites import load_database, load_site, series_name
from edgeagent.tools.sources.source import GAS_DAY_START_MINUTES, Request, Source

__all__ = [
    "GAS_DAY_START_MINUTES",
    "Request",
    "Source",
    "load",
    "load_site",
    "read_temperatures",
    "series_name",
]


def load(path: Path, request: Request) -> Source:
    """A config is known by `.toml`, and a database by its first bytes."""
    try:
        with path.open("rb") as file:
            is_database = file.read(16) == b"SQLite format 3\0"
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    if path.suffix.lower() == ".toml":
        return load_site(load_settings(path), request)
    source = load_database(path, request) if is_database else load_file(path, request)
    if np.isnan(source.recording.demand.values if source.recording else source.totals.amounts).all():
        raise UserError(f"{path}: {source.name} has no values")
    return source
