"""Jobs that run in one piece, in the site's model: a binary for each possible start."""

from itertools import combinations

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.types import Job, JobPlan
from edgeagent.core.series import HOUR, Bools, Floats, Ints
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.site_model import LATE, STEADY, UNDONE, SiteModel

_NEAR_SECONDS = 3 * HOUR
_FAR_STEP_SECONDS = 900


class UninterruptibleBuilder:
    def __init__(self, site: SiteModel, job: Job, leader: "UninterruptibleBuilder | None") -> None:
        problem, model = site.problem, site.model
        self.problem, self.job = problem, job
        load = jobs.config_of(problem, job.load)
        self.starts = self._starts(load.run_seconds, leader)
        self.ends = self.starts + load.run_seconds
        late_hours = np.maximum(self.ends - job.deadline - GRACE_SECONDS, 0) / HOUR
        cost = site.delay_cost(self.starts) + site.weight(LATE) * np.where(late_hours > 0, late_hours + 1, 0)
        planned = self._is_planned(self.starts)
        cost[planned] -= site.weight(STEADY)
        power_kw = jobs.piece_kw(problem, load, self.starts)
        beyond_kwh = load.run_kwh - power_kw @ problem.hours  # past the horizon, which is not free
        cost = cost * load.run_kwh + (beyond_kwh * problem.prices.buy.max() if job.started_at is None else 0)

        # The last column leaves the job undone, or until after the horizon.
        undone_price = site.weight(UNDONE) if job.later_price is None else job.later_price
        waiting = job.started_at is None
        allowed = np.r_[~(waiting & (power_kw[:, site.crowded] > 1e-9).any(axis=1)), waiting]
        choices = model.binaries(len(cost) + 1, 0, allowed, np.r_[cost, undone_price * load.run_kwh])
        model.put(model.rows(1, 1, 1), choices)
        self.chosen = choices[:-1]
        if planned.any():
            model.unlikely.append(self.chosen[~planned])
        start, slot = np.nonzero(power_kw > 1e-9)
        site.draw(self.chosen[start], power_kw[start, slot], slot)
        site.most_kw += power_kw.max(axis=0, initial=0)
        if leader:
            self._follow(site, leader)

    def _starts(self, run_seconds: float, leader: "UninterruptibleBuilder | None") -> Floats:
        """The possible starts. Late ones are offered only where something may prevent a timely one."""
        problem, job = self.problem, self.job
        if job.started_at is not None:
            return np.array([job.started_at])
        starts = jobs.piece_starts(problem, job)
        timely = starts + run_seconds <= job.deadline + GRACE_SECONDS
        rivals = any(
            other is not job and other.earliest < job.deadline and job.earliest < other.deadline
            for other in jobs.jobs_of(problem, job.load)
        )
        if leader or rivals or problem.lowered_limits or not timely.any():
            return starts
        return starts[timely] if problem.scenarios is None else self._thinned(starts[timely])

    def _thinned(self, starts: Floats) -> Floats:
        """The starts, with fewer of them far ahead. The first, the last and the planned one are kept."""
        kept = (starts < self.problem.now + _NEAR_SECONDS) | self._is_planned(starts)
        kept |= np.diff(starts // _FAR_STEP_SECONDS, prepend=-1) > 0
        kept[-1] = True
        return starts[kept]

    def _is_planned(self, starts: Floats) -> Bools:
        """Which start the last plan had."""
        planned_at = max(self.job.planned[0].start, self.problem.now) if self.job.planned else np.inf
        return np.abs(starts - planned_at) < 1

    def _follow(self, site: SiteModel, leader: "UninterruptibleBuilder") -> None:
        """Add the rule that it starts only after its leader has ended."""
        model, count = site.model, len(self.starts)
        waiting = model.columns(count, high=1)
        rows = model.rows(count, 0, 0)
        model.put(rows, waiting)
        model.put(rows[1:], waiting[:-1], -1)
        model.put(rows, self.chosen)
        frees = np.searchsorted(self.starts, leader.ends - GRACE_SECONDS)
        model.put(rows[frees[frees < count]], leader.chosen[frees < count], -1)

    def occupied(self) -> tuple[Ints, Ints]:
        """Pairs of a column and a slot in which it has the device running."""
        edges = self.problem.edges
        inside = (self.starts[:, None] < edges[1:]) & (self.ends[:, None] - GRACE_SECONDS > edges[:-1])
        start, slot = np.nonzero(inside)
        return self.chosen[start], slot

    def read(self, x: Floats) -> JobPlan:
        starts = self.starts[x[self.chosen] > 0.5]
        return jobs.piece_plan(self.problem, self.job, float(starts[0]) if len(starts) else None)


def build_uninterruptible(site: SiteModel, names: list[str]) -> list[UninterruptibleBuilder]:
    problem = site.problem
    built: dict[Job | None, UninterruptibleBuilder] = {}
    for job in jobs.in_order(problem, names):
        built[job] = UninterruptibleBuilder(site, job, built.get(jobs.leader(problem, job)))
    for name in names:  # a device does one job at a time
        own = [builder for builder in built.values() if builder.job.load == name and len(builder.starts)]
        if any(a.starts[0] < b.ends[-1] and b.starts[0] < a.ends[-1] for a, b in combinations(own, 2)):
            rows = site.model.rows(site.count, high=1)
            for columns, slots in (builder.occupied() for builder in own):
                site.model.put(rows[slots], columns)
    return list(built.values())
