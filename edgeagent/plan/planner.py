"""From a problem to an audited schedule. There is always one."""

import time
from dataclasses import replace

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats
from edgeagent.plan.audit import audit
from edgeagent.plan.follow import as_solved, follow, self_consumption
from edgeagent.plan.long_runs import with_long_runs
from edgeagent.plan.optimise import Optimum, optimise
from edgeagent.plan.policy import BandPolicy
from edgeagent.plan.problem import Problem
from edgeagent.plan.rules import simple_demand
from edgeagent.plan.schedule import Schedule
from edgeagent.plan.shortfalls import shortfalls
from edgeagent.plan.value import Valuation

SOLVER_SECONDS = 10.0
OVERDUE_SECONDS = 600  # a plan is due at each slot, and one that is this late is overdue


def plan(problem: Problem, seconds: float = SOLVER_SECONDS) -> Schedule:
    """The cheapest schedule that passes the audit, or else one made by simple rules."""
    began = time.perf_counter()
    try:
        schedule, faults = _optimised(problem, seconds)
    except Exception as error:  # whatever went wrong, the site still needs a plan
        faults = [f"{type(error).__name__}: {error}"]
    failure: tuple[Notice, ...] = ()
    if faults:
        schedule = replace(by_rules(problem), fallback=True)
        message = (
            f"The optimiser failed ({faults[0]}), so batteries self-consume and jobs run as soon as they "
            "fit. If it happens again, use a longer step_minutes, and please report it."
        )
        failure = (Notice("plan_fallback", "schedule", message),)
    return replace(
        schedule,
        valid_until=float(problem.edges[1]) + OVERDUE_SECONDS,
        warnings=(*failure, *shortfalls(schedule), *problem.warnings),
        solve_seconds=time.perf_counter() - began,
    )


def by_rules(problem: Problem) -> Schedule:
    policies = {name: self_consumption(problem, name) for name in problem.soc_pct}
    return follow(problem, simple_demand(problem), policies, problem.import_limit_kw)


def saving(schedule: Schedule) -> float:
    """What a schedule is expected to save against simple rules, allowing for what each leaves stored."""
    return by_rules(schedule.problem).net_cost - schedule.net_cost


def _optimised(problem: Problem, seconds: float) -> tuple[Schedule, list[str]]:
    settings = problem.settings
    few_modes = any(settings.batteries[name].modes for name in problem.soc_pct)
    if problem.scenarios is None and not few_modes and not problem.overrides:
        schedule = as_solved(problem, *optimise(problem, seconds))
        return schedule, audit(schedule)
    if problem.jobs or problem.stores or len(problem.soc_pct) > 1 or settings.tariff.peak_price_per_kw:
        optimum = optimise(problem, seconds)
    else:  # there is nothing to fit together, and a lone battery's bands are all that is left to decide
        optimum = Optimum(simple_demand(problem), {}, np.zeros(problem.slots.count))
    schedule = _with_bands(problem, optimum)
    if (faults := audit(schedule)) and optimum.battery_kw:
        # Jobs may have leant on a battery to keep the import limit, further than its bands will go.
        alone = optimise(replace(problem, soc_pct={}), seconds / 2)
        schedule = _with_bands(problem, alone._replace(demand=replace(alone.demand, problem=problem)))
        faults = audit(schedule)
    return schedule, faults


def _with_bands(problem: Problem, optimum: Optimum) -> Schedule:
    """Keep the optimum's jobs and heating, and value each battery's energy given the others' plans."""
    planned_kw = sum(optimum.battery_kw.values(), optimum.demand.electric_kw)
    cap_kw = _import_cap(problem, problem.net_kw + planned_kw + optimum.curtail_kw)
    demand = with_long_runs(optimum.demand, cap_kw)
    planned_kw = planned_kw + demand.electric_kw - optimum.demand.electric_kw
    scenarios = problem.net_kw[None] if problem.scenarios is None else problem.scenarios
    policies = {
        name: BandPolicy(
            Valuation(problem, name, scenarios + planned_kw - optimum.battery_kw.get(name, 0), cap_kw)
        )
        for name in problem.soc_pct
    }
    return follow(problem, demand, policies, cap_kw)


def _import_cap(problem: Problem, grid_kw: Floats) -> Floats:
    """Under a peak charge, batteries defend the peak that the optimiser found worth paying for."""
    cap_kw = problem.import_limit_kw.copy()
    if problem.settings.tariff.peak_price_per_kw:
        for month, free_kw in problem.months():
            cap_kw[month] = np.minimum(cap_kw[month], max(free_kw, grid_kw[month].max()))
    return cap_kw
