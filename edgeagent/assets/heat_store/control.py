"""Proposes to heat one store when the schedule says. Its live temperature overrules the schedule."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from edgeagent.assets.heat_store import physics
from edgeagent.assets.heat_store.config import HeatStore, partners
from edgeagent.assets.heat_store.plan import AGAINST_COLD, heating_reason
from edgeagent.assets.heat_store.types import (
    StoreCommand,
    StoreOutlook,
    StorePlan,
    StorePlannerInput,
    store_of,
)
from edgeagent.assets.heating import NO_TEMPERATURE, OPTIMISER_FAILED
from edgeagent.control.asset_power import AssetPower
from edgeagent.control.frame import Frame, Proposal
from edgeagent.control.levels import LevelCheck
from edgeagent.control.obedience import PATIENCE_SECONDS
from edgeagent.control.periodic import PeriodicGoal
from edgeagent.control.protocols import Condition, ConsumerControl, Earlier, strays
from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot, live_value
from edgeagent.core.series import DAY, MINUTE
from edgeagent.plan import reasons
from edgeagent.plan.periodic import Attempt
from edgeagent.plan.problem import Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_COMPRESSOR_SECONDS = 900  # a heat pump may rest this long before it starts
_FULL_LASTS_SECONDS = DAY / 4  # for its slack, a full store is taken to last this long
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


class _Wish(NamedTuple):
    mode: SwitchMode
    reason: str
    urgency: Urgency = Urgency.NONE
    power_kw: float = 0.0
    seconds: float = math.inf


def make_store_controls(settings: Settings, earlier: Earlier) -> list["StoreControl"]:
    kept = {each.name: each for each in earlier.controls if isinstance(each, StoreControl)}
    states = earlier.state.get(HeatStore.table, {})
    controls = {
        name: StoreControl(name, settings, earlier.devices[name], states.get(name, {}), kept.get(name))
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
        self,
        name: str,
        settings: Settings,
        device: AssetPower,
        state: Mapping[str, Any],
        earlier: "StoreControl | None",
    ) -> None:
        self.store = store = settings.assets_of(HeatStore)[name]
        super().__init__(name, device, store.pause_seconds, min([name, *partners(settings, name)]))
        self.sharing = [self]  # the stores of its source
        self.is_heated: bool = earlier.is_heated if earlier else False
        self._source: Switch = earlier._source if earlier else Switch()
        self._least_seconds = store.least_run_seconds(settings, name)
        self._too_cold = self._full = self._is_boosted = False
        if earlier and earlier.store == store:
            self._too_cold, self._full = earlier._too_cold, earlier._full
        self._boost = (
            PeriodicGoal(store.boost_every_days, state.get("boost")) if store.boost_every_days else None
        )
        self._temperature_c: float | None = None

    def state(self) -> dict[str, Any]:
        return {self.name: {"boost": self._boost.state()}} if self._boost else {}

    def warnings(self, now: float) -> list[Notice]:
        found = self.device.obedience.warnings(self.name, "Check its relay, its own thermostat and power_kw.")
        if self._boost:
            advice = "Check that its own thermostat allows that, and that its own legionella cycle is on."
            found += self._boost.warnings(self.name, f"{self.store.boost_c:g} degC", advice)
        return found

    def conditions(self) -> dict[str, Condition]:
        obedience = self.device.obedience
        derated = self.store.model_copy(update={"power_kw": kw}) if (kw := obedience.reached_kw) else None
        return {self.name: Condition(derated, obedience.did_nothing, self.events)}

    def for_planner(
        self, now: float, until: float, schedule: Schedule | None
    ) -> dict[str, StorePlannerInput]:
        planned_at = schedule.issued_at if schedule else now
        boost = (
            self._boost.for_planner(now, self._planned_boost(schedule), planned_at) if self._boost else None
        )
        return {self.name: StorePlannerInput(self._source, self.is_heated, boost)}

    def is_surprised(self, schedule: Schedule, snapshot: Snapshot) -> bool:
        store, course = self.store, None
        if plan := schedule.plans(StorePlan).get(self.name):
            course = np.append(store_of(schedule.problem, self.name)[1].temperature_c, plan.temperature_c)
        is_planned = not self.device.obedience.did_nothing
        return is_planned and strays(
            schedule, snapshot, store.temperature_input, course, _SURPRISE_SHARE * store.range_c
        )

    def observe(self, frame: Frame) -> None:
        store, boost, schedule = self.store, self._boost, frame.schedule
        self._temperature_c = temperature_c = live_value(frame.live, store.temperature_input)
        self._is_boosted = False
        if temperature_c is not None:
            if boost and store.boost_c and frame.knows_time:
                if frame.away_until and store.rests_while_away:
                    boost.postpone(frame.now)
                boost.observe(temperature_c >= store.boost_c - _BOOSTED_WITHIN_C, frame.now)
                is_planned = (
                    schedule is not None and not schedule.fallback and self.name not in frame.overrides
                )
                self._is_boosted = is_planned and boost.is_attempted(self._planned_boost(schedule), frame.now)
                self.events = boost.events
            self._full = temperature_c >= self._ceiling_c + (-self._hysteresis_c if self._full else 0.05)
            if schedule and self.name in schedule.assets:
                guard_c = self._guard_c(frame, schedule)
                self._too_cold = temperature_c < guard_c + (self._hysteresis_c if self._too_cold else -0.05)
        # Only too little heating is a fault: its own thermostat may heat at any time.
        answer = self.device.answer
        enough_share = 1 if store.source == "element" else 0.1  # a heat pump or a valve chooses its own power
        if answer and answer.measured_kw > enough_share * answer.told_kw:
            answer = answer._replace(told_kw=answer.measured_kw)
        self.device.obedience.judge(
            answer,
            frame.elapsed,
            is_excused=temperature_c is None or temperature_c >= store.max_c - _THERMOSTAT_C,
            patience_seconds=_COMPRESSOR_SECONDS if store.source == "heat_pump" else PATIENCE_SECONDS,
        )

    def propose(self, frame: Frame) -> Proposal:
        """An override, and a store under `min_c`, outrank the demand charge."""
        wishes = {each: each._wish(frame) for each in self.sharing}
        wish, served = wishes[self], max(wishes, key=lambda each: each._priority(wishes[each].urgency))
        if wish.mode == "release":
            return self.by_itself(wish.reason)
        if wish.mode == "off" or served is not self:
            return self.proposal(
                "off", 0, wish.reason if wish.mode == "off" else f"The heat pump is serving {served.name}"
            )
        above_c = (self._temperature_c or 0) - self.store.min_c
        is_cold = self._too_cold and above_c < self._hysteresis_c * self.is_heated
        is_overridden = wish.urgency == Urgency.OVERRIDDEN
        slack_seconds = 0 if is_overridden else _FULL_LASTS_SECONDS * above_c / self.store.range_c
        urgent_kw = wish.power_kw if is_cold or is_overridden else 0.0
        proposal = self.proposal("on", wish.power_kw, wish.reason, seconds=wish.seconds)
        return proposal._replace(slack_seconds=slack_seconds, urgent_kw=urgent_kw)

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> StoreCommand:
        ceiling_c = self.store.max_c if mode == "release" else self._ceiling_c
        return StoreCommand(self.name, reason, self.store.topic, mode, power_kw, ceiling_c)

    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        self.is_heated = command.mode == "on"
        on = any(each.is_heated for each in self.sharing)
        if self is self.sharing[-1] and on != self._source.on:
            for each in self.sharing:
                each._source = Switch(on, frame.now)

    def _wish(self, frame: Frame) -> _Wish:
        """The store's wish, ignoring any partner. Even an override needs a sensor, and stops at `max_c`."""
        schedule = frame.schedule
        override = frame.overrides.get(self.name)
        temperature_c = self._temperature_c
        if override and override.mode != "on":
            return _Wish("off", frame.override_reason(self.name))
        if schedule is None and not override:
            return _Wish("release", frame.no_plan_reason)
        if temperature_c is None:
            return _Wish("release", NO_TEMPERATURE)
        full = _Wish("off", f"It is at its highest temperature of {self._ceiling_c:g} degC")
        if override or schedule is None:
            return (
                full
                if self._full
                else _Wish("on", frame.override_reason(self.name), Urgency.OVERRIDDEN, self.store.power_kw)
            )
        if (plan := schedule.plans(StorePlan).get(self.name)) is None:
            return _Wish(
                "release", reasons.NOT_FOLLOWING if self.device.obedience.failure else reasons.NOT_PLANNED
            )
        if schedule.fallback:
            return _Wish("release", OPTIMISER_FAILED)
        wish = full if self._full else self._heating(frame, schedule, plan, temperature_c)
        if wish.urgency and self.store.peak_price_per_kw:
            return wish._replace(
                power_kw=min(wish.power_kw, self._most_from_network_kw(frame, schedule, plan))
            )
        return wish

    def _heating(self, frame: Frame, schedule: Schedule, plan: StorePlan, temperature_c: float) -> _Wish:
        store, now = self.store, frame.now
        if self._too_cold:
            return _Wish("on", AGAINST_COLD, Urgency.COLD, store.power_kw)
        if run := next((run for run in plan.runs if run.start <= now < run.end), None):
            power_kw = store.power_kw if store.electric else round(float(plan.power_kw[frame.slot]), 3)
            return _Wish(
                "on", heating_reason(schedule, self.name, run), Urgency.PLANNED, power_kw, run.end - now
            )
        if self._is_boosted and self.is_heated and temperature_c > (store.boost_c or 0) - _FINISH_WITHIN_C:
            return _Wish(
                "on", f"Heating on to its boost of {store.boost_c:g} degC", Urgency.PLANNED, store.power_kw
            )
        if self._source.on and 0 <= now - self._source.since < self._least_seconds:
            return _Wish(
                "on", "Heating on for its least time, to spare the device", Urgency.LEAST_TIME, store.power_kw
            )
        return _Wish("off", reasons.for_waiting(schedule, plan.runs, now))

    def _most_from_network_kw(self, frame: Frame, schedule: Schedule, plan: StorePlan) -> float:
        """The power to command from the network: the month's peak, less the valve's measured overshoot.

        As the store falls to `min_c`, this rises to full power: comfort raises the peak only as needed.
        """
        store, guard_c = self.store, self._guard_c(frame, schedule)
        peak = store_of(schedule.problem, self.name)[1].network_peak
        target_kw = float(peak.targets_kw(schedule.problem, plan.power_kw)[frame.slot])
        target_kw = target_kw / min(self.device.obedience.highest_gain, 2)
        depth = min(max((guard_c - (self._temperature_c or 0)) / max(guard_c - store.min_c, 0.1), 0), 1)
        return round(target_kw + depth**2 * (store.power_kw - target_kw), 1)

    def _priority(self, urgency: Urgency) -> tuple[Urgency, float]:
        """A sort key for a shared heat pump. Of two cold stores the colder wins, with hysteresis."""
        if urgency != Urgency.COLD:
            return urgency, self.is_heated
        lacking_share = (self.store.min_c - (self._temperature_c or 0)) / self.store.range_c
        return urgency, lacking_share + _TURN_SHARE * self.is_heated

    def _planned_boost(self, schedule: Schedule | None) -> Attempt | None:
        outlook = schedule.problem.outlooks(StoreOutlook).get(self.name) if schedule else None
        return outlook.boost if outlook else None

    def _guard_c(self, frame: Frame, schedule: Schedule) -> float:
        return float(physics.guard_c(schedule.problem, self.name)[frame.slot])

    @property
    def _ceiling_c(self) -> float:
        return self.store.boost_ceiling_c if self._is_boosted else self.store.max_c

    @property
    def _hysteresis_c(self) -> float:
        return min(1.0, self.store.range_c / 10)


class TemperatureCheck(LevelCheck):
    """A store's sensor can follow a draw by some degrees in a minute."""

    @property
    def tolerance(self) -> float:
        return 10.0

    def _reach(self, seconds: float) -> float:
        return 2.0 * seconds / MINUTE
