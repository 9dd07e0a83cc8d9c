"""Completes a schedule: what the batteries and the meter do around a given demand."""

from collections.abc import Callable, Mapping

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan.bands import ZERO_KW, Band, Limits, Unit, able, full_band, narrow, obeying, soc_after
from edgeagent.plan.problem import Problem
from edgeagent.plan.schedule import BatteryPlan, Demand, Schedule
from edgeagent.settings.assets import Battery

Policy = Callable[[int, float], Band]  # from a slot and the state of charge at its start


def lowest_pct(battery: Battery, overridden: bool) -> float:
    """An override may use the reserve."""
    return battery.min_soc_pct if overridden else battery.floor_pct


def self_consumption(problem: Problem, name: str) -> Policy:
    battery, (mode, forced) = problem.settings.batteries[name], problem.forced(name)
    return lambda slot, _soc_pct: full_band(battery, mode if mode and forced[slot] else "self_consume")


def follow(
    problem: Problem, demand: Demand, policies: Mapping[str, Policy], import_cap_kw: Floats
) -> Schedule:
    """Each battery follows its band on the mean forecasts, just as it will on live readings."""
    surplus_kw = -problem.net_kw - demand.electric_kw
    batteries = [problem.settings.batteries[name] for name in policies]
    forced = [problem.forced(name)[1] for name in policies]
    soc_pct = [problem.soc_pct[name] for name in policies]
    steps: list[list[tuple[float, float, Band, Band]]] = [[] for _ in policies]
    series = (problem.hours, surplus_kw, problem.import_limit_kw, problem.export_cap_kw, import_cap_kw)
    for slot, (hours, spare_kw, *caps_kw) in enumerate(np.stack(series, axis=1).tolist()):
        units = [
            _unit(battery, policy(slot, soc), soc, hours, held[slot])
            for battery, policy, soc, held in zip(batteries, policies.values(), soc_pct, forced, strict=True)
        ]
        for index, (unit, band) in enumerate(
            zip(units, narrow(units, spare_kw, Limits(*caps_kw)), strict=True)
        ):
            power_kw = band.within(unit.able).clamp(spare_kw)
            soc_pct[index] = soc_after(unit.battery, soc_pct[index], power_kw, hours)
            steps[index].append((power_kw, soc_pct[index], unit.band, band))
    plans = {}
    for name, rows in zip(policies, steps, strict=True):
        powers, socs, bands, commanded = zip(*rows, strict=True)
        plans[name] = BatteryPlan(np.array(powers), np.array(socs), bands, commanded)
    grid_kw = sum((plan.power_kw for plan in plans.values()), -surplus_kw)
    curtail_kw = np.clip(-grid_kw - problem.export_cap_kw, 0, problem.pv_kw)
    return Schedule(problem, demand, plans, curtail_kw, grid_kw + curtail_kw, import_cap_kw)


def _unit(battery: Battery, band: Band, soc_pct: float, hours: float, overridden: bool) -> Unit:
    powers = able(battery, soc_pct, hours, lowest_pct(battery, overridden))
    return Unit(battery, band, obeying(powers, band) if overridden else powers, overridden)


def as_solved(
    problem: Problem,
    demand: Demand,
    battery_kw: Mapping[str, Floats],
    curtail_kw: Floats,
    import_cap_kw: Floats,
) -> Schedule:
    """With certain data the optimiser's powers stand. Each gets the widest band that yields it."""
    uncurtailed_kw = sum(battery_kw.values(), problem.net_kw + demand.electric_kw)
    plans = {}
    for name, power_kw in battery_kw.items():
        battery = problem.settings.batteries[name]
        stored_kw = np.minimum(power_kw * battery.charge_efficiency, power_kw / battery.discharge_efficiency)
        soc_pct = problem.soc_pct[name] + np.cumsum(stored_kw * problem.hours) / battery.capacity_kwh * 100
        shared = len(battery_kw) > 1
        low = np.where((uncurtailed_kw > ZERO_KW) | shared, power_kw, -battery.discharge_kw)
        high = np.where((uncurtailed_kw < -ZERO_KW) | shared, power_kw, battery.charge_kw)
        bands = tuple(Band(*edges).tidy() for edges in zip(low.tolist(), high.tolist(), strict=True))
        plans[name] = BatteryPlan(power_kw, soc_pct, bands, bands)
    return Schedule(problem, demand, plans, curtail_kw, uncurtailed_kw + curtail_kw, import_cap_kw)
