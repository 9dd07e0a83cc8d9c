"""Builds the model of a whole site, solves it for the mean forecasts, and reads the answer."""

from dataclasses import replace
from typing import NamedTuple

from edgeagent.core.series import Floats
from edgeagent.plan import peak
from edgeagent.plan.builders.battery import BatteryBuilder
from edgeagent.plan.builders.divisible import build_divisible
from edgeagent.plan.builders.grid import GridBuilder
from edgeagent.plan.builders.heat_store import HeatStoreBuilder
from edgeagent.plan.builders.pieces import build_pieces
from edgeagent.plan.builders.site import SiteModel
from edgeagent.plan.jobs import forced_loads
from edgeagent.plan.problem import Problem
from edgeagent.plan.rules import unavoidable_kw
from edgeagent.plan.schedule import Demand
from edgeagent.plan.solver import Effort, solve, solve_relaxed


class Optimum(NamedTuple):
    demand: Demand
    battery_kw: dict[str, Floats]
    curtail_kw: Floats
    peak_levels_kw: tuple[float, ...] = ()  # under a demand charge, for each month


def optimise(problem: Problem, seconds: float) -> Optimum:
    """Raises NoSolution if the solver has no answer in time."""
    site = SiteModel(problem, unavoidable_kw(problem))
    forced_kw = forced_loads(problem)
    site.draw_fixed(Demand(problem, (), {}, forced_kw).electric_kw)
    pieces, divisible = build_pieces(site), build_divisible(site)
    x, rest = _solve_rest(site, seconds, _worthwhile_level_kw(problem, seconds / 4))
    planned = (*(builder.read(x) for builder in pieces), *(builder.read(x) for builder in divisible))
    loads = Demand(problem, planned, {}, forced_kw)
    if problem.scenarios is None and any(builder.ends_early(x) for builder in divisible):
        # A job draws less in its last slot than the model thought, so fit the rest around that.
        site = SiteModel(problem, unavoidable_kw(problem))
        site.draw_fixed(loads.electric_kw)
        _, rest = _solve_rest(site, seconds / 2)
    return rest._replace(demand=replace(loads, heat_stores=rest.demand.heat_stores))


def _worthwhile_level_kw(problem: Problem, seconds: float) -> float:
    """The level of this month's peak up to which cheaper energy on its later days pays the demand charge."""
    price_per_kw = problem.settings.tariff.peak_price_per_kw
    if not price_per_kw or problem.scenarios is None or (days := peak.days_like_it(problem)) <= 1:
        return 0.0
    usual = replace(problem, jobs=tuple(job for job in problem.jobs if not job.requested), overrides={})
    site = SiteModel(usual, unavoidable_kw(usual))
    build_pieces(site)
    build_divisible(site)
    for name in usual.stores:
        HeatStoreBuilder(site, name)
    for name in usual.soc_pct:
        BatteryBuilder(site, name)
    free_kw = problem.months()[0][1]
    rise = GridBuilder(site).charge_peak(peak.usual_day(usual), free_kw, price_per_kw / days)
    x = solve_relaxed(site.model, seconds)
    return 0.0 if x is None else free_kw + float(x[rise][0])


def _solve_rest(site: SiteModel, seconds: float, least_level_kw: float = 0.0) -> tuple[Floats, Optimum]:
    """Add heat stores, batteries and the grid to a site that has its loads, and solve it."""
    problem = site.problem
    stores = {name: HeatStoreBuilder(site, name) for name in problem.stores}
    batteries = {name: BatteryBuilder(site, name) for name in problem.soc_pct}
    grid, price_per_kw = GridBuilder(site), problem.settings.tariff.peak_price_per_kw
    rises = [
        (free_kw, grid.charge_peak(month, free_kw, price_per_kw, least_level_kw if month[0] else 0))
        for month, free_kw in (problem.months() if price_per_kw else ())
    ]
    # Forecasts are wrong by far more than a hundredth, so only certain data earns a closer proof.
    certain = problem.scenarios is None
    closeness = 0.001 if certain else 0.01
    x = solve(site.model, Effort(seconds, 20 * closeness * problem.price_scale, closeness, certain))
    heating = {name: builder.read(x) for name, builder in stores.items()}
    powers = {name: builder.read(x) for name, builder in batteries.items()}
    levels_kw = tuple(free_kw + float(x[rise][0]) for free_kw, rise in rises)
    return x, Optimum(Demand(problem, (), heating), powers, grid.read(x), levels_kw)
