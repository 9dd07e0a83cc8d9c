"""A diving heuristic: round some binaries, solve the relaxation again, and repeat until all are integral."""

from collections.abc import Sequence

import numpy as np

from edgeagent.core.series import Bools, Floats, Ints
from edgeagent.plan.solver.linear_model import LinearModel, Relaxed, Rounding
from edgeagent.plan.solver.relaxation import DUST, Relaxation

# For following a rounding, in multiples of the bill's highest cost. Less than any goal's penalty.
_REWARD = 20
_TRIES_TOGETHER = 2
_TRIES_ALONE = 8


class DeadEnd(Exception):
    """The binaries that have been fixed so far make the model infeasible."""


def broken_pairs(model: LinearModel, x: Floats) -> Bools:
    broken: Bools = x[model.pairs].min(axis=1) > 10 * DUST
    return broken


class Dive:
    """One dive. Starts from the relaxation's present bounds, and narrows them in place. May raise DeadEnd."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.model = relaxation, relaxation.model
        self.x = self._solved()
        self.ever_broken = np.zeros(len(self.model.pairs), bool)
        self._reward = _REWARD * np.abs(self.model.cost[self.model.is_bill]).max(initial=1e-3)

    @property
    def cost(self) -> float:
        return float(self.x @ self.model.cost)

    def follow(self, roundings: Sequence[Rounding], together: bool) -> None:
        """Apply the builders' roundings in turn. With `together`, try all at once first, to save solves."""
        for _ in range(_TRIES_TOGETHER if together else 0):
            roundings = self._try(roundings, may_move=True)
        for rounding in roundings:
            tries = 1
            while self._try([rounding], may_move=tries < _TRIES_ALONE):
                tries += 1

    def round_switches(self, together: bool, try_zero_above: float) -> None:
        """Round the remaining binaries, by fixing the largest fractional one of a group at 1.

        With `together`, each step does so in all groups. If fixing one at 1 raises the cost by more than
        `try_zero_above`, 0 is tried too.
        """
        while groups := [group for group in self.model.switches if self._undecided(group).any()]:
            steps = [self._step(group) for group in (groups if together else groups[:1])]
            while len(steps) > 1 and not self._hold(np.concatenate(steps), 1):
                steps = steps[: len(steps) // 2]
            if len(steps) == 1:
                self._decide(steps[0], try_zero_above)

    def repair_pairs(self) -> None:
        """Fix the smaller column of each violated complementarity pair at 0."""
        while (broken := broken_pairs(self.model, self.x)).any():
            self.ever_broken |= broken
            pairs = self.model.pairs[broken]
            smaller, larger = np.take_along_axis(pairs, np.argsort(self.x[pairs], axis=1), axis=1).T
            if not any(self._hold(columns, 0) for columns in (smaller, smaller[:1], larger[:1])):
                raise DeadEnd
            self.round_switches(together=True, try_zero_above=np.inf)

    def _try(self, roundings: Sequence[Rounding], may_move: bool) -> list[Rounding]:
        """Fix the roundings that are feasible, and return the others.

        In a refused rounding, the columns that did not reach 1 are fixed at 0. With `may_move`, it may choose
        other columns at the next try.
        """
        if not roundings:
            return []
        relaxation = self.relaxation
        relaxed = Relaxed(self.x, relaxation.reduced_costs(), relaxation.high > 0)
        chosen = [rounding.ones(relaxed) for rounding in roundings]
        ones = np.concatenate(chosen)
        columns = np.concatenate([rounding.columns for rounding in roundings])
        zeros = columns[np.isin(columns, ones, invert=True, kind="table")]
        relaxation.hold(zeros, 0)
        if (self.x[ones] < 1 - DUST).any() or (self.x[zeros] > DUST).any():
            self._solve_favouring(ones)
        refused = []
        for rounding, own in zip(roundings, chosen, strict=True):
            if len(short := own[self.x[own] < 1 - DUST]):
                refused.append(rounding)
                if may_move:
                    relaxation.bound(rounding.columns, 0, relaxed.allowed[rounding.columns])
                relaxation.hold(short, 0)
            else:
                relaxation.hold(own, 1)
        if refused:
            self.x = self._solved()
        return refused

    def _undecided(self, group: Ints) -> Bools:
        return np.abs(self.x[group] - 0.5) < 0.5 - DUST

    def _step(self, group: Ints) -> Ints:
        """A group's columns to fix at 1 next: the largest fractional one, and then those already at 1."""
        undecided = group[self._undecided(group)]
        return np.append(undecided[np.argmax(self.x[undecided])], group[self.x[group] >= 1 - DUST])

    def _decide(self, step: Ints, try_zero_above: float) -> None:
        relaxation, before = self.relaxation, self.cost
        low, high = relaxation.low[step], relaxation.high[step]
        up_cost = self.cost if self._hold(step, 1) else np.inf
        if up_cost < before + try_zero_above:
            return
        relaxation.bound(step, low, high)
        if self._hold(step[:1], 0) and self.cost < up_cost:
            return
        if not self._hold(step, 1):
            raise DeadEnd

    def _hold(self, columns: Ints, value: float) -> bool:
        """Fix these columns at `value` and solve. If that is infeasible, undo it and return False."""
        relaxation = self.relaxation
        low, high = relaxation.low[columns], relaxation.high[columns]
        relaxation.hold(columns, value)
        if (x := relaxation.solve()) is None:
            relaxation.bound(columns, low, high)
            return False
        self.x = x
        return True

    def _solve_favouring(self, columns: Ints) -> None:
        """Solve with a reward on these columns.

        Unlike a bound, that stays feasible, and shows which of them cannot be 1.
        """
        self.relaxation.reward(columns, self._reward)
        try:
            self.x = self._solved()
        finally:
            self.relaxation.reward(columns, 0)

    def _solved(self) -> Floats:
        if (x := self.relaxation.solve()) is None:
            raise DeadEnd
        return x
