"""Gives a room the plan's set point. Its live temperature and the hard limits overrule the plan."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edgeagent.assets.heating import NO_TEMPERATURE, OPTIMISER_FAILED
from edgeagent.assets.room.comfort import OUT_OF_SEASON, band_at, coasting_c, is_in_season
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.hold import Hold
from edgeagent.assets.room.plan import NOTICED_C, setpoint_reason
from edgeagent.assets.room.types import RoomCommand, RoomOutlook, RoomPlan, RoomPlannerInput
from edgeagent.control.asset_power import AssetPower
from edgeagent.control.frame import Frame, Proposal
from edgeagent.control.protocols import Condition, ConsumerControl, Earlier
from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot, live_value
from edgeagent.core.series import HOUR, MINUTE, slot_start
from edgeagent.plan import reasons
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_WINDOW_FALL_C, _WINDOW_FALL_SECONDS, _WINDOW_SECONDS = 1.0, 15 * MINUTE, HOUR
_COASTS_FROM_C = 0.15  # above the band's bottom: only then may the set point lie under it
_RECOVERY_C = 0.5  # a room under its band gets at most this much over the band's bottom, unless planned
_WORTH_WRITING_C = 0.13  # a smaller change is within the model's error
_PLAN_AHEAD_SECONDS = 15 * MINUTE


class _Decision(NamedTuple):
    """What a plan has chosen for one hour."""

    occasion: tuple[int, float]  # the hour, and the band's bottom
    setpoint_c: float
    reason: str
    is_learning: bool
    limit_kw: float | None  # the power limit that keeps a network's peak


def make_room_controls(settings: Settings, earlier: Earlier) -> list["RoomControl"]:
    kept = {each.name: each for each in earlier.controls if isinstance(each, RoomControl)}
    return [
        RoomControl(name, room, earlier.devices[name], kept.get(name))
        for name, room in settings.assets_of(Room).items()
    ]


class RoomControl(ConsumerControl):
    """For cooling, temperatures here are negated until they go into a command."""

    rank = -1  # it gives way last of all

    def __init__(self, name: str, room: Room, device: AssetPower, earlier: "RoomControl | None") -> None:
        super().__init__(name, device, room.pause_seconds)
        self.room = room
        self._room_c: float | None = None
        self._low_c = self._high_c = self._own_c = room.sign * room.setpoint_c
        self._is_in_season, self._elapsed = True, 0.0
        self._band_for: object = None
        self._recent_c: deque[tuple[float, float]] = deque()  # times and readings, for a sliding maximum
        self._window_open_until: float = earlier._window_open_until if earlier else -math.inf
        self._decision: _Decision | None = None
        self._occasion = 0, 0.0
        self._next_hour = 0.0
        self._is_cold = self._is_near_bottom = self._yields_to_peak = False
        self._hold: Hold = earlier._hold if earlier else Hold()
        self._sent_c = room.setpoint_c

    def warnings(self, now: float) -> Iterator[Notice]:
        if self._hold.why and self._room_c is not None and self._room_c < self._low_c - NOTICED_C:
            state = f"It is at {self.room.sign * self._room_c:.1f} degC, outside its band."
            yield Notice(
                "room_uncomfortable", self.name, f"{state} {self._hold.why}, which outranks comfort."
            )

    def conditions(self) -> dict[str, Condition]:
        """A plan is made shortly before each hour, so that its set point goes out on time."""
        return {self.name: Condition(news=self._next_hour)}

    def for_planner(self, now: float, until: float, schedule: Schedule | None) -> dict[str, RoomPlannerInput]:
        is_kept = self._is_decided and self._occasion[0] == slot_start(now, HOUR)
        return {self.name: RoomPlannerInput(self._sent_c)} if is_kept else {}

    def is_surprised(self, schedule: Schedule, snapshot: Snapshot) -> bool:
        """Only when the sensor has come or gone, since the set point is chosen once an hour."""
        outlook = schedule.problem.outlooks(RoomOutlook).get(self.name)
        is_silent = live_value(snapshot.live, self.room.temperature_input) is None
        return outlook is not None and (outlook.temperature_c is None) != is_silent

    def observe(self, frame: Frame) -> None:
        room, measured_c = self.room, live_value(frame.live, self.room.temperature_input)
        if self._band_for != (band_for := (frame.now // MINUTE, frame.away_until)):
            band = band_at(
                room, frame.settings.site.calendar, np.array([frame.now], np.int64), frame.away_until
            )
            self._band_for, self._low_c, self._high_c = band_for, float(band.low_c[0]), float(band.high_c[0])
            self._is_in_season = is_in_season(room, frame.settings.site.calendar, frame.now)
        self._elapsed = frame.elapsed
        self._room_c = room_c = None if measured_c is None else room.sign * measured_c
        self._next_hour = (frame.now + _PLAN_AHEAD_SECONDS) // HOUR
        self._take_plan(frame)
        if room_c is not None:
            self._watch_for_window(room_c, frame.elapsed)
            self._is_cold |= room_c < self._low_c - 0.05
            self._is_near_bottom |= room_c < self._low_c + _COASTS_FROM_C
        self._yields_to_peak |= any(
            each.headroom_kw < 0 and self.name in each.shares for each in frame.limits if not each.is_hard
        )
        if room.takes_power_limit:
            self._hold.follow_headroom(self.name, self.device, frame)

    def _take_plan(self, frame: Frame) -> None:
        """Take one set point for each hour, and another if the band changes. Keep it if a plan is late."""
        schedule, self._occasion = frame.schedule, (slot_start(frame.now, HOUR), self._low_c)
        if schedule is None:
            self._decision = self._decision if self._is_decided and not frame.halt.reason else None
            return
        problem = schedule.problem
        outlook = problem.outlooks(RoomOutlook).get(self.name)
        if not outlook or outlook.state == "released" or schedule.fallback or self.name in problem.overrides:
            self._decision = None
        elif not self._is_decided and problem.away_until == frame.away_until:
            self._decision = self._decision_from(frame, schedule, outlook)
            self._is_cold = self._is_near_bottom = self._yields_to_peak = False

    def _decision_from(self, frame: Frame, schedule: Schedule, outlook: RoomOutlook) -> _Decision:
        plan, is_learning = schedule.plans(RoomPlan)[self.name], outlook.state == "learning"
        setpoint_c, limit_kw = self.room.sign * float(plan.setpoint_c[frame.slot]), None
        if not is_learning and abs(setpoint_c - self.room.sign * self._sent_c) < _WORTH_WRITING_C:
            setpoint_c = self.room.sign * self._sent_c
        if self.room.max_lead_c and self._room_c is not None:
            setpoint_c = min(setpoint_c, max(self._room_c + self.room.max_lead_c, self._own_c))
        if (peak := outlook.network_peak) and not is_learning:
            limits_kw = peak.targets_kw(schedule.problem, plan.power_kw) - peak.other_kw
            limit_kw = round(float(limits_kw[frame.slot]), 1)
        reason = setpoint_reason(schedule, self.name, frame.now)
        return _Decision(self._occasion, setpoint_c, reason, is_learning, limit_kw)

    @property
    def _is_decided(self) -> bool:
        return self._decision is not None and self._decision.occasion == self._occasion

    def _watch_for_window(self, room_c: float, elapsed: float) -> None:
        """Detect a fast fall, but only under the set point: light rooms drop fast when preheating ends."""
        recent, told_c = self._recent_c, self.room.sign * self._sent_c
        while recent and recent[-1][1] <= min(room_c, told_c):
            recent.pop()
        recent.append((elapsed, min(room_c, told_c)))
        while elapsed - recent[0][0] > _WINDOW_FALL_SECONDS:
            recent.popleft()
        if min(recent[0][1], told_c) - room_c >= _WINDOW_FALL_C:
            self._window_open_until = elapsed + _WINDOW_SECONDS

    def propose(self, frame: Frame) -> Proposal:
        if override := frame.overrides.get(self.name):
            reason = frame.override_reason(self.name)
            if override.mode == "off":
                return self.handed_back(reason)._replace(command=self._idle(reason))
            return self._proposal_for(self._set(self._high_c, reason))
        if not self._is_in_season:
            return self.by_itself(OUT_OF_SEASON)
        if self._room_c is None:
            return self.by_itself(NO_TEMPERATURE)
        if frame.elapsed < self._window_open_until:
            return self.by_itself("The temperature has changed fast, as with an open window")
        if self._decision is None:
            return self.by_itself(self._why_undecided(frame))
        _, setpoint_c, reason, is_learning, limit_kw = self._decision
        least_c = min(max(self._own_c, self._low_c), self._low_c + _RECOVERY_C)
        if self._is_cold and setpoint_c < least_c:
            setpoint_c, reason = least_c, "The room has left its comfort band"
        elif self._yields_to_peak and setpoint_c > max(self._own_c, least_c):
            setpoint_c, reason = max(self._own_c, least_c), "Turned down to keep the month's peak"
        if is_learning and abs(setpoint_c - self._own_c) < 0.01:
            return self.by_itself(reason)
        return self._proposal_for(self._set(setpoint_c, reason, None if self._is_cold else limit_kw))

    def _why_undecided(self, frame: Frame) -> str:
        if frame.schedule is None:
            return frame.no_plan_reason
        if frame.schedule.fallback:
            return OPTIMISER_FAILED
        outlook = frame.schedule.problem.outlooks(RoomOutlook).get(self.name)
        return (outlook and outlook.why) or reasons.NOT_PLANNED

    def _set(self, setpoint_c: float, reason: str, limit_kw: float | None = None) -> RoomCommand:
        """The command, rounded to the thermostat's step within the band. If no step fits, the one above."""
        step_c = self.room.setpoint_step_c
        low_c = self._low_c if self._is_near_bottom else float(coasting_c(self.room, self._low_c))
        lowest, highest = math.ceil(low_c / step_c - 1e-6), math.floor(self._high_c / step_c + 1e-6)
        return self._command(
            "on", reason, step_c * max(min(round(setpoint_c / step_c), highest), lowest), limit_kw
        )

    def _idle(self, reason: str) -> RoomCommand:
        room = self.room
        return RoomCommand(
            self.name, reason, room.topic, "off", 0, room.idle_c, room.setpoint_c, room.idle_c, room.sign
        )

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> RoomCommand:
        return self._command(mode, reason, self._own_c)

    def _command(
        self, mode: SwitchMode, reason: str, setpoint_c: float, limit_kw: float | None = None
    ) -> RoomCommand:
        """Out of season a hold leaves the set point alone, since the source may then work the other way."""
        room, wanted_c = self.room, round(self.room.sign * setpoint_c, 2)
        held_kw = self._hold.limit_kw * room.takes_power_limit
        held_c = wanted_c if held_kw or not self._is_in_season else room.idle_c
        fields = wanted_c, room.setpoint_c, held_c, room.sign, held_kw
        return RoomCommand(self.name, reason, room.topic, mode, 0, *fields, wanted_limit_kw=limit_kw)

    def by_itself(self, reason: str) -> Proposal:
        """The thermostat's own set point, unless a period asks for more."""
        if self._is_in_season and self._own_c < self._low_c:
            return self._proposal_for(self._command("on", reason, self._low_c))
        return self._proposal_for(self.command("release", 0, reason))

    def _proposal_for(self, command: RoomCommand) -> Proposal:
        more_kw = self._hold.asked_kw(self.device, self._elapsed)
        return Proposal(command, more_kw, self.rank, self.name, self._pause_seconds, urgent_kw=more_kw)

    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        assert isinstance(command, RoomCommand)
        if command.mode == "off" and proposal.command.mode != "off":
            self._hold.held(command.reason.rpartition(". ")[2], self.device, frame.elapsed)
        else:
            self._hold.ended()
        self._sent_c = command.setpoint_c
        self.device.held_to_kw = (command.power_limit_kw or 0.0) if command.mode == "off" else None
