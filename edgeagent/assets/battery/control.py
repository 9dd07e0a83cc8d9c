"""Turns the schedule's bands into commands, by the live state of charge, the surplus and grid limits."""

from collections.abc import Sequence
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
from edgeagent.assets.battery.charge_check import STALE_PCT
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.hybrid import AcSide, ac_side
from edgeagent.assets.battery.reasons import band_reason
from edgeagent.assets.battery.state import BatteryState
from edgeagent.assets.battery.types import BatteryCommand, BatteryOutlook, BatteryPlan, BatteryPlannerInput
from edgeagent.control.frame import Frame, StorageGrant, Support
from edgeagent.control.periodic import PeriodicGoal
from edgeagent.control.protocols import Condition, Control, Earlier, StorageControl, strays
from edgeagent.control.surplus import DEAD_BAND_KW, PROBE_KW
from edgeagent.core.commands import Command
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot, live_value
from edgeagent.plan import reasons
from edgeagent.plan.periodic import Attempt
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_FULL_PCT = 99.5


def make_battery_controls(settings: Settings, earlier: Earlier) -> list[Control]:
    return [BatteryControl(settings, earlier)]


class BatteryControl(StorageControl):
    """Controls all batteries together, since they share one meter."""

    def __init__(self, settings: Settings, earlier: Earlier) -> None:
        kept = next((each.states for each in earlier.controls if isinstance(each, BatteryControl)), {})
        self.states: dict[str, BatteryState] = {}
        self._full_charges: dict[str, PeriodicGoal] = {}
        for name, config in settings.assets_of(Battery).items():
            stored = earlier.state.get(Battery.table, {}).get(name, {})
            is_kept = name in kept and kept[name].config == config
            self.states[name] = (
                kept[name]
                if is_kept
                else BatteryState(name, config, earlier.devices[name], stored.get("charge"))
            )
            if config.full_every_days:
                self._full_charges[name] = PeriodicGoal(config.full_every_days, stored.get("full_charge"))
        self.assets = list(self.states)
        self._soc_inputs = {name: state.config.level_input(settings) for name, state in self.states.items()}

    def state(self) -> dict[str, Any]:
        goals = {name: {"full_charge": goal.state()} for name, goal in self._full_charges.items()}
        return {name: {"charge": state.state(), **goals.get(name, {})} for name, state in self.states.items()}

    def warnings(self, now: float) -> list[Notice]:
        advice = "Check its controller, its own limits and its meter's sign."
        found = [
            each
            for name, state in self.states.items()
            for each in state.device.obedience.warnings(name, advice)
        ]
        advice = "Check that its own charge limit allows that, and grid_charge."
        return found + [
            n for name, goal in self._full_charges.items() for n in goal.warnings(name, "100 %", advice)
        ]

    def conditions(self) -> dict[str, Condition]:
        return {name: state.condition(self.events) for name, state in self.states.items()}

    def for_planner(
        self, now: float, until: float, schedule: Schedule | None
    ) -> dict[str, BatteryPlannerInput]:
        planned_at = schedule.issued_at if schedule else now
        due = {
            name: goal.for_planner(now, _planned_full_charge(schedule, name), planned_at)
            for name, goal in self._full_charges.items()
        }
        return {
            name: BatteryPlannerInput(state.command.mode if state.command else "self_consume", due.get(name))
            for name, state in self.states.items()
        }

    def is_surprised(self, schedule: Schedule, snapshot: Snapshot) -> bool:
        courses = {
            name: np.append(schedule.problem.outlook(name, BatteryOutlook).soc_pct, plan.soc_pct)
            for name, plan in schedule.plans(BatteryPlan).items()
        }
        return any(
            strays(schedule, snapshot, self._soc_inputs[name], courses.get(name), STALE_PCT)
            for name, condition in self.conditions().items()
            if not condition.is_left_out
        )

    def count(self, now: float, seconds: float) -> None:
        for state in self.states.values():
            state.count(seconds)

    def observe(self, frame: Frame) -> None:
        for name, state in self.states.items():
            soc_pct, goal = live_value(frame.live, self._soc_inputs[name]), self._full_charges.get(name)
            if goal and soc_pct is not None and frame.knows_time:
                goal.observe(soc_pct >= _FULL_PCT, frame.now)
            is_filled = goal is not None and goal.is_attempted(
                _planned_full_charge(frame.schedule, name), frame.now
            )
            state.observe(frame, soc_pct, is_filled)
        self.events = sum(goal.events for goal in self._full_charges.values())

    def propose(self, frame: Frame) -> Support:
        controlled = self._controlled(frame)
        hard_kw = soft_kw = excess_kw = 0.0
        for name, state in self.states.items():
            device = state.device
            if (side := controlled.get(name)) is None:
                least_kw = own_kw = device.now.high_kw
            else:
                each = side.battery
                least_kw = own_kw = state.least_kw(each.available_band)
                if each.overridden:
                    own_kw = max(least_kw, each.band.within(each.available_band).min_kw)
                least_kw, own_kw = least_kw + side.free_kw, own_kw + side.free_kw
                excess_kw += max(0.0, (device.obedience.gain - 1) * device.told_kw)
            hard_kw, soft_kw = hard_kw + least_kw, soft_kw + own_kw
        return Support(
            hard_kw, soft_kw, excess_kw, any(self.states[name].has_to_prove_itself for name in controlled)
        )

    def commands(self, frame: Frame, grant: StorageGrant) -> list[BatteryCommand]:
        """Each battery's command. With stale readings, the forecast surplus narrows the bands.

        The set point is then the least that the band forces.
        """
        schedule, surplus, controlled = frame.schedule, frame.surplus, self._controlled(frame)
        expected_kw = (
            surplus.kw if surplus.kw is not None else schedule.surplus_kw(frame.slot) if schedule else 0.0
        )
        limits = GridLimits(
            grant.highest_kw - expected_kw, frame.export_limit_kw, grant.highest_soft_kw - expected_kw
        )
        released = [
            self._as_released(frame, name, expected_kw) for name in self.states if name not in controlled
        ]
        inverters_kw = [kw for state in self.states.values() if (kw := state.config.inverter_kw)]
        over_kw = max([0.0, *((frame.site.pv_kw or 0) - kw for kw in inverters_kw)])
        bands = narrow(
            [*(side.battery for side in controlled.values()), *released], expected_kw - over_kw, limits
        )
        aim_kw = min(0.0, grant.highest_kw) if surplus.kw is None else surplus.kw + surplus.probe_kw
        found, ceiling_kw, most_kw = {}, grant.ceiling_kw, min(grant.highest_kw, grant.highest_soft_kw)
        for (name, side), ac_band in zip(controlled.items(), bands, strict=False):
            state, wanted = self.states[name], side.battery.band
            if ac_band.clamp(expected_kw - over_kw) > ceiling_kw:
                ac_band = _under_ceiling(ac_band, state.config, ceiling_kw)
            ac_kw = ac_band.clamp(aim_kw - over_kw)
            if state.config.inverter_kw:
                ac_kw = side.battery.available_band.clamp(ac_kw)
            ceiling_kw = max(0.0, ceiling_kw - max(ac_kw, 0.0))
            band, setpoint_kw = side.command(ac_band), round(side.power_kw(ac_band, ac_kw), 3)
            is_held = wanted.clamp(expected_kw) > most_kw and ac_band != wanted
            reason = _reason(frame, name, band, wanted, grant.held_by if is_held else None)
            found[name] = BatteryCommand(
                name, reason, band.mode, *band, setpoint_kw, state.ceiling_pct, False, state.floor_pct
            )
        total_kw = sum(each.setpoint_kw for each in found.values())
        for name, each in found.items():  # so that no output delays a change that a limit needs
            others_kw = total_kw - each.setpoint_kw
            found[name] = replace(
                each, allowed_kw=(expected_kw - frame.export_limit_kw - others_kw, most_kw - others_kw)
            )
        # A released battery that takes only a set point still needs one: each in turn gets the remaining
        # surplus.
        left_kw = 0.0 if surplus.kw is None else min(aim_kw - total_kw, ceiling_kw)
        for name, state in self.states.items():
            if name not in found:
                is_last = frame.pacing(name).is_used_up  # no later write could undo a set point
                setpoint_kw = 0.0 if is_last else round(state.available_band.clamp(left_kw), 3)
                found[name] = replace(
                    _release(name, state.config, self._why_released(frame, name)), setpoint_kw=setpoint_kw
                )
                left_kw -= setpoint_kw
        return [found[name] for name in self.states]

    def releases(self, reason: str) -> list[BatteryCommand]:
        return [_release(name, state.config, reason) for name, state in self.states.items()]

    def sent(self, commands: Sequence[Command]) -> None:
        for command in commands:
            assert isinstance(command, BatteryCommand)
            self.states[command.asset].command = command

    def intake_kw(self) -> float:
        return sum(s.command.max_kw for s in self.states.values() if s.command and not s.may_refuse_charge)

    def _controlled(self, frame: Frame) -> dict[str, AcSide]:
        """The batteries to command: those with an override, or with a plan and a fresh state of charge."""
        schedule, found = frame.schedule, {}
        for name, state in self.states.items():
            config, override, available = state.config, frame.overrides.get(name), state.available_band
            if frame.pacing(name).is_used_up or (override and override.mode == "release"):
                continue
            if override:
                band = full_band(config, override.mode)
                found[name] = ControlledBattery(
                    config, band, within_override(available, band), overridden=True
                )
            elif (
                schedule
                and state.soc_pct is not None
                and isinstance(plan := schedule.assets.get(name), BatteryPlan)
            ):
                planned_as = schedule.problem.outlook(name, BatteryOutlook).config
                band = _at_rated_power(plan.bands[frame.slot], planned_as, config)
                if state.lately_had_more_sun(frame.elapsed) and not config.modes and band.max_kw >= 0:
                    band = Band(
                        band.min_kw, max(band.max_kw, PROBE_KW)
                    )  # or each cloud would change its mode
                found[name] = ControlledBattery(config, band, available)
        return {name: ac_side(each, self.states[name].sun_kw(frame)) for name, each in found.items()}

    def _why_released(self, frame: Frame, name: str) -> str:
        if frame.pacing(name).is_used_up:
            return reasons.WRITES_USED_UP
        if name in frame.overrides:
            return frame.override_reason(name)
        if frame.schedule is None:
            return frame.no_plan_reason
        if self.states[name].soc_pct is None:
            return "No fresh state of charge"
        return reasons.NOT_FOLLOWING if self.states[name].device.obedience.failure else reasons.NOT_PLANNED

    def _as_released(self, frame: Frame, name: str, surplus_kw: float) -> ControlledBattery:
        """A released battery as a fixed power for the others to allow for.

        With a silent meter, it counts as off.
        """
        battery, measured_kw = self.states[name].config, self.states[name].device.measured_kw
        rests = name not in frame.overrides if measured_kw is None else abs(measured_kw) < DEAD_BAND_KW
        fixed = Band(*[0.0 if rests else full_band(battery).clamp(surplus_kw)] * 2)
        return ControlledBattery(battery.model_copy(update={"modes": None}), fixed, fixed)


