"""Gives a room the plan's set point, with its live temperature and the hard limits as the last word.

A set point cannot cap power. So a room's draw counts as the home's own use, and it asks the allocator only
for leave to go on. If a hard limit refuses that, it gets its idle set point until its draw would fit again.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from edgeagent.assets.room.comfort import band_at, is_in_season
from edgeagent.assets.room.config import Room, setpoint_series
from edgeagent.assets.room.plan import NOTICED_C, setpoint_reason
from edgeagent.assets.room.types import RoomCommand, RoomOutlook, RoomPlan, RoomPlannerInput
from edgeagent.control.allowance import Allowance, rounded_down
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

_PAUSE_SECONDS = {"element": 120, "heat_pump": 600, "network": 0}
_LEAVE_KW = 0.005  # it fits wherever a limit is not exceeded
_HELD_AGAIN_SECONDS = 30 * MINUTE  # held again so soon, it waits until its full power fits
_LIMIT_STEP_KW = 0.1
_WINDOW_FALL_C, _WINDOW_FALL_SECONDS, _WINDOW_SECONDS = 1.0, 15 * MINUTE, HOUR
_RECOVERY_C = 0.5  # a room under its band gets at most this much over the band's bottom, unless planned
_PLAN_AHEAD_SECONDS = 15 * MINUTE


def make_room_controls(settings: Settings, earlier: Earlier) -> list["RoomControl"]:
    kept = {each.name: each for each in earlier.controls if isinstance(each, RoomControl)}
    return [
        RoomControl(name, room, earlier.devices[name], kept.get(name))
        for name, room in settings.assets_of(Room).items()
    ]


class RoomControl(ConsumerControl):
    """Temperatures here have their signs turned for cooling, until they go into a command."""

    rank = -1  # it gives way last of all

    def __init__(self, name: str, room: Room, device: AssetPower, earlier: "RoomControl | None") -> None:
        super().__init__(name, device, _PAUSE_SECONDS[room.source])
        self.room = room
        self._room_c: float | None = None
        self._low_c = self._high_c = 0.0
        self._band_for: object = None
        self._recent_c: deque[tuple[float, float]] = deque()  # the highest readings of late, and until when
        self._aired_until: float = earlier._aired_until if earlier else -math.inf
        self._planned: tuple[object, float, str] | None = None  # for which hour, the set point, and why
        self._occasion: tuple[int, float] = 0, 0.0  # the hour, and the band's bottom
        self._next_hour = 0.0
        self._is_cold = self._yields_to_peak = False
        self._needed_kw: float | None = earlier._needed_kw if earlier else None  # while a limit holds it
        self._fitting, self._limit_kw = Allowance(), 0.0  # the power limit for a hold
        self._held_at: float = earlier._held_at if earlier else -math.inf  # the last moment
        self._held_why, self._sent_c = "", room.setpoint_c

    def levels(self) -> dict[str, float]:
        return dict(zip(setpoint_series(self.name), (self._sent_c, 1.0), strict=True))

    def warnings(self, now: float) -> Iterator[Notice]:
        if (
            self._needed_kw is not None
            and self._room_c is not None
            and self._room_c < self._low_c - NOTICED_C
        ):
            state = f"It is at {self.room.sign * self._room_c:.1f} degC, outside its band."
            yield Notice(
                "room_uncomfortable", self.name, f"{state} {self._held_why}, which outranks comfort."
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
        self._room_c = room_c = None if measured_c is None else room.sign * measured_c
        self._next_hour = (frame.now + _PLAN_AHEAD_SECONDS) // HOUR
        self._take_plan(frame)
        if room_c is not None:
            self._watch_for_window(room_c, frame.elapsed)
            self._is_cold |= room_c < self._low_c - 0.05
        self._yields_to_peak |= any(
            each.headroom_kw < 0 and self.name in each.shares for each in frame.limits if not each.is_hard
        )
        if room.takes_power_limit:
            self._follow_headroom(frame)

    def _take_plan(self, frame: Frame) -> None:
        """One set point for each hour, and another if the band changes."""
        schedule, self._occasion = frame.schedule, (slot_start(frame.now, HOUR), self._low_c)
        outlook = schedule.problem.outlooks(RoomOutlook).get(self.name) if schedule else None
        if (
            not schedule
            or not outlook
            or outlook.state == "released"
            or self.name in schedule.problem.overrides
        ):
            self._planned = None
        elif not self._is_decided and schedule.problem.away_until == frame.away_until:
            planned_c = self.room.sign * float(schedule.plans(RoomPlan)[self.name].setpoint_c[frame.slot])
            self._planned = self._occasion, planned_c, setpoint_reason(schedule, self.name, frame.now)
            self._is_cold = self._yields_to_peak = False

    @property
    def _is_decided(self) -> bool:
        return self._planned is not None and self._planned[0] == self._occasion

    def _watch_for_window(self, room_c: float, elapsed: float) -> None:
        """Only a fall under the set point counts, since light rooms drop fast when heating ahead ends."""
        recent, told_c = self._recent_c, self.room.sign * self._sent_c
        while recent and recent[-1][1] <= min(room_c, told_c):
            recent.pop()
        recent.append((elapsed, min(room_c, told_c)))
        while elapsed - recent[0][0] > _WINDOW_FALL_SECONDS:
            recent.popleft()
        if min(recent[0][1], told_c) - room_c >= _WINDOW_FALL_C:
            self._aired_until = elapsed + _WINDOW_SECONDS

    def _follow_headroom(self, frame: Frame) -> None:
        shares = ((each.headroom_kw, each.shares.get(self.name)) for each in frame.limits if each.is_hard)
        spare_kw = min((kw / share for kw, share in shares if share), default=math.inf)
        fitting_kw = self._fitting.update(
            min(self.device.own_kw + spare_kw, self.room.power_kw), frame.elapsed
        )
        self._limit_kw = rounded_down(fitting_kw, _LIMIT_STEP_KW)

    def propose(self, frame: Frame) -> Proposal:
        schedule, override = frame.schedule, frame.overrides.get(self.name)
        if override:
            reason = frame.override_reason(self.name)
            if override.mode == "off":
                return self.handed_back(reason)._replace(command=self._idle(reason))
            return self._asking(self._set(self._high_c, reason))
        if not is_in_season(self.room, frame.settings.site.calendar, frame.now):
            return self.handed_back("It is not steered in this month")
        if schedule is None:
            return self.by_itself(frame.no_plan_reason)
        if self._room_c is None:
            return self.by_itself("No fresh temperature")
        if frame.elapsed < self._aired_until:
            return self.by_itself("The temperature has changed fast, as with an open window")
        if (outlook := schedule.problem.outlooks(RoomOutlook).get(self.name)) is None or not self._planned:
            return self.by_itself(reasons.NOT_PLANNED)
        if schedule.fallback:
            return self.by_itself("The optimiser failed, so its own thermostat takes over")
        if outlook.state == "released":
            return self.by_itself(outlook.why)
        _, setpoint_c, reason = self._planned
        own_c = self.room.sign * self.room.setpoint_c
        least_c = min(max(own_c, self._low_c), self._low_c + _RECOVERY_C)
        if self._is_cold and setpoint_c < least_c:
            setpoint_c, reason = least_c, "The room has left its comfort band"
        elif self._yields_to_peak and setpoint_c > max(own_c, least_c):
            setpoint_c, reason = max(own_c, least_c), "Turned down to keep the month's peak"
        if outlook.state == "learning" and abs(setpoint_c - own_c) < 0.01:
            return self.by_itself(reason)
        return self._asking(self._set(setpoint_c, reason, self._under_network_peak_kw(frame, schedule)))

    def _under_network_peak_kw(self, frame: Frame, schedule: Schedule) -> float | None:
        """The power limit that keeps a network's peak. Comfort outranks it."""
        outlook = schedule.problem.outlook(self.name, RoomOutlook)
        if not (peak := outlook.network_peak) or outlook.state != "steered" or self._is_cold:
            return None
        targets_kw = peak.targets_kw(schedule.problem, schedule.assets[self.name].power_kw)
        return round(float((targets_kw - peak.other_kw)[frame.slot]), 1)

    def _set(self, setpoint_c: float, reason: str, limit_kw: float | None = None) -> RoomCommand:
        """On the thermostat's nearest step, and within the band even if that is on no step."""
        step_c = self.room.setpoint_step_c
        lowest, highest = math.ceil(self._low_c / step_c - 1e-6), math.floor(self._high_c / step_c + 1e-6)
        stepped_c = step_c * min(max(round(setpoint_c / step_c), lowest), highest)
        return self._command("on", reason, max(stepped_c, self._low_c), limit_kw)

    def _idle(self, reason: str) -> RoomCommand:
        room = self.room
        return RoomCommand(
            self.name, reason, room.topic, "off", 0, room.idle_c, room.setpoint_c, room.idle_c, room.sign
        )

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> RoomCommand:
        return self._command(mode, reason, self.room.sign * self.room.setpoint_c)

    def _command(
        self, mode: SwitchMode, reason: str, setpoint_c: float, limit_kw: float | None = None
    ) -> RoomCommand:
        room, wanted_c = self.room, round(self.room.sign * setpoint_c, 2)
        # With no reading of its own, nothing says what limit would fit.
        is_turned_down = room.takes_power_limit and self.device.reading is not None and self._limit_kw > 0
        held = (
            (wanted_c, room.sign, round(self._limit_kw, 1))
            if is_turned_down
            else (room.idle_c, room.sign, 0.0)
        )
        return RoomCommand(
            self.name, reason, room.topic, mode, 0, wanted_c, room.setpoint_c, *held, wanted_limit_kw=limit_kw
        )

    def by_itself(self, reason: str) -> Proposal:
        return self._asking(self.command("release", 0, reason))

    def _asking(self, command: RoomCommand) -> Proposal:
        more_kw = max((self._needed_kw or 0.0) - self.device.own_kw, _LEAVE_KW)
        return Proposal(command, more_kw, self.rank, self.name, self._pause_seconds, urgent_kw=more_kw)

    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        assert isinstance(command, RoomCommand)
        self._sent_c = command.setpoint_c
        drawn_kw, self.device.is_held = self.device.own_kw, command.mode == "off"
        if command.mode != "off" or proposal.command.mode == "off":
            self._needed_kw = None
            return
        if self._needed_kw is None:
            is_again = frame.elapsed - self._held_at < _HELD_AGAIN_SECONDS
            self._needed_kw = self.room.power_kw if is_again else drawn_kw
        self._held_at, self._held_why = frame.elapsed, command.reason.rpartition(". ")[2]
