"""Runs one load's jobs when the schedule says, and keeps count of what has been done."""

import math
from typing import Any

from edgeagent.control.asset_power import Answer
from edgeagent.control.job_book import Entry, JobBook, seconds_left
from edgeagent.control.load_following import LoadFollowing, is_drawing
from edgeagent.control.sharing import Claim
from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR
from edgeagent.plan import reasons
from edgeagent.plan.jobs import open_times
from edgeagent.plan.problem import GRACE_SECONDS, Job, Run, Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_HAND_SECONDS = 5  # drawing this long with no command is a start by hand, and not a blip
_CUT_SECONDS = 300  # a run that lacked its command for longer than this was interrupted
_INTERRUPTIBLE_RANK, _CAR_RANK = 1, 2
_PAUSE_SECONDS, _CAR_PAUSE_SECONDS = 120, 300
_LEAST_CAR_KW = 0.1
_OFFER_KW = 4.2  # for a car with no least power that takes nothing: enough for 6 A on three phases


class LoadControl:
    def __init__(self, settings: Settings, name: str, state: dict[str, Any] | None) -> None:
        self.name, self.load = name, settings.loads[name]
        self._step_seconds = settings.site.step_seconds
        self.book = JobBook(self.load, settings.site.calendar, state)
        on, since = (state or {}).get("switch", Switch())
        self.switch = Switch(bool(on), float(since))
        self.events = 0  # starts and ends, which must be on disk before they take effect
        self.surprised = False  # the schedule no longer tells what this load does
        self.commanded_kw = 0.0
        self.following = LoadFollowing(name, self.load)
        self._released = True
        self._run_end = math.inf
        self._cut_at = 0.0  # when a run last ended that had been interrupted
        self._active: Entry | None = None  # the job that the last command was for
        self._metered_kw: float | None = None
        self._quiet_at: float | None = None  # the meter last showed nothing, with no command to run since

    def state(self) -> dict[str, Any]:
        return self.book.state() | {"switch": list(self.switch)}

    def jobs(self, now: float, until: float, schedule: Schedule | None) -> list[Job]:
        """The jobs to plan. One that could still run wholly after `until` is left for a later plan."""
        if self.switch.since > now + GRACE_SECONDS:  # by a clock that has been put right since
            self.switch = Switch(self.switch.on, now)
        planned = (
            {p.job.key: p.runs for p in schedule.demand.jobs if p.job.load == self.name} if schedule else {}
        )
        return [
            Job(e.key, self.name, e.earliest, e.deadline, e.energy_kwh, e.started_at, planned.get(e.key, ()))
            for e in self.book.pending(now, until)
            if not self._is_over(e, now)
            and e.key != self.following.idle_job
            and (e.started_at is not None or e.deadline - seconds_left(self.load, e) < until)
        ]

    @property
    def drawing(self) -> bool:
        return is_drawing(self.load, self._metered_kw)

    def drawn_kw(self) -> float:
        return self.commanded_kw if self._metered_kw is None else self._metered_kw

    def running_piece(self, now: float) -> Entry | None:
        return next((entry for entry in self.book.pending(now, now) if entry.started_at is not None), None)

    def count(self, now: float, seconds: float) -> None:
        """Count the last `seconds`: by the sub-meter where it is fresh, else by the command."""
        load = self.load
        if load.one_piece and (self.switch.on or self.drawing) and (piece := self.running_piece(now)):
            piece.on_seconds += seconds
        if not load.one_piece and (self.drawing or self._metered_kw is None):
            entry = self._active or (self._open_job(now) if self.drawing else None)
            power_kw = load.peak_kw if self.drawing and not load.modulates else self.drawn_kw()
            if entry and power_kw and entry in self.book.pending(now - seconds, now):  # not cancelled
                entry = self.book.keep(entry)
                entry.energy_kwh -= power_kw * seconds / HOUR
                entry.on_seconds += seconds

    def observe(self, now: float, metered_kw: float | None) -> None:
        if self._metered_kw is None and not self.switch.on:  # a meter that comes in drawing is news too
            self._quiet_at = now
        self._metered_kw = metered_kw
        self.book.close_lapsed(now)
        for entry in self.book.pending(now, now):
            if self._is_over(entry, now):
                if self.load.one_piece and entry.on_seconds < self.load.run_seconds - _CUT_SECONDS:
                    self._cut_at = now
                self.finish(entry)
        self._notice_hand_start(now)

    def check_following(self, answer: Answer | None, now: float) -> None:
        """A released load may do as it likes."""
        self.following.observe(None if self._released else answer, self._active, now)
        if self.following.is_watching_a_job:
            self.following.jobs_open({entry.key for entry in self.book.pending(now, now)})

    def lose_meter(self) -> None:
        """While no readings are looked at, the last one must not go on counting."""
        self._metered_kw = None

    def warnings(self, now: float) -> list[Notice]:
        found = self.following.warnings()
        if 0 <= now - self._cut_at < DAY / 2:
            message = "It was released during its last run, which is not repeated. Check that it finished."
            found.append(Notice("job_interrupted", self.name, message))
        return found

    def finish(self, entry: Entry) -> None:
        self.book.close(entry)
        self.events += 1
        self._active = None

    def wanted(self, schedule: Schedule, now: float, leader_runs: bool) -> SwitchCommand:
        """What the schedule asks for now. A one-piece job that is due is marked as started here."""
        pending = {entry.key: entry for entry in self.book.pending(now, now + GRACE_SECONDS)}
        plans = [plan for plan in schedule.demand.jobs if plan.job.load == self.name]
        self._active, self._run_end = self.running_piece(now), math.inf
        if self.following.idle_job in pending and not self.load.one_piece:
            self._active = self.book.keep(pending[self.following.idle_job])
            offer_kw = self._power_kw(now, self.load.least_kw or _OFFER_KW)
            return self.command("on", offer_kw, "Offering power until it takes it")
        for plan in plans:
            run = next((run for run in plan.runs if run.start <= now < run.end), None)
            entry = pending.get(plan.job.key)
            if not run or not entry or self._active not in (None, entry):
                continue
            if self.load.one_piece and entry.started_at is None:
                if leader_runs:
                    return self.command("off", 0, f"Waiting for {self.load.after} to finish")
                self._start(entry, now)
            self._active, self._run_end = self.book.keep(entry), run.end
            slot = max(0, schedule.slots.index(now))
            share = open_times(schedule.problem, plan.job)[1][slot] if self.load.modulates else 1
            planned_kw = max(float(plan.power_kw[slot] / (share or 1)), self._needed_kw(entry, now))
            if planned_kw >= schedule.problem.settings.loads[self.name].peak_kw - 1e-3:
                planned_kw = self.load.peak_kw  # more than a weak car has shown, to see if it recovers
            return self.command(
                "on", self._power_kw(now, planned_kw), reasons.for_run(schedule, self.name, run)
            )
        if self._active:
            return self.command("on", self._power_kw(now, 0), "It has started, so it runs to its end")
        runs: list[Run] = sorted(run for plan in plans for run in plan.runs)
        return self.command("off", 0, reasons.for_waiting(schedule, runs, now))

    def overridden(self, mode: SwitchMode, reason: str, now: float) -> SwitchCommand:
        """Held off, a running piece is over. Held on, the load works on whatever job is open."""
        if mode == "off" and (running := self.running_piece(now)):
            self.finish(running)
        self._active, self._run_end = self._open_job(now) if mode == "on" else None, math.inf
        if self._active and self.load.one_piece and self._active.started_at is None:
            self._start(self._active, now)
        return self.command(mode, self.load.peak_kw if mode == "on" else 0.0, reason)

    def claim(self, command: SwitchCommand, now: float, overridden: bool) -> Claim | None:
        """Its claim on the import budget. None if it is off, or must not be interrupted."""
        load, entry, wanted_kw = self.load, self._active, command.power_kw
        if command.mode != "on" or load.one_piece:
            return None
        least_kw = min(max(load.least_kw, _LEAST_CAR_KW), wanted_kw) if load.modulates else wanted_kw
        # An offer costs nothing while it is not taken, and a new plan comes when it is.
        if overridden or (entry and entry.key == self.following.idle_job):
            needed_kw = wanted_kw
        else:
            needed_kw = self._needed_kw(entry, now) if entry else 0.0
        return Claim(
            self.name,
            _CAR_RANK if load.modulates else _INTERRUPTIBLE_RANK,
            wanted_kw,
            least_kw,
            max(_CAR_PAUSE_SECONDS if load.modulates else _PAUSE_SECONDS, 60 * load.min_off_minutes),
            step_kw=load.kw_per_ampere or _LEAST_CAR_KW if load.modulates else None,
            needed_kw=needed_kw,
            seconds=self._run_end - now,
        )

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> SwitchCommand:
        return SwitchCommand("load", self.name, mode, power_kw, reason)

    def sent(self, command: SwitchCommand, now: float) -> None:
        self.commanded_kw, self._released = command.power_kw, command.mode == "release"
        if command.mode == "on":
            self._quiet_at = None
        else:
            self._active = None
        if (on := command.mode == "on") != self.switch.on and (on or not self._drawing_by_hand(now)):
            self.switch = Switch(on, now)

    def _power_kw(self, now: float, planned_kw: float) -> float:
        load = self.load
        if load.modulates:
            power_kw = max(planned_kw, load.least_kw)
            if step_kw := load.kw_per_ampere:  # up, or the job would fall behind. The budget rounds down
                power_kw = math.ceil(power_kw / step_kw - 0.1) * step_kw
            return round(min(power_kw, load.peak_kw), 3)
        elapsed = now - self._active.started_at if self._active and self._active.started_at else 0
        step = int(max(0, elapsed) / load.run_seconds * len(load.steps_kw))
        return load.steps_kw[min(step, len(load.steps_kw) - 1)]

    def _needed_kw(self, entry: Entry, now: float) -> float:
        """The power under which the job would miss its deadline, even at full power in all later slots."""
        load, seconds = self.load, max(entry.deadline - now, 1.0)
        if not load.modulates:
            return load.peak_kw if seconds_left(load, entry) >= seconds - GRACE_SECONDS else 0.0
        slot_seconds = min(self._step_seconds - now % self._step_seconds, seconds)
        # At the very end, a last trifle is not worth a new peak.
        later_kwh = load.peak_kw * (seconds - slot_seconds + GRACE_SECONDS / 2) / HOUR
        return min(max(0.0, entry.energy_kwh - later_kwh) * HOUR / slot_seconds, load.peak_kw)

    def _is_over(self, entry: Entry, now: float) -> bool:
        if entry.started_at is not None:  # a machine that is still drawing is not cut off
            ends_at = entry.started_at + self.load.run_seconds * (2 if self.drawing else 1)
            return not entry.started_at - GRACE_SECONDS <= now < ends_at
        resting = entry is not self._active and entry.energy_kwh < self.load.run_kwh
        return not self.load.one_piece and seconds_left(self.load, entry) <= (
            GRACE_SECONDS / 2 if resting else 0.5
        )

    def _open_job(self, now: float) -> Entry | None:
        return next(iter(self.book.pending(now, now)), None)

    def _start(self, entry: Entry, at: float) -> None:
        self.book.keep(entry).started_at = at
        self.events += 1

    def _drawing_by_hand(self, now: float) -> bool:
        return self.drawing and self._quiet_at is not None and now - self._quiet_at >= _HAND_SECONDS

    def _notice_hand_start(self, now: float) -> None:
        if self._metered_kw is not None and not self.drawing:
            self._quiet_at = now
        elif self._drawing_by_hand(now) and not self.switch.on and not self.running_piece(now):
            self.switch, self.surprised = Switch(True, now), True
            if self.load.one_piece:
                load = self.load
                entry = self._open_job(now) or self.book.extra(now, now + load.run_seconds, load.run_kwh)
                self._start(entry, now - _HAND_SECONDS)
