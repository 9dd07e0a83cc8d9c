"""Proposes to leave a thermostat load on, except in the plan's pauses. The allocator may pause it too."""

from dataclasses import dataclass, field
from typing import Any

from edgeagent.assets.thermostat.backlog import LEAST_DRAW_SHARE, BacklogCounter
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.need import GUESSED_SHARE, paused_series, recovering_series
from edgeagent.assets.thermostat.plan import ALLOWED, pause_reason
from edgeagent.assets.thermostat.types import Backlog, ThermostatOutlook, ThermostatPlan
from edgeagent.control.asset_power import ANSWER_SECONDS, AssetPower
from edgeagent.control.frame import Frame, Proposal
from edgeagent.control.protocols import Condition, ConsumerControl, Earlier
from edgeagent.control.requests import JobRequest, Refused
from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import commanded_series
from edgeagent.plan.problem import Run
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_PAUSE_SECONDS = 180  # the shortest pause for a limit


@dataclass(frozen=True)
class ThermostatCommand(SwitchCommand):
    need_kw: float = field(compare=False)
    is_recovering: bool = field(compare=False)

    @property
    def recorded(self) -> dict[str, float]:
        """Where its meter has a gap, the history takes it to draw its need, and not its full power."""
        is_off = self.mode == "off"
        return {
            commanded_series(self.asset): 0.0 if is_off else self.need_kw,
            paused_series(self.asset): is_off,
            recovering_series(self.asset): self.is_recovering and not is_off,
        }


def make_thermostat_controls(settings: Settings, earlier: Earlier) -> list["ThermostatControl"]:
    """After a reload, each control keeps its backlog."""
    kept = {each.name: each for each in earlier.controls if isinstance(each, ThermostatControl)}
    states, controls = earlier.state.get(ThermostatLoad.table, {}), []
    for name, load in settings.assets_of(ThermostatLoad).items():
        control = kept.get(name) or ThermostatControl(name, load, earlier.devices[name], states.get(name, {}))
        control.backlog.load = load
        controls.append(control)
    return controls


class ThermostatControl(ConsumerControl):
    rank = 0  # with the heat stores, since comfort comes first

    def __init__(self, name: str, load: ThermostatLoad, device: AssetPower, state: dict[str, Any]) -> None:
        super().__init__(name, device, _PAUSE_SECONDS)
        self.backlog = BacklogCounter(load, state)
        self._is_off, self._is_price_pause = self.backlog.off_seconds > 0, False  # by the last command
        self._allowed_at = 0.0  # when the last pause ended, on the monotonic clock
        self._held_too_long: str | None = None  # the reason of the command that did it
        self._need_kw = GUESSED_SHARE * load.peak_kw

    def state(self) -> dict[str, Any]:
        return {self.name: self.backlog.state()}

    def request(self, request: JobRequest, now: float) -> str:
        raise Refused('a thermostat load has no jobs. To keep it from being paused, send the override "on"')

    def warnings(self, now: float) -> list[Notice]:
        found = self.device.obedience.warnings(self.name, "Check its relay.")
        if self._held_too_long:
            message = (
                f"It has been off for more than its {self.backlog.load.max_off_minutes:g} minutes, and "
                f"may be cold. {self._held_too_long}. Use less elsewhere, or check that limit."
            )
            found.append(Notice("held_off", self.name, message))
        return found

    def conditions(self) -> dict[str, Condition]:
        return {self.name: Condition(news=(self.backlog.has_recovered, self.backlog.is_recovering))}

    def for_planner(self, now: float, until: float, schedule: Schedule | None) -> dict[str, Backlog]:
        backlog = self.backlog
        paused_seconds = backlog.off_seconds if self._is_price_pause else None
        return {
            self.name: Backlog(backlog.seconds, backlog.has_recovered, paused_seconds, backlog.is_recovering)
        }

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> ThermostatCommand:
        is_recovering = self.backlog.is_recovering
        return ThermostatCommand(
            self.name, reason, ThermostatLoad.topic, mode, power_kw, self._need_kw, is_recovering
        )

    def count(self, now: float, seconds: float) -> None:
        self.backlog.count(seconds, self._is_off)

    def observe(self, frame: Frame) -> None:
        """Drawing nothing is never a fault. Drawing while it is told `off` is one."""
        outlooks = frame.schedule.problem.outlooks(ThermostatOutlook) if frame.schedule else {}
        if outlook := outlooks.get(self.name):
            self.backlog.recovery_rate = outlook.need.recovery_rate
            self._need_kw = float(outlook.need.power_kw[frame.slot])
        if not self._is_off:
            self.backlog.observe(self.device.reading, self._allowed_at, frame.elapsed)
        answer = self.device.answer if self._is_off and not frame.settings.site.dry_run else None
        self.device.obedience.judge(answer if answer and not answer.told_kw else None, frame.elapsed)

    def propose(self, frame: Frame) -> Proposal:
        if override := frame.overrides.get(self.name):
            reason = frame.override_reason(self.name)
            return self._allowed(reason, 0) if override.mode == "on" else self.proposal("off", 0, reason)
        if frame.schedule is None:
            return self.by_itself(frame.no_plan_reason)
        if pause := self._price_pause(frame, frame.schedule):
            return self.proposal("off", 0, pause_reason(frame.schedule.problem, pause), job=pause)
        return self._allowed(ALLOWED, self.backlog.slack_seconds)

    def _price_pause(self, frame: Frame, schedule: Schedule) -> Run | None:
        """The plan's pause for this moment, if it may begin or go on."""
        plan, backlog = schedule.plans(ThermostatPlan).get(self.name), self.backlog
        may_begin = backlog.has_recovered and self.device.reading is not None
        if plan is None or not (self._is_price_pause or may_begin) or not backlog.slack_seconds:
            return None
        return next((each for each in plan.price_pauses if each.start <= frame.now < each.end), None)

    def _allowed(self, reason: str, slack_seconds: float) -> Proposal:
        """The proposal `on`. With too little slack for a pause, it outranks the month's peak."""
        full_kw = self.backlog.load.peak_kw
        is_urgent = slack_seconds <= (0 if self._is_off else _PAUSE_SECONDS)
        return self.proposal(
            "on",
            full_kw,
            reason,
            slack_seconds=slack_seconds,
            urgent_kw=full_kw if is_urgent else 0.0,
            mean_share=self._drawn_share(),
            expected_kw=self._need_kw,
        )

    def _drawn_share(self) -> float:
        """The metered share of the load's full power. 1 during a pause and just after."""
        reading = self.device.reading
        if self._is_off or reading is None or reading.at < self._allowed_at + ANSWER_SECONDS:
            return 1.0
        share = reading.value / self.backlog.load.peak_kw
        return min(share, 1.0) if share >= LEAST_DRAW_SHARE else 0.0

    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        backlog, was_off = self.backlog, self._is_off
        self._is_off, self._is_price_pause = command.mode == "off", proposal.job is not None
        if was_off and not self._is_off:
            self._allowed_at = frame.elapsed
        is_held = self._is_off and proposal.wanted_kw > 0 and not frame.settings.site.dry_run
        if is_held and backlog.seconds > backlog.load.max_off_seconds:
            self._held_too_long = command.reason
        elif backlog.slack_seconds:
            self._held_too_long = None
