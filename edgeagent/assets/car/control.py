"""Proposes to charge a car while it is plugged in: to its target, in the steps that its charger can make."""

import math
from dataclasses import replace
from typing import Any

from edgeagent.assets.car.choice import OwnersChoice
from edgeagent.assets.car.config import Car
from edgeagent.assets.car.gauge import CarGauge
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load import jobs
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.control import LoadControl
from edgeagent.assets.load.job_book import Entry, seconds_left
from edgeagent.assets.load.types import JobPlan, LoadOutlook
from edgeagent.control.allowance import rounded_up
from edgeagent.control.asset_power import ANSWER_SECONDS, AssetPower
from edgeagent.control.frame import Frame, Proposal, SpareWish
from edgeagent.control.protocols import Condition, Earlier
from edgeagent.control.requests import JobRequest
from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.series import HOUR
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_AIM_PCT = 0.5  # charged beyond the target, so that a car which rounds down reports the target
_TAPER_PCT = 75  # above this charge a car slows down, so its power is not learnt
_OFFER_KW = 4.2  # for a car with no least power that takes nothing: enough for 6 A on three phases
_KEPT_AMPERES = 1.25  # hysteresis: the current is lowered only once the need is this far under it
_SHORTEST_DAY = 23 * HOUR  # so no other target lies within this time before one
_MEASURING = "Measuring how fast it charges, to start in time"


def make_car_controls(settings: Settings, earlier: Earlier) -> list["CarControl"]:
    return [CarControl.resumed(settings, name, earlier) for name in settings.assets_of(Car)]


