"""Builds the model of a whole site, solves it for the mean forecasts, and reads the answer."""

from dataclasses import replace
from typing import NamedTuple

from edgeagent.core.series import Floats
from edgeagent.plan.builders.battery import BatteryBuilder
from edgeagent.plan.builders.divisible import build_divisible
from edgeagent.plan.builders.grid import GridBuilder
from edgeagent.plan.builders.heat_store import HeatStoreBuilder
from edgeagent.plan.builders.pieces import build_pieces
from edgeagent.plan.builders.site import Site
from edgeagent.plan.jobs import forced_loads
from edgeagent.plan.problem import Problem
from edgeagent.plan.rules import unavoidable_kw
from edgeagent.plan.schedule import Demand
from edgeagent.plan.solver import Effort, solve


class Optimum(NamedTuple):
    demand: Demand
    battery_kw: dict[str, Floats]
    curtail_kw: Floats
    peak_levels_kw: tuple[float, ...] = ()  # under a demand charge, for each month


def optimise(problem: Problem, seconds: float) -> Optimum:
    """Raises NoSolution if the solver has no answer in time."""
    site = Site(problem, unavoidable_kw(problem))
    forced_kw = forced_loads(problem)
    site.draw_fixed(Demand(problem, (), {}, forced_kw).electric_kw)
    pieces, divisible = build_pieces(site), build_divisible(site)
    x, rest = _solve_rest(site, seconds)
    planned = (*(builder.read(x) for builder in pieces), *(builder.read(x) for builder in divisible))
    loads = Demand(problem, planned, {}, forced_kw)
    if problem.scenarios is None and any(builder.ends_early(x) for builder in divisible):
        # A job draws less in its last slot than the model thought, so fit the rest around that.
        site = Site(problem, unavoidable_kw(problem))
        site.draw_fixed(loads.electric_kw)
        _, rest = _solve_rest(site, seconds / 2)
    return rest._replace(demand=replace(loads, heat_stores=rest.demand.heat_stores))


def _solve_rest(site: Site, seconds: float) -> tuple[Floats, Optimum]:
    """Add heat stores, batteries and the grid to a site that has its loads, and solve it."""
    problem = site.problem
    stores = {name: HeatStoreBuilder(site, name) for name in problem.stores}
    batteries = {name: BatteryBuilder(site, name) for name in problem.soc_pct}
    grid = GridBuilder(site)
    # Forecasts are wrong by far more than a hundredth, so only certain data earns a closer proof.
    certain = problem.scenarios is None
    closeness = 0.001 if certain else 0.01
    x = solve(site.model, Effort(seconds, 20 * closeness * problem.price_scale, closeness, certain))
    heating = {name: builder.read(x) for name, builder in stores.items()}
    powers = {name: builder.read(x) for name, builder in batteries.items()}
    return x, Optimum(Demand(problem, (), heating), powers, grid.read(x), grid.peak_levels_kw(x))
