"""A load's or car's own rule: each job runs as soon as it can, at full power."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook, LoadPlan
from edgeagent.assets.own_rule import Measured, OwnRule, Past, Replay
from edgeagent.core.series import HOUR, Bools, Floats, Slots, true_runs
from edgeagent.plan.problem import GRACE_SECONDS, Problem, Switch
from edgeagent.plan.protocols import Plans
from edgeagent.plan.schedule import AssetPlan, Schedule

_STANDBY_SHARE = 0.02  # of its power
_IMAGINED = "imagined"  # the key of the open job in a dry run


def place_job(problem: Problem, job: Job, plans: Plans, headroom_kw: Floats) -> tuple[AssetPlan, Floats]:
    """The load's plan with this job added after its others, and the headroom that the job takes."""
    earlier = _jobs_so_far(plans, job.load)
    free_at = max((run.end for plan in earlier for run in plan.runs), default=-np.inf)
    if job.started_at is not None:
        plan = jobs.piece_plan(problem, job, job.started_at)
    elif jobs.config_of(problem, job.load).one_piece:
        plan = _first_piece(problem, job, max(_leader_ends_at(problem, job, plans), free_at), headroom_kw)
    else:
        plan = _first_slots(problem, job, free_at, headroom_kw)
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


def _first_piece(problem: Problem, job: Job, ready_at: float, headroom_kw: Floats) -> JobPlan:
    starts = jobs.piece_starts(problem, job)
    power_kw = jobs.piece_kw(problem, jobs.config_of(problem, job.load), starts)
    fitting = starts[(starts >= ready_at - GRACE_SECONDS) & (power_kw <= headroom_kw + 1e-9).all(axis=1)]
    return jobs.piece_plan(problem, job, float(fitting[0]) if len(fitting) else None)


def _first_slots(problem: Problem, job: Job, free_at: float, headroom_kw: Floats) -> JobPlan:
    load = jobs.config_of(problem, job.load)
    least_kw = max(load.least_kw, 0.05 * load.peak_kw)
    share = jobs.open_times(problem, job)[1]
    usable = (share > 0) & ~jobs.least_time_slots(problem, job.load)[1] & (headroom_kw >= least_kw - 1e-9)
    usable &= problem.edges[:-1] >= free_at + 60 * load.min_off_minutes - 1
    if load.min_on_minutes or load.min_off_minutes:
        if problem.outlook(job.load, LoadOutlook).switch.on and not usable[0]:  # it goes off now
            usable &= problem.edges[:-1] >= problem.now + 60 * load.min_off_minutes
        usable = _longest_stretch(usable)
    return jobs.divisible_plan(
        problem, job, np.where(usable, np.minimum(headroom_kw, load.peak_kw) * share, 0)
    )


def _longest_stretch(usable: Bools) -> Bools:
    """The longest unbroken stretch, or the first if it begins now. One stretch breaks no least time."""
    label = np.where(usable, np.cumsum(np.diff(usable, prepend=False) & usable), 0)
    best = 1 if usable[0] else np.argmax(np.bincount(label, weights=usable))
    kept: Bools = usable & (label == best)
    return kept


