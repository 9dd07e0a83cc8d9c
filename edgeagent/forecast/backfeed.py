"""Lets the methods forecast net demand, which is negative while unmetered PV feeds back.

The methods forecast only values that are never negative. So the estimated PV is added back to the history,
with an offset that lifts it above zero, and both are subtracted from the forecast.
"""

from dataclasses import replace

import numpy as np

from edgeagent.core.series import DAY, HOUR, Bools, Floats, Series, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import Coefficients, Known

KEY = "backfeed"  # the coefficient with the offset in kW, and the kW of PV per unit of irradiance or PV feed
_RECENT_DAYS = 28
_NOISE_SHARE = 0.03  # of the meter's high values
_LEAST_SHARE = 0.01  # of recent slots
# The share of night slots that may be negative. A feeder may have wind or engines.
_MOST_IN_THE_DARK = {"load": 0.05, "feeder": 0.8}
_SPARE_LIFT = 1.25  # the sun to come may be stronger than any so far


def looks_reversed(known: Known) -> bool:
    """Whether the meter's sign looks wrong: the last week was negative in a way that PV does not explain."""
    week = known.demand.between(known.demand.end - 7 * DAY, known.demand.end)
    seen = np.isfinite(week.values)
    if not (is_negative := _is_negative(week.values)).any():
        return False
    if known.kind not in _MOST_IN_THE_DARK:
        return bool(is_negative[seen].mean() > 0.05)
    dark = seen & ((known.calendar.wall_seconds(week.slots.starts) + HOUR) % DAY < 4 * HOUR)
    return bool(dark.any() and is_negative[dark].mean() > _MOST_IN_THE_DARK[known.kind])


def fit(known: Known) -> Coefficients:
    """The offset and the PV gain, under `KEY`. Empty for a meter that has lately fed nothing back."""
    recent = known.demand.between(known.demand.end - _RECENT_DAYS * DAY, known.demand.end)
    sent_back, seen = np.count_nonzero(_is_negative(recent.values)), np.isfinite(recent.values).sum()
    if known.kind not in _MOST_IN_THE_DARK or sent_back <= _LEAST_SHARE * seen or looks_reversed(known):
        return {}
    grid = DayGrid.covering(known.calendar, recent.start, recent.end, HOUR)
    net, sun = grid.fold(recent), grid.fold(replace(recent, values=_sun(known, recent.slots)))
    both = np.isfinite(net)
    net, sun = (np.where(both, each, 0) for each in (net, sun))
    # The gain is the regression slope of net demand on the sun's deviation from its mean at that hour.
    more_sun = np.where(both, sun - sun.sum(axis=0) / np.maximum(both.sum(axis=0), 1), 0)
    gain = max(0.0, -(net * more_sun).sum() / ((more_sun**2).sum() + 1e-3 * (sun**2).sum() + 1e-12))
    lowest = np.nanmin(known.demand.values + gain * _sun(known, known.demand.slots))
    return {KEY: np.array([_SPARE_LIFT * max(0.0, -lowest), gain])}


def lift(coefficients: Coefficients, known: Known, slots: Slots) -> Floats:
    """The offset plus the estimated PV in each slot: what is added to net demand."""
    if KEY not in coefficients:
        return np.zeros(slots.count)
    lift_kw, gain = coefficients[KEY]
    return np.asarray(lift_kw + gain * _sun(known, slots))


def lifted(coefficients: Coefficients, known: Known) -> Known:
    if KEY not in coefficients:
        return known
    demand = known.demand
    return replace(
        known, demand=replace(demand, values=demand.values + lift(coefficients, known, demand.slots))
    )


def _is_negative(values: Floats) -> Bools:
    if not np.count_nonzero(is_negative := values < 0):
        return is_negative
    sizes = np.sort(np.abs(values[np.isfinite(values)]))
    return np.asarray(values < -_NOISE_SHARE * (sizes[len(sizes) * 99 // 100] if len(sizes) else 0))


def _sun(known: Known, slots: Slots) -> Floats:
    """Irradiance or a PV feed, as it was forecast where that is stored. Recent days' means fill its gaps."""
    name, end = "irradiance" if "irradiance" in known.weather else "pv", known.demand.end
    if name not in known.weather:
        return np.zeros(slots.count)

    def on(wanted: Slots) -> Floats:
        issued = known.issued.get(name, Series.missing(wanted)).before(end)
        return issued.on(wanted).or_else(known.weather[name].on(wanted)).values

    per_day = DAY // slots.step_seconds
    lately = Slots(end - _RECENT_DAYS * DAY, slots.step_seconds, _RECENT_DAYS * per_day)
    days = on(lately).reshape(-1, per_day)
    usual = np.nansum(days, axis=0) / np.maximum(np.isfinite(days).sum(axis=0), 1)
    values = on(slots)
    return np.where(
        np.isnan(values), np.resize(np.roll(usual, -lately.index(slots.start)), slots.count), values
    )