def _release(name: str, battery: Battery, reason: str) -> BatteryCommand:
    band = full_band(battery)
    return BatteryCommand(
        name, reason, "self_consume", *band, 0.0, battery.max_soc_pct, True, battery.floor_pct
    )


def _under_ceiling(band: Band, battery: Battery, ceiling_kw: float) -> Band:
    """The band with charging capped at `ceiling_kw`.

    A battery with fixed `modes` can only stop charging, and only if it has a mode for that.
    """
    if battery.modes is None:
        return Band(min(band.min_kw, ceiling_kw), ceiling_kw).tidy()
    return next((full_band(battery, mode) for mode in ("no_charge", "idle") if mode in battery.modes), band)


def _reason(frame: Frame, name: str, commanded: Band, wanted: Band, held_by: str | None) -> str:
    schedule, is_as_wanted = frame.schedule, commanded.mode == wanted.mode
    if name in frame.overrides or schedule is None:
        return frame.override_reason(name) + (
            "" if is_as_wanted else ", as far as its charge and the limits allow"
        )
    if held_by and not is_as_wanted:
        return f"Keeping {held_by}"
    return band_reason(
        schedule, name, frame.slot, commanded, wanted, float(schedule.caps.slot_kw[frame.slot])
    )


def _planned_full_charge(schedule: Schedule | None, name: str) -> Attempt | None:
    outlook = schedule.problem.outlooks(BatteryOutlook).get(name) if schedule else None
    return outlook.full_charge if outlook else None


def _at_rated_power(band: Band, planned_as: Battery, rated: Battery) -> Band:
    """The band, with an edge at the derated power raised to the rated one, to see if the battery recovers."""

    def rated_kw(kw: float) -> float:
        if kw >= planned_as.charge_kw - 1e-3:
            return rated.charge_kw
        return -rated.discharge_kw if kw <= 1e-3 - planned_as.discharge_kw else kw

    return Band(rated_kw(band.min_kw), rated_kw(band.max_kw))
