"""Baselines that repeat a past day. Where that day has a gap, the day or week before it stands in."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from edgeagent.core.series import Floats, Slots
from edgeagent.forecast.methods import tables
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_LOOK_BACK_DAYS = 63


@dataclass(frozen=True)
class Yesterday:
    """Repeats the latest value at each time of day."""

    lag_days: ClassVar[int] = 1
    need: ClassVar[str] = "a day of recent history"

    def fit(self, known: Known) -> Coefficients:
        tables.require_span(known, self.lag_days, self.need)
        return {}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        tables.require_span(known, self.lag_days, self.need)
        grid = tables.day_grid(known, _LOOK_BACK_DAYS, slots)
        ahead = self._repeated(tables.demand_table(known, grid))[grid.row_of(slots.start) :]
        return Prediction(tables.on_slots(grid, tables.whole_days(ahead, self.need), slots))

    def fit_periods(self, past: PeriodHistory) -> Coefficients:
        return {}

    def predict_periods(self, coefficients: Coefficients, past: PeriodHistory, horizon: int) -> Floats:
        past.require_days()
        days = np.append(past.values, np.full(horizon, np.nan))
        ahead = self._repeated(days[:, None])[-horizon:, 0]
        if np.isnan(ahead).any():
            raise CannotForecast(f"needs {self.need}")
        return ahead

    def _repeated(self, table: Floats) -> Floats:
        for phase in range(min(self.lag_days, len(table))):
            table[phase :: self.lag_days] = tables.forward_filled(table[phase :: self.lag_days])
        return table


@dataclass(frozen=True)
class LastWeek(Yesterday):
    """Repeats the latest value at each time of the week."""

    lag_days: ClassVar[int] = 7
    need: ClassVar[str] = "a week of recent history"
