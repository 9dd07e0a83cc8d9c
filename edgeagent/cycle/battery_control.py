"""Turns the schedule's bands into commands, by the live charge and the live meter."""

from collections.abc import Mapping
from dataclasses import replace

from edgeagent.core.commands import BatteryCommand
from edgeagent.core.records import Reading
from edgeagent.cycle.live import DEAD_BAND_KW, Surplus, live_value
from edgeagent.plan import reasons
from edgeagent.plan.bands import Band, Limits, Unit, full_band, narrow, obeying
from edgeagent.plan.follow import lowest_pct
from edgeagent.plan.problem import Forced
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_REOPEN_PCT = 1.1  # a battery that was found empty or full stays so until it is this far from the limit


class BatteryControl:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._empty: set[str] = set()
        self._full: set[str] = set()

    def units(
        self, schedule: Schedule, slot: int, live: Mapping[str, Reading], forced: Mapping[str, Forced]
    ) -> dict[str, Unit]:
        """The batteries that are planned, have a fresh charge and are not released by an override."""
        found = {}
        for name, plan in schedule.batteries.items():
            battery, reading = self._settings.batteries[name], live.get(self._settings.soc_input(name) or "")
            if reading is None or (name in forced and forced[name].mode == "release"):
                continue
            above_pct = reading.value - lowest_pct(battery, name in forced)
            empty = _latch(self._empty, name, above_pct)
            full = _latch(self._full, name, battery.max_soc_pct - reading.value)
            band = full_band(battery, forced[name].mode) if name in forced else plan.bands[slot]
            able = Band(0 if empty else -battery.discharge_kw, 0 if full else battery.charge_kw)
            found[name] = Unit(battery, band, obeying(able, band) if name in forced else able)
        return found

    def commands(
        self,
        schedule: Schedule,
        slot: int,
        units: Mapping[str, Unit],
        forced: Mapping[str, Forced],
        surplus: Surplus,
        limits: Limits,
        live: Mapping[str, Reading],
    ) -> list[BatteryCommand]:
        """One for each battery: those that are not among `units` are released.

        With stale readings the forecast narrows the bands, and the set point is nearest to zero.
        """
        expected_kw = surplus.steady_kw
        if expected_kw is None:
            planned_kw = sum(plan.power_kw[slot] for plan in schedule.batteries.values())
            expected_kw = float(planned_kw - schedule.grid_kw[slot] + schedule.curtail_kw[slot])
        names = self._settings.batteries
        loose = [
            self._on_its_own(name, expected_kw, live, name in forced) for name in names if name not in units
        ]
        bands = dict(zip(units, narrow([*units.values(), *loose], expected_kw, limits), strict=False))
        found = []
        for name in names:
            command = self.released(name, "No fresh state of charge")
            if band := bands.get(name):
                setpoint_kw = round(band.clamp((surplus.steady_kw or 0.0) + surplus.probe_kw), 3)
                reason = reasons.for_battery(schedule, name, slot, band, units[name].band, limits.import_kw)
                command = BatteryCommand(name, band.mode, *band, setpoint_kw, reason)
            if name in forced and forced[name].mode in (command.mode, "release"):
                command = replace(command, reason=reasons.for_override(schedule.problem, forced[name].until))
            found.append(command)
        return found

    def _on_its_own(
        self, name: str, surplus_kw: float, live: Mapping[str, Reading], overridden: bool
    ) -> Unit:
        """No battery may follow the meter beside a released one that does. A silent one is likely off."""
        battery = self._settings.batteries[name]
        power_kw = live_value(live, battery.power_input)
        rests = not overridden if power_kw is None else abs(power_kw) < DEAD_BAND_KW
        fixed = Band(*[0.0 if rests else full_band(battery, "self_consume").clamp(surplus_kw)] * 2)
        return Unit(battery.model_copy(update={"modes": None}), fixed, fixed)

    def released(self, name: str, reason: str) -> BatteryCommand:
        band = full_band(self._settings.batteries[name], "self_consume")
        return BatteryCommand(name, "self_consume", *band, 0.0, reason, released=True)


def _latch(latched: set[str], name: str, distance_pct: float) -> bool:
    if distance_pct <= 0.01:
        latched.add(name)
    elif distance_pct > _REOPEN_PCT:
        latched.discard(name)
    return name in latched
