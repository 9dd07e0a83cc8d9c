"""Solves a model in stages, each slower than the last, and keeps the best solution when time runs out.

The relaxation gives a lower bound, and the search ends as soon as a solution is close to that bound. No stage
looks at the clock to choose its work, so the result is the same on every machine that has time to finish.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan.solver.branching import branch
from edgeagent.plan.solver.deadline import Deadline
from edgeagent.plan.solver.diving import DeadEnd, Dive
from edgeagent.plan.solver.linear_model import LinearModel
from edgeagent.plan.solver.relaxation import OutOfTime, Relaxation

# Makes a choice that would be slow with binaries, by narrowing the relaxation's bounds permanently.
Decision = Callable[[Relaxation], None]


class _Stage(NamedTuple):
    """A stage runs only if the best solution is this many allowed gaps above the lower bound.

    On forecasts, a large model's slower stages gain less than the forecast error costs. They then run only at
    a distance so large that a goal may have been missed.
    """

    gaps: float
    gaps_if_large: float
    large_from: float  # columns


_QUICK_DIVE = _Stage(0.2, 0.2, np.inf)
_CAREFUL_DIVE = _Stage(0.2, 2, 7000)
_BRANCHING = _Stage(1, 5, 600)
_IMPROVING_SHARE = 0.8  # of the time may go to improving a solution. The caller may need to solve again
_UNCERTAIN_NODES = 50
_ALL_NODES = 2**31 - 1


class NoSolution(Exception):
    """The solver found no feasible solution in time."""


class Effort(NamedTuple):
    """The MIP gap: a solution is good enough within `gap + relative_gap * bill` of the optimum."""

    gap: float
    relative_gap: float
    # If False, the gap is judged on the binaries alone, and the pairs need only be feasible.
    exact_flows: bool


def solve(model: LinearModel, effort: Effort, deadline: Deadline, decisions: Sequence[Decision]) -> Floats:
    """The values of all columns: within the gap, or else the best that was found in time."""
    search = _Search(model, effort, deadline)
    with suppress(OutOfTime, DeadEnd):
        search.dive(_decided(model, decisions, deadline))
    best = search.best
    if search.needs(_BRANCHING) and search.deadline.seconds_left > 0:
        most_nodes = _ALL_NODES if effort.exact_flows or best is None else _UNCERTAIN_NODES
        best = branch(model, best, search.ever_broken, search.gap, most_nodes, search.deadline)
    if best is None:
        raise NoSolution("infeasible" if deadline.seconds_left > 0 else "out of time")
    return best


def solve_relaxed(model: LinearModel, deadline: Deadline, decisions: Sequence[Decision]) -> Floats | None:
    """The solution of the LP relaxation, as an estimate. None if time runs out."""
    with suppress(OutOfTime):
        return _decided(model, decisions, deadline).solve()
    return None


def _decided(model: LinearModel, decisions: Sequence[Decision], deadline: Deadline) -> Relaxation:
    relaxation = Relaxation(model, deadline)
    for decide in decisions:
        decide(relaxation)
    model.low, model.high = relaxation.low.copy(), relaxation.high.copy()
    return relaxation


class _Search:
    """The best solution that dives have found, and how far from the optimum it may be."""

    def __init__(self, model: LinearModel, effort: Effort, deadline: Deadline) -> None:
        self.model, self.effort, self.deadline = model, effort, deadline
        self._improving_deadline = deadline.part(_IMPROVING_SHARE)
        self.best: Floats | None = None
        self.ever_broken = np.zeros(len(model.pairs), bool)
        self.gap = effort.gap
        self._bound, self._judged_cost = -np.inf, np.inf

    def dive(self, relaxation: Relaxation) -> None:
        """Dive up to three times: near the last plan, then all groups at once, then one group at a time."""
        model = self.model
        if model.unlikely:
            relaxation.hold(np.concatenate(model.unlikely), 0)
            with suppress(DeadEnd):
                self._finish(Dive(relaxation), together=True)
        relaxation.release_all()
        dive = Dive(relaxation)
        self._bound = dive.cost
        self.gap += self.effort.relative_gap * abs(float(dive.x @ (model.cost * model.is_bill)))
        if self.needs(_QUICK_DIVE):
            with suppress(DeadEnd):
                self._finish(dive, together=True)
        if model.switches and self.needs(_CAREFUL_DIVE):
            relaxation.release_all()
            self._finish(Dive(relaxation), together=False)

    def needs(self, stage: _Stage) -> bool:
        is_large = not self.effort.exact_flows and len(self.model.cost) >= stage.large_from
        return self._judged_cost > self._bound + self.gap * (stage.gaps_if_large if is_large else stage.gaps)

    def _finish(self, dive: Dive, together: bool) -> None:
        dive.follow(sorted(self.model.roundings, key=lambda rounding: -rounding.size_kw), together)
        dive.round_switches(together, np.inf if together else self.gap)
        whole_cost = dive.cost
        try:
            dive.repair_pairs()
        finally:
            self.ever_broken |= dive.ever_broken
        self._judged_cost = min(self._judged_cost, dive.cost if self.effort.exact_flows else whole_cost)
        if self.best is None or dive.cost < self.best @ self.model.cost:
            self.best = dive.x
        self.deadline = dive.relaxation.deadline = self._improving_deadline
