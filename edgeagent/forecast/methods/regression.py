"""Regressions of a period's demand on its mean weather and, from `mr1` on, the demand before it.

They follow a master's thesis on forecasting Ljubljana's district heat of 2008 to 2013.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from edgeagent.core.series import Floats, Slots
from edgeagent.forecast.methods import linear, tables
from edgeagent.forecast.methods.daily import DailyInputs, DayShapes
from edgeagent.forecast.methods.holt_winters import Additive
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_RESIDUAL_DAYS = 84


@dataclass(frozen=True)
class Temperature:
    """Regresses on the mean temperature. It is also the base of the regressions with more inputs.

    The slopes are in the order of `roles`. If `lagged`, that of the previous period's demand comes last.
    """

    roles: ClassVar[tuple[str, ...]] = ("temperature",)
    lagged: ClassVar[bool] = False
    recent_days: ClassVar[int] = 14  # what a forecast looks back on

    def fit(self, known: Known) -> Coefficients:
        return self.fit_periods(self._past(DailyInputs.of(known, linear.FIT_DAYS)))

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        days, shapes = DailyInputs.of(known, self.recent_days, slots), DayShapes.of(known, slots)
        return shapes.spread(
            self._ahead(coefficients, self._past(days), len(shapes.shapes), shapes.mean_of_today)
        )

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        demand, inputs = past.values, self._weather(past, len(past.values))
        if self.lagged:
            inputs = np.column_stack([inputs, np.append(np.nan, demand)[:-1]])
        use = np.isfinite(inputs).all(axis=1) & np.isfinite(demand)
        daily = past.day_types is not None
        if daily:
            use[: -linear.FIT_DAYS] = False
        if use.sum() < (fewest := linear.FEWEST_DAYS if daily else inputs.shape[1] + 4):
            periods = "whole days" if daily else "periods"
            raise CannotForecast(f"needs {fewest} {periods} of demand with {', '.join(self.roles)}")
        demand, inputs = demand[use], inputs[use]
        balances = linear.balance_points(inputs[:, 0])
        fits = [_least_squares(_capped(inputs, balance), demand) for balance in balances]
        best = linear.index_of_least(np.array([squares for _, squares in fits]), demand)
        return {"constant": fits[best][0][:1], "slopes": fits[best][0][1:], "balance_c": balances[best, None]}

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        ahead = self._ahead(coefficients, past, horizon, float)
        if np.isnan(ahead).any():
            raise CannotForecast(f"needs {', '.join(self.roles)} for the periods ahead")
        return ahead

    def _ahead(
        self,
        coefficients: Coefficients,
        past: PeriodHistory,
        horizon: int,
        first_period_demand: Callable[[float], float],
    ) -> Floats:
        """The next `horizon` periods.

        `first_period_demand` turns the first forecast into the demand that the second builds on.
        """
        count = len(past.values)
        forecasts = self._from_weather(coefficients, past, count + horizon)
        if self.lagged:
            seen = np.flatnonzero(np.isfinite(past.values))
            if not len(seen):
                raise CannotForecast("needs a recent whole period of demand")
            previous, slope = float(past.values[seen[-1]]), float(coefficients["slopes"][-1])
            for period in range(seen[-1] + 1, count + horizon):
                if period >= count or np.isfinite(forecasts[period]):
                    forecasts[period] += slope * previous
                    previous = max(float(forecasts[period]), 0)
                    previous = first_period_demand(previous) if period == count else previous
        return forecasts[count:]

    def _from_weather(self, coefficients: Coefficients, past: PeriodHistory, count: int) -> Floats:
        inputs = _capped(self._weather(past, count), coefficients["balance_c"][0])
        values: Floats = coefficients["constant"] + inputs @ coefficients["slopes"][: len(self.roles)]
        return values

    def _weather(self, past: PeriodHistory, count: int) -> Floats:
        inputs = np.full((count, len(self.roles)), np.nan)
        for column, role in zip(inputs.T, self.roles, strict=True):
            if role not in past.weather:
                raise CannotForecast(f"needs {role} readings")
            column[: len(past.weather[role])] = past.weather[role][:count]
        return inputs

    def _past(self, days: DailyInputs) -> PeriodHistory:
        weather = {role: _whole_day_means(days.weather(role)) for role in self.roles}
        return PeriodHistory(days.demand[: days.today], 7, weather, days.grid.types)


@dataclass(frozen=True)
class Mr1(Temperature):
    lagged: ClassVar[bool] = True


@dataclass(frozen=True)
class Mr2(Mr1):
    roles: ClassVar[tuple[str, ...]] = (*Mr1.roles, "irradiance")


@dataclass(frozen=True)
class Mr3(Mr1):
    roles: ClassVar[tuple[str, ...]] = (*Mr2.roles, "wind")


@dataclass(frozen=True)
class Mr4(Mr1):
    roles: ClassVar[tuple[str, ...]] = (*Mr3.roles, "humidity")


@dataclass(frozen=True)
class RegressionHw(Temperature):
    """`temperature`, plus additive Holt-Winters on its residuals."""

    recent_days: ClassVar[int] = _RESIDUAL_DAYS

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        coefficients = super().fit_periods(past)
        smoothing = Additive().fit_periods(self._residuals(coefficients, past))
        return coefficients | {name: smoothing[name] for name in ("alpha", "beta", "gamma")}

    def _ahead(
        self,
        coefficients: Coefficients,
        past: PeriodHistory,
        horizon: int,
        first_period_demand: Callable[[float], float],
    ) -> Floats:
        rates = np.concatenate([coefficients[name] for name in ("alpha", "beta", "gamma")])
        residuals = Additive().with_rates(rates, self._residuals(coefficients, past), horizon)
        return super()._ahead(coefficients, past, horizon, first_period_demand) + residuals

    def _residuals(self, coefficients: Coefficients, past: PeriodHistory) -> PeriodHistory:
        residuals = past.values - self._from_weather(coefficients, past, len(past.values))
        return replace(past, values=residuals if past.day_types is None else residuals[-_RESIDUAL_DAYS:])


def _capped(inputs: Floats, balance_c: float) -> Floats:
    return np.column_stack([np.minimum(inputs[:, 0], balance_c), inputs[:, 1:]])


def _least_squares(inputs: Floats, demand: Floats) -> tuple[Floats, float]:
    """The constant and the slopes, and the sum of squared errors.

    The inputs are standardised first, since demand may be 1e9 times the temperature.
    """
    centred = inputs - inputs.mean(axis=0)
    spread = np.where(np.ptp(inputs, axis=0) > 0, centred.std(axis=0), np.inf)
    slopes = np.linalg.lstsq(centred / spread, demand - demand.mean(), rcond=1e-9)[0] / spread
    errors = demand - demand.mean() - centred @ slopes
    return np.append(demand.mean() - inputs.mean(axis=0) @ slopes, slopes), float(errors @ errors)


def _whole_day_means(table: Floats) -> Floats:
    means: Floats = np.where(np.isnan(table).mean(axis=1) < 0.25, tables.mean_of_known(table, axis=1), np.nan)
    return means
