"""Runs one load's jobs when the schedule says, and keeps count of what has been done."""

from typing import Any

from edgeagent.core.commands import SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR
from edgeagent.cycle.job_book import Entry, JobBook, seconds_left
from edgeagent.plan import reasons
from edgeagent.plan.jobs import open_times
from edgeagent.plan.problem import GRACE_SECONDS, Job, Run, Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_HAND_SECONDS = 5  # drawing this long with no command is a start by hand, and not a blip
_CUT_SECONDS = 300  # a run that lacked its command for longer than this was interrupted


class LoadControl:
    def __init__(self, settings: Settings, name: str, state: dict[str, Any] | None) -> None:
        self.name, self.load = name, settings.loads[name]
        self.book = JobBook(self.load, settings.site.calendar, state)
        on, since = (state or {}).get("switch", Switch())
        self.switch = Switch(bool(on), float(since))
        self.events = 0  # starts and ends, which must be on disk before they take effect
        self.surprised = False  # the schedule no longer tells what this load does
        self.commanded_kw = 0.0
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
            and (e.started_at is not None or e.deadline - seconds_left(self.load, e) < until)
        ]

    @property
    def drawing(self) -> bool:
        return (self._metered_kw or 0) > max(0.02, 0.03 * self.load.peak_kw)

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
                self.book.keep(entry).energy_kwh -= power_kw * seconds / HOUR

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

    def lose_meter(self) -> None:
        """While no readings are looked at, the last one must not go on counting."""
        self._metered_kw = None

    def warnings(self, now: float) -> list[Notice]:
        if not 0 <= now - self._cut_at < DAY / 2:
            return []
        message = "It was released during its last run, which is not repeated. Check that it finished."
        return [Notice("job_interrupted", self.name, message)]

    def finish(self, entry: Entry) -> None:
        self.book.close(entry)
        self.events += 1
        self._active = None

    def wanted(self, schedule: Schedule, now: float, leader_runs: bool) -> SwitchCommand:
        """What the schedule asks for now. A one-piece job that is due is marked as started here."""
        pending = {entry.key: entry for entry in self.book.pending(now, now + GRACE_SECONDS)}
        plans = [plan for plan in schedule.demand.jobs if plan.job.load == self.name]
        self._active = self.running_piece(now)
        for plan in plans:
            run = next((run for run in plan.runs if run.start <= now < run.end), None)
            entry = pending.get(plan.job.key)
            if not run or not entry or self._active not in (None, entry):
                continue
            if self.load.one_piece and entry.started_at is None:
                if leader_runs:
                    return self.command("off", 0, f"Waiting for {self.load.after} to finish")
                self._start(entry, now)
            self._active = self.book.keep(entry)
            slot = max(0, schedule.slots.index(now))
            share = open_times(schedule.problem, plan.job)[1][slot] if self.load.modulates else 1
            planned_kw = float(plan.power_kw[slot] / (share or 1))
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
        self._active = self._open_job(now) if mode == "on" else None
        if self._active and self.load.one_piece and self._active.started_at is None:
            self._start(self._active, now)
        return self.command(mode, self.load.peak_kw * (mode == "on"), reason)

    def command(self, mode: SwitchMode, power_kw: float, reason: str) -> SwitchCommand:
        return SwitchCommand("load", self.name, mode, power_kw, reason)

    def sent(self, command: SwitchCommand, now: float) -> None:
        self.commanded_kw = command.power_kw
        if command.mode == "on":
            self._quiet_at = None
        else:
            self._active = None
        if (on := command.mode == "on") != self.switch.on and (on or not self._drawing_by_hand(now)):
            self.switch = Switch(on, now)

    def _power_kw(self, now: float, planned_kw: float) -> float:
        load = self.load
        if load.modulates:
            return round(min(max(planned_kw, load.min_power_kw), load.peak_kw), 3)
        elapsed = now - self._active.started_at if self._active and self._active.started_at else 0
        step = int(max(0, elapsed) / load.run_seconds * len(load.steps_kw))
        return load.steps_kw[min(step, len(load.steps_kw) - 1)]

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
