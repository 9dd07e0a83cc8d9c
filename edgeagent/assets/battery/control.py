"""Turns the schedule's bands into commands, by the live charge, the balance and the import budget."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeagent.assets.battery.bands import (
    Band,
    ControlledBattery,
    GridLimits,
    full_band,
    narrow,
    within_override,
)
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.hybrid import AcSide, ac_side
from edgeagent.assets.battery.reasons import band_reason
from edgeagent.assets.battery.state import BatteryState
from edgeagent.assets.battery.types import BatteryCommand, BatteryOutlook, BatteryPlan, BatteryStanding
from edgeagent.control.balance import Balance, live_value
from edgeagent.control.budget import Budget
from edgeagent.control.periodic import PeriodicGoal
from edgeagent.control.protocols import Control, ControlStep, Earlier, StorageControl, Support, strays
from edgeagent.control.sharing import Room
from edgeagent.control.surplus import DEAD_BAND_KW, PROBE_KW
from edgeagent.core.commands import Command
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.plan import reasons
from edgeagent.plan.periodic import Attempt
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_FULL_PCT = 99.5
_SURPRISE_PCT = 5  # a charge this far from the plan's brings a new plan


def make_battery_controls(settings: Settings, earlier: Earlier) -> list[Control]:
    kept = next((each.states for each in earlier.controls if isinstance(each, BatteryControl)), {})
    return [BatteryControl(settings, kept, earlier.state.get(Battery.table, {}))]


class BatteryControl(StorageControl):
    """All batteries together, since they share one meter."""

    def __init__(
        self, settings: Settings, kept: Mapping[str, BatteryState], stored: Mapping[str, Any]
    ) -> None:
        self.states: dict[str, BatteryState] = {
            name: kept[name] if name in kept and kept[name].config == config else BatteryState(name, config)
            for name, config in settings.assets_of(Battery).items()
        }
        self._soc_inputs = {name: state.config.level_input(settings) for name, state in self.states.items()}
        self._full_charges = {
            name: PeriodicGoal(state.config.full_every_days, stored.get(name, {}).get("full_charge"))
            for name, state in self.states.items()
            if state.config.full_every_days
        }

    def state(self) -> dict[str, Any]:
        return {name: {"full_charge": goal.state()} for name, goal in self._full_charges.items()}

    def standing(self, now: float, until: float, schedule: Schedule | None) -> dict[str, BatteryStanding]:
        planned_at = schedule.issued_at if schedule else now
        due = {
            name: goal.standing(now, _planned_full_charge(schedule, name), planned_at)
            for name, goal in self._full_charges.items()
        }
        return {
            name: BatteryStanding(state.command.mode if state.command else "self_consume", due.get(name))
            for name, state in self.states.items()
        }

    def circumstances(self, now: float) -> int:
        return self.events

    def left_out(self, now: float) -> list[str]:
        return [name for name, state in self.states.items() if state.is_left_out(now)]

    def weakened(self, now: float) -> dict[str, Battery]:
        return {name: config for name, state in self.states.items() if (config := state.weakened(now))}

    def is_surprised(self, schedule: Schedule | None, snapshot: Snapshot) -> bool:
        if schedule is None:
            return False
        courses = {
            name: np.append(schedule.problem.outlook(name, BatteryOutlook).soc_pct, plan.soc_pct)
            for name, plan in schedule.plans(BatteryPlan).items()
        }
        return any(
            strays(schedule, snapshot, self._soc_inputs[name], courses.get(name), _SURPRISE_PCT)
            for name, state in self.states.items()
            if not state.is_left_out(snapshot.now)
        )

    def observe(self, live: Mapping[str, Reading], now: float) -> None:
        for name, state in self.states.items():
            state.soc_pct = live_value(live, self._soc_inputs[name])
            state.ceiling_pct = state.config.max_soc_pct
            if name in self._full_charges and state.soc_pct is not None:
                self._full_charges[name].observe(state.soc_pct >= _FULL_PCT, now)
        self.events = sum(goal.events for goal in self._full_charges.values())

    def check_following(self, balance: Balance, budget: Budget, now: float) -> None:
        for state in self.states.values():
            state.check(balance, now, budget.still_over)

    def sent(self, commands: Mapping[str, Command], now: float) -> None:
        for name, state in self.states.items():
            if isinstance(command := commands[name], BatteryCommand):
                state.command = command

    def intake_kw(self) -> float:
        return sum(s.command.max_kw for s in self.states.values() if s.command and not s.may_refuse_charge)

    def warnings(self, now: float) -> list[Notice]:
        advice = (
            "The plan now expects no more from it. Check its controller, its own limits and its meter's sign."
        )
        found = [notice for state in self.states.values() for notice in state.following.warnings(advice)]
        advice = "Check that its own charge limit allows that, and grid_charge."
        return found + [
            n for name, goal in self._full_charges.items() for n in goal.warnings(name, "100 %", advice)
        ]

    def _controlled(self, step: ControlStep) -> dict[str, AcSide]:
        """The batteries that have a fresh charge, and either a plan or an override other than `release`."""
        overrides, plans = step.overrides, step.schedule.plans(BatteryPlan)
        found = {}
        for name, state in self.states.items():
            goal = self._full_charges.get(name)
            if goal and goal.is_attempted(_planned_full_charge(step.schedule, name), step.now):
                state.ceiling_pct = 100
            available = state.available_band(name in overrides)
            if state.soc_pct is None or (name in overrides and overrides[name].mode == "release"):
                continue
            if name in overrides:
                band = full_band(state.config, overrides[name].mode)
                found[name] = ControlledBattery(
                    state.config, band, within_override(available, band), overridden=True
                )
            elif name in plans:
                planned_as = step.schedule.problem.outlook(name, BatteryOutlook).config
                band = _at_rated_power(plans[name].bands[step.slot], planned_as, state.config)
                if state.lately_had_more_sun(step.now) and not state.config.modes and band.max_kw >= 0:
                    band = Band(
                        band.min_kw, max(band.max_kw, PROBE_KW)
                    )  # or each cloud would change its mode
                found[name] = ControlledBattery(state.config, band, available)
        forecast_kw = float(step.schedule.problem.pv_kw[step.slot])
        return {
            name: ac_side(each, self.states[name].sun_kw(step.balance, forecast_kw, step.now))
            for name, each in found.items()
        }

    def support(self, step: ControlStep) -> Support:
        controlled, balance = self._controlled(step), step.balance
        limit_kw = peak_kw = 0.0
        for name, state in self.states.items():
            power = balance.assets[name]
            if (side := controlled.get(name)) is None:
                least_kw = own_kw = power.now.high_kw if power.reading else 0.0
            else:
                each = side.battery
                least_kw = own_kw = state.least_kw(each.available_band, power)
                if each.overridden:
                    own_kw = max(least_kw, each.band.within(each.available_band).min_kw)
                least_kw, own_kw = least_kw + side.free_kw, own_kw + side.free_kw
            limit_kw, peak_kw = limit_kw + least_kw, peak_kw + own_kw
        return Support(
            Room(limit_kw, peak_kw),
            excess_kw=sum(balance.assets[name].excess_kw for name in controlled),
            in_doubt=any(self.states[name].has_to_prove_itself for name in controlled),
        )

    def commands(self, step: ControlStep, room: Room) -> list[BatteryCommand]:
        """With stale readings, the forecast stands in for the surplus and the set point is the least."""
        schedule, slot, overrides, surplus = step.schedule, step.slot, step.overrides, step.surplus
        controlled = self._controlled(step)
        expected_kw = schedule.surplus_kw(slot) if surplus.kw is None else surplus.kw
        limits = GridLimits(
            room.limit_kw - expected_kw,
            float(schedule.problem.export_cap_kw[slot]),
            room.peak_kw - expected_kw,
        )
        released = [
            self._on_its_own(name, expected_kw, step.balance, name in overrides)
            for name in self.states
            if name not in controlled
        ]
        over_kw = max(0.0, (step.balance.pv_kw or 0) - schedule.problem.inverter_kw)
        bands = narrow(
            [*(side.battery for side in controlled.values()), *released], expected_kw - over_kw, limits
        )
        found, cap_kw = {}, float(schedule.import_cap_kw[slot])
        for (name, side), ac_band in zip(controlled.items(), bands, strict=False):
            ac_kw = ac_band.clamp((surplus.kw or 0.0) + surplus.probe_kw - over_kw)
            if side.battery.config.inverter_kw:
                ac_kw = side.battery.available_band.clamp(ac_kw)
            each, band, setpoint_kw = side.battery, side.command(ac_band), side.power_kw(ac_band, ac_kw)
            if name in overrides and overrides[name].mode == band.mode:
                reason = step.override_reason(name)
            else:
                reason = band_reason(schedule, name, slot, band, each.band, cap_kw)
            found[name] = BatteryCommand(
                name, reason, band.mode, *band, round(setpoint_kw, 3), self.states[name].ceiling_pct
            )
        left_kw = None if surplus.kw is None else surplus.kw - sum(c.setpoint_kw for c in found.values())
        for command in self.releases("", left_kw, but=found):
            found[command.asset] = replace(command, reason=self._why_released(command.asset, step))
        return [found[name] for name in self.states]

    def releases(
        self, reason: str, surplus_kw: float | None, but: Mapping[str, BatteryCommand] | None = None
    ) -> list[BatteryCommand]:
        """Self-consumption. For those that take only a set point, each in turn is told what is left."""
        found, left_kw = [], surplus_kw or 0.0
        for name, state in self.states.items():
            if name not in (but or {}):
                setpoint_kw = round(state.available_band(overridden=False).clamp(left_kw), 3)
                left_kw -= setpoint_kw
                band = full_band(state.config, "self_consume")
                found.append(
                    BatteryCommand(
                        name,
                        reason,
                        "self_consume",
                        *band,
                        setpoint_kw,
                        state.config.max_soc_pct,
                        released=True,
                    )
                )
        return found

    def _why_released(self, name: str, step: ControlStep) -> str:
        if name in step.overrides and step.overrides[name].mode == "release":
            return step.override_reason(name)
        if self.states[name].soc_pct is None:
            return "No fresh state of charge"
        return reasons.NOT_FOLLOWING if self.states[name].following.failure else reasons.NOT_PLANNED

    def _on_its_own(
        self, name: str, surplus_kw: float, balance: Balance, overridden: bool
    ) -> ControlledBattery:
        """A released battery, as the others must allow for it. One with a silent meter is taken to be off."""
        battery, reading = self.states[name].config, balance.assets[name].reading
        rests = not overridden if reading is None else abs(reading.value) < DEAD_BAND_KW
        fixed = Band(*[0.0 if rests else full_band(battery, "self_consume").clamp(surplus_kw)] * 2)
        return ControlledBattery(battery.model_copy(update={"modes": None}), fixed, fixed)


def _planned_full_charge(schedule: Schedule | None, name: str) -> Attempt | None:
    outlook = schedule.problem.outlooks(BatteryOutlook).get(name) if schedule else None
    return outlook.full_charge if outlook else None


def _at_rated_power(band: Band, planned_as: Battery, rated: Battery) -> Band:
    """Where the plan asks all that a weak battery has shown, it is told its rating, to see if it recovers."""

    def rated_kw(kw: float) -> float:
        if kw >= planned_as.charge_kw - 1e-3:
            return rated.charge_kw
        return -rated.discharge_kw if kw <= 1e-3 - planned_as.discharge_kw else kw

    return Band(rated_kw(band.min_kw), rated_kw(band.max_kw))
