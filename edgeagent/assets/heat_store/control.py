"""Heats one store when the schedule says, with its live temperature as the last word."""

import math
from collections.abc import Mapping

import numpy as np

from edgeagent.assets.heat_store import physics
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.plan import heating_reason
from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.control.balance import Balance, live_value
from edgeagent.control.budget import Budget
from edgeagent.control.following import LASTING_SECONDS, Following
from edgeagent.control.levels import LevelCheck
from edgeagent.control.protocols import ConsumerControl, ControlStep, Earlier, strays
from edgeagent.control.sharing import Claim
from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import MINUTE
from edgeagent.plan import reasons
from edgeagent.plan.problem import Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_PAUSE_SECONDS = {"element": 120, "heat_pump": 600}
_COMPRESSOR_SECONDS = 900  # a heat pump may rest this long before it starts
_THERMOSTAT_C = 5  # this near to max_c, its own thermostat may have stopped it
_SURPRISE_SHARE = 0.2  # of its range: a temperature this far from the plan's brings a new plan


def make_store_controls(settings: Settings, earlier: Earlier) -> list["StoreControl"]:
    kept = {each.name: each for each in earlier.controls if isinstance(each, StoreControl)}
    return [
        StoreControl(name, store, kept.get(name)) for name, store in settings.assets_of(HeatStore).items()
    ]


class StoreControl(ConsumerControl):
    rank = 0  # comfort comes first, so heat stores give way last

    def __init__(self, name: str, store: HeatStore, earlier: "StoreControl | None") -> None:
        super().__init__(name, store.topic)
        self.store = store
        self.switch: Switch = earlier.switch if earlier else Switch()
        lasting_seconds = _COMPRESSOR_SECONDS if self.store.source == "heat_pump" else LASTING_SECONDS
        self.following: Following = Following(name, self.store.power_kw, lasting_seconds)
        self._too_cold = self._full = False
        if earlier and earlier.store == self.store:
            self.following, self._too_cold, self._full = earlier.following, earlier._too_cold, earlier._full
        self.temperature_c: float | None = None
        self._run_end = math.inf

    def observe(self, live: Mapping[str, Reading], now: float) -> None:
        self.temperature_c = live_value(live, self.store.temperature_input)

    def check_following(self, balance: Balance, budget: Budget, now: float) -> None:
        """Only too little heating is a fault: its own thermostat may heat at any time."""
        temperature_c, store, answer = self.temperature_c, self.store, balance.assets[self.name].answer
        enough_share = 1 if store.source == "element" else 0.1  # a heat pump or a valve chooses its own power
        if answer and answer.measured_kw > enough_share * answer.told_kw:
            answer = answer._replace(told_kw=answer.measured_kw)
        nearly_full = temperature_c is None or temperature_c >= store.max_c - _THERMOSTAT_C
        self.following.observe(answer, now, excused=nearly_full)

    def warnings(self, now: float) -> list[Notice]:
        return self.following.warnings(
            "The plan counts only on what it does. Check its relay, its own thermostat and power_kw."
        )

    def weakened(self, now: float) -> dict[str, HeatStore]:
        reached_kw = self.following.reached_kw
        return (
            {} if reached_kw is None else {self.name: self.store.model_copy(update={"power_kw": reached_kw})}
        )

    def left_out(self, now: float) -> list[str]:
        return [self.name] if self.following.did_nothing(now) else []

    def standing(self, now: float, until: float, schedule: Schedule | None) -> dict[str, Switch]:
        return {self.name: self.switch}

    def is_surprised(self, schedule: Schedule | None, snapshot: Snapshot) -> bool:
        if schedule is None or self.left_out(snapshot.now):
            return False
        store, course = self.store, None
        if plan := schedule.plans(StorePlan).get(self.name):
            course = np.append(store_of(schedule.problem, self.name)[1].temperature_c, plan.temperature_c)
        tolerance_c = _SURPRISE_SHARE * (store.max_c - store.min_c)
        return strays(schedule, snapshot, store.temperature_input, course, tolerance_c)

    def wanted(self, step: ControlStep) -> SwitchCommand:
        schedule, now = step.schedule, step.now
        store, plan, temperature_c = self.store, schedule.plans(StorePlan).get(self.name), self.temperature_c
        self._run_end = math.inf
        if temperature_c is None:
            return self.command("release", 0, "No fresh temperature")
        if plan is None:
            reason = reasons.NOT_FOLLOWING if self.following.failure else reasons.NOT_PLANNED
            return self.command("release", 0, reason)
        if schedule.fallback:
            return self.command("release", 0, "The optimiser failed, so its own thermostat takes over")
        if self._is_full(temperature_c):
            return self.command("off", 0, f"It is at its highest temperature of {store.max_c:g} degC")
        slot = max(0, schedule.slots.index(now))
        guard_c = float(physics.guard_c(schedule.problem, self.name)[slot])
        self._too_cold = temperature_c < guard_c + (self._hysteresis_c if self._too_cold else -0.05)
        if self._too_cold:
            return self.command("on", store.power_kw, "Heating, so that it does not run cold")
        if run := next((run for run in plan.runs if run.start <= now < run.end), None):
            self._run_end, planned_kw = run.end, round(float(plan.power_kw[slot]), 3)
            power_kw = store.power_kw if store.electric else planned_kw
            return self.command("on", power_kw, heating_reason(schedule, self.name, run))
        if self.switch.on and 0 <= now - self.switch.since < store.min_on_seconds:
            return self.command("on", store.power_kw, "Heating on for its least time, to spare the device")
        return self.command("off", 0, reasons.for_waiting(schedule, plan.runs, now))

    def overridden(self, mode: SwitchMode, reason: str, now: float) -> SwitchCommand:
        """Not even an override heats past `max_c`, or heats blind."""
        self._run_end = math.inf
        if mode == "on" and self.temperature_c is None:
            return self.command("release", 0, "No fresh temperature")
        if mode == "on" and self.temperature_c is not None and self._is_full(self.temperature_c):
            return self.command("off", 0, f"It is at its highest temperature of {self.store.max_c:g} degC")
        return self.command(mode, self.store.power_kw if mode == "on" else 0.0, reason)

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
        )

    def sent(self, commands: Mapping[str, Command], now: float) -> None:
        if (on := commands[self.name].action == "on") != self.switch.on:
            self.switch = Switch(on, now)

    @property
    def _hysteresis_c(self) -> float:
        return min(1.0, (self.store.max_c - self.store.min_c) / 10)

    def _is_full(self, temperature_c: float) -> bool:
        self._full = temperature_c >= self.store.max_c + (-self._hysteresis_c if self._full else 0.05)
        return self._full


class TemperatureCheck(LevelCheck):
    """A store's sensor can follow a draw by some degrees in a minute."""

    @property
    def tolerance(self) -> float:
        return 10.0

    def _reach(self, seconds: float) -> float:
        return 2.0 * seconds / MINUTE
