"""Solves a model with HiGHS, paying for binaries only when they matter.

The relaxation gives a lower bound. Rounding it, one decision at a time, nearly always ends close
to that bound, which proves the answer. Only otherwise does branch and bound run, starting from it.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.plan.linear_model import LinearModel

_DUST = 1e-6


class NoSolution(Exception):
    """The solver found no answer in its time."""


class Effort(NamedTuple):
    """An answer is good enough within `gap + relative_gap * bill` of the optimum, or when time is up."""

    seconds: float
    gap: float
    relative_gap: float
    exact_flows: bool  # if not, only the binaries need to be good, and the pairs merely feasible


def solve(model: LinearModel, effort: Effort) -> Floats:
    """The values of all columns."""
    solver = _Solver(model, effort.seconds)
    relaxed = solver.run()
    if relaxed is None:
        raise NoSolution(solver.status)
    gap = effort.gap + effort.relative_gap * abs(float(relaxed @ (model.cost * model.is_bill)))
    bound = relaxed @ model.cost
    whole = solver.dive(relaxed, pairs_too=False)
    best = solver.dive(whole, pairs_too=True)
    judged = best if effort.exact_flows or best is None else whole
    if judged is None or judged @ model.cost > bound + gap:
        best = solver.branch(best, gap)
    if best is None:
        raise NoSolution(solver.status)
    return best


def solve_relaxed(model: LinearModel, seconds: float) -> Floats | None:
    """With no binaries or pairs, as an estimate. None if time runs out."""
    return _Solver(model, seconds).run()


class _Solver:
    def __init__(self, model: LinearModel, seconds: float) -> None:
        self.model = model
        self.ends_at = time.perf_counter() + seconds
        self.status = "out of time"
        self.ever_broken = np.zeros(len(model.pairs), bool)
        self._low, self._high = model.low.copy(), model.high.copy()
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            self.highs.setOptionValue(option, value)
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        none = np.zeros(0, np.int32)
        self.highs.addRows(len(model.row_low), model.row_low, model.row_high, 0, none, none, np.zeros(0))
        starts, rows, values = model.matrix()
        self.highs.addCols(len(starts), model.cost, model.low, model.high, len(values), starts, rows, values)

    def run(self, branching: bool = False) -> Floats | None:
        left = self.ends_at - time.perf_counter()
        if left <= 0:
            return None
        # For a linear programme, the limit counts all runs of this instance.
        self.highs.setOptionValue("time_limit", left + (0 if branching else self.highs.getRunTime()))
        self.highs.run()
        status = self.highs.getModelStatus()
        self.status = self.highs.modelStatusToString(status).lower()
        feasible = self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if status == highspy.HighsModelStatus.kOptimal or (branching and feasible):
            return np.array(self.highs.getSolution().col_value)[: len(self.model.cost)]
        return None

    def dive(self, x: Floats | None, pairs_too: bool) -> Floats | None:
        """Round and solve again until nothing is fractional. None if that leads nowhere."""
        while x is not None:
            if (group := self._fractional(x)) is not None:
                undecided = group[x[group] < 1 - _DUST]
                chosen = undecided[[np.argmax(x[undecided])]]
                x = self._first_that_works((np.r_[group[x[group] >= 1 - _DUST], chosen], 1), (chosen, 0))
            elif pairs_too and len(pairs := self._broken(x)):
                smaller, larger = np.take_along_axis(pairs, np.argsort(x[pairs], axis=1), axis=1).T
                x = self._first_that_works((smaller, 0), (smaller[:1], 0), (larger[:1], 0))
            else:
                break
        return x

    def _first_that_works(self, *options: tuple[Ints, float]) -> Floats | None:
        """Each option holds some columns at a value."""
        for columns, value in options:
            each = np.array(sorted(set(columns.tolist())))
            self.highs.changeColsBounds(len(each), each, np.full(len(each), value), np.full(len(each), value))
            if (x := self.run()) is not None:
                self._low[each] = self._high[each] = value
                return x
            self.highs.changeColsBounds(len(each), each, self._low[each], self._high[each])
        return None

    def branch(self, best: Floats | None, gap: float) -> Floats | None:
        """Branch and bound, with a binary for each pair that has been seen broken."""
        model, highs = self.model, self.highs
        highs.changeColsBounds(len(model.cost), np.arange(len(model.cost)), model.low, model.high)
        for option, value in (("presolve", "on"), ("mip_abs_gap", gap), ("mip_rel_gap", 0.0)):
            highs.setOptionValue(option, value)
        for group in model.switches:
            self._make_whole(group)
        guarded: list[int] = []
        while True:
            for pair in sorted(set(np.flatnonzero(self.ever_broken).tolist()) - set(guarded)):
                self._guard(*model.pairs[pair])
                guarded.append(pair)
            if best is not None:
                start = np.r_[best, best[model.pairs[guarded, 0]] > _DUST]
                highs.setSolution(len(start), np.arange(len(start)), start)
            if (x := self.run(branching=True)) is None:
                return best
            self._broken(x)
            if self.ever_broken.sum() == len(guarded):
                return x if best is None or x @ model.cost < best @ model.cost else best

    def _fractional(self, x: Floats) -> Ints | None:
        undecided = np.abs(x - 0.5) < 0.5 - _DUST
        return next((group for group in self.model.switches if undecided[group].any()), None)

    def _broken(self, x: Floats) -> Ints:
        broken = x[self.model.pairs].min(axis=1) > 10 * _DUST
        self.ever_broken |= broken
        pairs: Ints = self.model.pairs[broken]
        return pairs

    def _make_whole(self, columns: Ints) -> None:
        self.highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))

    def _guard(self, first: int, second: int) -> None:
        """A binary that lets the first column be above 0 when it is 1, and the second when it is 0."""
        which, high = self.highs.getNumCol(), self.model.high
        self.highs.addVar(0, 1)
        self._make_whole(np.array([which]))
        self.highs.addRow(-np.inf, 0, 2, np.array([first, which]), np.array([1, -high[first]]))
        self.highs.addRow(-np.inf, high[second], 2, np.array([second, which]), np.array([1, high[second]]))
