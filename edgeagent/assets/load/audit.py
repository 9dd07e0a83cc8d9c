"""Checks the jobs of a schedule against their loads' config.

Which job follows which is part of the problem (`Job.goes_with`), and is taken as given.
"""

from itertools import pairwise

import numpy as np

from edgeagent.assets.load.types import JobPlan, LoadOutlook, LoadPlan
from edgeagent.plan.audit import KW, SECONDS, only_within_import_limit, slot_edges
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule


def audit_loads(schedule: Schedule) -> Findings:
    for name in schedule.problem.outlooks(LoadOutlook):
        yield from audit_jobs(schedule, name)


def audit_jobs(schedule: Schedule, name: str) -> Findings:
    """The rules for one load and its jobs."""
    outlook, plan = schedule.problem.outlook(name, LoadOutlook), schedule.plans(LoadPlan)[name]
    yield f"every job of {name} is accounted for", {each.job for each in plan.jobs} == set(outlook.jobs)
    nothing = np.zeros(len(plan.power_kw))
    if name not in schedule.problem.overrides:
        jobs_kw = sum((each.power_kw for each in plan.jobs), nothing)
        yield f"{name} draws only for its jobs", np.abs(plan.power_kw - plan.spare_kw - jobs_kw) < KW
    yield from _spare(schedule, name, outlook, plan)
    chosen_kw = sum((each.power_kw for each in plan.jobs if each.job.started_at is None), plan.spare_kw)
    yield from only_within_import_limit(schedule, name, chosen_kw)
    runs = sorted(run for each in plan.jobs for run in each.runs)
    yield f"{name} does one job at a time", [a.end < b.start + SECONDS for a, b in pairwise(runs)]
    for each in plan.jobs:
        yield from _job(schedule, outlook, each)
        if outlook.config.after and each.runs and each.job.started_at is None:
            yield from _waits(schedule, each, outlook.config.after)


def _spare(schedule: Schedule, name: str, outlook: LoadOutlook, plan: LoadPlan) -> Findings:
    load, problem, takes = outlook.config, schedule.problem, plan.spare_kw > KW
    if load.worth_per_kwh is None:
        yield f"{name} takes no spare energy", ~takes
        return
    spare_kwh = plan.spare_kw @ np.diff(slot_edges(schedule)) / 3600
    from_sun = plan.spare_kw < problem.pv_kw - problem.base_load_kw + KW
    yield (
        f"{name} takes only sun, or cheap import",
        ~takes | from_sun | (problem.prices.buy < load.worth_per_kwh),
    )
    yield f"{name} stays within power_kw", ~takes | (plan.power_kw < load.peak_kw + KW)
    yield f"{name} has headroom for its spare energy", spare_kwh < outlook.spare_kwh + 5 * KW


def _waits(schedule: Schedule, plan: JobPlan, leader: str) -> Findings:
    if before := [each for each in schedule.plans(LoadPlan)[leader].jobs if plan.job.goes_with(each.job)]:
        done = any(each.runs and each.runs[0].end < plan.runs[0].start + SECONDS for each in before)
        yield f"{plan.job.load} waits for {leader}", done


def _job(schedule: Schedule, outlook: LoadOutlook, plan: JobPlan) -> Findings:
    job, power_kw = plan.job, plan.power_kw
    load, edges = outlook.config, slot_edges(schedule)
    on_seconds = np.zeros(len(power_kw))
    for start, end in plan.runs:
        on_seconds += np.diff(np.clip(edges, start, end))
    most_kw = load.peak_kw
    kw_seconds = power_kw * np.diff(edges)
    yield (
        f"{job.load} draws only while it runs",
        (power_kw > -KW) & (kw_seconds <= most_kw * (on_seconds + 1)),
    )
    yield f"{job.load} takes no more than it needs", kw_seconds.sum() / 3600 < job.energy_kwh + KW
    if not plan.runs:
        yield f"{job.load} runs on once it has started", job.started_at is None
    elif job.started_at is None:
        yield f"{job.load} does not start early", plan.runs[0].start > max(job.earliest, edges[0]) - SECONDS
    if not load.one_piece:
        # Least times are the device's, which may go straight from one job to another.
        others = [r for p in schedule.plans(LoadPlan)[job.load].jobs if p is not plan for r in p.runs]
        step = schedule.problem.slots.step_seconds

        def alone(start: float, end: float) -> bool:
            return not any(run.start < end + SECONDS and start - step < run.end for run in others)

        pauses = [
            b.start - a.end for a, b in pairwise(plan.runs) if alone(a.end + step, b.start - 2 * SECONDS)
        ]
        lengths = [run.end - run.start for run in plan.runs[:-1] if run.start > edges[0] and alone(*run)]
        yield f"{job.load} keeps its least power", kw_seconds >= load.least_kw * (on_seconds - 1)
        yield f"{job.load} stops at its deadline", [run.end < job.deadline + SECONDS for run in plan.runs]
        yield f"{job.load} keeps min_off_minutes", [s > 60 * load.min_off_minutes - SECONDS for s in pauses]
        shortest_kwh = min(j.energy_kwh for j in outlook.jobs)
        least_seconds = min(60 * load.min_on_minutes, 3600 * shortest_kwh / most_kw)
        yield f"{job.load} keeps min_on_minutes", [s > least_seconds - SECONDS for s in lengths]
    elif plan.runs:
        (start, end), *more = plan.runs
        minutes = load.duration_minutes or len(load.profile_kw or ()) * (load.profile_step_minutes or 0)
        yield f"{job.load} runs in one piece", not more and abs(end - start - 60 * minutes) < 1
        yield f"{job.load} keeps its start", job.started_at in (None, start)
        if edges[0] <= start and end <= edges[-1]:
            yield f"{job.load} gets its energy", abs(kw_seconds.sum() / 3600 - job.energy_kwh) < 5 * KW