class CarControl(LoadControl):
    rank = 2  # a car can be turned down, so it gives way first
    least_pause_seconds = 300
    load: Car

    def __init__(
        self, settings: Settings, name: str, load: Load, device: AssetPower, state: dict[str, Any]
    ) -> None:
        assert isinstance(load, Car)
        self._choice = OwnersChoice(load, state.get("chosen"))
        super().__init__(settings, name, self._choice.car, device, state)
        self._gauge = CarGauge(self.load, state.get("car"))
        self._settled_until = 0.0
        self._measuring_since = math.inf  # in this visit

    def state(self) -> dict[str, Any]:
        has_memory = self.load.plugged_input or self.load.soc_input
        own = {"car": self._gauge.state() if has_memory else None, "chosen": self._choice.state()}
        return {self.name: super().state()[self.name] | {key: each for key, each in own.items() if each}}

    def request(self, request: JobRequest, now: float) -> str:
        if request.action == "set":
            done, self.load = self._choice.take(request), self._choice.car
            self.book.change(self.load)
        else:
            done = super().request(request, now)
        self._set_target(now)
        return done

    def warnings(self, now: float) -> list[Notice]:
        car, found = self.load, super().warnings(now)
        if self._gauge.memory.is_overdue and (miss := self._mishaps.get("job_missed")):
            advice = "It is still short, and waits for its next target. To charge it sooner, send a request."
            found = [each for each in found if each.code != "job_missed"]
            found.append(Notice("job_missed", self.name, f"{miss[1]} {advice}"))
        if self._gauge.plug_is_silent:
            cause = "Its plug has no value, so it is taken to be connected."
            found.append(Notice("no_plug", self.name, f'{cause} Check the input "{car.plugged_input}".'))
        if self._gauge.charge_is_assumed:
            cause = "It has never reported its charge, so it is taken to have come empty."
            found.append(Notice("no_soc", self.name, f'{cause} Check the input "{car.soc_input}".'))
        return found

    def conditions(self) -> dict[str, Condition]:
        """The config to plan with: the owner's choices, and the power that the car has been seen to reach."""
        car, failure, gauge = self.load, self.device.obedience.failure, self._gauge
        reached_kw, derated = gauge.memory.reached_kw, car if self._choice.state() else None
        if failure and self._draws(failure.measured_kw) and round(failure.measured_kw, 2) < failure.told_kw:
            reached_kw = round(failure.measured_kw, 2)
        if reached_kw is not None and reached_kw < car.peak_kw:
            reached = {"power_kw": reached_kw, "min_power_kw": min(car.least_kw, reached_kw)}
            derated = car.model_copy(update=reached | {"output": None, "switches_phases": False})
        news = super().conditions()[self.name].news, gauge.is_connected, gauge.surprises, self._settled_until
        return {self.name: Condition(derated, news=news)}

    def for_planner(self, now: float, until: float, schedule: Schedule | None) -> dict[str, LoadOutlook]:
        load, memory = super().for_planner(now, until, schedule)[self.name], self._gauge.memory
        outlook = CarOutlook(
            self.load,
            load.jobs,
            load.switch,
            load.spare_kwh,
            is_connected=self._gauge.is_connected,
            away_seconds=0.0 if memory.left_at is None else now - memory.left_at,
            soc_pct=self._gauge.expected_pct(),
            trip_pct=memory.trip_pct,
            full_pct=memory.limit_pct or 100.0,
            settled_until=self._settled_until,
        )
        return {self.name: outlook}

    # What has happened

    def count(self, now: float, seconds: float) -> None:
        super().count(now, seconds)
        if self._gauge.is_connected:
            self._gauge.add(self._drawn_kw * seconds / HOUR, now)
        if now >= self._settled_until:
            self._set_target(now)

    def observe(self, frame: Frame) -> None:
        gauge, device, was_connected = self._gauge, self.device, self._gauge.is_connected
        gauge.observe(frame.live, frame.now, frame.elapsed)
        if gauge.is_connected != was_connected:  # each visit starts afresh
            self._measuring_since, self._idle_job = math.inf, None
            device.obedience.start_afresh(forgives=True)
            self.book.forget_cancelled_targets()
        self._set_target(frame.now)
        super().observe(frame)
        memory = gauge.memory
        if self._idle_job and self._job and self._job.on_seconds and device.obedience.is_explained:
            memory.limit_pct, memory.is_overdue = memory.reported_pct, False
        # Remember what it draws when it is told its full power, so that later plans start in time.
        has_ramped_up = (
            device.told_kw >= self.load.peak_kw and frame.elapsed - device.told_at > ANSWER_SECONDS
        )
        if has_ramped_up and self._is_drawing and memory.soc_pct is not None and memory.soc_pct <= _TAPER_PCT:
            most_kw = min(round(max(device.obedience.most_kw, self._drawn_kw), 2), self.load.peak_kw)
            if abs(most_kw - (memory.reached_kw or 0)) > 0.02 * self.load.peak_kw:
                memory.reached_kw = most_kw

    def _set_target(self, now: float) -> None:
        """Update the job for the next target. Its energy is what the car lacks, less any requested runs."""
        car, soc_pct = self.load, self._gauge.expected_pct()
        if car.target_soc_pct is None or soc_pct is None or not self._gauge.is_connected:
            self._settled_until, self._gauge.memory.is_overdue = 0.0, False
            self.book.set_target(None, now)
            return
        key, due = next(car.targets(self.book.calendar, max(now, self.book.skipped_until)))
        if now < min(self.book.skipped_until, due - _SHORTEST_DAY):  # nobody is home
            self._settled_until, self._gauge.memory.is_overdue = due - _SHORTEST_DAY, False
            self.book.set_target(None, now)
            return
        self._settled_until = due
        others = [e for e in self.book.pending(now, now) if e.requested and e.deadline <= self._settled_until]
        lacking_kwh = (min(car.target_soc_pct + _AIM_PCT, 100) - soc_pct) * car.kwh_per_pct
        lacking_kwh -= sum(entry.energy_kwh for entry in others)
        worth_a_start_kwh = max(car.kwh_per_pct, car.peak_kw * GRACE_SECONDS / HOUR)
        is_needed = lacking_kwh > (0 if self.book.target(now) else worth_a_start_kwh)
        self._gauge.memory.is_overdue &= is_needed
        self.book.set_target(
            Entry(key, "target", now, self._settled_until, lacking_kwh) if is_needed else None, now
        )

    def _finish(self, entry: Entry) -> None:
        """A target that is met is not closed, since a new reading may show that more is needed."""
        if entry.kind == "target":
            self.book.drop(entry)
            self._job = None
        else:
            super()._finish(entry)

    def _note_miss(self, entry: Entry, message: str, now: float) -> None:
        super()._note_miss(entry, message, now)
        self._gauge.memory.is_overdue |= entry.kind == "target"

    def _shortfall(self, entry: Entry) -> str | None:
        is_near_target = entry.kind == "target" and entry.energy_kwh < (1 + _AIM_PCT) * self.load.kwh_per_pct
        return super()._shortfall(entry) if self._gauge.is_connected and not is_near_target else None

    def _may_be_full(self, job: Entry) -> bool:
        """Whether the car may be full. One that draws nothing and reports a low charge is not."""
        has_evidence = self._gauge.memory.reported_pct is not None and not self._is_drawing
        return self._gauge.may_be_full or (not has_evidence and super()._may_be_full(job))

    def _counted_kw(self) -> float:
        return self._drawn_kw

    # What it asks for

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> SwitchCommand:
        command = super().command(mode, power_kw, reason)
        return replace(command, is_away=True) if self._gauge.is_connected is False else command

    def propose(self, frame: Frame) -> Proposal:
        connected, override = self._gauge.is_connected, frame.overrides.get(self.name)
        if not connected and (frame.schedule or override or connected is False):
            is_off = override and override.mode == "off"
            return self.proposal(
                "off", 0, frame.override_reason(self.name) if is_off else "Waiting for it to be plugged in"
            )
        return super().propose(frame)

    def _planned(self, frame: Frame, schedule: Schedule) -> Proposal:
        proposal, target = super()._planned(frame, schedule), self.book.target(frame.now)
        if proposal.command.mode == "off" and target and self._has_to_be_measured(frame, schedule, target):
            return self.proposal("on", self.load.peak_kw, _MEASURING, job=target)
        return proposal

    def _has_to_be_measured(self, frame: Frame, schedule: Schedule, target: Entry) -> bool:
        """Whether to charge briefly now: the car's power is unknown, and a third of it would be too slow."""
        memory = self._gauge.memory
        if memory.reached_kw or self.device.reading is None or (memory.soc_pct or 0) > _TAPER_PCT:
            return False
        if self._measuring_since < math.inf:
            return frame.elapsed - self._measuring_since < 3 * ANSWER_SECONDS
        plans = (plan for plan in self._job_plans(schedule) if plan.job.key == target.key and plan.runs)
        return any(
            plan.runs[0].start + 3 * seconds_left(self.load, target) >= target.deadline for plan in plans
        )

    def _spare_wish(self, frame: Frame, schedule: Schedule) -> SpareWish | None:
        is_full = (self._gauge.memory.reported_pct or 0) >= 100 and (self._gauge.expected_pct() or 0) >= 100
        return None if is_full else super()._spare_wish(frame, schedule)

    def _planned_kw(self, frame: Frame, schedule: Schedule, plan: JobPlan, entry: Entry) -> float:
        open_share = jobs.open_times(schedule.problem, plan.job)[1][frame.slot]
        needed_kw, told_kw = self._needed_kw(frame, entry), self.device.told_kw
        ampere_kw = (self.load.kw_per_ampere or 0) * (self.device.phases or 1)
        if 0 < told_kw - needed_kw < _KEPT_AMPERES * ampere_kw:
            needed_kw = told_kw  # or the current would swing between two steps
        planned_kw = max(float(plan.power_kw[frame.slot] / (open_share or 1)), needed_kw)
        if planned_kw >= jobs.config_of(schedule.problem, self.name).peak_kw - 1e-3:
            planned_kw = self.load.peak_kw  # offer a derated car full power, to see if it recovers
        return self._settable_kw(planned_kw)

    def _offered_kw(self) -> float:
        return self._settable_kw(self.load.least_kw or _OFFER_KW)

    def _settable_kw(self, wanted_kw: float) -> float:
        car = self.load
        power_kw = max(wanted_kw, car.least_kw, self.device.obedience.floor_kw or 0)
        # For a charger that switches phases, the allocator rounds once it has chosen them.
        if (step_kw := car.kw_per_ampere) and not car.switches_phases:
            power_kw = rounded_up(power_kw, step_kw)
        return round(min(power_kw, car.peak_kw), 3)

    def _needed_kw(self, frame: Frame, entry: Entry) -> float:
        """The power under which the job would miss its deadline, even at full power in all later slots."""
        step_seconds, seconds = frame.settings.site.step_seconds, max(entry.deadline - frame.now, 1.0)
        slot_seconds = min(step_seconds - frame.now % step_seconds, seconds)
        # At the very end, a last trifle is not worth a new peak.
        later_hours = (seconds - slot_seconds + GRACE_SECONDS / 2) / HOUR
        later_kwh = (self._gauge.memory.reached_kw or self.load.peak_kw) * later_hours
        return min(max(0.0, entry.energy_kwh - later_kwh) * HOUR / slot_seconds, self.load.peak_kw)

    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        super().sent(frame, proposal, command)
        if proposal.command.reason == _MEASURING:
            self._measuring_since = min(self._measuring_since, frame.elapsed)
