"""Finds a home's one-off draws and absences, which say little about its next day.

Each day is judged by only the days before it, so a fit sees the past as a forecast would have.
"""

import numpy as np
from numpy.typing import NDArray

from edgeagent.core.series import Bools
from edgeagent.forecast.days import quantile_before

_DAYS = 56
_LEAST_DAYS = 10
# A window in hours, and the factor over the second highest day that makes a one-off.
_NOVEL = ((1, 1.8), (3, 1.5), (6, 1.5))
_AWAY_SHARE = 0.5  # of an occupied day's mean, and of its highest hour

_Hours = NDArray[np.float32]  # by day and hour


def without_one_offs(demand: _Hours) -> _Hours:
    """The demand, with each draw far beyond the last weeks' cut to a high quantile of its hour.

    The third such draw is no longer a one-off, and stays.
    """
    seen = np.isfinite(demand)
    flat, has_hours = np.where(seen, demand, 0).ravel(), seen.any(axis=1)
    is_novel = np.zeros(demand.size, bool)
    for hours, factor in _NOVEL:
        means = np.convolve(flat, np.ones(hours) / hours)[: len(flat)].reshape(demand.shape)
        highest = np.where(has_hours, _highest(means), np.nan)
        for end in np.flatnonzero(means > factor * _before(highest, 1.0, skipped=1)[:, None]).tolist():
            is_novel[max(0, end + 1 - hours) : end + 1] = True
    found, by_day = demand.copy(), is_novel.reshape(demand.shape)
    for day in np.flatnonzero(by_day.any(axis=1)):
        earlier = np.sort(flat.reshape(demand.shape)[max(0, day - _DAYS) : day], axis=0)
        found[day] = np.where(
            by_day[day], np.minimum(demand[day], earlier[len(earlier) * 4 // 5]), demand[day]
        )
    return found


def away_days(demand: _Hours) -> Bools:
    """The days on which the home seems to have been empty."""
    seen = np.isfinite(demand)
    hours, filled = seen.sum(axis=1), np.where(seen, demand, 0)
    means, peaks = (
        np.where(hours > 18, each, np.nan)
        for each in (filled.sum(axis=1) / np.maximum(hours, 1), _highest(filled))
    )
    return np.asarray(
        (means < _AWAY_SHARE * _before(means, 0.7)) & (peaks < _AWAY_SHARE * _before(peaks, 0.7))
    )


def _highest(hours: NDArray[np.floating]) -> NDArray[np.floating]:
    """Each day's highest hour. Along short rows, `max` takes three times as long."""
    return np.asarray(hours.T.copy().max(axis=0))


def _before(by_day: NDArray[np.floating], probability: float, skipped: int = 0) -> NDArray[np.floating]:
    """For each day, a quantile of the weeks before it, lowered by `skipped` ranks. NaN with too few days."""
    return quantile_before(by_day[:-1].astype(float), _DAYS, _LEAST_DAYS, probability, -skipped)
