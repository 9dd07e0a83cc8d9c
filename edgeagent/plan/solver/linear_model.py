"""A mixed-integer linear model, put together from whole arrays at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edgeagent.core.series import Bools, Floats, Ints


class Relaxed(NamedTuple):
    """A solution of the LP relaxation. Each field has an entry for each column."""

    x: Floats
    reduced_cost: Floats
    allowed: Bools  # whether the column may still be above 0


class Rounding(NamedTuple):
    """A builder's own heuristic that rounds a set of binaries at once, which saves many solves.

    `ones` returns the columns to set to 1, out of the allowed ones. Constraints that the heuristic always
    satisfies may be left out of the model, which keeps the relaxation small. `add_rules` adds them if branch
    and bound is needed.
    """

    columns: Ints
    ones: Callable[[Relaxed], Ints]
    size_kw: float  # the largest is rounded first, so that smaller ones fill its gaps
    add_rules: Callable[[], None] | None = None


class LinearModel:
    """Minimise cost @ x, with bounds on the columns x and on linear rows."""

    def __init__(self) -> None:
        self.low: Floats = np.zeros(0)
        self.high: Floats = np.zeros(0)
        self.cost: Floats = np.zeros(0)
        self.is_bill = np.zeros(0, bool)  # whether a column's cost is real money, and not a penalty
        self.row_low: Floats = np.zeros(0)
        self.row_high: Floats = np.zeros(0)
        self.switches: list[Ints] = []  # groups of columns that must be 0 or 1
        self.pairs: Ints = np.zeros((0, 2), np.int64)  # complementarity: one of the two columns must be 0
        self.roundings: list[Rounding] = []
        self.unlikely: list[Ints] = []  # columns that the last plan had at 0; the first dive fixes them there
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def columns(
        self,
        count: int,
        low: ArrayLike = 0,
        high: ArrayLike = np.inf,
        cost: ArrayLike = 0,
        bill: bool = False,
    ) -> Ints:
        first = len(self.cost)
        self.low, self.high = _grown(self.low, low, count), _grown(self.high, high, count)
        self.cost = _grown(self.cost, cost, count)
        self.is_bill = np.concatenate([self.is_bill, np.full(count, bill)])
        return np.arange(first, first + count)

    def binaries(self, count: int, low: ArrayLike = 0, high: ArrayLike = 1, cost: ArrayLike = 0) -> Ints:
        self.switches.append(self.columns(count, low, high, cost))
        return self.switches[-1]

    def rows(self, count: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> Ints:
        first = len(self.row_low)
        self.row_low, self.row_high = _grown(self.row_low, low, count), _grown(self.row_high, high, count)
        return np.arange(first, first + count)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1) -> None:
        """Add values * columns to rows. The three are broadcast against each other."""
        row, column, value = (part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        self._entries.append((row, column, value.astype(float)))

    def either(self, first: Ints, second: Ints) -> None:
        """Add complementarity pairs: in each, one column must be 0. Both need finite bounds.

        A pair costs a binary only if a solution violates it.
        """
        self.pairs = np.concatenate([self.pairs, np.c_[first, second]])

    def add_all_rules(self) -> None:
        """Add the constraints that roundings left out. Their binaries are then like any others."""
        roundings, self.roundings = self.roundings, []
        for rounding in roundings:
            if rounding.add_rules:
                rounding.add_rules()

    def matrix(self) -> tuple[Ints, Ints, Floats]:
        """The matrix in compressed sparse columns: starts, rows and values. Repeated entries are summed."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        places = columns.astype(np.int64) * len(self.row_low) + rows
        order = np.argsort(places, kind="stable")
        firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
        summed = np.add.reduceat(values[order], firsts)
        kept = order[firsts][np.abs(summed) > 1e-9]
        starts = np.searchsorted(columns[kept], np.arange(len(self.cost)))
        return starts, rows[kept], summed[np.abs(summed) > 1e-9]


def _grown(old: Floats, new: ArrayLike, count: int) -> Floats:
    return np.concatenate([old, np.full(count, new, float)])
