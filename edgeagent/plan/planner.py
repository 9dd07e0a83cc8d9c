"""From a problem to an audited schedule, with rules as the fallback. `_optimised` has the steps in order."""

import traceback
from dataclasses import replace

import numpy as np

from edgeagent.plan import peak, rules
from edgeagent.plan.assembly import assembled
from edgeagent.plan.audit import audit
from edgeagent.plan.optimise import Optimum, optimise
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Planners, Plans
from edgeagent.plan.schedule import ImportCaps, Schedule, electric_kw
from edgeagent.plan.shortfalls import shortfalls
from edgeagent.plan.solver.deadline import Deadline, Stopwatch
from edgeagent.plan.solver.search import NoSolution

SOLVER_SECONDS = 10.0  # for all of a plan's solves together
OVERDUE_SECONDS = 600  # a plan is due at each slot, and one that is this late is overdue


def plan(problem: Problem, planners: Planners, clock: Stopwatch, seconds: float = SOLVER_SECONDS) -> Schedule:
    """The cheapest schedule that passes the audit, or else one made by simple rules."""
    began, raised = clock(), None
    try:
        schedule, faults = _audited(problem, planners, Deadline(clock, began + seconds))
    except Exception as error:  # whatever went wrong, the site still needs a plan
        raised, faults = error, [f"{type(error).__name__}: {error}"]
        traceback.clear_frames(error.__traceback__)  # the frames would keep the solver's memory
    if faults:
        schedule = rules.fallback(problem, planners, faults[0], raised)
    return replace(
        schedule,
        valid_until=float(problem.edges[1]) + OVERDUE_SECONDS,
        warnings=(*schedule.warnings, *shortfalls(schedule, planners), *problem.warnings),
        solve_seconds=clock() - began,
    )


def _audited(problem: Problem, planners: Planners, deadline: Deadline) -> tuple[Schedule, list[str]]:
    """The optimised schedule, and the faults that the audit finds in it.

    The model may count on more help with the import limit than storage then gives. If the first try fails,
    the consumers are planned again without that help.
    """
    try:
        schedule = _optimised(problem, planners, deadline, counts_on_storage=True)
        if not (faults := audit(schedule, planners)) or not problem.has_storage:
            return schedule, faults
    except NoSolution:
        if not problem.has_storage or deadline.seconds_left <= 0:
            raise
    schedule = _optimised(problem, planners, deadline, counts_on_storage=False)
    return schedule, audit(schedule, planners)


def _optimised(problem: Problem, planners: Planners, deadline: Deadline, counts_on_storage: bool) -> Schedule:
    # 1. Solve one model of the whole site, on the mean forecasts.
    is_exact = counts_on_storage and _is_exact(problem, planners)
    if is_exact or _has_choices(problem, planners):
        optimum = optimise(problem if counts_on_storage else problem.without_storage(), planners, deadline)
    else:
        nothing = np.zeros(problem.slots.count)
        optimum = Optimum(rules.simple_demand(problem, planners), {}, nothing, nothing + np.inf, nothing)

    # 2. Under a demand charge, choose the peak target that control will hold.
    target_kw = peak.defended_target_kw(problem, planners, optimum.peak_target_kw)
    caps = ImportCaps(target_kw, peak.import_cap_kw(problem, target_kw, optimum.import_kw))

    # 3. With known data, the solver's powers are the plan.
    demand = dict(optimum.demand)
    if is_exact:
        stored = planners.storage.as_solved(problem, optimum.storage, electric_kw(problem, demand))
        return assembled(problem, planners, {**stored, **demand}, caps, optimum.curtail_kw)

    # 4. Otherwise, plan storage around the consumers, over all scenarios of load and PV.
    demand_kw = electric_kw(problem, demand)
    stopped_kw = planners.generation.stopped_kw(problem, demand_kw, caps.slot_kw)
    left = _with_surplus_only_loads(problem.with_less_pv(stopped_kw), demand)
    stored = planners.storage.around(left, optimum.storage, demand_kw, caps.slot_kw)

    # 5. The grid takes the rest.
    return assembled(problem, planners, {**stored, **demand}, caps, stopped_kw)


def _with_surplus_only_loads(problem: Problem, demand: Plans) -> Problem:
    """The problem, with surplus-only loads reduced in scenarios that have little PV, as control will do."""
    sun_kw = sum((plan.sun_only_kw(problem) for plan in demand.values()), np.zeros(problem.slots.count))
    if problem.scenarios is None or not sun_kw.any():
        return problem
    not_taken_kw = np.clip(problem.scenarios + electric_kw(problem, demand), 0, sun_kw)
    return replace(problem, scenarios=problem.scenarios - not_taken_kw)


def _is_exact(problem: Problem, planners: Planners) -> bool:
    """Whether the solver's powers can be used as they are: the data is known, and devices can follow them."""
    certain = problem.scenarios is None and not problem.overrides
    return certain and planners.storage.can_take_any_power(problem)


def _has_choices(problem: Problem, planners: Planners) -> bool:
    """Whether the solver is needed: for a demand charge, or for any kind of asset."""
    kinds = planners.of_assets
    return problem.settings.tariff.has_demand_charge or any(kind.has_choices(problem) for kind in kinds)
