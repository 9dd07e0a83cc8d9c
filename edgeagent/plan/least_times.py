"""A device's minimum up and down times: as rows of a model, and as a search for the best slots."""

import math
from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import Bools, Floats, Ints
from edgeagent.plan.best_runs import RunRules, best_runs
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.solver.linear_model import LinearModel


@dataclass(frozen=True)
class LeastTimes:
    """The times count from each switching within the horizon. Only the first slot may be a short one."""

    edges: Floats
    on_seconds: float
    off_seconds: float
    was_on: bool

    def add_rows(self, model: LinearModel, on: Ints) -> None:
        """Add the standard unit-commitment constraints, with a start-up and a shut-down column per slot."""
        count = len(on)
        was_on = np.r_[self.was_on, np.zeros(count - 1)]
        ups, downs = model.columns(count, high=1), model.columns(count, high=1)
        rows = model.rows(count, was_on, was_on)
        for columns, sign in ((on, 1), (ups, -1), (downs, 1)):
            model.put(rows, columns, sign)
        model.put(rows[1:], on[:-1], -1)
        for seconds, changes, sign in ((self.on_seconds, ups, -1), (self.off_seconds, downs, 1)):
            rows = model.rows(count, high=max(sign, 0))
            model.put(rows, on, sign)
            for back in range(self._slots(seconds, 0)):
                slots = np.arange(back, count)
                slots = slots[self.edges[slots] - self.edges[slots - back] < seconds - GRACE_SECONDS]
                model.put(rows[slots], changes[slots - back])

    def best_slots(self, score: Floats, count: int, taken: Bools, first_counts: bool = True) -> Bools:
        """The `count` slots with the highest total score, or as many as fit. A score of -inf bars a slot.

        `taken` marks runs that are already placed and keep the minimum times. A new run adjoins them, or
        leaves a full pause.
        """
        may_start, may_stop = self._switching_edges(taken)
        rules = RunRules(
            least_on=self._slots(self.on_seconds),
            least_off=self._slots(self.off_seconds),
            least_opening=1 if self.was_on else self._slots(self.on_seconds, 0),
            uncounted=0 if first_counts else 1,
            may_start=may_start,
            may_stop=may_stop,
        )
        return best_runs(np.where(taken, -np.inf, score), count, rules)

    def _slots(self, seconds: float, first: int = 1) -> int:
        """How many slots from slot `first` on cover `seconds`. At least one, and at most all."""
        lasting = np.searchsorted(self.edges[first:], self.edges[first] + seconds - GRACE_SECONDS)
        return min(max(1, int(lasting)), len(self.edges) - 1)

    def _switching_edges(self, taken: Bools) -> tuple[Bools, Bools]:
        """At which slot boundaries a new run may start, and stop, without leaving too short a pause."""
        edges = self.edges
        stopped_at = np.maximum.accumulate(np.where(np.r_[self.was_on, taken], edges, -math.inf))
        starts_at = np.minimum.accumulate(np.where(np.r_[taken, False], edges, math.inf)[::-1])[::-1]
        pauses = np.array([edges - stopped_at, starts_at - edges])
        may_start, may_stop = (pauses == 0) | (pauses >= self.off_seconds - GRACE_SECONDS)
        return may_start, may_stop
