"""The goals that a schedule misses, as warnings that name the cause."""

from collections.abc import Iterator

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.plan.jobs import due_kwh, opens_at
from edgeagent.plan.problem import GRACE_SECONDS, Problem
from edgeagent.plan.reasons import clock
from edgeagent.plan.schedule import JobPlan, Schedule


def shortfalls(schedule: Schedule) -> list[Notice]:
    """At most one warning of each kind for each asset: the first."""
    found = [*_grid(schedule), *_batteries(schedule), *_heat_stores(schedule)]
    for plan in sorted(schedule.demand.jobs, key=lambda plan: plan.job.deadline):
        found += _job(schedule.problem, plan)
    first: dict[tuple[str, str], Notice] = {}
    for notice in found:
        first.setdefault((notice.code, notice.subject), notice)
    return list(first.values())


def _grid(schedule: Schedule) -> Iterator[Notice]:
    problem = schedule.problem
    excess_kw = schedule.grid_kw - problem.import_limit_kw
    if excess_kw[slot := int(np.argmax(excess_kw))] > 0.01:
        yield Notice(
            "import_limit",
            "grid",
            f"Demand that cannot be moved needs {schedule.grid_kw[slot]:.1f} kW at "
            f"{clock(problem, problem.edges[slot])}, over the limit of {problem.import_limit_kw[slot]:g} kW. "
            "Use less then, or check import_limit_kw.",
        )


def _batteries(schedule: Schedule) -> Iterator[Notice]:
    problem = schedule.problem
    for name, plan in schedule.batteries.items():
        battery, now_pct = problem.settings.batteries[name], problem.soc_pct[name]
        if now_pct < battery.floor_pct - 0.6:
            back = np.flatnonzero(plan.soc_pct > battery.floor_pct - 0.6)
            cure = "It cannot refill in this plan: check grid_charge."
            if len(back):
                cure = (
                    f"It is refilled by {clock(problem, problem.edges[back[0] + 1])}; nothing need be done."
                )
            message = f"Its charge of {now_pct:.0f} % is under the floor of {battery.floor_pct:g} %. {cure}"
            yield Notice("soc_below_floor", name, message)
        for slot, goal_pct in sorted(problem.soc_goals(name).items()):
            if plan.soc_pct[slot] < goal_pct - 1:
                yield Notice(
                    "soc_target_missed",
                    name,
                    f"It reaches {plan.soc_pct[slot]:.0f} % of the {goal_pct:g} % wanted by "
                    f"{clock(problem, problem.edges[slot + 1])}. Allow more time, or ask for less.",
                )


def _heat_stores(schedule: Schedule) -> Iterator[Notice]:
    problem = schedule.problem
    for name, plan in schedule.demand.heat_stores.items():
        min_c = problem.settings.heat_stores[name].min_c
        temperatures = np.r_[problem.stores[name].temperature_c, plan.temperature_c]
        cold = np.flatnonzero(temperatures < min_c - 0.2)
        if len(cold):
            recovers = cold[-1] == len(cold) - 1 < problem.slots.count
            cure = "Its source cannot keep up: check power_kw, the import limit and any override."
            if recovers:
                cure = f"It is warm again by {clock(problem, problem.edges[cold[-1] + 1])}."
            coldest = int(np.argmin(temperatures))
            state = f"It is at {temperatures[coldest]:.0f} degC at {clock(problem, problem.edges[coldest])}"
            yield Notice("store_cold", name, f"{state}, under min_c of {min_c:g}. {cure}")


def _job(problem: Problem, plan: JobPlan) -> Iterator[Notice]:
    job, load = plan.job, problem.settings.loads[plan.job.load]
    if load.one_piece and plan.runs:
        if plan.runs[0].end <= job.deadline + GRACE_SECONDS or job.started_at is not None:
            return
        miss = f"ends late, at {clock(problem, plan.runs[0].end)}"
    elif load.one_piece:
        miss = "cannot be planned"
    else:
        lacking_kwh = due_kwh(problem, job) - plan.power_kw @ problem.hours
        if lacking_kwh <= load.peak_kw * GRACE_SECONDS / 3600:
            return
        miss = f"falls {lacking_kwh:.1f} kWh short"
    needed = job.energy_kwh / load.run_kwh * load.run_seconds
    cure = "Ask for a later deadline." if job.requested else "Widen its window."
    if opens_at(problem, job) + needed <= job.deadline + GRACE_SECONDS:
        cause = f"The import limit, its least times or another job leave it no room. {cure}"
    elif job.load in problem.overrides:
        cause = "An override holds it back."
    else:
        cause = f"It needs {needed / 60:.0f} minutes, and its window is too short. {cure}"
    yield Notice("job_missed", job.load, f"The run due by {clock(problem, job.deadline)} {miss}. {cause}")
