"""The batteries' trajectories around a given demand: their power and state of charge in each slot."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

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


class _Step(NamedTuple):
    """One battery in one slot."""

    power_kw: float
    soc_pct: float  # at the slot's end
    asked: Band
    commanded: Band


class Courses:
    """The plans that result if each battery follows its bands on the mean forecasts, as it will live."""

    def __init__(self, problem: Problem, demand_kw: Floats, import_cap_kw: Floats) -> None:
        self._outlooks = problem.outlooks(BatteryOutlook)
        self._batteries = [
            (each.config, problem.override_of(name)[1].tolist(), ceiling_pct(problem, name).tolist())
            for name, each in self._outlooks.items()
        ]
        surplus_kw = -problem.net_kw - problem.pv_over_inverter_kw - demand_kw
        self._slots = np.array([problem.hours, surplus_kw, problem.pv_kw]).T.tolist()
        caps_kw = np.array([problem.import_limit_kw, problem.export_cap_kw, import_cap_kw])
        self._limits = list(map(GridLimits._make, caps_kw.T.tolist()))
        self._known: dict[object, list[_Step]] = {}  # a second course mostly repeats the first

    def following(self, policies: Mapping[str, Policy]) -> dict[str, BatteryPlan]:
        in_order, course = [policies[name] for name in self._outlooks], []
        soc_pct = [each.soc_pct for each in self._outlooks.values()]
        for slot in range(len(self._slots)):
            asked = [policy(slot, soc_pct[index]) for index, policy in enumerate(in_order)]
            if (steps := self._known.get(key := (slot, *soc_pct, *asked))) is None:
                steps = self._known[key] = self._steps(slot, soc_pct, asked)
            course.append(steps)
            soc_pct = [step.soc_pct for step in steps]
        plans = {}
        for name, rows in zip(self._outlooks, zip(*course, strict=True), strict=True):
            powers, socs, bands, commanded = zip(*rows, strict=True)
            plans[name] = BatteryPlan(np.array(powers), (), np.array(socs), bands, commanded)
        return plans

    def _steps(self, slot: int, soc_pct: list[float], asked: list[Band]) -> list[_Step]:
        (hours, surplus_kw, pv_kw), sides, steps = self._slots[slot], [], []
        for index, (battery, forced, ceiling) in enumerate(self._batteries):
            each = _controlled(battery, asked[index], soc_pct[index], hours, forced[slot], ceiling[slot])
            sides.append(ac_side(each, pv_kw))
        narrowed = narrow([side.battery for side in sides], surplus_kw, self._limits[slot])
        for index, band in enumerate(narrowed):
            side = sides[index]
            power_kw = side.power_kw(band, side.battery.available_band.clamp(band.clamp(surplus_kw)))
            end_pct = soc_pct[index] + moved_pct(side.battery.config, power_kw, hours)
            steps.append(_Step(power_kw, end_pct, asked[index], side.command(band)))
        return steps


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
