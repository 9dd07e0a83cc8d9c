"""A schedule by simple rules: the fallback when the optimiser fails, and the baseline for a plan's saving."""

from dataclasses import replace

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.plan import peak
from edgeagent.plan.assembly import assembled
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Planners, Plans
from edgeagent.plan.schedule import AssetPlan, ImportCaps, Schedule, electric_kw


def by_rules(problem: Problem, planners: Planners) -> Schedule:
    demand = simple_demand(problem, planners)
    stored = planners.storage.by_rule(problem, electric_kw(problem, demand))
    return assembled(problem, planners, {**stored, **demand}, ImportCaps.of_limit(problem))


def simple_demand(problem: Problem, planners: Planners) -> Plans:
    """The consumers' plans by rule. Each in turn takes what is left under the import limit."""
    headroom_kw = np.maximum(problem.import_limit_kw - problem.unavoidable_kw, 0)
    steps = [step for kind in planners.consumers for step in kind.rule_steps(problem)]
    config_order = list(problem.assets)
    plans: dict[str, AssetPlan] = {}
    for step in sorted(steps, key=lambda step: (step.order, config_order.index(step.asset))):
        plans[step.asset], taken_kw = step.place(plans, headroom_kw)
        headroom_kw = headroom_kw - taken_kw
    return plans


def fallback(problem: Problem, planners: Planners, fault: str, raised: Exception | None) -> Schedule:
    """The schedule by rules, with a warning that says why the optimiser's was not used."""
    message = (
        f"The optimiser failed ({fault}), so batteries self-consume and jobs run as soon as they "
        "fit. If it happens again, use a longer step_minutes, and please report it."
    )
    target_kw = peak.target_by_rule(problem, planners)
    return replace(
        by_rules(problem, planners),
        caps=ImportCaps(target_kw, np.minimum(target_kw, problem.import_limit_kw)),
        warnings=(Notice("plan_fallback", "schedule", message),),
        fallback=True,
        error=raised,
    )


def saving(schedule: Schedule, planners: Planners) -> float:
    """The expected saving of a schedule against simple rules, counting the energy that each leaves stored."""
    return by_rules(schedule.problem, planners).net_cost - schedule.net_cost
