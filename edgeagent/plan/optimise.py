"""Builds the model of a whole site, solves it for the mean forecasts, and reads the solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan import peak
from edgeagent.plan.grid import GridBuilder
from edgeagent.plan.peak_model import PeakBuilder
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Planners, Plans, Solved
from edgeagent.plan.schedule import AssetPlan, electric_kw
from edgeagent.plan.site_model import SiteModel
from edgeagent.plan.solver.deadline import Deadline
from edgeagent.plan.solver.search import Effort, solve, solve_relaxed

_TARGET_SHARE = 0.25  # of the solver's time, for estimating which peak target pays


class Optimum(NamedTuple):
    demand: Plans
    storage: Plans  # with powers only
    curtail_kw: Floats
    peak_target_kw: Floats  # infinite where no demand charge applies
    import_kw: Floats


def optimise(problem: Problem, planners: Planners, deadline: Deadline) -> Optimum:
    """The cheapest powers for all assets. Raises NoSolution if the solver finds none in time."""
    least_target_kw = _worthwhile_target_kw(problem, planners, deadline.part(_TARGET_SHARE))
    needed_kw = peak.target_by_rule(problem, planners)
    optimum, solved = _solve(SiteModel(problem), planners, deadline, needed_kw, least_target_kw)
    if problem.scenarios is not None or not any(part.draws_less for part in solved):
        return optimum
    # A job draws less in its last slot than the model assumed, so fix the jobs and solve the rest again.
    kept: dict[str, AssetPlan] = {}
    for kind, part in zip(planners.consumers, solved, strict=True):
        kept |= part.plans if kind.keeps_first_answer else {}
    site = SiteModel(problem)
    site.kept_kw = electric_kw(problem, kept)
    site.draw_fixed(site.kept_kw)
    others = tuple(kind for kind in planners.consumers if not kind.keeps_first_answer)
    again, _ = _solve(site, planners._replace(consumers=others), deadline, needed_kw)
    return again._replace(demand={**kept, **again.demand})


def _solve(
    site: SiteModel, planners: Planners, deadline: Deadline, needed_kw: Floats, least_target_kw: float = 0.0
) -> tuple[Optimum, list[Solved]]:
    """The optimum of a site with these planners, and each consumer planner's part of the solution."""
    problem = site.problem
    readers = [kind.build(site) for kind in planners.consumers]
    read_storage = planners.storage.build(site)
    curtail = planners.generation.build(site)
    grid = GridBuilder(site)
    for month in problem.months if problem.settings.tariff.has_demand_charge else ():
        charge = PeakBuilder(site, grid.imports, month, needed_kw, least_target_kw * month[0])
        site.peak_targets.append(charge.targets_kw)
    # The MIP gap: 1 % on forecasts, which are wrong by far more than that, and 0.1 % on known data.
    certain = problem.scenarios is None
    closeness = 0.001 if certain else 0.01
    x = solve(
        site.model, Effort(20 * closeness * problem.price_scale, closeness, certain), deadline, site.decisions
    )
    solved = [read(x) for read in readers]
    demand = {name: plan for part in solved for name, plan in part.plans.items()}
    stored, curtail_kw = read_storage(x).plans, np.maximum(x[curtail], 0)
    return Optimum(demand, stored, curtail_kw, site.peak_target_kw(x), grid.import_kw(x)), solved


def _worthwhile_target_kw(problem: Problem, planners: Planners, deadline: Deadline) -> float:
    """The peak target up to which cheaper energy on the month's later days pays for the demand charge."""
    tariff = problem.settings.tariff
    if not tariff.has_demand_charge or problem.scenarios is None or (days := peak.days_like_it(problem)) <= 1:
        return 0.0
    assets = {name: asset.on_a_usual_day() for name, asset in problem.assets.items()}
    site = SiteModel(replace(problem, assets=assets, overrides={}))
    for kind in (*planners.consumers, planners.storage):
        kind.build(site)
    planners.generation.build(site)
    site.decisions.clear()  # the assets' decisions would only refine the estimate
    needed_kw = peak.target_by_rule(site.problem, planners)
    charge = PeakBuilder(site, GridBuilder(site).imports, peak.usual_day(problem), needed_kw, days=days)
    x = solve_relaxed(site.model, deadline, site.decisions)
    return 0.0 if x is None else charge.common_target_kw(x)
