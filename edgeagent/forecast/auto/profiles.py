"""Profiles: simple forecasts of a day, as weighted means and quantiles of each hour over earlier days.

In their names, "kind" is the kind of day (working or not), and "eve" is the day before.
"""

from dataclasses import dataclass

import numpy as np

from edgeagent.forecast.auto.hourly_table import Floats32, HourlyTable

LOOK_BACK_DAYS = 392  # far enough to see this season last year
_RECENT_DAYS = 42
_PRIOR = np.float32(0.02)  # the weight of the steadier profile that stands in where days are missing
_AWAY_WEIGHT = np.float32(0.05)
_AGES = np.arange(LOOK_BACK_DAYS + 2, dtype=np.float32)
_CUMULATE = np.triu(np.ones((_RECENT_DAYS, _RECENT_DAYS), np.float32))
_DAY_PARTS = np.array(  # means of parts of a day, weighted by how much each says about the next day
    [
        [weight / (end - first) if first <= hour < end else 0.0 for hour in range(24)]
        for first, end, weight in ((0, 6, 0.25), (6, 12, 0.5), (12, 18, 1), (18, 22, 1), (22, 24, 1))
    ],
    np.float32,
)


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


class _EarlierDays:
    """The history of the days to forecast, and how similar each earlier day is.

    Matrices are [day, earlier day].
    """

    def __init__(self, table: HourlyTable, rows: range, reach_days: int) -> None:
        self.span = slice(max(0, rows.start - reach_days), rows.stop)
        ages = np.subtract.outer(rows, np.arange(self.span.start, self.span.stop))
        self.ages = np.where((ages > 0) & (ages <= reach_days), ages, 0)
        own, theirs = table.weekdays[rows.start : rows.stop, None], table.weekdays[self.span]
        self.same_weekday = (own == theirs).astype(np.float32)
        self.same_kind = ((own >= 5) == (theirs >= 5)).astype(np.float32)  # both working days, or neither
        # Once a home is occupied again, the days when it was empty are no guide.
        is_back = ~table.away[np.maximum(np.array(rows) - 1, 0), None]
        self._relevance = np.where(is_back & table.away[self.span], _AWAY_WEIGHT, np.float32(1))
        seen = np.isfinite(table.demand[self.span])
        self.seen = seen.astype(np.float32)
        self.demand = np.where(seen, table.demand[self.span], np.float32(0))

    def fading(self, half_life_days: float) -> Floats32:
        """Weights that halve with each `half_life_days` of age."""
        return _FADE[half_life_days].take(self.ages) * self._relevance

    def means(self, weights: dict[str, Floats32], prior: Floats32) -> dict[str, Floats32]:
        stacked = np.array(list(weights.values()))
        means = (stacked @ self.demand + _PRIOR * prior) / (stacked @ self.seen + _PRIOR)
        return dict(zip(weights, means, strict=True))

    def hourly_mean(self, weights: Floats32, prior: Floats32) -> Floats32:
        """The weighted mean of each hour, with weights by [hour, day, earlier day]."""
        sums, counts = (weights @ np.stack([self.demand.T, self.seen.T], axis=2)).T
        return np.asarray((sums + 1e-3 * prior) / (counts + 1e-3))

    def hourly_median(self, weights: Floats32, prior: Floats32) -> Floats32:
        hours, order = np.arange(24)[:, None], self.demand.T.argsort(axis=1)
        below = (weights.swapaxes(1, 2) * self.seen.T[:, :, None])[hours, order].cumsum(axis=1)
        ranks = (below >= below[:, -1:] / 2).argmax(axis=1)
        return np.where(below[:, -1] > 1e-4, self.demand.T[hours, order[hours, ranks]], prior.T).T


