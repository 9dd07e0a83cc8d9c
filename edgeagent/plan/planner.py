"""From a problem to an audited schedule. There is always one."""

import time
import traceback
from dataclasses import replace

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats
from edgeagent.plan import peak
from edgeagent.plan.audit import audit
from edgeagent.plan.follow import as_solved, follow, self_consumption
from edgeagent.plan.long_runs import with_long_runs
from edgeagent.plan.optimise import Optimum, optimise
from edgeagent.plan.policy import BandPolicy
from edgeagent.plan.problem import Problem
from edgeagent.plan.rules import simple_demand, unavoidable_kw
from edgeagent.plan.schedule import Schedule
from edgeagent.plan.shortfalls import shortfalls
from edgeagent.plan.steady import SteadyPolicy
from edgeagent.plan.value import Valuation

SOLVER_SECONDS = 10.0
OVERDUE_SECONDS = 600  # a plan is due at each slot, and one that is this late is overdue


def plan(problem: Problem, seconds: float = SOLVER_SECONDS) -> Schedule:
    """The cheapest schedule that passes the audit, or else one made by simple rules."""
    began = time.perf_counter()
    raised = None
    try:
        schedule, faults = _optimised(problem, seconds)
    except Exception as error:  # whatever went wrong, the site still needs a plan
        raised, faults = error, [f"{type(error).__name__}: {error}"]
        traceback.clear_frames(error.__traceback__)  # or they would keep the solver's memory
    failure: tuple[Notice, ...] = ()
    if faults:
        schedule = replace(
            by_rules(problem), fallback=True, error=raised, import_cap_kw=peak.level_by_rule(problem)
        )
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
        optimum = optimise(problem, seconds)
        schedule = as_solved(problem, *optimum[:3], _import_cap(problem, optimum))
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
    cap_kw = _import_cap(problem, optimum)
    demand = with_long_runs(optimum.demand, cap_kw)
    planned_kw = sum(optimum.battery_kw.values(), demand.electric_kw)
    scenarios = problem.net_kw[None] if problem.scenarios is None else problem.scenarios
    policies = {}
    for name in problem.soc_pct:
        others_kw = planned_kw - optimum.battery_kw.get(name, 0)
        own_cap_kw = np.where(problem.forced(name)[1], problem.import_limit_kw, cap_kw)
        policies[name] = BandPolicy(Valuation(problem, name, scenarios + others_kw, own_cap_kw))
    schedule = follow(problem, demand, policies, cap_kw)
    if problem.scenarios is None:
        return schedule
    steady = {name: SteadyPolicy(policy, schedule.batteries[name]) for name, policy in policies.items()}
    return (
        follow(problem, demand, steady, cap_kw)
        if any(s.changes_anything for s in steady.values())
        else schedule
    )


def _import_cap(problem: Problem, optimum: Optimum) -> Floats:
    """The import limit or, under a demand charge, the level to defend if that is lower."""
    cap_kw = problem.import_limit_kw.copy()
    for (month, _), level_kw in zip(problem.months(), optimum.peak_levels_kw, strict=False):
        held_kw = peak.holdable_kw(problem, unavoidable_kw(problem) - problem.net_kw, month, level_kw)
        cap_kw[month] = np.minimum(cap_kw[month], held_kw)
    return cap_kw
