"""Reads the whole stored series of an input, a meter or the base load, for `edgeagent export`."""

import numpy as np
from numpy.typing import NDArray

from edgeagent.core.doubts import doubted
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import Quality, Series, Slots
from edgeagent.cycle.demand import demand, meters
from edgeagent.cycle.trust import doubts_in
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.tools.importing.table import list_briefly

EXPORT_HEADER = ["time", "value", "quality"]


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


def quality_names(settings: Settings, name: str, series: Series) -> NDArray[np.str_]:
    """Each slot's quality, or "doubted" for a value that cannot be true."""
    names = np.array([quality.name.lower() for quality in Quality])[series.qualities]
    if name.partition("/")[0] not in settings.inputs:
        return names
    return np.where(doubted(series, doubts_in(settings, name, series)), "doubted", names)
