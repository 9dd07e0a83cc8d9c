"""The regression for each hour and day type, and the Kalman filter that lets its coefficients drift.

Both follow a specification of gas demand forecasting for Zagreb.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from edgeagent.core.series import HOUR, Floats, Ints, Slots
from edgeagent.forecast.days import DayGrid, DayType
from edgeagent.forecast.methods import linear, tables
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_TYPE_CHANGES_MINUTES = 180
_LAGS = 4
_WARM_UP_DAYS = 21
_POOLED_DAYS = 8.0
_RIDGE = 3.0  # in degC squared; neighbouring hours' temperatures are nearly collinear
_FILTER_DAYS = 42
# Process noise: the variance of the constant's daily step, over that of the measurement.
_DRIFTS = (0.003, 0.03, 0.3)


@dataclass(frozen=True)
class HourlyInputs:
    """Demand and temperature by day and hour. A day starts at 03:00, when the day type changes."""

    grid: DayGrid
    demand: Floats
    temperature: Floats  # without gaps
    types: Ints

    @classmethod
    def of(cls, known: Known, days: int, slots: Slots | None = None) -> Self:
        """The last `days` days, and those that `slots` reach. Demand is NaN in hours without a temperature.

        Without `slots` the inputs are for a fit, and too few days raise CannotForecast.
        """
        grid = tables.day_grid(known, days, slots, HOUR, _TYPE_CHANGES_MINUTES)
        temperature = tables.weather_table(known, "temperature", grid, slots)
        demand = np.where(np.isnan(temperature), np.nan, tables.demand_table(known, grid))
        if slots is None and np.median(np.isfinite(demand).sum(axis=0)) < linear.FEWEST_DAYS:
            raise CannotForecast(f"needs {linear.FEWEST_DAYS} days of demand with temperature")
        return cls(grid, demand, tables.gap_filled(temperature), grid.types)

    def lags(self, share: float, balance_c: float) -> Floats:
        """(hour, day, lag): the filtered temperature of each hour and of the three before."""
        flat = np.minimum(linear.filtered(self.temperature, share), balance_c).ravel()
        runs = np.lib.stride_tricks.sliding_window_view(np.append([flat[0]] * (_LAGS - 1), flat), _LAGS)
        return runs[:, ::-1].reshape(-1, 24, _LAGS).swapaxes(0, 1)


@dataclass(frozen=True)
class HourlyLags:
    """Regresses each hour's demand on the filtered temperature of that hour and the three before.

    The coefficient `by_hour` is (hour from 03:00, day type, constant and slopes).
    """

    roles: ClassVar[tuple[str, ...]] = ("temperature",)

    def fit(self, known: Known) -> Coefficients:
        hours = HourlyInputs.of(known, linear.FIT_DAYS)
        balances = linear.balance_points(hours.temperature.mean(axis=1))

        def solve(share: float, balance_c: float, every: int) -> tuple[Floats, Floats]:
            lags, demand = hours.lags(share, balance_c)[::every], hours.demand.T[::every]
            return linear.fit_by_day_type(lags, demand, hours.types, _POOLED_DAYS, _RIDGE)

        def best(pairs: list[tuple[float, float]]) -> tuple[float, float]:
            """The pair with the least squared error. Every third hour is enough to choose by."""
            return pairs[
                linear.index_of_least(np.array([solve(*pair, 3)[1].sum() for pair in pairs]), hours.demand)
            ]

        _, balance_c = best([(0.12, balance_c) for balance_c in balances])
        share, _ = best([(share, balance_c) for share in linear.FILTERS])
        _, balance_c = best([(share, balance_c) for balance_c in balances])
        by_hour = solve(share, balance_c, 1)[0]
        return {"by_hour": by_hour, "filter": np.array([share]), "balance_c": np.array([balance_c])}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        hours = HourlyInputs.of(known, _WARM_UP_DAYS, slots)
        return Prediction(tables.on_slots(hours.grid, _regressed(coefficients, hours)[1].T, slots))


@dataclass(frozen=True)
class Kalman:
    """`HourlyLags`, corrected each day by a Kalman filter.

    The state is the change in each hour's coefficients: those that the day types share, and their own
    constants.
    """

    roles: ClassVar[tuple[str, ...]] = ("temperature",)

    def fit(self, known: Known) -> Coefficients:
        coefficients = HourlyLags().fit(known)
        hours = HourlyInputs.of(known, linear.FIT_DAYS)
        errors = [
            hours.demand[-_FILTER_DAYS:] - _corrected(coefficients, hours, drift, _FILTER_DAYS)
            for drift in _DRIFTS
        ]
        best = int(np.argmin([np.nansum(error**2) for error in errors]))
        return coefficients | {"drift": np.array([_DRIFTS[best]])}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        hours = HourlyInputs.of(known, _FILTER_DAYS + _WARM_UP_DAYS, slots)
        rows = _FILTER_DAYS + hours.grid.count - hours.grid.row_of(known.demand.end)
        ahead = _corrected(coefficients, hours, float(coefficients["drift"][0]), rows)
        return Prediction(tables.on_slots(hours.grid, ahead, slots))


def random_walk_filter(inputs: Floats, seen: Floats, steps: Floats, prior: Floats) -> Floats:
    """A Kalman filter's one-step predictions of `seen` (day, series) from `inputs` (day, series, state).

    The state is a random walk from 0. `prior` is its initial variance, and `steps` the variance added each
    day. The measurement noise has a variance of 1.
    """
    state = np.zeros(inputs.shape[1:])
    covariance, growth = np.tile(np.diag(prior), (len(state), 1, 1)), np.diag(steps)
    predictions = np.empty(seen.shape)
    for day, (row, value, use) in enumerate(zip(inputs, np.nan_to_num(seen), np.isfinite(seen), strict=True)):
        predictions[day] = np.vecdot(row, state)
        pull = (covariance @ row[..., None])[..., 0]
        gain = pull * np.where(use, 1 / (np.vecdot(row, pull) + 1), 0)[:, None]
        state += gain * (value - predictions[day])[:, None]
        covariance += growth - gain[..., None] * pull[:, None]
    return predictions


def _regressed(coefficients: Coefficients, hours: HourlyInputs) -> tuple[Floats, Floats]:
    lags = hours.lags(float(coefficients["filter"][0]), float(coefficients["balance_c"][0]))
    return lags, linear.predict_by_day_type(coefficients["by_hour"], lags, hours.types)


def _corrected(coefficients: Coefficients, hours: HourlyInputs, drift: float, rows: int) -> Floats:
    """The filter's day-ahead predictions for the last rows."""
    lags, regressed = (part.swapaxes(0, 1)[-rows:] for part in _regressed(coefficients, hours))
    types = np.broadcast_to(np.eye(len(DayType))[hours.types[-rows:], None], (len(lags), 24, len(DayType)))
    inputs = np.concatenate([np.ones((len(lags), 24, 1)), types, lags - lags[:7].mean()], axis=2)
    steps = drift * np.array([1, *[0.05] * len(DayType), *[0.002] * _LAGS])
    return regressed + random_walk_filter(inputs, hours.demand[-rows:] - regressed, steps, 30 * steps)
