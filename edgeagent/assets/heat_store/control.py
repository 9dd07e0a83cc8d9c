"""Heats one store when the schedule says, with its live temperature as the last word."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from edgeagent.assets.heat_store import network_peak, physics
from edgeagent.assets.heat_store.config import HeatStore, partners
from edgeagent.assets.heat_store.plan import heating_reason
from edgeagent.assets.heat_store.types import StoreCommand, StoreOutlook, StorePlan, StoreStanding, store_of
from edgeagent.control.balance import Balance, live_value
from edgeagent.control.budget import Budget
from edgeagent.control.following import LASTING_SECONDS, Following
from edgeagent.control.levels import LevelCheck
from edgeagent.control.periodic import PeriodicGoal
from edgeagent.control.protocols import ConsumerControl, ControlStep, Earlier, strays
from edgeagent.control.sharing import Claim
from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import MINUTE
from edgeagent.plan import reasons
from edgeagent.plan.periodic import Attempt
from edgeagent.plan.problem import Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_PAUSE_SECONDS = {"element": 120, "heat_pump": 600}
_COMPRESSOR_SECONDS = 900  # a heat pump may rest this long before it starts
_THERMOSTAT_C = 5  # this near to max_c, its own thermostat may have stopped it
_BOOSTED_WITHIN_C = 0.2
_FINISH_WITHIN_C = 3  # a boost that is this near to its goal is finished, whatever the plan says
_TURN_SHARE = 0.25  # of its range, by which a store must be colder to take the heat pump from another
_SURPRISE_SHARE = 0.2  # of its range: a temperature this far from the plan's brings a new plan


class Urgency(IntEnum):
    """Why a store wants its source. Where two share one, the higher is served."""

    NONE = 0
    LEAST_TIME = 1
    PLANNED = 2
    COLD = 3
    OVERRIDDEN = 4


def make_store_controls(settings: Settings, earlier: Earlier) -> list["StoreControl"]:
    kept = {each.name: each for each in earlier.controls if isinstance(each, StoreControl)}
    states = earlier.state.get(HeatStore.table, {})
    controls = {
        name: StoreControl(name, settings, states.get(name, {}), kept.get(name))
        for name in settings.assets_of(HeatStore)
    }
    for name, control in controls.items():
        control.sharing = [
            each for each in controls.values() if each.name in (name, *partners(settings, name))
        ]
    return list(controls.values())


class StoreControl(ConsumerControl):
    rank = 0  # comfort comes first, so heat stores give way last

    def __init__(
        self, name: str, settings: Settings, state: Mapping[str, Any], earlier: "StoreControl | None"
    ) -> None:
        self.store = store = settings.assets_of(HeatStore)[name]
        super().__init__(name, store.topic)
        self.sharing = [self]  # the stores of its source
        self.switch: Switch = earlier.switch if earlier else Switch()  # of heating this store
        self._source: Switch = earlier._source if earlier else Switch()
        self._least_seconds = store.least_run_seconds(settings, name)
        lasting_seconds = _COMPRESSOR_SECONDS if store.source == "heat_pump" else LASTING_SECONDS
        self.following: Following = Following(name, store.power_kw, lasting_seconds)
        self._too_cold = self._full = False
        if earlier and earlier.store == store:
            self.following, self._too_cold, self._full = earlier.following, earlier._too_cold, earlier._full
        self._boost = (
            PeriodicGoal(store.boost_every_days, state.get("boost")) if store.boost_every_days else None
        )
        self.temperature_c: float | None = None
        self._run_end, self._ceiling_c, self._urgency = math.inf, store.max_c, Urgency.NONE

    def state(self) -> dict[str, Any]:
        return {self.name: {"boost": self._boost.state()}} if self._boost else {}

    def observe(self, live: Mapping[str, Reading], now: float) -> None:
        self.temperature_c = live_value(live, self.store.temperature_input)
        self._ceiling_c = self.store.max_c
        if self._boost and self.store.boost_c and self.temperature_c is not None:
            self._boost.observe(self.temperature_c >= self.store.boost_c - _BOOSTED_WITHIN_C, now)
            self.events = self._boost.events

    def circumstances(self, now: float) -> int:
        return self.events

    def check_following(self, balance: Balance, budget: Budget, now: float) -> None:
        """Only too little heating is a fault: its own thermostat may heat at any time."""
        temperature_c, store, answer = self.temperature_c, self.store, balance.assets[self.name].answer
        enough_share = 1 if store.source == "element" else 0.1  # a heat pump or a valve chooses its own power
        if answer and answer.measured_kw > enough_share * answer.told_kw:
            answer = answer._replace(told_kw=answer.measured_kw)
        nearly_full = temperature_c is None or temperature_c >= store.max_c - _THERMOSTAT_C
        self.following.observe(answer, now, excused=nearly_full)

    def warnings(self, now: float) -> list[Notice]:
        found = self.following.warnings(
            "The plan now expects no more from it. Check its relay, its own thermostat and power_kw."
        )
        if self._boost:
            advice = "Check that its own thermostat allows that, and that its own legionella cycle is on."
            found += self._boost.warnings(self.name, f"{self.store.boost_c:g} degC", advice)
        return found

    def weakened(self, now: float) -> dict[str, HeatStore]:
        reached_kw = self.following.reached_kw
        return (
            {} if reached_kw is None else {self.name: self.store.model_copy(update={"power_kw": reached_kw})}
        )

    def left_out(self, now: float) -> list[str]:
        return [self.name] if self.following.did_nothing(now) else []

    def standing(self, now: float, until: float, schedule: Schedule | None) -> dict[str, StoreStanding]:
        planned_at = schedule.issued_at if schedule else now
        boost = self._boost.standing(now, self._planned_boost(schedule), planned_at) if self._boost else None
        return {self.name: StoreStanding(self._source, self.switch.on, boost)}

    def _planned_boost(self, schedule: Schedule | None) -> Attempt | None:
        outlook = schedule.problem.outlooks(StoreOutlook).get(self.name) if schedule else None
        return outlook.boost if outlook else None

    def is_surprised(self, schedule: Schedule | None, snapshot: Snapshot) -> bool:
        if schedule is None or self.left_out(snapshot.now):
            return False
        store, course = self.store, None
        if plan := schedule.plans(StorePlan).get(self.name):
            course = np.append(store_of(schedule.problem, self.name)[1].temperature_c, plan.temperature_c)
        tolerance_c = _SURPRISE_SHARE * store.range_c
        return strays(schedule, snapshot, store.temperature_input, course, tolerance_c)

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> StoreCommand:
        return StoreCommand(self.name, reason, self._topic, mode, power_kw, self._ceiling_c)

    def wanted(self, step: ControlStep) -> SwitchCommand:
        schedule, temperature_c = step.schedule, self.temperature_c
        plan = schedule.plans(StorePlan).get(self.name)
        self._run_end, self._urgency = math.inf, Urgency.NONE
        if temperature_c is None:
            return self.command("release", 0, "No fresh temperature")
        if plan is None:
            reason = reasons.NOT_FOLLOWING if self.following.failure else reasons.NOT_PLANNED
            return self.command("release", 0, reason)
        if schedule.fallback:
            return self.command("release", 0, "The optimiser failed, so its own thermostat takes over")
        is_boosted = bool(self._boost and self._boost.is_attempted(self._planned_boost(schedule), step.now))
        self._ceiling_c = self.store.boost_ceiling_c if is_boosted else self.store.max_c
        if self._is_full(temperature_c):
            return self.command("off", 0, f"It is at its highest temperature of {self._ceiling_c:g} degC")
        self._urgency, power_kw, reason = self._heating(step, plan, temperature_c, is_boosted)
        if self._urgency and self.store.peak_price_per_kw:
            power_kw = min(power_kw, self._most_from_network_kw(step, plan, temperature_c))
        return self.command("on" if self._urgency else "off", power_kw, reason)

    def _heating(
        self, step: ControlStep, plan: StorePlan, temperature_c: float, is_boosted: bool
    ) -> tuple[Urgency, float, str]:
        """Whether a store that has room should be heated, at what power, and why."""
        store, schedule, now = self.store, step.schedule, step.now
        guard_c = float(physics.guard_c(schedule.problem, self.name)[step.slot])
        self._too_cold = temperature_c < guard_c + (self._hysteresis_c if self._too_cold else -0.05)
        if self._too_cold:
            return Urgency.COLD, store.power_kw, "Heating, so that it does not run cold"
        if run := next((run for run in plan.runs if run.start <= now < run.end), None):
            self._run_end, planned_kw = run.end, round(float(plan.power_kw[step.slot]), 3)
            power_kw = store.power_kw if store.electric else planned_kw
            return Urgency.PLANNED, power_kw, heating_reason(schedule, self.name, run)
        if is_boosted and self.switch.on and temperature_c > (store.boost_c or 0) - _FINISH_WITHIN_C:
            return Urgency.PLANNED, store.power_kw, f"Heating on to its boost of {store.boost_c:g} degC"
        if self._source.on and 0 <= now - self._source.since < self._least_seconds:
            return Urgency.LEAST_TIME, store.power_kw, "Heating on for its least time, to spare the device"
        return Urgency.NONE, 0, reasons.for_waiting(schedule, plan.runs, now)

    def _most_from_network_kw(self, step: ControlStep, plan: StorePlan, temperature_c: float) -> float:
        """The month's level, less what the valve lets through beyond its command.

        As the store falls to `min_c`, this rises to full power: comfort raises the peak only as needed.
        """
        problem, store = step.schedule.problem, self.store
        level_kw = float(network_peak.level_kw(problem, self.name, plan)[step.slot])
        level_kw = max(level_kw - step.balance.assets[self.name].overdraw_kw, level_kw / 2)
        guard_c = float(physics.guard_c(problem, self.name)[step.slot])
        depth = min(max((guard_c - temperature_c) / max(guard_c - store.min_c, 0.1), 0), 1)
        return round(level_kw + depth**2 * (store.power_kw - level_kw), 1)

    def overridden(self, mode: SwitchMode, reason: str, now: float) -> SwitchCommand:
        """Not even an override heats past `max_c`, or heats blind."""
        self._run_end, self._urgency = math.inf, Urgency.NONE
        if mode == "on" and self.temperature_c is None:
            return self.command("release", 0, "No fresh temperature")
        if mode == "on" and self.temperature_c is not None and self._is_full(self.temperature_c):
            return self.command("off", 0, f"It is at its highest temperature of {self.store.max_c:g} degC")
        self._urgency = Urgency.OVERRIDDEN if mode == "on" else Urgency.NONE
        return self.command(mode, self.store.power_kw if mode == "on" else 0.0, reason)

    def beside_others(self, command: SwitchCommand) -> SwitchCommand:
        served = max(self.sharing, key=lambda each: each._priority)
        if command.mode == "on" and served is not self:
            return self.command("off", 0, f"The heat pump is serving {served.name}")
        return command

    @property
    def _priority(self) -> tuple[Urgency, float]:
        """Of two cold stores the colder is served, and keeps the heat pump until it is clearly the warmer."""
        if self._urgency != Urgency.COLD:
            return self._urgency, self.switch.on
        lacking_share = (self.store.min_c - (self.temperature_c or 0)) / self.store.range_c
        return self._urgency, lacking_share + _TURN_SHARE * self.switch.on

    def claim(self, command: SwitchCommand, now: float, overridden: bool) -> Claim | None:
        """Its claim on the import budget. A store that is cold outranks the demand charge."""
        if command.mode != "on" or not self.store.electric:
            return None
        cold_c = self.store.min_c + (self._hysteresis_c if self.switch.on else 0)
        is_cold = self._too_cold and (self.temperature_c or 0) < cold_c
        power_kw, pause_seconds = command.power_kw, _PAUSE_SECONDS[self.store.source]
        needed_kw = power_kw if overridden or is_cold else 0.0
        return Claim(
            self.name,
            self.rank,
            power_kw,
            power_kw,
            pause_seconds,
            needed_kw=needed_kw,
            seconds=self._run_end - now,
            takes_over=tuple(each.name for each in self.sharing if each is not self),
        )

    def sent(self, commands: Mapping[str, Command], now: float) -> None:
        if (on := commands[self.name].action == "on") != self.switch.on:
            self.switch = Switch(on, now)
        if (on := any(commands[each.name].action == "on" for each in self.sharing)) != self._source.on:
            self._source = Switch(on, now)

    @property
    def _hysteresis_c(self) -> float:
        return min(1.0, self.store.range_c / 10)

    def _is_full(self, temperature_c: float) -> bool:
        self._full = temperature_c >= self._ceiling_c + (-self._hysteresis_c if self._full else 0.05)
        return self._full


class TemperatureCheck(LevelCheck):
    """A store's sensor can follow a draw by some degrees in a minute."""

    @property
    def tolerance(self) -> float:
        return 10.0

    def _reach(self, seconds: float) -> float:
        return 2.0 * seconds / MINUTE
