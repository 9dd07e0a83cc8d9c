"""From a problem to an audited schedule. There is always one. `_optimised` has the steps, in order."""

import time
import traceback
from dataclasses import replace

import numpy as np

from edgeagent.plan import peak, rules
from edgeagent.plan.audit import audit
from edgeagent.plan.optimise import Optimum, optimise
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Plans
from edgeagent.plan.schedule import ImportCaps, Schedule, balanced, electric_kw
from edgeagent.plan.shortfalls import shortfalls
from edgeagent.plan.solver import NoSolution

SOLVER_SECONDS = 10.0
OVERDUE_SECONDS = 600  # a plan is due at each slot, and one that is this late is overdue


def plan(problem: Problem, seconds: float = SOLVER_SECONDS) -> Schedule:
    """The cheapest schedule that passes the audit, or else one made by simple rules."""
    began, raised = time.perf_counter(), None
    try:
        schedule, faults = _audited(problem, seconds)
    except Exception as error:  # whatever went wrong, the site still needs a plan
        raised, faults = error, [f"{type(error).__name__}: {error}"]
        traceback.clear_frames(error.__traceback__)  # or they would keep the solver's memory
    if faults:
        schedule = rules.fallback(problem, faults[0], raised)
    return replace(
        schedule,
        valid_until=float(problem.edges[1]) + OVERDUE_SECONDS,
        warnings=(*schedule.warnings, *shortfalls(schedule), *problem.warnings),
        solve_seconds=time.perf_counter() - began,
    )


def _audited(problem: Problem, seconds: float) -> tuple[Schedule, list[str]]:
    """Consumers may count on more help with the import limit than storage gives. Then they do without."""
    began = time.perf_counter()
    try:
        schedule = _optimised(problem, seconds, counts_on_storage=True)
        if not (faults := audit(schedule)) or not problem.has_storage:
            return schedule, faults
    except NoSolution:
        if not problem.has_storage or time.perf_counter() - began >= seconds:
            raise
    schedule = _optimised(problem, seconds / 2, counts_on_storage=False)
    return schedule, audit(schedule)


def _optimised(problem: Problem, seconds: float, counts_on_storage: bool) -> Schedule:
    planners = problem.planners

    # 1. Solve one model of the whole site, on the mean forecasts.
    is_exact = counts_on_storage and _is_exact(problem)
    if is_exact or _has_choices(problem):
        optimum = optimise(problem if counts_on_storage else problem.without_storage(), seconds)
    else:
        nothing = np.zeros(problem.slots.count)
        optimum = Optimum(rules.simple_demand(problem), {}, nothing, nothing + np.inf, nothing)

    # 2. Under a demand charge, settle the level that control will defend.
    level_kw = peak.defended_level_kw(problem, optimum.peak_level_kw)
    caps = ImportCaps(level_kw, peak.import_cap_kw(problem, level_kw, optimum.import_kw))

    # 3. With certain data, the solver's powers stand.
    demand = dict(optimum.demand)
    if is_exact:
        stored = planners.storage.as_solved(problem, optimum.storage, electric_kw(problem, demand))
        return balanced(problem, {**stored, **demand}, caps, optimum.curtail_kw)

    # 4. Otherwise, plan storage around the consumers, over all scenarios of load and PV.
    stored = planners.storage.around(
        _with_sun_followers(problem, demand), optimum.storage, electric_kw(problem, demand), caps.slot_kw
    )

    # 5. The grid takes the rest.
    return balanced(problem, {**stored, **demand}, caps)


def _with_sun_followers(problem: Problem, demand: Plans) -> Problem:
    """The problem in whose duller scenarios the consumers of spare sun take less, as control will have it."""
    sun_kw = sum((plan.sun_only_kw(problem) for plan in demand.values()), np.zeros(problem.slots.count))
    if problem.scenarios is None or not sun_kw.any():
        return problem
    not_taken_kw = np.clip(problem.scenarios + electric_kw(problem, demand), 0, sun_kw)
    return replace(problem, scenarios=problem.scenarios - not_taken_kw)


def _is_exact(problem: Problem) -> bool:
    """Whether the model is the whole truth: the data is certain, and devices can do just what it says."""
    certain = problem.scenarios is None and not problem.overrides
    return certain and problem.planners.storage.can_take_any_power(problem)


def _has_choices(problem: Problem) -> bool:
    """Whether there is anything for the solver to fit together."""
    kinds = problem.planners.of_assets
    return problem.settings.tariff.has_demand_charge or any(kind.has_choices(problem) for kind in kinds)
