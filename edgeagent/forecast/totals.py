"""Prepares demand for training, also from a meter that gives only totals, such as one a day.

Filled slots, over which a total was spread, say nothing of the daily profile and are normally left out. Such
a meter has no other slots.
"""

from dataclasses import replace

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Quality, Series, median
from edgeagent.forecast.default_profile import HOME_KW
from edgeagent.forecast.types import Kind, Known

_RECENT_DAYS = 28
_LEAST_FILLED_SHARE = 0.8  # of the recent slots with demand
_FEWEST_TOTALS = 3  # fewer are a gap in a meter that has measured slots
_SUN = np.sin(np.pi * (np.arange(24) - 5.5) / 12).clip(0) ** 2 + 1e-6
_SHAPES: dict[Kind, tuple[str, Floats]] = {  # by local hour
    "load": ("as a usual home's day", HOME_KW),
    "pv": ("as a clear day from 06:00 to 18:00", _SUN),
}


def learnable(known: Known) -> Known:
    """`known` without filled slots or, if most are filled, with each total spread on a fixed profile."""
    demand = known.demand
    if demand.quality is None:
        return known
    if not (seconds := _total_seconds(demand)):
        return replace(known, demand=demand.without_filled())
    values = demand.values
    if known.kind in _SHAPES:
        shape = _SHAPES[known.kind][1][known.calendar.wall_seconds(demand.slots.starts) % DAY // HOUR]
        totals = np.cumsum(~(np.abs(np.diff(values, prepend=np.nan)) < 1e-9), dtype=np.intp)
        mean_shape = np.bincount(totals, shape)[totals] / np.bincount(totals)[totals]
        values = np.where(demand.quality == Quality.FILLED, values * shape / mean_shape, values)
    return replace(known, demand=Series(demand.start, demand.step_seconds, values), total_seconds=seconds)


def shape_in_words(kind: Kind) -> str:
    return _SHAPES[kind][0] if kind in _SHAPES else "evenly"


def _total_seconds(demand: Series) -> int:
    """The usual time between a meter's totals, or 0 if the meter measures each slot."""
    if not demand.qualities.any():
        return 0
    end = demand.trimmed().end
    recent = demand.between(end - _RECENT_DAYS * DAY, end)
    has_demand = np.abs(recent.values) > 0
    filled = recent.values[has_demand & (recent.qualities == Quality.FILLED)]
    # A register's newest slot is filled until its next step comes, so one slot says nothing.
    if len(filled) < max(2, _LEAST_FILLED_SHARE * np.count_nonzero(has_demand)):
        return 0
    lengths = np.diff(np.flatnonzero(np.r_[True, np.abs(np.diff(filled)) > 1e-9, True]))
    measured_seconds = np.count_nonzero(np.abs(demand.without_filled().values) > 0) * demand.step_seconds
    if len(lengths) < _FEWEST_TOTALS and measured_seconds >= DAY:
        return 0
    return int(median(np.repeat(lengths, lengths))) * demand.step_seconds
