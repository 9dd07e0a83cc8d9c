"""The batteries' trajectories around a given demand: their power and state of charge in each slot."""

from collections.abc import Callable, Mapping

import numpy as np

from edgeagent.assets.battery.bands import (
    ZERO_KW,
    Band,
    ControlledBattery,
    GridLimits,
    narrow,
    within_override,
)
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.goals import ceiling_pct
from edgeagent.assets.battery.hybrid import ac_side
from edgeagent.assets.battery.physics import moved_pct, possible_powers
from edgeagent.assets.battery.types import BatteryOutlook, BatteryPlan
from edgeagent.core.series import Floats
from edgeagent.plan.problem import Problem

Policy = Callable[[int, float], Band]  # takes a slot, and the state of charge at its start


def lowest_pct(battery: Battery, overridden: bool) -> float:
    """The state of charge at which a battery counts as empty. An override may use the reserve."""
    return battery.min_soc_pct if overridden else battery.floor_pct


def follow_bands(
    problem: Problem, demand_kw: Floats, policies: Mapping[str, Policy], import_cap_kw: Floats
) -> dict[str, BatteryPlan]:
    """The plans that result if each battery follows its bands on the mean forecasts, as it will live."""
    surplus_kw = -problem.net_kw - problem.pv_over_inverter_kw - demand_kw
    batteries = [problem.outlook(name, BatteryOutlook).config for name in policies]
    forced = [problem.override_of(name)[1].tolist() for name in policies]
    soc_pct = [problem.outlook(name, BatteryOutlook).soc_pct for name in policies]
    steps: list[list[tuple[float, float, Band, Band]]] = [[] for _ in policies]
    ceilings = [ceiling_pct(problem, name).tolist() for name in policies]
    series = (
        problem.hours,
        surplus_kw,
        problem.pv_kw,
        problem.import_limit_kw,
        problem.export_cap_kw,
        import_cap_kw,
    )
    for slot, (hours, spare_kw, pv_kw, *caps_kw) in enumerate(np.stack(series, axis=1).tolist()):
        asked = [policy(slot, soc) for policy, soc in zip(policies.values(), soc_pct, strict=True)]
        sides = [
            ac_side(_controlled(battery, band, soc, hours, held[slot], ceiling[slot]), pv_kw)
            for battery, band, soc, held, ceiling in zip(
                batteries, asked, soc_pct, forced, ceilings, strict=True
            )
        ]
        narrowed = narrow([side.battery for side in sides], spare_kw, GridLimits(*caps_kw))
        for index, (side, band) in enumerate(zip(sides, narrowed, strict=True)):
            power_kw = side.power_kw(band, band.within(side.battery.available_band).clamp(spare_kw))
            soc_pct[index] += moved_pct(batteries[index], power_kw, hours)
            steps[index].append((power_kw, soc_pct[index], asked[index], side.command(band)))
    plans = {}
    for name, rows in zip(policies, steps, strict=True):
        powers, socs, bands, commanded = zip(*rows, strict=True)
        plans[name] = BatteryPlan(np.array(powers), (), np.array(socs), bands, commanded)
    return plans


def _controlled(
    battery: Battery, band: Band, soc_pct: float, hours: float, overridden: bool, most_pct: float
) -> ControlledBattery:
    powers = possible_powers(battery, soc_pct, hours, lowest_pct(battery, overridden), most_pct)
    return ControlledBattery(
        battery, band, within_override(powers, band) if overridden else powers, overridden
    )


def with_widest_bands(
    problem: Problem, battery_kw: Mapping[str, Floats], demand_kw: Floats
) -> dict[str, BatteryPlan]:
    """Plans with exactly these powers. Each slot gets the widest band that yields its power."""
    uncurtailed_kw = sum(battery_kw.values(), problem.net_kw + demand_kw)
    plans = {}
    for name, power_kw in battery_kw.items():
        outlook = problem.outlook(name, BatteryOutlook)
        battery = outlook.config
        soc_pct = outlook.soc_pct + np.cumsum(moved_pct(battery, power_kw, problem.hours))
        shared = len(battery_kw) > 1
        low = np.where((uncurtailed_kw > ZERO_KW) | shared, power_kw, -battery.discharge_kw)
        high = np.where((uncurtailed_kw < -ZERO_KW) | shared, power_kw, battery.charge_kw)
        bands = tuple(Band(*edges).tidy() for edges in zip(low.tolist(), high.tolist(), strict=True))
        plans[name] = BatteryPlan(power_kw, (), soc_pct, bands, bands)
    return plans
