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
# One battery in one slot: its power, its state of charge at the end, and its bands as asked and as commanded.
_Step = tuple[float, float, Band, Band]


def lowest_pct(battery: Battery, overridden: bool) -> float:
    """The state of charge at which a battery counts as empty. An override may use the reserve."""
    return battery.min_soc_pct if overridden else battery.floor_pct


class Courses:
    """The plans that result if each battery follows its bands on the mean forecasts, as it will live."""

    def __init__(self, problem: Problem, demand_kw: Floats, import_cap_kw: Floats) -> None:
        self._outlooks = problem.outlooks(BatteryOutlook)
        self._batteries = []
        for name, each in self._outlooks.items():
            forced = problem.override_of(name)[1]
            floor = np.where(forced, lowest_pct(each.config, True), lowest_pct(each.config, False))
            by_slot = zip(forced.tolist(), floor.tolist(), ceiling_pct(problem, name).tolist(), strict=True)
            self._batteries.append((each.config, list(by_slot)))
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
            soc_pct = [end_pct for _, end_pct, _, _ in steps]
        plans = {}
        for name, rows in zip(self._outlooks, zip(*course, strict=True), strict=True):
            powers, socs, bands, commanded = zip(*rows, strict=True)
            plans[name] = BatteryPlan(np.array(powers), (), np.array(socs), bands, commanded)
        return plans

    def _steps(self, slot: int, soc_pct: list[float], asked: list[Band]) -> list[_Step]:
        (hours, surplus_kw, pv_kw), sides, steps = self._slots[slot], [], []
        for index, (battery, by_slot) in enumerate(self._batteries):
            band, (is_forced, least_pct, most_pct) = asked[index], by_slot[slot]
            powers = possible_powers(battery, soc_pct[index], hours, least_pct, most_pct)
            powers = within_override(powers, band) if is_forced else powers
            sides.append(ac_side(ControlledBattery(battery, band, powers, is_forced), pv_kw))
        narrowed = narrow([side.battery for side in sides], surplus_kw, self._limits[slot])
        for index, band in enumerate(narrowed):
            side = sides[index]
            power_kw = side.power_kw(band, side.battery.available_band.clamp(band.clamp(surplus_kw)))
            end_pct = soc_pct[index] + moved_pct(side.battery.config, power_kw, hours)
            steps.append((power_kw, end_pct, asked[index], side.command(band)))
        return steps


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
