"""Charges a car while it is plugged in: to its target, and in the steps that its charger can make."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edgeagent.assets.car.choice import OwnersChoice
from edgeagent.assets.car.config import Car
from edgeagent.assets.car.gauge import CarGauge
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load import jobs
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.control import LoadControl
from edgeagent.assets.load.following import Appetite, LoadFollowing, is_drawing
from edgeagent.assets.load.job_book import Entry, seconds_left
from edgeagent.assets.load.types import JobPlan, LoadOutlook
from edgeagent.control.balance import Balance
from edgeagent.control.budget import Budget
from edgeagent.control.protocols import ControlStep, Earlier
from edgeagent.control.requests import JobRequest
from edgeagent.control.sharing import Claim
from edgeagent.control.spare_sun import SpareWish
from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import HOUR
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_PAUSE_SECONDS = 300
_LEAST_KW = 0.1
_AIM_PCT = 0.5  # above the target, so that a car which rounds down shows it
_MEASURE_SECONDS = 75  # at full power, by when a car has ramped up
_PROBE_SECONDS = 180
_TAPER_PCT = 75  # from here on, a car's power says little about its charger
_OFFER_KW = 4.2  # for a car with no least power that takes nothing: enough for 6 A on three phases


def make_car_controls(settings: Settings, earlier: Earlier) -> list["CarControl"]:
    return [CarControl.going_on(settings, name, earlier) for name in settings.assets_of(Car)]


class CarControl(LoadControl):
    rank = 2  # a car can be turned down, so it gives way first
    load: Car

    def __init__(self, settings: Settings, name: str, load: Load, state: dict[str, Any] | None) -> None:
        assert isinstance(load, Car)
        self._choice = OwnersChoice(load, (state or {}).get("chosen"))
        super().__init__(settings, name, self._choice.car, state)
        self._gauge = CarGauge(self.load, (state or {}).get("car"))
        self._connected = self._gauge.is_connected(0.0)
        self._settled_until = 0.0
        self._full_power_since: float | None = None
        self._most_kw = 0.0  # that it has drawn since then
        self._probed_at: float | None = None

    def state(self) -> dict[str, Any]:
        has_memory = self.load.plugged_input or self.load.soc_input
        own = {"car": self._gauge.state() if has_memory else None, "chosen": self._choice.state()}
        return {self.name: super().state()[self.name] | {key: each for key, each in own.items() if each}}

    def request(self, request: JobRequest, now: float) -> str:
        if request.action != "set":
            return super().request(request, now)
        done = self._choice.take(request)
        self.load = self._choice.car
        self.book.change(self.load)
        self._set_target(now)
        return done

    def standing(self, now: float, until: float, schedule: Schedule | None) -> dict[str, LoadOutlook]:
        self._set_target(now)
        load, gauge, memory = (
            super().standing(now, until, schedule)[self.name],
            self._gauge,
            self._gauge.memory,
        )
        gauge.has_news = False
        outlook = CarOutlook(
            self.load,
            load.jobs,
            load.switch,
            load.spare_kwh,
            is_connected=self._connected,
            away_seconds=0.0 if memory.left_at is None else now - memory.left_at,
            soc_pct=gauge.expected_pct(),
            trip_pct=memory.trip_pct,
            full_pct=memory.limit_pct or 100.0,
            settled_until=self._settled_until,
        )
        return {self.name: outlook}

    def circumstances(self, now: float) -> object:
        return super().circumstances(now), self._connected, self._settled_until

    def is_surprised(self, schedule: Schedule | None, snapshot: Snapshot) -> bool:
        return self._gauge.has_news or super().is_surprised(schedule, snapshot)

    def count(self, now: float, seconds: float) -> None:
        super().count(now, seconds)
        if self._connected and (self.drawing or self._metered_kw is None):
            self._gauge.add(self.drawn_kw() * seconds / HOUR, now)

    def observe(self, live: Mapping[str, Reading], now: float) -> None:
        self._follow_sensors(live, now)
        super().observe(live, now)

    def observe_released(self, live: Mapping[str, Reading], now: float) -> None:
        if live:
            self._follow_sensors(live, now)
        super().observe_released(live, now)

    def check_following(self, balance: Balance, budget: Budget, now: float) -> None:
        super().check_following(balance, budget, now)
        memory = self._gauge.memory
        if (
            self.following.idle_job
            and self._active
            and self._active.on_seconds
            and not self.following.warnings()
        ):
            memory.limit_pct = memory.reported_pct
        self._measure_power(now)

    def warnings(self, now: float) -> list[Notice]:
        car, found = self.load, super().warnings(now)
        if self._gauge.plug_is_silent(now):
            cause = "Its plug has no value, so it is taken to be connected."
            found.append(Notice("no_plug", self.name, f'{cause} Check the input "{car.plugged_input}".'))
        if self._gauge.charge_is_assumed:
            cause = "It has never reported its charge, so it is taken to have come empty."
            found.append(Notice("no_soc", self.name, f'{cause} Check the input "{car.soc_input}".'))
        return found

    def weakened(self, now: float) -> dict[str, Car]:
        """The car as it is to be planned: with its owner's choices, and the power that it reaches."""
        car, failure, reached_kw = self.load, self.following.failure, self._gauge.memory.reached_kw
        if (
            failure
            and is_drawing(car, failure.measured_kw)
            and round(failure.measured_kw, 2) < failure.told_kw
        ):
            reached_kw = round(failure.measured_kw, 2)
        if reached_kw is None or reached_kw >= car.peak_kw:
            return {self.name: car} if self._choice.state() else {}
        reached = {"power_kw": reached_kw, "min_power_kw": min(car.least_kw, reached_kw), "output": None}
        return {self.name: car.model_copy(update=reached)}

    def wanted(self, step: ControlStep) -> SwitchCommand:
        if not self._connected:
            return self._unplugged()
        command = super().wanted(step)
        if command.mode == "off" and self._has_to_be_measured(step):
            self._active = self.book.target
            return self.command("on", self.load.peak_kw, "Measuring how fast it charges, to start in time")
        return command

    def overridden(self, mode: SwitchMode, reason: str, now: float) -> SwitchCommand:
        return (
            self._unplugged()
            if mode == "on" and not self._connected
            else super().overridden(mode, reason, now)
        )

    def spare_wish(self, step: ControlStep) -> SpareWish | None:
        is_full = (self._gauge.memory.reported_pct or 0) >= 100 and (self._gauge.expected_pct() or 0) >= 100
        return super().spare_wish(step) if self._connected and not is_full else None

    def finish(self, entry: Entry) -> None:
        """A target that is met is not closed, since a new reading may show that more is needed."""
        if entry.is_target:
            self.book.set_target(None)
            self._active = None
        else:
            super().finish(entry)

    @property
    def _may_be_full(self) -> bool:
        return self._gauge.may_be_full

    def _unplugged(self) -> SwitchCommand:
        return self.command("off", 0, "Waiting for it to be plugged in")

    def _follow_sensors(self, live: Mapping[str, Reading], now: float) -> None:
        self._gauge.observe(live, now)
        if (connected := self._gauge.is_connected(now)) != self._connected:  # each visit starts afresh
            self._connected, self._probed_at = connected, None
            self.following, self._appetite = LoadFollowing(self.name, self.load), Appetite()
            self.book.forget_cancelled_targets()
        self._set_target(now)

    def _set_target(self, now: float) -> None:
        """Keep a job for the next target, with the energy that the charge and any requests leave lacking."""
        car, soc_pct = self.load, self._gauge.expected_pct()
        if car.target_soc_pct is None or soc_pct is None or not self._connected:
            self._settled_until = 0.0
            self.book.set_target(None)
            return
        key, self._settled_until = next(car.targets(self.book.calendar, now))
        others = [e for e in self.book.pending(now, now) if e.requested and e.deadline <= self._settled_until]
        lacking_kwh = (min(car.target_soc_pct + _AIM_PCT, 100) - soc_pct) * car.kwh_per_pct
        lacking_kwh -= sum(entry.energy_kwh for entry in others)
        worth_a_start_kwh = max(car.kwh_per_pct, car.peak_kw * GRACE_SECONDS / HOUR)
        is_needed = lacking_kwh > (0 if self.book.target else worth_a_start_kwh)
        self.book.set_target(Entry(key, now, self._settled_until, lacking_kwh) if is_needed else None)

    def _measure_power(self, now: float) -> None:
        """Remember what it draws when it is told its full power, so that later plans start in time."""
        memory = self._gauge.memory
        if self.commanded_kw < self.load.peak_kw or memory.soc_pct is None or memory.soc_pct > _TAPER_PCT:
            self._full_power_since, self._most_kw = None, 0.0
            return
        self._full_power_since = self._full_power_since or now
        self._most_kw = max(self._most_kw, self.drawn_kw() if self.drawing else 0.0)
        is_new = abs(self._most_kw - (memory.reached_kw or 0)) > 0.02 * self.load.peak_kw
        if self._most_kw and is_new and abs(now - self._full_power_since) >= _MEASURE_SECONDS:
            memory.reached_kw = min(round(self._most_kw, 2), self.load.peak_kw)

    def _has_to_be_measured(self, step: ControlStep) -> bool:
        """Whether its power is unknown, and the plan would start too late for a third of it."""
        memory, entry = self._gauge.memory, self.book.target
        if not entry or memory.reached_kw or self._metered_kw is None or (memory.soc_pct or 0) > _TAPER_PCT:
            return False
        if self._probed_at is None:
            starts = [
                plan.runs[0].start
                for plan in self._job_plans(step.schedule)
                if plan.job.key == entry.key and plan.runs
            ]
            if not starts or starts[0] + 3 * seconds_left(self.load, entry) < entry.deadline:
                return False
            self._probed_at = step.now
        return 0 <= step.now - self._probed_at < _PROBE_SECONDS

    def claim(self, command: SwitchCommand, now: float, overridden: bool) -> Claim | None:
        if (claim := super().claim(command, now, overridden)) is None:
            return None
        return replace(
            claim,
            least_kw=min(max(self.load.least_kw, _LEAST_KW), claim.wanted_kw),
            pause_seconds=max(claim.pause_seconds, _PAUSE_SECONDS),
            step_kw=self.load.step_kw,
        )

    def _planned_kw(self, schedule: Schedule, plan: JobPlan, entry: Entry, now: float) -> float:
        slot = max(0, schedule.slots.index(now))
        open_share = jobs.open_times(schedule.problem, plan.job)[1][slot]
        planned_kw = max(float(plan.power_kw[slot] / (open_share or 1)), self._needed_kw(entry, now))
        if planned_kw >= jobs.config_of(schedule.problem, self.name).peak_kw - 1e-3:
            planned_kw = self.load.peak_kw  # more than a weak car has shown, to see if it recovers
        return self._settable_kw(planned_kw)

    def _running_kw(self, now: float) -> float:
        return self._settable_kw(self.load.least_kw or _OFFER_KW)

    def _counted_kw(self) -> float:
        return self.drawn_kw()

    def _settable_kw(self, wanted_kw: float) -> float:
        car = self.load
        power_kw = max(wanted_kw, car.least_kw)
        if step_kw := car.kw_per_ampere:  # up, or the job would fall behind. The budget rounds down
            power_kw = math.ceil(power_kw / step_kw - 0.1) * step_kw
        return round(min(power_kw, car.peak_kw), 3)

    def _needed_kw(self, entry: Entry, now: float) -> float:
        """The power under which the job would miss its deadline, even at full power in all later slots."""
        load, seconds = self.load, max(entry.deadline - now, 1.0)
        slot_seconds = min(self._step_seconds - now % self._step_seconds, seconds)
        # At the very end, a last trifle is not worth a new peak.
        later_kwh = (
            (self._gauge.memory.reached_kw or load.peak_kw)
            * (seconds - slot_seconds + GRACE_SECONDS / 2)
            / HOUR
        )
        return min(max(0.0, entry.energy_kwh - later_kwh) * HOUR / slot_seconds, load.peak_kw)
