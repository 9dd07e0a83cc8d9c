"""What load and PV might turn out to be: whole days that happened, moved onto today's forecast.

Quantiles alone do not say that a dull morning means a dull day, or that the oven is on for an hour.
Recent days do. Each gives its departures from the usual day, scaled to the forecast's own spread.
"""

from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, Floats, Series, Slots

DAYS = 28
_LEAST_DAYS = 5
_P10_TO_P90 = 2.563  # standard deviations


class Outlook(NamedTuple):
    """A forecast on the plan's slots, and the measured days before them."""

    mean: Floats
    p10: Floats
    p90: Floats
    past: Series


def scenarios(slots: Slots, load: Outlook, pv: Outlook) -> Floats:
    """Rows of base load less PV. Their mean is the forecasts' mean."""
    return _paths(slots, load) - _paths(slots, pv)


def _paths(slots: Slots, outlook: Outlook) -> Floats:
    per_day = DAY // slots.step_seconds
    days = outlook.past.on(Slots(slots.start - DAYS * DAY, slots.step_seconds, DAYS * per_day)).values
    days = days.reshape(DAYS, per_day)
    known = ~np.isnan(days)
    usable = np.flatnonzero(known.mean(axis=1) > 0.4)
    spread = outlook.p90 - outlook.p10
    if len(usable) < _LEAST_DAYS:  # all that is known is the forecast's own band
        departures = np.cos(2.4 * np.arange(DAYS))[:, None] * 2**0.5 * spread / _P10_TO_P90
    else:
        usual = np.nansum(days, axis=0) / np.maximum(known.sum(axis=0), 1)
        days = np.nan_to_num(days - usual)[np.resize(usable[::-1], DAYS)[::-1]]
        # A path that starts on one day goes on into the next.
        ahead = np.arange(DAYS)[:, None] * per_day + np.arange(slots.count)
        departures = days.ravel().take(ahead, mode="wrap")
        ordered = np.sort(departures, axis=0)
        own = float((ordered[-1 - DAYS // 10] - ordered[DAYS // 10]).sum())
        departures *= min(float(spread.sum()) / own, 1.5) if own > 0 else 1
    paths = np.maximum(outlook.mean + departures, 0)
    scaled: Floats = paths * outlook.mean / np.maximum(paths.mean(axis=0), 1e-9)
    return scaled
