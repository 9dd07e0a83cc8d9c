"""Regressions of a day's demand on its filtered temperature, for each day type.

They follow a specification of gas demand forecasting for Zagreb.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from edgeagent.core.series import Floats, Ints, Slots
from edgeagent.forecast.days import DayType
from edgeagent.forecast.methods import linear, tables
from edgeagent.forecast.methods.daily import DailyInputs, DayShapes
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_WARM_UP_DAYS = 21  # the slowest filter has forgotten its start by then
_DAYS_PER_COEFFICIENT = 4  # a day type with fewer is pooled with all days to make up the rest


class _ByDayType:
    """The base of these regressions.

    The coefficient `by_day_type` has a row for each `DayType`: the constant, then a slope for each of
    `inputs`.
    """

    roles: ClassVar[tuple[str, ...]] = ("temperature",)

    @property
    def offsets_hours(self) -> tuple[int, ...]:
        return (0,)

    def inputs(self, hours: Floats, offset_hours: int, start_hour: int) -> Floats:
        """The temperature regressors of each day, from its filtered hourly temperatures."""
        raise NotImplementedError

    def fit(self, known: Known) -> Coefficients:
        days = DailyInputs.of(known, linear.FIT_DAYS)
        return self._fit(days.weather("temperature"), days.demand, days.grid.types, known.day_start_minutes)

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        days = DailyInputs.of(known, _WARM_UP_DAYS, slots)
        means = self._means(
            coefficients, days.weather("temperature"), days.grid.types, known.day_start_minutes
        )
        return DayShapes.of(known, slots).spread(means[days.today :])

    def _fit(self, hours: Floats, demand: Floats, types: Ints, start_minutes: int) -> Coefficients:
        use = np.isfinite(demand + hours.sum(axis=1))
        if use.sum() < linear.FEWEST_DAYS:
            raise CannotForecast(f"needs {linear.FEWEST_DAYS} whole days of demand with temperature")
        balances = linear.balance_points(hours[use].mean(axis=1))
        counts = np.bincount(types[use], None, len(DayType))
        hours, offsets, fits = tables.gap_filled(hours), self.offsets_hours, []
        for share in linear.FILTERS:
            smooth = linear.filtered(hours, share)
            inputs = np.array([self.inputs(smooth, offset, start_minutes // 60)[use] for offset in offsets])
            pooling = np.maximum(_DAYS_PER_COEFFICIENT * (inputs.shape[-1] + 1) - counts, 0)
            capped = np.minimum(inputs[:, None], balances[:, None, None])
            fits.append(linear.fit_by_day_type(capped, demand[use], types[use], pooling))
        squares = np.array([squares for _, squares in fits])
        share_at, offset_at, balance_at = np.unravel_index(
            linear.index_of_least(squares.ravel(), demand), squares.shape
        )
        return {
            "by_day_type": fits[share_at][0][offset_at, balance_at],
            "filter": np.array([linear.FILTERS[share_at]]),
            "offset_hours": np.array([float(offsets[offset_at])]),
            "balance_c": np.array([balances[balance_at]]),
        }

    def _means(self, coefficients: Coefficients, hours: Floats, types: Ints, start_minutes: int) -> Floats:
        smooth = linear.filtered(hours, float(coefficients["filter"][0]))
        inputs = self.inputs(smooth, int(coefficients["offset_hours"][0]), start_minutes // 60)
        return linear.predict_by_day_type(
            coefficients["by_day_type"], np.minimum(inputs, coefficients["balance_c"]), types
        )


@dataclass(frozen=True)
class DailyMean(_ByDayType):
    """Regresses on the day's mean temperature.

    That is the mean of 24 hours that start a fitted time before the day, or (T7 + T14 + 2 T21) / 4.
    """

    mean: Literal["hours", "three_point"] = "hours"

    @property
    def offsets_hours(self) -> tuple[int, ...]:
        return (0, 2, 4, 6, 9, 12) if self.mean == "hours" else (0,)

    def inputs(self, hours: Floats, offset_hours: int, start_hour: int) -> Floats:
        if self.mean == "three_point":
            return np.average(_three_points(hours, start_hour), axis=1, weights=[1, 1, 2])[:, None]
        shifted = np.append(hours[0, :offset_hours], hours)[: hours.size]
        means: Floats = shifted.reshape(hours.shape).mean(axis=1, keepdims=True)
        return means

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        count = len(past.values)
        first = max(0, count - linear.FIT_DAYS)
        hours = self._flat_hours(past, count)[first:]
        return self._fit(hours, past.values[first:], past.require_days()[first:count], 0)

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        first, end = max(0, len(past.values) - _WARM_UP_DAYS), len(past.values) + horizon
        hours = self._flat_hours(past, end)[first:]
        if np.isnan(hours[-horizon:]).any():
            raise CannotForecast("needs temperature for the periods ahead")
        return self._means(coefficients, tables.gap_filled(hours), past.require_days()[first:end], 0)[
            -horizon:
        ]

    def _flat_hours(self, past: PeriodHistory, count: int) -> Floats:
        """Temperatures by day and hour where only daily means are known: each hour has its day's mean."""
        past.require_days()
        if "temperature" not in past.weather:
            raise CannotForecast("needs temperature readings")
        means = np.append(past.weather["temperature"], np.full(count, np.nan))[:count]
        return np.broadcast_to(means[:, None], (count, 24))


@dataclass(frozen=True)
class DailyMinMax(_ByDayType):
    """Regresses on the day's lowest and highest temperature."""

    def inputs(self, hours: Floats, offset_hours: int, start_hour: int) -> Floats:
        return np.column_stack([hours.min(axis=1), hours.max(axis=1)])


@dataclass(frozen=True)
class DailyThreePoint(_ByDayType):
    """Regresses on the temperatures at 07:00, 14:00 and 21:00."""

    def inputs(self, hours: Floats, offset_hours: int, start_hour: int) -> Floats:
        return _three_points(hours, start_hour)


def _three_points(hours: Floats, start_hour: int) -> Floats:
    return hours[:, (np.array([7, 14, 21]) - start_hour) % 24]
