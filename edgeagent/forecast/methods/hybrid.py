"""The naive hybrid: a weighted sum of three hourly profiles of the same weekday in past weeks.

It is from "Short-term forecasting of the baseline load of the residential customer using historical data".
"""

import math
from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import HOUR, Floats, Slots
from edgeagent.forecast.methods import tables
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

Weights = tuple[float, float, float]

PUBLISHED_WEIGHTS = (1.0, 0.3, -0.3)
WEEKS_TRIED = range(2, 11)
CALIBRATION_DAYS = 28
_SPARE_WEEKS = 6  # how much further back to look, to replace days with long gaps
_EDGES = np.array([0, 0.05, *np.arange(1, 11) / 10])
_MIDDLES = (_EDGES[:-1] + _EDGES[1:]) / 2
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Hybrid:
    weeks: int = 5
    weights: Weights = PUBLISHED_WEIGHTS
    calibrate: bool = False

    def __post_init__(self) -> None:
        _check_weeks(self.weeks)
        if max(map(abs, self.weights)) > 1 or abs(sum(self.weights) - 1) > 0.005:
            raise ValueError("the weights must lie between -1 and 1, and sum to 1")

    def fit(self, known: Known) -> Coefficients:
        tables.require_span(known, 14, "two weeks of history")
        weeks, weights = self.weeks, self.weights
        if self.calibrate:
            weeks, weights = calibrated([calibration_sample(known, CALIBRATION_DAYS)])
        return {"weeks": np.array([float(weeks)]), "weights": np.array(weights)}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        return _blend(known, slots, int(coefficients["weeks"][0]), coefficients["weights"])


@dataclass(frozen=True)
class WeekdayMean:
    """The hybrid's mean profile alone."""

    weeks: int = 5

    def __post_init__(self) -> None:
        _check_weeks(self.weeks)

    def fit(self, known: Known) -> Coefficients:
        tables.require_span(known, 7, "a week of history")
        return {}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        return _blend(known, slots, self.weeks, np.array([1.0, 0, 0]))

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        return {}

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        past.require_days()
        rows = range(len(past.values), len(past.values) + horizon)
        return np.array([_same_weekdays(past.values[:, None], row, self.weeks).mean() for row in rows])


def profiles(days: Floats) -> Floats:
    """Rows for the mean, typical and most frequent profile. `days` has a row for each day, without gaps."""
    mean = days.mean(axis=0)
    typical = np.empty_like(mean)
    # Rounded, so that hours tie whatever the order in which their days were added up.
    by_size = np.argsort(-np.round(mean / (np.abs(mean).max() or 1), 12), kind="stable")
    typical[by_size] = np.sort(days, axis=1).mean(axis=0)[::-1]
    return np.array([mean, typical, _most_frequent(days, mean)])


def _most_frequent(days: Floats, mean: Floats) -> Floats:
    top = days.max(axis=0)
    scale = np.where(top > 0, top, 1)
    bins = np.searchsorted(_EDGES[1:-1] + _TOLERANCE, days / scale)
    counts = (bins[..., None] == np.arange(len(_MIDDLES))).sum(axis=0)
    distance = np.abs(_MIDDLES - (mean / scale)[:, None])
    distance[counts < counts.max(axis=1, keepdims=True)] = np.inf
    nearest = (distance <= distance.min(axis=1, keepdims=True) + _TOLERANCE).argmax(axis=1)
    values: Floats = top * _MIDDLES[nearest]
    return values


@dataclass(frozen=True)
class CalibrationSample:
    """Past hours with demand, and the three profiles' forecasts of each, by number of weeks."""

    actual: Floats
    profiles: dict[int, Floats]

    def mape_pct(self, weeks: int, weights: Weights) -> float:
        return 100 * float(np.abs(np.array(weights) @ self.profiles[weeks] / self.actual - 1).mean())


