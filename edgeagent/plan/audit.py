"""Checks a schedule against physics and the config before it is published.

It shares no code with the model or the bands: it works everything out again from the schedule's
powers and the raw settings, so that one mistake cannot be in both. Which job follows which is part of
the problem (`Job.goes_with`), and is taken as given.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan.schedule import JobPlan, Schedule

KW = 0.002
PCT = 0.05
SECONDS = 61

Findings = Iterator[tuple[str, object]]  # a rule, and whether it holds (everywhere, for an array)


def audit(schedule: Schedule) -> list[str]:
    """The rules that the schedule breaks."""
    problem = schedule.problem
    ends = problem.slots.start + problem.slots.step_seconds * np.arange(1, problem.slots.count + 1)
    edges = np.r_[problem.now, ends]
    findings = [*_grid(schedule, edges), *_job_order(schedule)]
    findings.append(("every battery is planned", set(schedule.batteries) == set(problem.soc_pct)))
    for name in schedule.batteries:
        findings += _battery(schedule, name, np.diff(edges) / 3600)
    for plan in schedule.demand.jobs:
        findings += _job(schedule, plan, edges)
    for name in schedule.demand.heat_stores:
        findings += _heat_store(schedule, name, np.diff(edges) / 3600)
    return [f"not true: {rule}" for rule, holds in findings if not np.asarray(holds).all()]


def _grid(schedule: Schedule, edges: Floats) -> Findings:
    problem, demand, grid_kw = schedule.problem, schedule.demand, schedule.grid_kw
    grid = problem.settings.grid
    drawn_kw = sum(demand.forced_kw.values(), problem.base_load_kw - problem.pv_kw + schedule.curtail_kw)
    chosen_kw = np.zeros(len(grid_kw))  # what the plan was free to leave out
    for job in demand.jobs:
        drawn_kw = drawn_kw + job.power_kw
        chosen_kw += job.power_kw * (job.job.started_at is None)
    for name, store in demand.heat_stores.items():
        if problem.settings.heat_stores[name].source != "network":
            drawn_kw = drawn_kw + store.power_kw
            chosen_kw += store.power_kw * (edges[:-1] >= problem.overrides.get(name, ("", 0))[1])
    for battery in schedule.batteries.values():
        drawn_kw = drawn_kw + battery.power_kw
        chosen_kw += np.maximum(battery.power_kw, 0)
    yield "power balances", np.abs(grid_kw - drawn_kw) < KW

    lowered_kw, until = problem.lowered_import or (math.inf, 0)
    import_kw = np.minimum(
        grid.import_limit_kw or math.inf, np.where(edges[:-1] < until, lowered_kw, math.inf)
    )
    export_kw = math.inf if grid.export_limit_kw is None else grid.export_limit_kw
    yield "nothing planned adds to import over the limit", (grid_kw < import_kw + KW) | (chosen_kw < KW)
    yield "export is within its limit", -grid_kw < export_kw + KW
    yield "only PV is curtailed", (schedule.curtail_kw > -KW) & (schedule.curtail_kw < problem.pv_kw + KW)
    if not grid.curtail_pv:
        yield (
            "PV is spilled only at the export limit",
            (schedule.curtail_kw < KW) | (-grid_kw > export_kw - KW),
        )


def _battery(schedule: Schedule, name: str, hours: Floats) -> Findings:
    problem, plan = schedule.problem, schedule.batteries[name]
    battery, power_kw = problem.settings.batteries[name], plan.power_kw
    stored_kw = np.where(
        power_kw > 0, power_kw * battery.charge_efficiency, power_kw / battery.discharge_efficiency
    )
    soc_pct = problem.soc_pct[name] + 100 * np.cumsum(stored_kw * hours) / battery.capacity_kwh
    floor_pct = max(battery.min_soc_pct, 0 if name in problem.overrides else battery.reserve_soc_pct)
    yield f"{name}'s charge follows its power", np.abs(soc_pct - plan.soc_pct) < PCT
    yield (
        f"{name}'s power is within its limits",
        (-battery.discharge_kw - KW < power_kw) & (power_kw < battery.charge_kw + KW),
    )
    yield f"{name} does not discharge under its floor", (power_kw > -KW) | (soc_pct > floor_pct - PCT)
    yield f"{name} does not charge over max_soc_pct", (power_kw < KW) | (soc_pct < battery.max_soc_pct + PCT)
    if not battery.grid_charge:
        yield f"{name} does not charge from the grid", (power_kw < KW) | (schedule.grid_kw < KW)
    if not battery.grid_export:
        yield f"{name} does not export", (power_kw > -KW) | (schedule.grid_kw > -KW)
    low, high = np.array(plan.commanded).T
    yield (
        f"{name}'s bands are in range",
        (-battery.discharge_kw - KW < low) & (low <= high) & (high < battery.charge_kw + KW),
    )
    if battery.modes:
        yield f"{name} uses only its modes", {band.mode for band in plan.commanded} <= set(battery.modes)


def _job(schedule: Schedule, plan: JobPlan, edges: Floats) -> Findings:
    job, power_kw = plan.job, plan.power_kw
    load = schedule.problem.settings.loads[job.load]
    on_seconds = np.zeros(len(power_kw))
    for start, end in plan.runs:
        on_seconds += np.diff(np.clip(edges, start, end))
    most_kw = max(load.profile_kw or [load.power_kw or 0])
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
    if load.interruptible or load.energy_kwh:
        least_kw = load.least_kw if load.energy_kwh else most_kw
        # Least times are the device's, which may go straight from one job to another.
        others = [r for p in schedule.demand.jobs if p is not plan and p.job.load == job.load for r in p.runs]
        step = schedule.problem.slots.step_seconds

        def alone(start: float, end: float) -> bool:
            return not any(run.start < end + SECONDS and start - step < run.end for run in others)

        pauses = [
            b.start - a.end for a, b in pairwise(plan.runs) if alone(a.end + step, b.start - 2 * SECONDS)
        ]
        lengths = [run.end - run.start for run in plan.runs[:-1] if run.start > edges[0] and alone(*run)]
        yield f"{job.load} keeps its least power", kw_seconds >= least_kw * (on_seconds - 1)
        yield f"{job.load} stops at its deadline", [run.end < job.deadline + SECONDS for run in plan.runs]
        yield f"{job.load} keeps min_off_minutes", [s > 60 * load.min_off_minutes - SECONDS for s in pauses]
        shortest_kwh = min(j.energy_kwh for j in schedule.problem.jobs if j.load == job.load)
        least_seconds = min(60 * load.min_on_minutes, 3600 * shortest_kwh / most_kw)
        yield f"{job.load} keeps min_on_minutes", [s > least_seconds - SECONDS for s in lengths]
    elif plan.runs:
        (start, end), *more = plan.runs
        minutes = load.duration_minutes or len(load.profile_kw or ()) * (load.profile_step_minutes or 0)
        yield f"{job.load} runs in one piece", not more and abs(end - start - 60 * minutes) < 1
        yield f"{job.load} keeps its start", job.started_at in (None, start)
        if edges[0] <= start and end <= edges[-1]:
            yield f"{job.load} gets its energy", abs(kw_seconds.sum() / 3600 - job.energy_kwh) < 5 * KW


def _job_order(schedule: Schedule) -> Findings:
    plans = schedule.demand.jobs
    yield "every job is accounted for", {plan.job for plan in plans} == set(schedule.problem.jobs)
    for name, load in schedule.problem.settings.loads.items():
        own = [plan for plan in plans if plan.job.load == name and plan.runs]
        runs = sorted(run for plan in own for run in plan.runs)
        yield f"{name} does one job at a time", [a.end < b.start + SECONDS for a, b in pairwise(runs)]
        for plan in own:
            before = [p for p in plans if p.job.load == load.after and plan.job.goes_with(p.job)]
            if before and plan.job.started_at is None:
                done = any(p.runs and p.runs[0].end < plan.runs[0].start + SECONDS for p in before)
                yield f"{name} waits for {load.after}", done


def _heat_store(schedule: Schedule, name: str, hours: Floats) -> Findings:
    store, outlook = schedule.problem.settings.heat_stores[name], schedule.problem.stores[name]
    plan = schedule.demand.heat_stores[name]
    kwh_per_c, room_c = store.volume_litres * 4.186 / 3600, min(20, store.min_c)
    before_c = np.r_[outlook.temperature_c, plan.temperature_c[:-1]]
    cooling = store.loss_kwh_per_day / 24 / (store.max_c - room_c) * hours / kwh_per_c
    after_c = room_c + (before_c - room_c) * np.exp(-cooling)
    after_c += (plan.power_kw * outlook.cop - outlook.draw_kw) * hours / kwh_per_c
    yield (
        f"{name}'s temperature follows its heat",
        (np.abs(after_c - plan.temperature_c) < 0.05) | (after_c < 10),
    )
    yield (
        f"{name}'s power is within its limits",
        (plan.power_kw > -KW) & (plan.power_kw < store.power_kw + KW),
    )
    yield f"{name} is not heated over max_c", (plan.power_kw < KW) | (after_c < store.max_c + 0.05)
