"""A model's LP relaxation in HiGHS, solved again from a warm start as bounds change."""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from edgeagent.core.series import Floats, Ints, as_indices
from edgeagent.plan.solver.deadline import Deadline
from edgeagent.plan.solver.linear_model import LinearModel

DUST = 1e-6


class OutOfTime(Exception):
    """The solver's time is up."""


def load_highs(model: LinearModel) -> highspy.Highs:
    """A HiGHS instance with the model's columns and rows, but no integrality or complementarity."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (("output_flag", False), ("threads", 1), ("simplex_dual_edge_weight_strategy", 1)):
        highs.setOptionValue(option, value)
    # The calling program has already fixed HiGHS's thread count.
    if highs.run() == highspy.HighsStatus.kError:
        highs.setOptionValue("threads", 0)
    none = np.zeros(0, np.int32)
    highs.addRows(len(model.row_low), model.row_low, model.row_high, 0, none, none, np.zeros(0))
    starts, rows, values = model.matrix()
    highs.addCols(len(starts), model.cost, model.low, model.high, len(values), starts, rows, values)
    return highs


def _distinct(columns: Ints) -> Ints:
    """The distinct columns, sorted. np.unique would import numpy.ma, which then stays in memory."""
    return np.flatnonzero(np.bincount(as_indices(columns)))


class Relaxation:
    def __init__(self, model: LinearModel, deadline: Deadline) -> None:
        self.model, self.deadline = model, deadline
        self.low, self.high = model.low.copy(), model.high.copy()
        self._highs = load_highs(model)
        self._highs.setOptionValue("presolve", "off")
        self._solution = self._highs.getSolution()

    def solve(self) -> Floats | None:
        """The optimum within the present bounds, or None if there is none. Raises OutOfTime."""
        highs, left = self._highs, self.deadline.seconds_left
        if left <= 0:
            raise OutOfTime
        highs.setOptionValue("time_limit", left + highs.getRunTime())  # HiGHS counts all runs of an instance
        highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise OutOfTime
        if status != highspy.HighsModelStatus.kOptimal:
            return None
        self._solution = highs.getSolution()
        return np.array(self._solution.col_value)

    def reduced_costs(self) -> Floats:
        """Each column's reduced cost, in the last optimum."""
        return np.array(self._solution.col_dual)

    def row_prices(self) -> Floats:
        """Each row's dual in the last optimum: the rise in cost if the row's bound rises by 1."""
        return np.array(self._solution.row_dual)

    def bound(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        self.low[columns], self.high[columns] = low, high
        each = _distinct(columns)
        self._highs.changeColsBounds(len(each), each, self.low[each], self.high[each])

    def hold(self, columns: Ints, values: ArrayLike) -> None:
        self.bound(columns, values, values)

    def release(self, columns: Ints) -> None:
        """Give these columns the model's own bounds again."""
        self.bound(columns, self.model.low[columns], self.model.high[columns])

    def release_all(self) -> None:
        self.release(np.flatnonzero((self.low != self.model.low) | (self.high != self.model.high)))

    def reward(self, columns: Ints, reward: float) -> None:
        """Set the cost of these columns to the model's own, less `reward`."""
        each = _distinct(columns)
        self._highs.changeColsCost(len(each), each, self.model.cost[each] - reward)
