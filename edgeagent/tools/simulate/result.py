"""What a simulation gives back."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import Floats, Slots
from edgeagent.plan.problem import Problem


@dataclass(frozen=True)
class SlotRecord:
    """Slot means, and the state at each slot's end."""

    grid_kw: Floats
    curtail_kw: Floats
    battery_kw: Mapping[str, Floats]
    soc_pct: Mapping[str, Floats]
    switched_kw: Mapping[str, Floats]  # loads and heat stores
    temperature_c: Mapping[str, Floats]


@dataclass(frozen=True)
class Outcome:
    """One way of running the site."""

    bill: float  # electricity, heat from a network, and monthly peaks
    wear: float
    peak_import_kw: float
    cycles: float  # energy taken out of the batteries, in full capacities
    cold_hours: float  # summed over heat stores
    trace: SlotRecord


@dataclass(frozen=True)
class Simulation:
    slots: Slots
    base_load_kw: Floats
    pv_kw: Floats
    import_price: Floats
    export_price: Floats
    no_battery: Outcome  # like the next, without batteries
    self_consumption: Outcome  # with jobs as soon as they may start, and heat stores on thermostats
    agent: Outcome
    foresight: Outcome  # planned each day with the true load, PV, heat and prices
    warnings: Mapping[tuple[str, str], int]  # by code and subject, the number of plans that had it
    notes: tuple[str, ...]  # what was assumed about the data

    @property
    def share_captured(self) -> float | None:
        """From 0 at self-consumption to 1 at perfect foresight, wear included. None if those are equal."""
        plain, agent, best = (o.bill + o.wear for o in (self.self_consumption, self.agent, self.foresight))
        return (plain - agent) / (plain - best) if plain - best > 1e-6 + 1e-4 * abs(plain) else None


def outcome(truth: Problem, trace: SlotRecord) -> Outcome:
    """Price a trace. `truth` spans the whole simulation."""
    settings, hours, grid_kw = truth.settings, truth.slots.step_hours, trace.grid_kw
    bill = hours * grid_kw @ np.where(grid_kw > 0, truth.prices.buy, truth.prices.sell)
    for month, least_kw in truth.months():  # a month that is simulated in part pays for that part
        share = min(1.0, month.sum() * hours / (28 * 24))
        bill += settings.tariff.peak_price_per_kw * max(least_kw, grid_kw[month].max()) * share
    cold_hours = wear = taken_kwh = 0.0
    for name, store in settings.heat_stores.items():
        bill += 0 if store.electric else hours * trace.switched_kw[name] @ truth.stores[name].price
        cold_hours += hours * np.count_nonzero(trace.temperature_c[name] < store.min_c - 0.2)
    for name, power_kw in trace.battery_kw.items():
        battery, out_kwh = settings.batteries[name], hours * float(np.maximum(-power_kw, 0).sum())
        wear += battery.wear_per_kwh * out_kwh
        taken_kwh += out_kwh / battery.discharge_efficiency
    cycles = taken_kwh / (sum(battery.capacity_kwh for battery in settings.batteries.values()) or 1)
    return Outcome(float(bill), wear, max(0.0, float(grid_kw.max())), cycles, float(cold_hours), trace)
