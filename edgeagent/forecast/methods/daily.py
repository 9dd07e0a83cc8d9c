"""Converts slots to whole days and back, for the methods that forecast a day's total."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edgeagent.core.series import HOUR, Floats, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.methods import tables
from edgeagent.forecast.types import Known, Prediction
from edgeagent.forecast.weather import interpolate_short_gaps

_SHAPE_DAYS = 35
_DAYS_OF_A_TYPE = 4


@dataclass(frozen=True)
class DailyInputs:
    """The mean demand and the hourly weather of local days, or of gas days."""

    known: Known
    grid: DayGrid
    demand: Floats  # mean of each day; NaN if it has a long gap, or is not over
    slots: Slots | None

    @classmethod
    def of(cls, known: Known, days: int, slots: Slots | None = None) -> Self:
        grid = tables.day_grid(known, days, slots, HOUR, known.day_start_minutes)
        # Filled slots are kept, since their total is right.
        hours = interpolate_short_gaps(grid.fold(known.demand).ravel(), 2)
        demand = hours.reshape(grid.count, -1).mean(axis=1)
        demand[grid.row_of(known.demand.end) :] = np.nan
        return cls(known, grid, demand, slots)

    @property
    def today(self) -> int:
        """The row of the time of issue."""
        return self.grid.row_of(self.known.demand.end)

    def weather(self, role: str) -> Floats:
        return tables.weather_table(self.known, role, self.grid, self.slots)


@dataclass(frozen=True)
class DayShapes:
    """The profiles that spread a day's mean over its slots, from recent days of the same type."""

    grid: DayGrid
    slots: Slots
    shapes: Floats  # a row for each day from today, with a mean of 1
    today: Floats  # today's demand so far

    @classmethod
    def of(cls, known: Known, slots: Slots) -> Self:
        grid = tables.day_grid(known, _SHAPE_DAYS, slots, start_minutes=known.day_start_minutes)
        table, types, today = tables.demand_table(known, grid), grid.types, grid.row_of(known.demand.end)
        usable = np.flatnonzero(table[:today].sum(axis=1) > 0)
        shapes = np.ones((grid.count - today, grid.width))
        for shape, kind in zip(shapes, types[today:], strict=True):
            alike = usable[types[usable] == kind]
            if len(rows := (alike if len(alike) else usable)[-_DAYS_OF_A_TYPE:]):
                shape[:] = table[rows].mean(axis=0) / table[rows].mean()
        return cls(grid, slots, shapes, table[today])

    def mean_of_today(self, forecast: float) -> float:
        """Today's mean, from what was measured so far and a forecast for the rest."""
        return float(np.where(np.isnan(self.today), forecast * self.shapes[0], self.today).mean())

    def spread(self, means: Floats) -> Prediction:
        """The forecast on the slots, from the mean of each day from today on."""
        return Prediction(tables.on_slots(self.grid, means[:, None] * self.shapes, self.slots))