class AtOnce(OwnRule):
    noted = ("open",)
    ordered = ("due", "was_open", "power_kw", "started_at")

    def notes(self, outlook: LoadOutlook, slot_end: float) -> dict[str, float]:
        return {"open": float(_open_job(outlook, slot_end) is not None)}

    def replay(self, config: Load, measured: Measured) -> Replay:
        """Each job's measured energy, moved to the start of its window."""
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

    def imagined(
        self, name: str, outlook: LoadOutlook, past: Past | None, slots: Slots
    ) -> tuple[LoadOutlook, dict[str, float]]:
        """A job that the real load has done by itself stays open until it is due, or its car has left."""
        load, outlook = outlook.config, replace(outlook, switch=Switch(), spare_kwh=0.0)
        real = _open_job(outlook, slots.start + slots.step_seconds)
        earlier_due = float(past.measured.notes["due"][-1]) if past else math.nan
        due = real.deadline if real else earlier_due
        if not (_is_there(outlook) and due > slots.start):
            return outlook, {"due": math.nan}
        job = replace(real or Job("", "window", name, slots.start, due, 0.0), key=_IMAGINED, started_at=None)
        taken_kwh, given_kwh, started_at = (
            _so_far(past.measured) if past and due == earlier_due else (0, 0, None)
        )
        if load.one_piece:
            job = replace(job, energy_kwh=load.run_kwh, started_at=started_at, planned=())
            is_left = slots.start < started_at + load.run_seconds if started_at else not given_kwh
        else:
            # After a restart, control has forgotten what the real load took.
            whole_kwh = min(job.energy_kwh + taken_kwh, max(load.run_kwh, job.energy_kwh, taken_kwh))
            job = replace(job, energy_kwh=whole_kwh - given_kwh, planned=())
            is_left = job.energy_kwh > load.peak_kw * GRACE_SECONDS / HOUR
        others = (each for each in outlook.jobs if each is not real)
        return replace(outlook, jobs=(*[job] * is_left, *others)), {
            "due": due,
            "was_open": float(job.earliest < slots.start),
        }

    def orders(self, schedule: Schedule, name: str) -> dict[str, float]:
        for plan in _jobs_so_far(schedule.assets, name):
            if plan.job.key == _IMAGINED and plan.runs and plan.runs[0].start < schedule.problem.edges[1]:
                started_at = plan.job.started_at or plan.runs[0].start
                return {"power_kw": float(plan.power_kw[0]), "started_at": started_at}
        return {"power_kw": 0.0, "started_at": math.nan}

    def follow(self, config: Load, measured: Measured) -> Replay:
        """Each job's measured energy, moved to the ordered slots. Any that they cannot take stays put."""
        power_kw, hours = measured.power_kw.copy(), measured.slot_hours
        for part in _job_times(measured):
            taken_kw = measured.power_kw[part]
            asked_kw = np.nan_to_num(measured.notes["power_kw"][part])
            power_kw[part] = jobs.until_done_kw(max(0.0, taken_kw.sum() * hours), asked_kw, hours)
            if part.stop < len(power_kw) and taken_kw.sum():  # the rest of an open job is energy owed
                power_kw[part] += taken_kw * (1 - power_kw[part].sum() / taken_kw.sum())
        return Replay(power_kw, (measured.power_kw - power_kw) * hours)


def _is_there(outlook: LoadOutlook) -> bool:
    return outlook.present is None or bool(outlook.present[0])


def _open_job(outlook: LoadOutlook, slot_end: float) -> Job | None:
    return next((job for job in outlook.jobs if job.earliest < slot_end and _is_there(outlook)), None)


def _job_times(measured: Measured) -> Iterator[slice]:
    """The slots of each job. It may have opened within the slot before the first that noted it."""
    due, was_open = measured.notes["due"], measured.notes["was_open"] > 0
    edges = [0, *(np.flatnonzero(np.diff(np.nan_to_num(due))) + 1).tolist(), len(due)]
    for first, end in pairwise(edges):
        if not math.isnan(due[first]):
            yield slice(first - bool(first and was_open[first] and math.isnan(due[first - 1])), end)


def _so_far(measured: Measured) -> tuple[float, float, float | None]:
    """Of the open job: the energy that it really took, the energy that was ordered, and any run's start."""
    *_, part = _job_times(measured)
    taken_kwh, given_kwh = (
        float(np.nansum(kw[part])) * measured.slot_hours
        for kw in (measured.power_kw, measured.notes["power_kw"])
    )
    started_at = float(measured.notes["started_at"][-1])
    return taken_kwh, given_kwh, None if math.isnan(started_at) else started_at