def make_profiles(table: HourlyTable, rows: range) -> Profiles:
    """The profiles of these days, each from only the days before it."""
    year, recent = _EarlierDays(table, rows, LOOK_BACK_DAYS), _EarlierDays(table, rows, _RECENT_DAYS)
    fallback = _fallback_profile(year)
    like_eve = _like_eve_weights(table, rows, year)
    long_weights = {
        "long_weekday": year.fading(120) * (year.same_weekday + 0.1 * year.same_kind),
        "long": year.fading(120),
        "last_year": _LAST_YEAR.take(year.ages) * (year.same_kind + 0.2) + 0.02 * year.fading(14),
        "weekday": year.fading(35) * (year.same_weekday + 0.03 * year.same_kind + 0.003),
        "month": year.fading(35),
        "like_eve": like_eve,
    }
    weights = {
        "yesterday": recent.fading(0.25),
        "days": recent.fading(2),
        "week": recent.fading(7),
        "last_of_kind": recent.fading(1.5) * (recent.same_kind + 0.01),
        "kind": recent.fading(14) * (recent.same_kind + 0.03),
    }
    means, drivers = year.means(long_weights, fallback), {}
    weather, foreseen = table.weather, table.foreseen
    if weather and foreseen:
        apart = (foreseen.daily_c[rows.start : rows.stop, None] - weather.daily_c[recent.span]) / 2.5
        weights["like_weather"] = _similarity_weights(
            weights["kind"] + 0.1 * recent.fading(14), (1 + apart**2) ** 2
        )
        drivers = _drivers(weather.drivers[recent.span], weights, recent)
    week = recent.means({"week": weights["week"]}, fallback)["week"]
    means |= recent.means(weights, week)
    if weather and foreseen:
        own_c = foreseen.air_c[rows.start : rows.stop]
        means |= _heating_curves(own_c, weather.air_c, year, recent, like_eve, week)
    return Profiles(means, _quantiles(rows, recent, like_eve, week), drivers)


def _fallback_profile(year: _EarlierDays) -> Floats32:
    """A profile without gaps. An hour never seen takes the mean of the others, or else typical demand."""
    weights = year.fading(35)
    sums, counts = weights @ year.demand, weights @ year.seen
    level = (sums.sum(axis=1, keepdims=True) + 1e-5) / (counts.sum(axis=1, keepdims=True) + 1e-5)
    return np.asarray((sums + 1e-5 * level) / (counts + 1e-5))


def _similarity_weights(weights: Floats32, distance: Floats32) -> Floats32:
    """Weights that fall with distance, normalised so that the nearest days count however far they are."""
    near = weights / distance
    return np.asarray(5 * near / (near.sum(axis=1, keepdims=True) + 1e-12))


def _like_eve_weights(table: HourlyTable, rows: range, year: _EarlierDays) -> Floats32:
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
    own = eves[-len(rows) :]
    squares = (own * own).sum(axis=1)[:, None] + (eves * eves).sum(axis=1) - 2 * own @ eves.T
    return _similarity_weights(
        year.fading(120) * (year.same_kind + year.same_weekday + 0.2), (1 + 10 * squares) ** 2
    )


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
    lately = near[:, :, -len(recent.seen) :]
    return {
        "curve": year.hourly_mean(near * (year.fading(120) * (year.same_kind + 0.1)), prior),
        "curve_like_eve": year.hourly_mean(near * like_eve, prior),
        "curve_recent": recent.hourly_mean(lately * (recent.fading(7) * (recent.same_kind + 0.3)), prior),
        "curve_p50": recent.hourly_median(lately * recent.fading(14), prior),
    }


def _quantiles(rows: range, recent: _EarlierDays, like_eve: Floats32, prior: Floats32) -> dict[str, Floats32]:
    """Weighted quantiles of each hour, which a few unusual days do not move."""
    count = len(recent.seen)
    earlier = count - len(rows) + np.arange(len(rows))[:, None] - np.arange(1, _RECENT_DAYS + 1)
    exists, earlier = earlier >= 0, earlier.clip(0)
    values = np.where(recent.seen > 0, recent.demand, np.inf).T[:, earlier]  # [hour, day, age]
    values[:, ~exists] = np.inf
    order = values.argsort(axis=2) + _RECENT_DAYS * np.arange(len(rows))[:, None]
    values.sort(axis=2)
    seen = np.isfinite(values)
    first = _RECENT_DAYS * np.arange(24 * len(rows)).reshape(24, -1)
    wanted = {
        "days": (recent.fading(2) + 0.3 * recent.fading(7), (0.5,)),
        "kind": (recent.fading(14) * (recent.same_kind + 0.4), (0.2, 0.4, 0.6, 0.8)),
        "weekday": (recent.fading(35) * (2 * recent.same_weekday + recent.same_kind + 0.15), (0.5,)),
        "like_eve": (like_eve[:, -count:], (0.5,)),
    }
    found = {}
    for name, (weights, probabilities) in wanted.items():
        by_age = np.take_along_axis(weights, earlier, axis=1)
        below = np.where(seen, by_age.take(order), 0).reshape(-1, _RECENT_DAYS) @ _CUMULATE
        for probability in probabilities:
            rank = (below >= probability * below[:, -1:]).argmax(axis=1).reshape(first.shape)
            value = values.take(first + rank).T
            found[f"{name}_p{round(100 * probability)}"] = np.where(np.isfinite(value), value, prior)
    return found
