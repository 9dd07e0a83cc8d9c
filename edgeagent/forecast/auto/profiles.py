"""Profiles: simple forecasts of a day, as weighted means and quantiles of each hour over earlier days.

In their names, "kind" is the kind of day (working or not), and "eve" is the day before.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from edgeagent.core.memo import memoised
from edgeagent.core.series import Bools, Ints
from edgeagent.forecast.auto.hourly_table import Floats32, HourlyTable

LOOK_BACK_DAYS = 392  # far enough to see this season last year
_RECENT_DAYS = 42
_PRIOR = np.float32(0.02)  # the weight of the steadier profile that stands in where days are missing
_AWAY_WEIGHT = np.float32(0.05)
_HOURS = np.arange(24)
_AGES = np.arange(LOOK_BACK_DAYS + 2, dtype=np.float32)
_DAY_PARTS = np.array(  # means of parts of a day, weighted by how much each says about the next day
    [
        [weight / (end - first) if first <= hour < end else 0.0 for hour in range(24)]
        for first, end, weight in ((0, 6, 0.25), (6, 12, 0.5), (12, 18, 1), (18, 22, 1), (22, 24, 1))
    ],
    np.float32,
)
# The weights by which days are ranked, and the quantile.
_RANKED = (
    ("days", 50),
    ("kind", 20),
    ("kind", 40),
    ("kind", 60),
    ("kind", 80),
    ("weekday", 50),
    ("like_eve", 50),
)
_SHARES = np.array([[percent / 100] for _, percent in _RANKED], np.float32)


def _by_age(weights: Floats32) -> Floats32:
    """Weights by age in days, set to 0 for the day itself and for days beyond the look-back."""
    return np.where((_AGES > 0) & (_AGES <= LOOK_BACK_DAYS) & (weights > 1e-6), weights, np.float32(0))


_FADE = {days: _by_age(0.5 ** ((_AGES - 1) / np.float32(days))) for days in (0.25, 1.5, 2, 7, 14, 35, 120)}
_LAST_YEAR = _by_age(np.exp(-(((_AGES - 364) / 20) ** 2)))


@dataclass(frozen=True)
class Profiles:
    """Each value is an array by day and hour."""

    means: dict[str, Floats32]
    quantiles: dict[str, Floats32]
    drivers: dict[str, Floats32]  # [day, driver, hour]: the mean weather of the days that make up a profile


class _Likeness:
    """How similar each earlier day is, by the calendar. Matrices are [day, earlier day]."""

    def __init__(self, weekdays: Ints, away: Bools, rows: range, reach_days: int) -> None:
        span = _span(rows, reach_days)
        ages = np.arange(rows.start, rows.stop)[:, None] - np.arange(span.start, span.stop)
        self.ages = np.where((ages > 0) & (ages <= reach_days), ages, 0)
        own, theirs = weekdays[rows.start : rows.stop, None], weekdays[span]
        self.same_weekday = (own == theirs).astype(np.float32)
        self.same_kind = ((own >= 5) == (theirs >= 5)).astype(np.float32)  # both working days, or neither
        # Once a home is occupied again, the days when it was empty are no guide.
        is_back = ~away[np.maximum(np.array(rows) - 1, 0), None]
        self._relevance = np.where(is_back & away[span], _AWAY_WEIGHT, np.float32(1))

    def fading(self, half_life_days: float) -> Floats32:
        """Weights that halve with each `half_life_days` of age."""
        return _FADE[half_life_days].take(self.ages) * self._relevance


class _Weights:
    """The weights of earlier days, as far as they do not depend on demand or weather."""

    def __init__(self, weekdays: Ints, away: Bools, rows: range) -> None:
        self.year = year = _Likeness(weekdays, away, rows, LOOK_BACK_DAYS)
        self.recent = recent = _Likeness(weekdays, away, rows, _RECENT_DAYS)
        long, month = year.fading(120), year.fading(35)
        self.like_eve = long * (year.same_kind + year.same_weekday + 0.2)
        self.of_year = {
            "long_weekday": long * (year.same_weekday + 0.1 * year.same_kind),
            "long": long,
            "last_year": _LAST_YEAR.take(year.ages) * (year.same_kind + 0.2) + 0.02 * year.fading(14),
            "weekday": month * (year.same_weekday + 0.03 * year.same_kind + 0.003),
            "month": month,
        }
        self.of_recent = {
            "yesterday": recent.fading(0.25),
            "days": recent.fading(2),
            "week": recent.fading(7),
            "last_of_kind": recent.fading(1.5) * (recent.same_kind + 0.01),
            "kind": recent.fading(14) * (recent.same_kind + 0.03),
        }
        self.of_quantiles = {
            "days": recent.fading(2) + 0.3 * recent.fading(7),
            "kind": recent.fading(14) * (recent.same_kind + 0.4),
            "weekday": recent.fading(35) * (2 * recent.same_weekday + recent.same_kind + 0.15),
        }


_weights = memoised(32)(_Weights)  # for the days to forecast, and the chunks of a year's fit


def _span(rows: range, reach_days: int) -> slice:
    return slice(max(0, rows.start - reach_days), rows.stop)


class _EarlierDays:
    """The history of the days to forecast, by day and hour."""

    def __init__(self, table: HourlyTable, rows: range, reach_days: int) -> None:
        self.span = _span(rows, reach_days)
        seen = np.isfinite(table.demand[self.span])
        self.seen, self.demand = seen.astype(np.float32), table.demand[self.span].copy()
        self.demand[~seen] = 0

    def means(self, weights: dict[str, Floats32], prior: Floats32) -> dict[str, Floats32]:
        stacked = np.array(list(weights.values()))
        means = (stacked @ self.demand + _PRIOR * prior) / (stacked @ self.seen + _PRIOR)
        return dict(zip(weights, means, strict=True))

    def hourly_mean(self, weights: Floats32, prior: Floats32) -> Floats32:
        """The weighted mean of each hour, with weights by [hour, day, earlier day]."""
        sums, counts = (weights @ np.stack([self.demand.T, self.seen.T], axis=2)).T
        return np.asarray((sums + 1e-3 * prior) / (counts + 1e-3))

    def hourly_median(self, weights: Floats32, prior: Floats32) -> Floats32:
        hours, order = _HOURS[:, None], self.demand.T.argsort(axis=1)
        below = (weights.swapaxes(1, 2) * self.seen.T[:, :, None])[hours, order].cumsum(axis=1)
        ranks = (below >= below[:, -1:] / 2).argmax(axis=1)
        return np.where(below[:, -1] > 1e-4, self.demand.T[hours, order[hours, ranks]], prior.T).T


def make_profiles(table: HourlyTable, rows: range) -> Profiles:
    """The profiles of these days, each from only the days before it."""
    year, recent = _EarlierDays(table, rows, LOOK_BACK_DAYS), _EarlierDays(table, rows, _RECENT_DAYS)
    by_calendar = _weights(table.weekdays[: rows.stop], table.away[: rows.stop], rows)
    fallback = _fallback_profile(year, by_calendar.of_year["month"])
    like_eve = _like_eve_weights(by_calendar.like_eve, year)
    weights, drivers = dict(by_calendar.of_recent), {}
    means = year.means(by_calendar.of_year | {"like_eve": like_eve}, fallback)
    weather, foreseen = table.weather, table.foreseen
    if weather and foreseen:
        apart = (foreseen.daily_c[rows.start : rows.stop, None] - weather.daily_c[recent.span]) / 2.5
        weights["like_weather"] = _similarity_weights(
            weights["kind"] + 0.1 * by_calendar.recent.fading(14), (1 + apart**2) ** 2
        )
        drivers = _drivers(weather.drivers[recent.span], weights, recent)
    week = recent.means({"week": weights["week"]}, fallback)["week"]
    means |= recent.means(weights, week)
    if weather and foreseen:
        own_c = foreseen.air_c[rows.start : rows.stop]
        means |= _heating_curves(own_c, weather.air_c, year, recent, by_calendar, like_eve, week)
    lately_like_eve = like_eve[:, -len(recent.seen) :] * (by_calendar.recent.ages > 0)
    quantiles = _quantiles(recent, by_calendar.of_quantiles | {"like_eve": lately_like_eve}, week)
    return Profiles(means, quantiles, drivers)


def _fallback_profile(year: _EarlierDays, weights: Floats32) -> Floats32:
    """A profile without gaps. An hour never seen takes the mean of the others, or else typical demand."""
    sums, counts = weights @ year.demand, weights @ year.seen
    level = (sums.sum(axis=1, keepdims=True) + 1e-5) / (counts.sum(axis=1, keepdims=True) + 1e-5)
    return np.asarray((sums + 1e-5 * level) / (counts + 1e-5))


def _similarity_weights(weights: Floats32, distance: Floats32) -> Floats32:
    """Weights that fall with distance, normalised so that the nearest days count however far they are."""
    near = weights / distance
    return np.asarray(5 * near / (near.sum(axis=1, keepdims=True) + 1e-12))


def _like_eve_weights(weights: Floats32, year: _EarlierDays) -> Floats32:
    """Weights for the days that followed a day like yesterday.

    They tell absences, guests and returns apart.
    """
    counts = year.seen @ _DAY_PARTS.T
    parts = np.sqrt(_DAY_PARTS.sum(axis=1) * (year.demand @ _DAY_PARTS.T + 1e-4) / (counts + 1e-4))
    eves = np.ones((len(parts), parts.shape[1] + 1), np.float32)
    eves[1:, :-1] = parts[:-1]
    levels = (year.demand.sum(axis=1), year.seen.sum(axis=1))
    sums, seen = (np.convolve(by_day, _FADE[2][:12])[: len(eves)] for by_day in levels)
    eves[:, -1] = 1.5 * np.sqrt((sums + 1e-4) / (seen + 1e-4))
    own = eves[-len(weights) :]
    squares = (own * own).sum(axis=1)[:, None] + (eves * eves).sum(axis=1) - 2 * own @ eves.T
    return _similarity_weights(weights, (1 + 10 * squares) ** 2)


def _drivers(drivers: Floats32, weights: dict[str, Floats32], recent: _EarlierDays) -> dict[str, Floats32]:
    """The mean weather of each profile's days, with that profile's own weights.

    The difference between that mean and the day's weather then explains the profile's error.
    """
    names = ("yesterday", "days", "week", "kind", "like_weather")
    stacked = np.array([weights[name] for name in names]) * recent.seen.mean(axis=1)
    stacked[:2] += stacked[2] * _PRIOR / (stacked[2].sum(axis=1, keepdims=True) + 1e-9)
    count = stacked.shape[1]
    stacked[:, :, -count:] += 1e-9 * np.eye(count)  # with no such days, the weather has not changed
    means = (stacked / stacked.sum(axis=2, keepdims=True)) @ drivers.reshape(len(drivers), -1)
    return dict(zip(names, means.reshape(*means.shape[:2], -1, 24), strict=True))


def _heating_curves(
    own_c: Floats32,
    air_c: Floats32,
    year: _EarlierDays,
    recent: _EarlierDays,
    weights: _Weights,
    like_eve: Floats32,
    prior: Floats32,
) -> dict[str, Floats32]:
    """Profiles from the days on which each hour had a similar temperature.

    They form a non-parametric heating curve, switch-off included.
    """
    far = np.float32(1e3)  # so that an unknown temperature matches no other
    own, theirs = own_c.T, air_c[year.span].T
    near = np.where(np.isnan(own), far, own)[:, :, None] - np.where(np.isnan(theirs), -far, theirs)[:, None]
    near *= near  # [hour, day, earlier day], in place since it is the largest array of all
    near += 4
    near *= near
    np.divide(16, near, out=near)
    lately, long, short = near[:, :, -len(recent.seen) :], weights.year, weights.recent
    return {
        "curve": year.hourly_mean(near * (long.fading(120) * (long.same_kind + 0.1)), prior),
        "curve_like_eve": year.hourly_mean(near * like_eve, prior),
        "curve_recent": recent.hourly_mean(lately * (short.fading(7) * (short.same_kind + 0.3)), prior),
        "curve_p50": recent.hourly_median(lately * short.fading(14), prior),
    }


def _quantiles(recent: _EarlierDays, weights: dict[str, Floats32], prior: Floats32) -> dict[str, Floats32]:
    """Weighted quantiles of each hour, which a few unusual days do not move."""
    order = recent.demand.argsort(axis=0)
    places = 24 * order + _HOURS
    # By [rank, hour, quantile, day]: the weight of the days up to that rank in that hour.
    below = np.array([weights[name] for name, _ in _RANKED]).transpose(2, 0, 1).take(order, axis=0)
    below[recent.seen.take(places) == 0] = 0
    for lower, rank in pairwise(below):  # as `cumsum`, which is slow along the first axis
        rank += lower
    ranks = (below < _SHARES * below[-1]).sum(axis=0, dtype=np.int16)
    values = recent.demand.take(places)[ranks.T, _HOURS]
    found = np.where(below[-1].T > 0, values, prior[:, None]).swapaxes(0, 1)
    return {f"{name}_p{percent}": each for (name, percent), each in zip(_RANKED, found, strict=True)}
