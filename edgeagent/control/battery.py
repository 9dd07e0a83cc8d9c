"""Turns the schedule's bands into commands, by the live charge, the balance and the import budget."""

from collections.abc import Mapping
from dataclasses import replace

from edgeagent.control.balance import Balance, live_value
from edgeagent.control.battery_state import BatteryState
from edgeagent.control.sharing import Room
from edgeagent.control.surplus import DEAD_BAND_KW, SteadySurplus
from edgeagent.core.commands import BatteryCommand
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading
from edgeagent.plan import reasons
from edgeagent.plan.bands import Band, Limits, Unit, full_band, narrow, obeying
from edgeagent.plan.problem import Forced
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import Battery


class BatteryControl:
    """All batteries together, since they share one meter."""

    def __init__(self, settings: Settings, earlier: "BatteryControl | None" = None) -> None:
        self._settings = settings
        kept = earlier.states if earlier else {}
        self.states: dict[str, BatteryState] = {
            name: kept[name] if name in kept and kept[name].config == config else BatteryState(name, config)
            for name, config in settings.batteries.items()
        }

    def read_charges(self, live: Mapping[str, Reading]) -> None:
        for name, state in self.states.items():
            state.soc_pct = live_value(live, self._settings.soc_input(name))

    def warnings(self) -> list[Notice]:
        advice = (
            "The plan counts only on what it does. Check its controller, its own limits and its meter's sign."
        )
        return [notice for state in self.states.values() for notice in state.following.warnings(advice)]

    def units(self, schedule: Schedule, slot: int, forced: Mapping[str, Forced]) -> dict[str, Unit]:
        """The batteries that have a fresh charge, and either a plan or an override other than `release`."""
        found = {}
        for name, state in self.states.items():
            available = state.available_band(name in forced)
            if state.soc_pct is None or (name in forced and forced[name].mode == "release"):
                continue
            if name in forced:
                band = full_band(state.config, forced[name].mode)
                found[name] = Unit(state.config, band, obeying(available, band), overridden=True)
            elif name in schedule.batteries:
                planned_as = schedule.problem.settings.batteries[name]
                band = _at_rated_power(schedule.batteries[name].bands[slot], planned_as, state.config)
                found[name] = Unit(state.config, band, available)
        return found

    def least_draw(self, units: Mapping[str, Unit], balance: Balance) -> Room:
        """The least that they can be made to draw: for the connection's limit, and for a demand charge."""
        limit_kw = peak_kw = 0.0
        for name, state in self.states.items():
            power = balance.assets[name]
            if (unit := units.get(name)) is None:
                least_kw = own_kw = power.now.high_kw if power.reading else 0.0
            else:
                least_kw = own_kw = state.least_kw(unit.able, power)
                if unit.overridden:
                    own_kw = max(least_kw, unit.band.within(unit.able).min_kw)
            limit_kw, peak_kw = limit_kw + least_kw, peak_kw + own_kw
        return Room(limit_kw, peak_kw)

    def commands(
        self,
        schedule: Schedule,
        slot: int,
        units: Mapping[str, Unit],
        forced: Mapping[str, Forced],
        surplus: SteadySurplus,
        room: Room,
        balance: Balance,
    ) -> list[BatteryCommand]:
        """One for each battery: those that are not among `units` are released. They may draw `room` in all.

        With stale readings the forecast stands in for the surplus, and the set point is nearest to zero.
        """
        expected_kw = planned_surplus_kw(schedule, slot) if surplus.kw is None else surplus.kw
        limits = Limits(
            room.limit_kw - expected_kw,
            float(schedule.problem.export_cap_kw[slot]),
            room.peak_kw - expected_kw,
        )
        loose = [
            self._on_its_own(name, expected_kw, balance, name in forced)
            for name in self.states
            if name not in units
        ]
        bands = narrow([*units.values(), *loose], expected_kw, limits)
        found, cap_kw = {}, float(schedule.import_cap_kw[slot])
        for (name, unit), band in zip(units.items(), bands, strict=False):
            setpoint_kw = round(band.clamp((surplus.kw or 0.0) + surplus.probe_kw), 3)
            if name in forced and forced[name].mode == band.mode:
                reason = reasons.for_override(schedule.problem, forced[name].until)
            else:
                reason = reasons.for_battery(schedule, name, slot, band, unit.band, cap_kw)
            found[name] = BatteryCommand(name, band.mode, *band, setpoint_kw, reason)
        left_kw = None if surplus.kw is None else surplus.kw - sum(c.setpoint_kw for c in found.values())
        for command in self.released("", left_kw, but=found):
            found[command.asset] = replace(
                command, reason=self._why_released(command.asset, schedule, forced)
            )
        return [found[name] for name in self.states]

    def released(
        self, reason: str, surplus_kw: float | None, but: Mapping[str, BatteryCommand] | None = None
    ) -> list[BatteryCommand]:
        """Self-consumption. For those that take only a set point, each in turn is told what is left."""
        found, left_kw = [], surplus_kw or 0.0
        for name, state in self.states.items():
            if name not in (but or {}):
                setpoint_kw = round(state.available_band(overridden=False).clamp(left_kw), 3)
                left_kw -= setpoint_kw
                band = full_band(state.config, "self_consume")
                found.append(BatteryCommand(name, "self_consume", *band, setpoint_kw, reason, released=True))
        return found

    def _why_released(self, name: str, schedule: Schedule, forced: Mapping[str, Forced]) -> str:
        if name in forced and forced[name].mode == "release":
            return reasons.for_override(schedule.problem, forced[name].until)
        if self.states[name].soc_pct is None:
            return "No fresh state of charge"
        return reasons.NOT_FOLLOWING if self.states[name].following.failure else "It is not in the plan yet"

    def _on_its_own(self, name: str, surplus_kw: float, balance: Balance, overridden: bool) -> Unit:
        """No battery may follow the meter beside a released one that does. A silent one is likely off."""
        battery, reading = self.states[name].config, balance.assets[name].reading
        rests = not overridden if reading is None else abs(reading.value) < DEAD_BAND_KW
        fixed = Band(*[0.0 if rests else full_band(battery, "self_consume").clamp(surplus_kw)] * 2)
        return Unit(battery.model_copy(update={"modes": None}), fixed, fixed)


def planned_surplus_kw(schedule: Schedule, slot: int) -> float:
    """PV less consumption, as the schedule expects it."""
    batteries_kw = sum(plan.power_kw[slot] for plan in schedule.batteries.values())
    return float(batteries_kw - schedule.grid_kw[slot] + schedule.curtail_kw[slot])


def _at_rated_power(band: Band, planned_as: Battery, rated: Battery) -> Band:
    """Where the plan asks all that a weak battery has shown, it is told its rating, to see if it recovers."""

    def rated_kw(kw: float) -> float:
        if kw >= planned_as.charge_kw - 1e-3:
            return rated.charge_kw
        return -rated.discharge_kw if kw <= 1e-3 - planned_as.discharge_kw else kw

    return Band(rated_kw(band.min_kw), rated_kw(band.max_kw))
