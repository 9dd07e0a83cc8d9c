"""A level in each slot, such as a tank's heat, with a penalty for each unit under each of its floors."""

import numpy as np
from numpy.typing import ArrayLike

from edgeagent.core.series import Floats, Ints
from edgeagent.plan.solver.linear_model import LinearModel


class PenalisedLevel:
    """The level is its highest floor, plus a column for what is above, less one for each layer under it.

    Deeper layers cost more, so the solver empties them last. That needs no row for a floor, and rows take
    most of the solver's memory. `floors` and `penalties` are indexed by [floor, slot].
    """

    def __init__(
        self, model: LinearModel, low: Floats, high: Floats, floors: Floats, penalties: Floats
    ) -> None:
        self._model, self.high, count = model, high, len(high)
        highest_first = np.argsort(-floors, axis=0)
        tops = np.take_along_axis(floors, highest_first, axis=0).clip(low, high)
        depths = tops - np.vstack([tops[1:], np.full(count, low)])
        costs = np.take_along_axis(penalties, highest_first, axis=0).cumsum(axis=0)
        self._top = tops[0]
        self.above = model.columns(count, high=high - self._top)
        layers = [model.columns(count, 0, depth, cost) for depth, cost in zip(depths, costs, strict=True)]
        self._columns = np.array([self.above, *layers])
        self._signs = np.array([1] + [-1] * len(layers))

    def put(self, rows: Ints, factor: ArrayLike = 1, slots: list[int] | slice = slice(None)) -> None:
        """Add `factor` times the level in these slots to the rows, whose bounds must be set already."""
        self._model.put(rows, self._columns[:, slots], self._signs[:, None] * np.asarray(factor))
        for bound in (self._model.row_low, self._model.row_high):
            bound[rows] -= self._top[slots] * np.asarray(factor)

    def add_end_cost(self, per_unit: float) -> None:
        self._model.cost[self._columns[:, -1]] += per_unit * self._signs
