"""Finds stored series that no input of the config leads to, as after an input was renamed."""

from edgeagent.core.errors import UserError
from edgeagent.history import History
from edgeagent.settings import Settings


def lost_series(settings: Settings) -> list[str]:
    """A warning for each. The agent's own series have a colon. An unreadable file is for `run` to report."""
    try:
        with History.open(settings) as history:
            stored = {name.partition("/")[0] for name in history.names() if ":" not in name}
    except (OSError, UserError):
        return []
    if not settings.inputs_of("load"):  # consumption may be imported under this name, with no input
        stored.discard("load")
    return [
        f'the history has the series "{name}", but the config has no such input, so its past is not used. '
        f'If the input has a new name, give it renamed_from = "{name}"'
        for name in sorted(stored - settings.inputs.keys())
    ]
