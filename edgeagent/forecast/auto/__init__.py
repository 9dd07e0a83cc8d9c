"""The default method."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction


@dataclass(frozen=True)
class Auto:
    """The mean and quantiles of each hour over recent days."""

    def fit(self, known: Known) -> Coefficients:
        demand = known.demand.without_filled().trimmed()
        grid = DayGrid.covering(known.calendar, demand.end - 14 * DAY, demand.end, HOUR)
        days = grid.fold(demand)
        if not np.isfinite(days).any(axis=0).all():
            raise CannotForecast("needs a day of history")
        mean = np.nanmean(days, axis=0)
        return {"profile": np.vstack([mean, np.nanquantile(days, [0.08, 0.5, 0.92], axis=0)])}

    def predict(self, coefficients: Coefficients, known: Known, slots: Slots) -> Prediction:
        rows = coefficients["profile"][:, known.calendar.wall_seconds(slots.starts) % DAY // HOUR]
        return Prediction(rows[0], rows[1:])
