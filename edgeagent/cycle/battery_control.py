"""Turns the schedule's bands into commands, by the live charge and the live meter."""

import math
from collections.abc import Mapping

from edgeagent.core.commands import BatteryCommand
from edgeagent.core.records import Reading
from edgeagent.plan import reasons
from edgeagent.plan.bands import Band, Limits, Unit, full_band, narrow
from edgeagent.plan.follow import lowest_pct
from edgeagent.plan.problem import Forced
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

CHANGE_SECONDS = 5
DEAD_BAND_KW = 0.05
_REOPEN_PCT = 1.1  # a battery that was found empty or full stays so until it is this far from the limit


def live_total(settings: Settings, live: Mapping[str, Reading], role: str) -> float | None:
    """The sum of a role's inputs: 0 if there are none, and None if one is stale."""
    names = settings.inputs_of(role)
    return sum(live[name].value for name in names) if all(name in live for name in names) else None


class Surplus:
    """PV less consumption: raw, and steadied for commands."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.raw_kw: float | None = None
        self.steady_kw: float | None = None
        self._smooth_kw = self._read_at = self._changed_at = 0.0

    def update(self, live: Mapping[str, Reading], now: float, dark: bool) -> None:
        self.raw_kw, lag_seconds = self._read(live, dark)
        if self.raw_kw is None or self.steady_kw is None or now < self._read_at:
            self.steady_kw, self._smooth_kw, self._changed_at = self.raw_kw, self.raw_kw or 0.0, now
        else:
            self._smooth_kw += (self.raw_kw - self._smooth_kw) * -math.expm1(
                (self._read_at - now) / lag_seconds
            )
            if (
                now - self._changed_at >= CHANGE_SECONDS
                and abs(self._smooth_kw - self.steady_kw) > DEAD_BAND_KW
            ):
                self.steady_kw, self._changed_at = self._smooth_kw, now
        self._read_at = now

    def _read(self, live: Mapping[str, Reading], dark: bool) -> tuple[float | None, float]:
        """The surplus, and the time constant with which to smooth it."""
        settings = self._settings
        load, pv, grid, battery = (
            live_total(settings, live, r) for r in ("load", "pv", "grid", "battery_power")
        )
        if pv is None and dark:  # many inverters sleep at night
            pv = 0.0
        if settings.inputs_of("load") and load is not None and pv is not None:
            return pv - load, 5
        metered = settings.inputs_of("battery_power") or not settings.batteries
        if settings.inputs_of("grid") and metered and grid is not None and battery is not None:
            # Both readings hold the battery's own answer, at different delays. Smoothing that is slower
            # than the gap between them keeps this loop from ringing.
            return battery - grid, 20
        return None, 0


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
            found[name] = Unit(battery, band, able)
        return found

    def commands(
        self,
        schedule: Schedule,
        slot: int,
        units: Mapping[str, Unit],
        surplus_kw: float | None,
        limits: Limits,
    ) -> dict[str, BatteryCommand]:
        """With stale readings the forecast narrows the bands, and the set point is nearest to zero."""
        expected_kw = surplus_kw
        if expected_kw is None:
            planned_kw = sum(plan.power_kw[slot] for plan in schedule.batteries.values())
            expected_kw = float(planned_kw - schedule.grid_kw[slot] + schedule.curtail_kw[slot])
        bands = narrow(list(units.values()), expected_kw, limits)
        return {
            name: BatteryCommand(
                name,
                band.mode,
                *band,
                round(band.clamp(surplus_kw or 0.0), 3),
                reasons.for_battery(schedule, name, slot, band, unit.band, limits.import_kw),
            )
            for (name, unit), band in zip(units.items(), bands, strict=True)
        }

    def released(self, name: str, reason: str) -> BatteryCommand:
        band = full_band(self._settings.batteries[name], "self_consume")
        return BatteryCommand(name, "self_consume", *band, 0.0, reason, released=True)


def _latch(latched: set[str], name: str, distance_pct: float) -> bool:
    if distance_pct <= 0.01:
        latched.add(name)
    elif distance_pct > _REOPEN_PCT:
        latched.discard(name)
    return name in latched
