"""Methods without a season. To forecast a day's slots, each time of day is a separate series across days."""

from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np

from edgeagent.core.series import DAY, Floats, Slots
from edgeagent.forecast.methods import tables
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.methods.search import minimise
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_FIT_COLUMNS = 24  # finer steps are thinned for the fit: neighbouring slots cost time and add little


class _ByColumn:
    """A method for tables whose rows are periods and whose columns are separate sequences, with gaps."""

    memory: ClassVar[int] = 91  # how many days or periods the method looks back on

    @property
    def fewest(self) -> int:
        return 1

    def fit_table(self, table: Floats) -> Coefficients:
        return {}

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        """Forecasts for the table's last `rows` rows. Only the first of them may hold values."""
        raise NotImplementedError

    def fit(self, known: Known) -> Coefficients:
        tables.require_span(known, self.fewest, self._need("day"))
        table = tables.demand_table(known, tables.day_grid(known, _ByColumn.memory))
        return self.fit_table(self._checked(table[:, :: max(1, table.shape[1] // _FIT_COLUMNS)], "day"))

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        days = min(self.memory, (known.demand.end - known.demand.start) // DAY + 1)
        grid = tables.day_grid(known, days, slots)
        table = self._checked(tables.demand_table(known, grid), "day")
        ahead = self.extend(coefficients, table, grid.count - grid.row_of(known.demand.end))
        return Prediction(tables.on_slots(grid, tables.whole_days(ahead, self._need("day")), slots))

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        return self.fit_table(self._checked(past.values[-self.memory :, None], "period"))

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        table = np.append(past.values[-self.memory :], np.full(horizon, np.nan))[:, None]
        return self.extend(coefficients, self._checked(table, "period"), horizon)[:, 0]

    def _checked(self, table: Floats, period: str) -> Floats:
        if np.isfinite(table).sum(axis=0).max() < self.fewest:
            raise CannotForecast(f"needs {self._need(period)}")
        return table

    def _need(self, period: str) -> str:
        return f"{self.fewest} {period}s of history" if self.fewest > 1 else f"a {period} of history"


@dataclass(frozen=True)
class Naive(_ByColumn):
    """Repeats the last known value."""

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        return np.tile(tables.forward_filled(table)[-1], (rows, 1))


@dataclass(frozen=True)
class Average(_ByColumn):
    """The mean of all history."""

    memory: ClassVar[int] = 36500

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        return np.tile(tables.mean_of_known(table, axis=0), (rows, 1))


@dataclass(frozen=True)
class MovingAverage(_ByColumn):
    order: int = 3

    def __post_init__(self) -> None:
        if not 3 <= self.order <= 5:
            raise ValueError("order must be from 3 to 5")

    @property
    def fewest(self) -> int:
        return self.order

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        return np.tile(_packed(table)[-self.order :].mean(axis=0), (rows, 1))


@dataclass(frozen=True)
class WeightedAverage(MovingAverage):
    """A moving average with fitted weights, which run from the oldest value to the latest."""

    @property
    def fewest(self) -> int:
        return self.order + 1

    def fit_table(self, table: Floats) -> Coefficients:
        runs = np.lib.stride_tricks.sliding_window_view(_packed(table), self.order + 1, axis=0)
        runs = runs[np.isfinite(runs).all(axis=-1)]
        return {"weights": _least_squares_shares(runs[:, :-1] - runs[:, -1:])}

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        return np.tile(coefficients["weights"] @ _packed(table)[-self.order :], (rows, 1))


@dataclass(frozen=True)
class Ses(_ByColumn):
    """Simple exponential smoothing."""

    @property
    def fewest(self) -> int:
        return 2

    def fit_table(self, table: Floats) -> Coefficients:
        best, _ = minimise(lambda sets: self.smooth(table, sets[0])[1][None], 1, population=12, rounds=4)
        return {"alpha": best[0]}

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        return np.tile(self.smooth(table, coefficients["alpha"][None])[0], (rows, 1))

    def smooth(self, table: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        """For each row of `alpha`: the next forecast by column, and the sum of squared one-step errors."""
        known, values = np.isfinite(table), np.nan_to_num(table)
        level = np.tile(_first(table), (len(alpha), 1))
        squares = np.zeros_like(level)
        for row, use in zip(values, known, strict=True):
            error = np.where(use, row - level, 0)
            squares += error * error
            level += alpha * error
        return level, np.nansum(squares, axis=1)


@dataclass(frozen=True)
class Croston(Ses):
    """Croston's method, for intermittent demand.

    It is initialised with the first demand that is not zero, and the number of periods up to that one.
    """

    def smooth(self, table: Floats, alpha: Floats) -> tuple[Floats, Floats]:
        known, values = np.isfinite(table), np.nan_to_num(table)
        demand = values != 0
        elapsed = np.cumsum(known, axis=0)
        latest = np.maximum.accumulate(np.where(demand, elapsed, 0), axis=0)
        waits = np.diff(latest, axis=0, prepend=0)
        first = demand.argmax(axis=0), np.arange(table.shape[1])
        size = np.tile(values[first], (len(alpha), 1))
        gap = np.tile(np.maximum(waits[first], 1.0), (len(alpha), 1))
        scored = known & (latest > waits)  # only after the first demand is there a forecast
        squares = np.zeros_like(size)
        for row, wait, use, update in zip(values, waits, scored, demand, strict=True):
            squares += np.where(use, (row - size / gap) ** 2, 0)
            size += np.where(update, alpha * (row - size), 0)
            gap += np.where(update, alpha * (wait - gap), 0)
        return np.where(known.any(axis=0), size / gap, np.nan), squares.sum(axis=1)


@dataclass(frozen=True)
class Holt(_ByColumn):
    """Holt's exponential smoothing of a level and a trend."""

    @property
    def fewest(self) -> int:
        return 3

    def fit_table(self, table: Floats) -> Coefficients:
        best, _ = minimise(lambda sets: holt(table, sets[0, :, :1], sets[0, :, 1:])[2][None], 2, 36, rounds=7)
        return {"alpha": best[0, :1], "beta": best[0, 1:]}

    def extend(self, coefficients: Coefficients, table: Floats, rows: int) -> Floats:
        level, trend, _ = holt(table, coefficients["alpha"][None], coefficients["beta"][None])
        ahead: Floats = level + trend * np.arange(1 - rows, 1)[:, None]
        return ahead


def holt(table: Floats, alpha: Floats, beta: Floats) -> tuple[Floats, Floats, Floats]:
    """Level and trend at the last row, and the sum of squared one-step errors. Gaps follow the trend."""
    known, values = np.isfinite(table), np.nan_to_num(table)
    first, second = known.argmax(axis=0), (np.cumsum(known, axis=0) > 1).argmax(axis=0)
    slope = (table[second, np.arange(len(second))] - _first(table)) / np.maximum(second - first, 1)
    trend = np.tile(slope, (len(alpha), 1))
    level = _first(table) - trend * (first + 1)  # the line through the first two values, before row 0
    squares, bend = np.zeros_like(level), alpha * beta
    for row, use in zip(values, known, strict=True):
        level += trend
        error = np.where(use, row - level, 0)
        squares += error * error
        level += alpha * error
        trend += bend * error
    return level, trend, np.nansum(squares, axis=1)


def _first(table: Floats) -> Floats:
    values: Floats = table[np.isfinite(table).argmax(axis=0), np.arange(table.shape[1])]
    return values


def _packed(table: Floats) -> Floats:
    """The table with each column's known values moved to the bottom, in order."""
    return np.take_along_axis(table, np.argsort(np.isfinite(table), axis=0, kind="stable"), axis=0)


def _least_squares_shares(misses: Floats) -> Floats:
    """The weights in [0, 1], summing to 1, that minimise |misses @ weights|, by trying every support."""
    gram, count = misses.T @ misses, misses.shape[1]
    gram += np.eye(count) * (1e-12 * gram.trace() or 1)
    candidates: list[Floats] = []
    for size in range(1, count + 1):
        for support in map(list, combinations(range(count), size)):
            weights = np.zeros(count)
            weights[support] = np.linalg.solve(gram[np.ix_(support, support)], np.ones(size))
            if (weights >= 0).all():
                candidates.append(weights / weights.sum())
    return candidates[int(np.argmin([weights @ gram @ weights for weights in candidates]))]
