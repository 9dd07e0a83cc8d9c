"""Tracks one load: the progress of its jobs, starts by hand, and whether it follows its commands."""

import math
from typing import Any

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.job_book import Entry, JobBook, seconds_left
from edgeagent.assets.load.types import JobPlan, LoadOutlook, LoadPlan
from edgeagent.control.asset_power import AssetPower
from edgeagent.control.frame import Frame, Proposal
from edgeagent.control.obedience import PATIENCE_SECONDS
from edgeagent.control.protocols import Condition, ConsumerControl
from edgeagent.control.requests import JobRequest
from edgeagent.core.commands import SwitchCommand
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR
from edgeagent.plan.problem import GRACE_SECONDS, Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_HAND_SECONDS = 5  # drawing this long with no command is a start by hand, and not a blip
_CUT_SECONDS = 300  # a run that lacked its command for longer than this was interrupted
_TAPER_SHARE = 0.8  # of its highest power in this job. A load that draws less is nearly full


class LoadProgress(ConsumerControl):
    least_pause_seconds = 120

    def __init__(
        self, settings: Settings, name: str, load: Load, device: AssetPower, state: dict[str, Any]
    ) -> None:
        super().__init__(name, device, max(self.least_pause_seconds, 60 * load.min_off_minutes))
        configured = device.config
        assert isinstance(configured, Load)
        self.load, self.book = load, JobBook(load, settings.site.calendar, state, configured.run_kwh)
        self.leader: LoadProgress | None = None  # the load that it runs after
        on, since = state.get("switch", Switch())
        self.switch = Switch(bool(on), float(since))
        self._mode, self._told_kw = "release", 0.0  # of the last command
        self._job: Entry | None = None  # that the last command was for
        self._on_spare = False  # the last command offered energy beyond any job
        self._watched_job: str | None = None  # the key of the open job that it last worked on
        self._idle_job: str | None = None  # that key while the load draws nothing. Such a job is not planned
        self._hand_starts = 0
        self._quiet_at = math.inf  # when the meter last showed nothing, with no command to run since
        self._first_planned_at = math.inf
        # The time and the message of each warning, by its code.
        self._mishaps = {
            code: (float(at), str(text)) for code, (at, text) in state.get("mishaps", {}).items()
        }

    def state(self) -> dict[str, Any]:
        return {self.name: self.book.state() | {"switch": list(self.switch), "mishaps": dict(self._mishaps)}}

    def request(self, request: JobRequest, now: float) -> str:
        return self.book.request(request, now)

    def warnings(self, now: float) -> list[Notice]:
        advice = "Check that it is plugged in and ready, and its own limits."
        recent = [
            Notice(code, self.name, text)
            for code, (at, text) in self._mishaps.items()
            if abs(now - at) < DAY / 2
        ]
        return [*self.device.obedience.warnings(self.name, advice), *recent]

    def conditions(self) -> dict[str, Condition]:
        news = self._idle_job, self._is_full, self._hand_starts, self.book.away_until
        return {self.name: Condition(news=news)}

    def for_planner(self, now: float, until: float, schedule: Schedule | None) -> dict[str, LoadOutlook]:
        """The open jobs, without a window's job that could still be done wholly after `until`."""
        planned = {plan.job.key: plan.runs for plan in self._job_plans(schedule)}
        open_jobs = tuple(
            entry.job(self.name, planned.get(entry.key, ()))
            for entry in self.book.pending(now, until)
            if not self._is_over(entry, now) and entry.key != self._idle_job and self._is_due(entry, until)
        )
        switch = self.switch._replace(since=min(self.switch.since, now))  # the clock may have been put back
        return {self.name: LoadOutlook(self.load, open_jobs, switch, 0.0 if self._is_full else math.inf)}

    def _is_due(self, entry: Entry, until: float) -> bool:
        cannot_wait = entry.started_at is not None or entry.requested or entry.kind == "target"
        return cannot_wait or entry.deadline - seconds_left(self.load, entry) < until

    def count(self, now: float, seconds: float) -> None:
        """Count the last `seconds`: by the sub-meter where it is fresh, else by the command."""
        if self.load.one_piece:
            if (self._mode == "on" or self._is_drawing) and (piece := self.book.started):
                piece.on_seconds += seconds
        elif seconds and (power_kw := self._counted_kw()):
            open_jobs = self.book.pending(now - seconds, now)
            if (entry := self._job or next(iter(open_jobs), None)) and entry in open_jobs:  # not cancelled
                entry = self.book.keep(entry)
                entry.energy_kwh -= power_kw * seconds / HOUR
                entry.on_seconds += seconds

    def observe(self, frame: Frame) -> None:
        now, is_sent = frame.now, not frame.settings.site.dry_run
        if not frame.knows_time:
            return
        if frame.schedule:
            self._first_planned_at = min(self._first_planned_at, frame.elapsed)
        self.book.set_away(frame.away_until, now)
        for entry in self.book.pass_time(now):
            if is_sent and (missed := self._shortfall(entry)):
                due = frame.settings.site.calendar.weekday_time(entry.deadline)
                self._note_miss(entry, f"The run due by {due} {missed}.", now)
        open_jobs = self.book.pending(now, now)
        for entry in open_jobs:
            if self._is_over(entry, now):
                if self.load.one_piece and entry.on_seconds < self.load.run_seconds - _CUT_SECONDS:
                    message = (
                        "It was released during its last run, which is not repeated. Check that it finished."
                    )
                    self._mishaps["job_interrupted"] = now, message
                self._finish(entry)
        self._notice_hand_start(frame)
        if is_sent:
            self._judge(frame, {entry.key for entry in open_jobs})

    def _note_miss(self, entry: Entry, message: str, now: float) -> None:
        advice = "Look for a limit, an override or a fault that held it back."
        self._mishaps["job_missed"] = now, f"{message} {advice}"

    def _shortfall(self, entry: Entry) -> str | None:
        """How a job missed its deadline, in words. None if it was nearly done, or the load was full."""
        if self.load.one_piece:
            return "did not start"
        was_full = entry.key == self._idle_job and self.device.obedience.is_explained
        is_short = seconds_left(self.load, entry) > GRACE_SECONDS and not was_full
        return f"fell {entry.energy_kwh:.1f} kWh short" if is_short else None

    def _notice_hand_start(self, frame: Frame) -> None:
        load, now = self.load, frame.now
        if not self._is_drawing:  # with no reading yet, a first one that draws counts as a start
            self._quiet_at = frame.elapsed if self.device.reading or not self.switch.on else self._quiet_at
        elif self._is_drawing_by_hand(frame) and not self.switch.on and not self.book.started:
            self.switch, self._hand_starts = Switch(True, now), self._hand_starts + 1
            if load.one_piece:
                entry = self._open_job(now) or self.book.extra(now, now + load.run_seconds, load.run_kwh)
                self._start(entry, now - _HAND_SECONDS)

    def _judge(self, frame: Frame, open_keys: set[str]) -> None:
        """Judge whether the load follows its command, allowing for what is normal for its kind."""
        obedience, job, draws = self.device.obedience, self._job, self._is_drawing
        watched = job.key if job else self._watched_job if self._watched_job in open_keys else None
        if watched != self._watched_job:
            self._watched_job, self._idle_job = watched, None
            obedience.start_afresh()
        answer = None if self._mode == "release" else self.device.answer
        takes_less = answer is not None and answer.measured_kw < answer.told_kw
        has_run = self.load.one_piece and (draws or (job and self._draws(obedience.most_kw)))
        if answer and (has_run or (takes_less and not job and (draws or not self._on_spare))):
            # A programme's power comes and goes, and people start it by hand. With no job, it may take less.
            answer = answer._replace(told_kw=answer.measured_kw)
        obedience.judge(answer, frame.elapsed, has_cause=takes_less and (not job or self._may_be_full(job)))
        if draws:
            self._idle_job = None
        elif job and obedience.is_failing:
            self._idle_job = job.key

    def _may_be_full(self, job: Entry) -> bool:
        """Whether the load may be full or warm, which would explain why it draws less than it is told."""
        if self._is_drawing:
            return self._drawn_kw < _TAPER_SHARE * self.device.obedience.most_kw
        return not self.load.one_piece and job.on_seconds > PATIENCE_SECONDS

    def sent(self, frame: Frame, proposal: Proposal, command: SwitchCommand) -> None:
        """A one-piece job starts here, once it has been granted its power. An override `off` ends one."""
        self._mode, self._told_kw, is_on = command.mode, command.power_kw, command.mode == "on"
        self._job = self.book.keep(proposal.job) if is_on and proposal.job else None
        self._on_spare = is_on and proposal.is_spare
        if self._job and proposal.is_start:
            self._start(self._job, frame.now)
        elif command.mode == "off" and self.name in frame.overrides and (piece := self.book.started):
            self._finish(piece)
        if is_on:
            self._quiet_at = math.inf
        is_on &= not proposal.is_release  # a release that a limit has turned down starts no least time
        if is_on != self.switch.on and (is_on or not self._is_drawing_by_hand(frame)):
            self.switch = Switch(is_on, frame.now)

    def _draws(self, power_kw: float) -> bool:
        return power_kw > max(0.02, 0.03 * self.load.peak_kw)

    @property
    def _is_drawing(self) -> bool:
        return self._draws(self.device.measured_kw or 0.0)

    def _is_drawing_by_hand(self, frame: Frame) -> bool:
        return self._is_drawing and frame.elapsed - self._quiet_at >= _HAND_SECONDS

    @property
    def _is_full(self) -> bool:
        """Whether the load has lately drawn nothing while on, for a known cause such as being warm."""
        obedience, failure = self.device.obedience, self.device.obedience.failure
        return bool(
            failure
            and not self._draws(failure.measured_kw)
            and obedience.is_explained
            and obedience.did_nothing
        )

    @property
    def _drawn_kw(self) -> float:
        """The load's power: metered, or else as commanded. A reading from before a stop counts as 0."""
        device = self.device
        if device.reading is None:
            return self._told_kw
        return device.reading.value if self._is_drawing and not device.has_stopped_unseen else 0.0

    def _counted_kw(self) -> float:
        """The power that counts towards the job: `peak_kw` whenever it draws, since its job is a time."""
        return self.load.peak_kw if self._drawn_kw else 0.0

    def _job_plans(self, schedule: Schedule | None) -> tuple[JobPlan, ...]:
        plan = schedule.assets.get(self.name) if schedule else None
        return plan.jobs if isinstance(plan, LoadPlan) else ()

    def _is_over(self, entry: Entry, now: float) -> bool:
        if entry.started_at is not None:  # a machine that is still drawing is not cut off
            ends_at = entry.started_at + self.load.run_seconds * (2 if self._is_drawing else 1)
            return not entry.started_at - GRACE_SECONDS <= now < ends_at
        resting = entry is not self._job and entry.energy_kwh < self.load.run_kwh
        return not self.load.one_piece and seconds_left(self.load, entry) <= (
            GRACE_SECONDS / 2 if resting else 0.5
        )

    def _open_job(self, now: float) -> Entry | None:
        return next(iter(self.book.pending(now, now)), None)

    def _start(self, entry: Entry, at: float) -> None:
        self.book.keep(entry).started_at = at
        self.events += 1

    def _finish(self, entry: Entry) -> None:
        self.book.close(entry)
        self.events, self._job = self.events + 1, None
