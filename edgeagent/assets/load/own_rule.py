"""A load's or car's own rule: each job runs as soon as it can, at full power."""

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook, LoadPlan
from edgeagent.assets.own_rule import Measured, OwnRule, Replay
from edgeagent.core.series import Bools, Floats, true_runs
from edgeagent.plan.problem import GRACE_SECONDS, Problem
from edgeagent.plan.protocols import Plans
from edgeagent.plan.schedule import AssetPlan

_STANDBY_SHARE = 0.02  # of its power


def place_job(problem: Problem, job: Job, plans: Plans, room_kw: Floats) -> tuple[AssetPlan, Floats]:
    """The load's plan with this job after those that it has, and the room that the job takes."""
    earlier = _jobs_so_far(plans, job.load)
    free_at = max((run.end for plan in earlier for run in plan.runs), default=-np.inf)
    if job.started_at is not None:
        plan = jobs.piece_plan(problem, job, job.started_at)
    elif jobs.config_of(problem, job.load).one_piece:
        plan = _first_piece(problem, job, max(_leader_ends_at(problem, job, plans), free_at), room_kw)
    else:
        plan = _first_slots(problem, job, free_at, room_kw)
    taken_kw = plan.power_kw if job.started_at is None else np.zeros(problem.slots.count)
    return jobs.load_plan(problem, job.load, [*earlier, plan]), taken_kw


def _jobs_so_far(plans: Plans, name: str) -> tuple[JobPlan, ...]:
    plan = plans.get(name)
    return plan.jobs if isinstance(plan, LoadPlan) else ()


def _leader_ends_at(problem: Problem, job: Job, plans: Plans) -> float:
    if leader := jobs.leader(problem, job):
        for plan in _jobs_so_far(plans, leader.load):
            if plan.job == leader:
                return plan.runs[0].end if plan.runs else np.inf
    return -np.inf


def _first_piece(problem: Problem, job: Job, ready_at: float, room_kw: Floats) -> JobPlan:
    starts = jobs.piece_starts(problem, job)
    power_kw = jobs.piece_kw(problem, jobs.config_of(problem, job.load), starts)
    fitting = starts[(starts >= ready_at - GRACE_SECONDS) & (power_kw <= room_kw + 1e-9).all(axis=1)]
    return jobs.piece_plan(problem, job, float(fitting[0]) if len(fitting) else None)


def _first_slots(problem: Problem, job: Job, free_at: float, room_kw: Floats) -> JobPlan:
    load = jobs.config_of(problem, job.load)
    least_kw = max(load.least_kw, 0.05 * load.peak_kw)
    share = jobs.open_times(problem, job)[1]
    usable = (share > 0) & ~jobs.least_time_slots(problem, job.load)[1] & (room_kw >= least_kw - 1e-9)
    usable &= problem.edges[:-1] >= free_at + 60 * load.min_off_minutes - 1
    if load.min_on_minutes or load.min_off_minutes:
        if problem.outlook(job.load, LoadOutlook).switch.on and not usable[0]:  # it goes off now
            usable &= problem.edges[:-1] >= problem.now + 60 * load.min_off_minutes
        usable = _longest_stretch(usable)
    return jobs.divisible_plan(problem, job, np.where(usable, np.minimum(room_kw, load.peak_kw) * share, 0))


def _longest_stretch(usable: Bools) -> Bools:
    """The longest unbroken stretch, or the first if it begins now. One stretch breaks no least time."""
    label = np.where(usable, np.cumsum(np.diff(usable, prepend=False) & usable), 0)
    best = 1 if usable[0] else np.argmax(np.bincount(label, weights=usable))
    kept: Bools = usable & (label == best)
    return kept


class AtOnce(OwnRule):
    noted = ("open",)

    def notes(self, outlook: LoadOutlook, slot_end: float) -> dict[str, float]:
        is_there = outlook.present is None or outlook.present[0]
        return {"open": float(is_there and any(job.earliest < slot_end for job in outlook.jobs))}

    def replay(self, config: Load, measured: Measured) -> Replay:
        """Each job has the energy that it really took."""
        power_kw, is_open, hours = measured.power_kw.copy(), measured.notes["open"] > 0, measured.slot_hours
        runs = power_kw > _STANDBY_SHARE * config.peak_kw
        # The last plan of the slot in which a job ends no longer has the job.
        is_open[1:] |= is_open[:-1] & runs[1:]
        for first, end in true_runs(is_open):
            taken_kw = measured.power_kw[first:end]
            if config.one_piece:
                power_kw[first:end] = np.roll(taken_kw, -int(runs[first:end].argmax()))
            else:
                full_kw = max(config.peak_kw, float(taken_kw.max()))
                power_kw[first:end] = jobs.until_done_kw(
                    taken_kw.sum() * hours, np.full(end - first, full_kw), hours
                )
        # A job that waits past midnight is energy owed, or each evening would gain and each morning lose.
        return Replay(power_kw, (measured.power_kw - power_kw) * hours)
