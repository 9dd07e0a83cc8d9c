"""Demand by simple rules: jobs as soon as they fit, and heat stores kept full.

This is the plan when the optimiser fails, and the yardstick for what a plan saves.
"""

import numpy as np

from edgeagent.core.series import Bools, Floats
from edgeagent.plan import heat, jobs
from edgeagent.plan.problem import GRACE_SECONDS, Job, Problem
from edgeagent.plan.schedule import Demand, JobPlan


def unavoidable_kw(problem: Problem) -> Floats:
    """The import, before batteries, that no plan can move: the home, running jobs and overrides."""
    parts = list(jobs.forced_loads(problem).values())
    parts += [jobs.piece_plan(problem, job, job.started_at).power_kw for job in problem.jobs]
    for name in problem.stores:
        if name in problem.overrides and problem.settings.heat_stores[name].electric:
            parts.append(heat.thermostat_kw(problem, name) * problem.forced(name)[1])
    return sum(parts, problem.net_kw)


def simple_demand(problem: Problem) -> Demand:
    room_kw = np.maximum(problem.import_limit_kw - unavoidable_kw(problem), 0)
    planned: dict[Job | None, JobPlan] = {}
    free_at = dict.fromkeys(problem.settings.loads, -np.inf)
    for job in jobs.in_order(problem):
        if job.started_at is not None:
            plan = jobs.piece_plan(problem, job, job.started_at)
        elif problem.settings.loads[job.load].one_piece:
            leader = planned.get(jobs.leader(problem, job))
            ready_at = -np.inf if leader is None else leader.runs[0].end if leader.runs else np.inf
            plan = _first_piece(problem, job, max(ready_at, free_at[job.load]), room_kw)
        else:
            plan = _first_slots(problem, job, free_at[job.load], room_kw)
        planned[job] = plan
        room_kw = room_kw - plan.power_kw * (job.started_at is None)
        free_at[job.load] = max([free_at[job.load], *(run.end for run in plan.runs)])
    stores = {}
    for name in problem.stores:
        electric = problem.settings.heat_stores[name].electric
        power_kw = heat.thermostat_kw(problem, name, room_kw if electric else None)
        stores[name] = heat.store_plan(problem, name, power_kw)
        room_kw = room_kw - power_kw * ~problem.forced(name)[1] * electric
    return Demand(problem, tuple(planned.values()), stores, jobs.forced_loads(problem))


def _first_piece(problem: Problem, job: Job, ready_at: float, room_kw: Floats) -> JobPlan:
    starts = jobs.piece_starts(problem, job)
    power_kw = jobs.piece_kw(problem, problem.settings.loads[job.load], starts)
    fitting = starts[(starts >= ready_at - GRACE_SECONDS) & (power_kw <= room_kw + 1e-9).all(axis=1)]
    return jobs.piece_plan(problem, job, float(fitting[0]) if len(fitting) else None)


def _first_slots(problem: Problem, job: Job, free_at: float, room_kw: Floats) -> JobPlan:
    load = problem.settings.loads[job.load]
    least_kw = max(load.least_kw, 0.05 * load.peak_kw) if load.modulates else load.peak_kw
    share = jobs.open_times(problem, job)[1]
    usable = (share > 0) & ~jobs.held(problem, job.load)[1] & (room_kw >= least_kw - 1e-9)
    usable &= problem.edges[:-1] >= free_at + 60 * load.min_off_minutes - 1
    if load.min_on_minutes or load.min_off_minutes:
        if problem.switches.get(job.load, (False,))[0] and not usable[0]:  # it goes off now
            usable &= problem.edges[:-1] >= problem.now + 60 * load.min_off_minutes
        usable = _longest_stretch(usable)
    return jobs.divisible_plan(problem, job, np.minimum(room_kw, load.peak_kw) * usable * share)


def _longest_stretch(usable: Bools) -> Bools:
    """One stretch breaks no least time on or off. The first is kept if the load is to go on at once."""
    label = np.cumsum(np.diff(usable, prepend=False) & usable) * usable
    best = 1 if usable[0] else np.argmax(np.bincount(label, weights=usable))
    kept: Bools = usable & (label == best)
    return kept
