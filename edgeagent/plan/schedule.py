"""A finished plan. Powers are means over each slot, or over what is left of the first."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import Floats, Slots
from edgeagent.plan.bands import Band
from edgeagent.plan.problem import Job, Problem, Run


@dataclass(frozen=True)
class BatteryPlan:
    power_kw: Floats
    soc_pct: Floats  # at each slot's end
    bands: tuple[Band, ...]  # what is worth doing, before live readings narrow it
    commanded: tuple[Band, ...]  # the same, narrowed as it will be if the forecasts come true


@dataclass(frozen=True)
class JobPlan:
    job: Job
    power_kw: Floats
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class StorePlan:
    power_kw: Floats
    temperature_c: Floats  # at each slot's end
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class Demand:
    """The part of a plan that batteries then work around."""

    problem: Problem
    jobs: tuple[JobPlan, ...]
    heat_stores: Mapping[str, StorePlan]
    forced_kw: Mapping[str, Floats] = field(default_factory=dict)  # loads that an override holds on

    def load_kw(self, name: str) -> Floats:
        own = [plan.power_kw for plan in self.jobs if plan.job.load == name]
        return sum(own, self.forced_kw.get(name, np.zeros(self.problem.slots.count)))

    def load_runs(self, name: str) -> list[Run]:
        mode, until = self.problem.overrides.get(name, ("", 0.0))
        forced = [Run(self.problem.now, until)] if mode == "on" else []
        return sorted(forced + [run for plan in self.jobs if plan.job.load == name for run in plan.runs])

    @property
    def electric_kw(self) -> Floats:
        stores = self.problem.settings.heat_stores
        heating = [plan.power_kw for name, plan in self.heat_stores.items() if stores[name].electric]
        parts = [*heating, *self.forced_kw.values(), *(plan.power_kw for plan in self.jobs)]
        return sum(parts, np.zeros(self.problem.slots.count))


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    demand: Demand
    batteries: Mapping[str, BatteryPlan]
    curtail_kw: Floats
    grid_kw: Floats
    import_cap_kw: Floats  # batteries keep import below this: the grid limit, or the planned monthly peak
    valid_until: float = 0.0
    warnings: tuple[Notice, ...] = ()
    solve_seconds: float = 0.0
    fallback: bool = False  # made by simple rules, because the optimiser failed
    error: Exception | None = None  # what it raised, for the log

    @property
    def slots(self) -> Slots:
        return self.problem.slots

    @property
    def issued_at(self) -> float:
        return self.problem.now

    def peak_level_kw(self, slot: int) -> float:
        """The monthly peak that is being defended. Infinite if there is none under the import limit."""
        cap_kw = float(self.import_cap_kw[slot])
        return cap_kw if cap_kw < self.problem.import_limit_kw[slot] else np.inf

    @property
    def cost(self) -> float:
        """The energy bill: electricity, and heat from a network."""
        problem = self.problem
        per_hour = self.grid_kw * np.where(self.grid_kw > 0, problem.prices.buy, problem.prices.sell)
        for name, plan in self.demand.heat_stores.items():
            if not problem.settings.heat_stores[name].electric:
                per_hour = per_hour + plan.power_kw * problem.stores[name].price
        return float(per_hour @ problem.hours)

    @property
    def net_cost(self) -> float:
        """The bill with wear and any new monthly peak, less the worth of what is stored at the end."""
        problem, settings = self.problem, self.problem.settings
        total, open_ended = self.cost, replace(problem, end_soc_pct=None)
        for name, plan in self.batteries.items():
            battery = settings.batteries[name]
            total -= battery.wear_per_kwh * float(np.minimum(plan.power_kw, 0) @ problem.hours)
            total -= battery.kwh(plan.soc_pct[-1]) * open_ended.leftover_battery_price(name)
        for name, heating in self.demand.heat_stores.items():
            heat_kwh = heating.temperature_c[-1] * settings.heat_stores[name].kwh_per_c
            total -= heat_kwh * problem.leftover_heat_price(name)
        for month, free_kw in problem.months():
            total += settings.tariff.peak_price_per_kw * max(0, self.grid_kw[month].max() - free_kw)
        return float(total)
