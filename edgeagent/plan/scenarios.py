"""Scenarios of load and PV: the deviations of whole past days, added to today's forecast.

Quantiles alone do not say that a dull morning means a dull day, or that the oven is on for an hour. Past days
do. Each gives its deviations from the mean day, scaled to the forecast's prediction interval.
"""

from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, Floats, Ints, Series, Slots

DAYS = 56
# Long enough for a clear sky at each hour, and short enough for the sun's path to stay the same.
_SEASON_DAYS = 14
_LEAST_DAYS = 5
_SCALE_SECONDS = 3600  # the window in which the prediction interval is compared with the past days' spread
_MOST_SCALE = 1.5
_P10_TO_P90 = 2.563  # standard deviations


class ForecastAndPast(NamedTuple):
    """A forecast on the plan's slots, and the measured days before them."""

    mean: Floats
    p10: Floats
    p90: Floats
    past: Series


class _Days(NamedTuple):
    usual: Floats  # the mean day
    deviations: Floats  # of each day from that, and 0 in gaps
    usable: Ints  # the days that are known well enough

    @classmethod
    def of(cls, days: Floats) -> "_Days":
        seen = ~np.isnan(days)
        usual = np.where(seen, days, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        return cls(usual, np.where(seen, days - usual, 0), (seen.sum(axis=1) > 0.4 * len(usual)).nonzero()[0])


def scenarios(
    slots: Slots, load: ForecastAndPast, pv: ForecastAndPast, weather_share: Floats
) -> tuple[Floats, Floats]:
    """Scenarios of base load and of PV, one in each row.

    `weather_share` is the weight of a weather forecast in each slot's PV forecast.
    """
    sunny = _Days.of(_in_this_season(_days(slots, pv.past)))
    if len(sunny.usable) >= 2 * _SEASON_DAYS:
        # Without weather, the PV forecast rests on the last few days, which say little about the next. Two
        # weak forecasts do better averaged, so from the next night on the season's mean day gets half the
        # weight.
        usual = sunny.usual.take(np.arange(slots.count), mode="wrap")
        unseen = np.logical_or.accumulate(pv.mean < 0.02 * pv.mean.max())
        pv = pv._replace(mean=pv.mean + unseen * (1 - weather_share) * (usual - pv.mean) / 2)
    return _paths(load, _Days.of(_days(slots, load.past))), _paths(pv, sunny)


def _days(slots: Slots, past: Series) -> Floats:
    """The past as one row per day, each starting at the same time of day as `slots`."""
    per_day = DAY // slots.step_seconds
    values = past.on(Slots(slots.start - DAYS * DAY, slots.step_seconds, DAYS * per_day)).values
    return values.reshape(DAYS, per_day)


def _in_this_season(days: Floats) -> Floats:
    """Past PV output rescaled to the present season, by each fortnight's maximum at each time of day."""
    blocks = days.reshape(-1, _SEASON_DAYS, days.shape[1])
    best = np.where(np.isnan(blocks), 0, blocks).max(axis=1, keepdims=True)
    little = 0.02 * best.max() + 1e-9
    return np.asarray((blocks * (best[-1] + little) / (best + little)).reshape(days.shape))


def _paths(outlook: ForecastAndPast, past: _Days) -> Floats:
    """Scenarios whose mean is the forecast's mean. They are negative only if the forecast is."""
    usable, spread = past.usable, outlook.p90 - outlook.p10
    if len(usable) < _LEAST_DAYS:  # too few past days, so use the prediction interval alone
        departures = np.cos(2.4 * np.arange(DAYS))[:, None] * 2**0.5 * spread / _P10_TO_P90
    else:
        days = past.deviations[usable.take(np.arange(-DAYS, 0), mode="wrap")]
        # A path that starts on one day goes on into the next.
        departures = days.take(np.arange(DAYS)[:, None] * days.shape[1] + np.arange(len(spread)), mode="wrap")
        window = np.ones(days.shape[1] * _SCALE_SECONDS // DAY | 1)
        ordered = np.sort(departures, axis=0)
        # Upward and downward deviations are scaled apart in each slot, since a sunny forecast can only be too
        # high.
        up = _scale(outlook.p90 - outlook.mean, ordered[-1 - DAYS // 10], window)
        down = _scale(outlook.mean - outlook.p10, -ordered[DAYS // 10], window)
        departures *= np.where(departures > 0, up, down)
    floor = 2 * min(0.0, outlook.p10.min(), outlook.mean.min())
    paths = np.maximum(outlook.mean + departures - floor, 0)
    scaled: Floats = floor + paths * (outlook.mean - floor) / np.maximum(paths.mean(axis=0), 1e-9)
    return scaled


def _scale(wanted: Floats, own: Floats, window: Floats) -> Floats:
    """For each slot, the factor that turns the `own` widths into the `wanted` ones, summed over `window`."""
    wanted, own = (np.convolve(np.maximum(widths, 0), window, "same") for widths in (wanted, own))
    return np.minimum(wanted / (own + 1e-9), _MOST_SCALE)
