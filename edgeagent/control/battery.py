"""Turns the schedule's bands into commands, by the live charge, the balance and the import budget."""

import math
from collections.abc import Mapping
from dataclasses import replace

from edgeagent.control.asset_power import AssetPower, is_near
from edgeagent.control.balance import Balance, live_value
from edgeagent.control.following import Following
from edgeagent.control.sharing import Room
from edgeagent.control.surplus import DEAD_BAND_KW, SteadySurplus
from edgeagent.core.commands import BatteryCommand
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading
from edgeagent.plan import reasons
from edgeagent.plan.bands import Band, Limits, Unit, full_band, narrow, obeying
from edgeagent.plan.follow import lowest_pct
from edgeagent.plan.problem import Forced
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import Battery

_REOPEN_PCT = 1.1  # a battery that was found empty or full stays so until it is this far from the limit
_TAPER_PCT = 80  # from here on, a battery may charge more slowly than it is told
_NEARLY_EMPTY_PCT = 3  # above its floor
_DOUBT_SECONDS = 600  # for which the help of a battery with no meter is doubted
_SHORT_SECONDS = 15
_MORE_HELP_KW = 0.3


class BatteryState:
    """One battery's charge, and how far it does as it is told."""

    def __init__(self, name: str, config: Battery) -> None:
        self.name, self.config = name, config
        self.following = Following(name, max(config.charge_kw, config.discharge_kw))
        self.command: BatteryCommand | None = None
        self.soc_pct: float | None = None
        self._empty = self._full = False
        self._falls_short = False
        self._help_kw: float | None = None  # what it gave when it last fell short, until it has given more
        self._fell_short_at = 0.0
        self._left_its_band = False

    def observe(self, soc_pct: float | None, balance: Balance, now: float, still_over: bool) -> None:
        self.soc_pct, power = soc_pct, balance.assets[self.name]
        self._check_following(power, balance, now)
        measured_kw, far_since = power.reading.value if power.reading else None, self.following.far_since
        gives_less = measured_kw is None or (
            measured_kw > power.told_kw and not is_near(measured_kw, power.told_kw)
        )
        self._falls_short = gives_less and (
            still_over or (far_since is not None and now - far_since >= _SHORT_SECONDS)
        )
        if self._falls_short:
            self._help_kw, self._fell_short_at = min(measured_kw or 0.0, 0.0), now
            power.distrust()
        elif measured_kw is None:
            self._help_kw = self._help_kw if abs(now - self._fell_short_at) < _DOUBT_SECONDS else None
        elif self._help_kw is not None and measured_kw < self._help_kw - _MORE_HELP_KW and not gives_less:
            self._help_kw = None

    def available_band(self, overridden: bool) -> Band:
        """The powers that its charge allows. With no fresh charge, its own limits have to do."""
        config = self.config
        if self.soc_pct is None:
            return full_band(config, "self_consume")
        self._empty = _at_limit(self._empty, self.soc_pct - lowest_pct(config, overridden))
        self._full = _at_limit(self._full, config.max_soc_pct - self.soc_pct)
        return Band(0 if self._empty else -config.discharge_kw, 0 if self._full else config.charge_kw)

    def least_kw(self, available: Band, power: AssetPower) -> float:
        """The lowest power to count on. Once it has given less than it was told, that is what it gave."""
        if self._falls_short and power.reading:
            return max(available.min_kw, power.now.high_kw)
        return available.min_kw if self._help_kw is None else max(available.min_kw, self._help_kw)

    @property
    def has_to_prove_itself(self) -> bool:
        """Its help is not counted on in full, though it may only have been slow."""
        return self._help_kw is not None and self.following.failure is None

    @property
    def may_refuse_charge(self) -> bool:
        """Whether its own limit, and not its band, may be what leaves a surplus untaken."""
        return self.following.failure is not None or (self.soc_pct or 0) >= min(self.config.max_soc_pct, 98)

    def as_measured(self) -> Battery:
        """Its config, with the power that it has been seen to reach."""
        if (reached_kw := self.following.reached_kw) is None:
            return self.config
        return self.config.model_copy(
            update={"charge_kw" if reached_kw > 0 else "discharge_kw": abs(reached_kw)}
        )

    def _check_following(self, power: AssetPower, balance: Balance, now: float) -> None:
        command, answer = self.command, power.answer
        if command is None or answer is None:
            self.following.observe(None, now)
            return
        told_kw, measured_kw, _ = answer
        in_band = is_near(measured_kw, Band(command.min_kw, command.max_kw).clamp(measured_kw))
        # In its band it follows its own meter, which is quicker than ours. So the grid has to show a fault.
        grid_kw = balance.grid_kw
        grid_shows_it = abs(measured_kw) < 0.1 if grid_kw is None else grid_kw * (measured_kw - told_kw) > 0.1
        confirmed = grid_shows_it and balance.read_at > (self.following.far_since or -math.inf)
        if in_band and grid_shows_it and not confirmed and not is_near(measured_kw, told_kw):
            return  # wait for the site's next reading
        excused = self._is_at_a_limit(told_kw, measured_kw) or (in_band and not grid_shows_it)
        is_forced = not command.released and not is_near(balance.surplus_kw or 0.0, command.setpoint_kw)
        self.following.observe(
            answer,
            now,
            excused=excused or (command.released and not self.following.failing),
            proves=is_forced or not self._left_its_band,
        )
        if self.following.failing:
            self._left_its_band = not in_band and abs(measured_kw) > 0.1

    def _is_at_a_limit(self, told_kw: float, measured_kw: float) -> bool:
        if self.soc_pct is None:
            return True
        if told_kw > measured_kw > -0.1:
            return self.soc_pct >= min(_TAPER_PCT, self.config.max_soc_pct - _NEARLY_EMPTY_PCT)
        return told_kw < measured_kw < 0.1 and self.soc_pct <= self.config.floor_pct + _NEARLY_EMPTY_PCT


class BatteryControl:
    """All batteries together, since they share one meter."""

    def __init__(self, settings: Settings, earlier: "BatteryControl | None" = None) -> None:
        self._settings = settings
        kept = earlier.states if earlier else {}
        self.states: dict[str, BatteryState] = {
            name: kept[name] if name in kept and kept[name].config == config else BatteryState(name, config)
            for name, config in settings.batteries.items()
        }

    def observe(self, live: Mapping[str, Reading], balance: Balance, now: float, still_over: bool) -> None:
        for name, state in self.states.items():
            state.observe(live_value(live, self._settings.soc_input(name)), balance, now, still_over)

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


def _at_limit(was_at_limit: bool, distance_pct: float) -> bool:
    return distance_pct <= (_REOPEN_PCT if was_at_limit else 0.01)
