"""Builds the model of a whole site, solves it for the mean forecasts, and reads the answer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan import peak
from edgeagent.plan.grid import GridBuilder
from edgeagent.plan.peak_model import PeakBuilder
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import ConsumerPlanner, Plans, Solved
from edgeagent.plan.schedule import AssetPlan, electric_kw
from edgeagent.plan.site_model import SiteModel
from edgeagent.plan.solver import Effort, solve, solve_relaxed


class Optimum(NamedTuple):
    demand: Plans
    storage: Plans  # with powers only
    curtail_kw: Floats
    peak_level_kw: Floats  # of a demand charge, and infinite where none counts
    import_kw: Floats


def optimise(problem: Problem, seconds: float) -> Optimum:
    """Raises NoSolution if the solver has no answer in time."""
    consumers = problem.planners.consumers
    optimum, solved = _solve(
        SiteModel(problem), consumers, seconds, _worthwhile_level_kw(problem, seconds / 4)
    )
    if problem.scenarios is not None or not any(part.draws_less for part in solved):
        return optimum
    # A job draws less in its last slot than the model thought, so fit the rest around that.
    kept: dict[str, AssetPlan] = {}
    for kind, part in zip(consumers, solved, strict=True):
        kept |= part.plans if kind.keeps_first_answer else {}
    site = SiteModel(problem)
    site.draw_fixed(electric_kw(problem, kept))
    again, _ = _solve(site, [kind for kind in consumers if not kind.keeps_first_answer], seconds / 2)
    return again._replace(demand={**kept, **again.demand})


def _solve(
    site: SiteModel, consumers: Sequence[ConsumerPlanner], seconds: float, least_level_kw: float = 0.0
) -> tuple[Optimum, list[Solved]]:
    """The optimum of a site with these kinds of consumer, and each one's part of it."""
    problem = site.problem
    readers = [kind.build(site) for kind in consumers]
    read_storage = problem.planners.storage.build(site)
    curtail = problem.planners.generation.build(site)
    grid = GridBuilder(site)
    for month in problem.months if problem.settings.tariff.has_demand_charge else ():
        site.peak_levels.append(PeakBuilder(site, grid.imports, month, least_level_kw * month[0]).levels_kw)
    # Forecasts are wrong by far more than a hundredth, so only certain data earns a closer proof.
    certain = problem.scenarios is None
    closeness = 0.001 if certain else 0.01
    x = solve(
        site.model, Effort(seconds, 20 * closeness * problem.price_scale, closeness, certain), site.decisions
    )
    solved = [read(x) for read in readers]
    demand = {name: plan for part in solved for name, plan in part.plans.items()}
    stored, curtail_kw = read_storage(x).plans, np.maximum(x[curtail], 0)
    return Optimum(demand, stored, curtail_kw, site.peak_level_kw(x), grid.import_kw(x)), solved


def _worthwhile_level_kw(problem: Problem, seconds: float) -> float:
    """The level of this month's peak up to which cheaper energy on its later days pays the demand charge."""
    tariff, planners = problem.settings.tariff, problem.planners
    if not tariff.has_demand_charge or problem.scenarios is None or (days := peak.days_like_it(problem)) <= 1:
        return 0.0
    assets = {name: asset.on_a_usual_day() for name, asset in problem.assets.items()}
    site = SiteModel(replace(problem, assets=assets, overrides={}))
    for kind in (*planners.consumers, planners.storage):
        kind.build(site)
    planners.generation.build(site)
    site.decisions.clear()  # the assets' own would only refine the estimate
    charge = PeakBuilder(site, GridBuilder(site).imports, peak.usual_day(problem), days=days)
    x = solve_relaxed(site.model, seconds, site.decisions)
    return 0.0 if x is None else charge.common_level_kw(x)