def calibration_sample(known: Known, days: int) -> CalibrationSample:
    """The last `days` days, each with the profiles of the weeks before it."""
    grid = tables.day_grid(known, days + 7 * (WEEKS_TRIED[-1] + _SPARE_WEEKS), step_seconds=HOUR)
    table = tables.demand_table(known, grid)
    actual = []
    forecasts: dict[int, list[Floats]] = {weeks: [] for weeks in WEEKS_TRIED}
    for row in range(max(0, grid.count - 1 - days), grid.count - 1):
        earlier, use = _whole_weekdays(table, row), table[row] > 0
        if len(earlier) >= WEEKS_TRIED[0] and use.any():
            actual.append(table[row, use])
            for weeks in WEEKS_TRIED:
                forecasts[weeks].append(profiles(earlier[:weeks])[:, use])
    if len(actual) < 7:
        raise CannotForecast("needs three weeks of history with demand to calibrate")
    return CalibrationSample(
        np.concatenate(actual), {weeks: np.hstack(parts) for weeks, parts in forecasts.items()}
    )


def calibrated(samples: list[CalibrationSample]) -> tuple[int, Weights]:
    """The number of weeks, and then the weights, with the least mean MAPE over the samples."""
    equal = (1 / 3, 1 / 3, 1 / 3)
    weeks = min(WEEKS_TRIED, key=lambda weeks: sum(sample.mape_pct(weeks, equal) for sample in samples))
    ratios = np.hstack([sample.profiles[weeks] / sample.actual for sample in samples])
    shares = np.concatenate([np.full(len(sample.actual), 1 / len(sample.actual)) for sample in samples])
    return weeks, _least_absolute(shares * (ratios[:2] - ratios[2]), shares * (1 - ratios[2]))


def _least_absolute(slopes: Floats, target: Floats) -> Weights:
    """The three weights, in [-1, 1] and summing to 1, that minimise sum |target - (w1, w2) @ slopes|.

    For any w1 the best w2 is a weighted median. What remains is convex in w1, and is narrowed by golden
    sections to the precision of the arithmetic.
    """
    moves = slopes[1] != 0

    def best_second(first: float) -> tuple[float, float]:
        rest = target - first * slopes[0]
        second = 0.0
        if moves.any():
            roots = rest[moves] / slopes[1, moves]
            order = np.argsort(roots)
            mass = np.cumsum(np.abs(slopes[1, moves])[order])
            second = float(roots[order[np.searchsorted(mass, mass[-1] / 2)]])
        second = min(max(second, -first), 1.0)
        return float(np.abs(rest - second * slopes[1]).sum()), second

    low, high, golden = -1.0, 1.0, (math.sqrt(5) - 1) / 2
    while high - low > 1e-12:
        left, right = high - golden * (high - low), low + golden * (high - low)
        low, high = (low, right) if best_second(left)[0] < best_second(right)[0] else (left, high)
    second = best_second(high)[1]
    return high, second, 1 - high - second


def _blend(known: Known, slots: Slots, weeks: int, weights: Floats) -> Prediction:
    grid = tables.day_grid(known, 7 * (weeks + _SPARE_WEEKS), slots, HOUR)
    table = tables.demand_table(known, grid)
    rows = range(grid.row_of(slots.start), grid.count)
    ahead = np.array([weights @ profiles(_same_weekdays(table, row, weeks)) for row in rows])
    return Prediction(tables.on_slots(grid, ahead, slots))


def _whole_weekdays(table: Floats, row: int) -> Floats:
    """The earlier rows of the same weekday that have no gap, latest first."""
    earlier = table[row % 7 : row : 7][::-1]
    return earlier[~np.isnan(earlier).any(axis=1)]


def _same_weekdays(table: Floats, row: int, weeks: int) -> Floats:
    if len(whole := _whole_weekdays(table, row)):
        return whole[:weeks]
    # No day is whole, as when a meter is silent each night: fill the latest ones from each other.
    earlier = table[row % 7 : row : 7][::-1]
    earlier = earlier[np.isfinite(earlier).mean(axis=1) >= 1 / 3][:weeks]
    if not len(earlier):
        raise CannotForecast("needs the same weekday in an earlier week")
    return tables.gap_filled(earlier)


def _check_weeks(weeks: int) -> None:
    if weeks not in WEEKS_TRIED:
        raise ValueError("weeks must be from 2 to 10")
