"""Reads the whole stored series of an input, a meter or the base load, for `edgeagent export`."""

from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import Series, Slots
from edgeagent.cycle.demand import demand, meters
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.tools.importing.table import list_briefly


def stored_series(settings: Settings, history: History, name: str) -> Series:
    """All slots stored under this name. A wildcard input gives the sum of its meters, as forecasts see it."""
    known = list(dict.fromkeys([*settings.inputs, "base_load", *history.names()]))
    if name not in known:
        listed = list_briefly(known)
        hint = suggestion(name, known)
        raise UserError(f'--input: no input or meter is named "{name}".{hint} Known: {listed or "none"}')
    is_derived = name == "base_load" and name not in settings.inputs
    if not (members := history.names() if is_derived else meters(settings, history, name)):
        return history.read_all(name)
    spans = [slots for one in (name, *members) if (slots := history.read_all(one).slots).count]
    start, end = min(slots.start for slots in spans), max(slots.end for slots in spans)
    return demand(settings, history, name, Slots.covering(start, end, history.step_seconds))
