"""What a simulation gives back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from edgeagent.assets import show_of
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.device import Tally
from edgeagent.core.series import Floats
from edgeagent.messages.savings import Comfort
from edgeagent.plan.bill import energy_cost
from edgeagent.plan.demand_charge import demand_charge
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings
from edgeagent.tools.simulate import rooms


@dataclass(frozen=True)
class SlotRecord:
    """Slot means, and the state at each slot's end."""

    grid_kw: Floats
    curtail_kw: Floats
    power_kw: Mapping[str, Floats]  # by asset
    level: Mapping[str, Floats]  # the charge or temperature of those that have one


@dataclass(frozen=True)
class Outcome:
    """One way of running the site."""

    bill: float  # electricity, heat from a network, and monthly peaks
    wear: float
    peak_import_kw: float
    cycles: float  # energy taken out of the batteries, in full capacities
    cold_hours: float  # summed over heat stores
    trace: SlotRecord
    worth: float = 0.0  # of the energy taken by loads that have a `worth_per_kwh`
    heat_kw: Floats | None = None  # from a heat network, in each slot. None at a site that takes none
    heat_peak_charge: float = 0.0  # part of `bill`

    @property
    def peak_heat_kw(self) -> float:
        return 0.0 if self.heat_kw is None else float(self.heat_kw.max())

    @property
    def cost(self) -> float:
        """What ways of running the site are compared by."""
        return self.bill + self.wear - self.worth


@dataclass(frozen=True)
class Simulation:
    truth: Problem  # the load, PV and prices of all simulated slots
    no_battery: Outcome  # like the next, without batteries
    self_consumption: Outcome  # with jobs as soon as they may start, and stores and rooms on thermostats
    agent: Outcome
    foresight: Outcome  # planned each day with the true load, PV, heat and prices
    warnings: Mapping[tuple[str, str], int]  # by code and subject, the number of slots in which a plan had it
    notes: tuple[str, ...]  # what was assumed about the data

    def comfort(self, way: Outcome) -> dict[str, Comfort]:
        """Each room's, beside that on its thermostat."""
        return rooms.comfort(self.truth, way.trace.level, self.self_consumption.trace.level)

    @property
    def share_captured(self) -> float | None:
        """From 0 at self-consumption to 1 at perfect foresight, by their `cost`. None if those are equal."""
        plain, agent, best = self.self_consumption.cost, self.agent.cost, self.foresight.cost
        return (plain - agent) / (plain - best) if plain - best > 1e-6 + 1e-4 * abs(plain) else None


def outcome(truth: Problem, trace: SlotRecord, tallies: Iterable[Tally]) -> Outcome:
    """Price a trace. `truth` spans the whole simulation."""
    settings, hours, grid_kw = truth.settings, truth.slots.step_hours, trace.grid_kw
    bill = energy_cost(grid_kw, hours, truth.prices.buy, truth.prices.sell).sum()
    bill += demand_charge(settings, truth.slots, grid_kw)
    total = Tally(*map(sum, zip(Tally(), *tallies, strict=True)))
    cycles, peak_kw = total.taken_kwh / (total.capacity_kwh or 1), max(0.0, float(grid_kw.max()))
    heat_kw = [kw for name, kw in trace.power_kw.items() if not settings.assets[name].electric]
    return Outcome(
        float(bill) + total.bill,
        total.wear,
        peak_kw,
        cycles,
        total.cold_hours,
        trace,
        total.worth,
        np.sum(heat_kw, axis=0) if heat_kw else None,
        total.heat_peak_charge,
    )


def trace_columns(settings: Settings, trace: SlotRecord) -> list[tuple[str, Floats]]:
    """The columns of `simulate --out`. Several batteries are written as one."""
    nothing = np.zeros(len(trace.grid_kw))
    consumers = {n: a for n, a in settings.assets.items() if not a.is_storage}
    sizes = {name: battery.capacity_kwh for name, battery in settings.assets_of(Battery).items()}
    stored = sum((trace.level[name] * size for name, size in sizes.items()), nothing)
    return [
        ("battery_kw", sum((trace.power_kw[name] for name in sizes), nothing)),
        ("soc_pct", stored / (sum(sizes.values()) or np.nan)),
        ("curtail_kw", trace.curtail_kw),
        ("grid_kw", trace.grid_kw),
        *((f"{name}_kw", trace.power_kw[name]) for name in consumers),
        *(
            (f"{name}_{show_of(asset).level_suffix}", trace.level[name])
            for name, asset in consumers.items()
            if name in trace.level
        ),
    ]
