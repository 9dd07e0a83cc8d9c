"""Runs one load's jobs when the schedule says, and keeps count of what has been done."""

import math
from collections.abc import Mapping
from typing import Any, Self

from edgeagent.assets.load.config import Load
from edgeagent.assets.load.following import Appetite, LoadFollowing, is_drawing
from edgeagent.assets.load.job_book import Entry, JobBook, seconds_left
from edgeagent.assets.load.plan import job_reason, spare_reason
from edgeagent.assets.load.spare import sun_price
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook, LoadPlan
from edgeagent.control.balance import Balance, live_value
from edgeagent.control.budget import Budget
from edgeagent.control.protocols import ConsumerControl, ControlStep, Earlier
from edgeagent.control.requests import JobRequest
from edgeagent.control.sharing import Claim
from edgeagent.control.spare_sun import SpareWish
from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import DAY, HOUR
from edgeagent.plan import reasons
from edgeagent.plan.problem import GRACE_SECONDS, Run, Switch
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_HAND_SECONDS = 5  # drawing this long with no command is a start by hand, and not a blip
_CUT_SECONDS = 300  # a run that lacked its command for longer than this was interrupted
_PAUSE_SECONDS = 120
_START_UP_SECONDS = 300


def make_load_controls(settings: Settings, earlier: Earlier) -> list["LoadControl"]:
    controls = {name: LoadControl.going_on(settings, name, earlier) for name in settings.assets_of(Load)}
    for control in controls.values():
        control.leader = controls.get(control.load.after or "")
    return list(controls.values())


class LoadControl(ConsumerControl):
    rank = 1

    @classmethod
    def going_on(cls, settings: Settings, name: str, earlier: Earlier) -> Self:
        """The earlier control if nothing has changed for it, or else a new one with the stored jobs."""
        config = settings.assets[name]
        assert isinstance(config, Load)
        for control in earlier.controls:
            if isinstance(control, cls) and (control.name, control.load, control.book.calendar) == (
                name,
                config,
                settings.site.calendar,
            ):
                return control
        return cls(settings, name, config, earlier.state.get(Load.table, {}).get(name))

    def __init__(self, settings: Settings, name: str, load: Load, state: dict[str, Any] | None) -> None:
        super().__init__(name, load.topic)
        self.load = load
        self.leader: LoadControl | None = None  # the load that it runs after
        self._step_seconds = settings.site.step_seconds
        self.book = JobBook(self.load, settings.site.calendar, state)
        on, since = (state or {}).get("switch", Switch())
        self.switch = Switch(bool(on), float(since))
        self._started_by_hand = False  # since the last plan
        self.commanded_kw = 0.0
        self.following = LoadFollowing(name, self.load)
        self._appetite = Appetite()
        # Whether the command being made, and the last one sent, are for spare energy beyond any job.
        self._on_spare = self._was_on_spare = False
        self._released = True
        self._first_planned_at: float | None = None
        self._run_end = math.inf
        self._cut_at = 0.0  # when a run last ended that had been interrupted
        self._active: Entry | None = None  # the job that the last command was for
        self._metered_kw: float | None = None
        self._quiet_at: float | None = None  # the meter last showed nothing, with no command to run since

    def state(self) -> dict[str, Any]:
        return {self.name: self.book.state() | {"switch": list(self.switch)}}

    def standing(self, now: float, until: float, schedule: Schedule | None) -> dict[str, LoadOutlook]:
        self._started_by_hand = False
        jobs = tuple(self._jobs(now, until, schedule))
        spare_kwh = 0.0 if self._appetite.is_sated(now) else math.inf
        return {self.name: LoadOutlook(self.load, jobs, self.switch, spare_kwh)}

    def circumstances(self, now: float) -> object:
        return self.following.idle_job, self._appetite.is_sated(now)

    def is_surprised(self, schedule: Schedule | None, snapshot: Snapshot) -> bool:
        return self._started_by_hand

    def request(self, request: JobRequest, now: float) -> str:
        return self.book.request(request, now)

    def _job_plans(self, schedule: Schedule | None) -> tuple[JobPlan, ...]:
        plan = schedule.assets.get(self.name) if schedule else None
        return plan.jobs if isinstance(plan, LoadPlan) else ()

    def _jobs(self, now: float, until: float, schedule: Schedule | None) -> list[Job]:
        """The jobs to plan. A window's run that could still come wholly after `until` is left out."""
        if self.switch.since > now + GRACE_SECONDS:  # by a clock that has been put right since
            self.switch = Switch(self.switch.on, now)
        planned = {plan.job.key: plan.runs for plan in self._job_plans(schedule)}
        return [
            Job(e.key, self.name, e.earliest, e.deadline, e.energy_kwh, e.started_at, planned.get(e.key, ()))
            for e in self.book.pending(now, until)
            if not self._is_over(e, now)
            and e.key != self.following.idle_job
            and (
                e.started_at is not None
                or e.requested
                or e.is_target
                or e.deadline - seconds_left(self.load, e) < until
            )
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
            entry = self._active or (self._open_job(now) if self.drawing or self._on_spare else None)
            power_kw = self._counted_kw()
            if entry and power_kw and entry in self.book.pending(now - seconds, now):  # not cancelled
                entry = self.book.keep(entry)
                entry.energy_kwh -= power_kw * seconds / HOUR
                entry.on_seconds += seconds

    def observe(self, live: Mapping[str, Reading], now: float) -> None:
        if self._metered_kw is None and not self.switch.on:  # a meter that comes in drawing is news too
            self._quiet_at = now
        self._metered_kw = live_value(live, self.load.power_input)
        self.book.close_lapsed(now)
        for entry in self.book.pending(now, now):
            if self._is_over(entry, now):
                if self.load.one_piece and entry.on_seconds < self.load.run_seconds - _CUT_SECONDS:
                    self._cut_at = now
                self.finish(entry)
        self._notice_hand_start(now)

    def check_following(self, balance: Balance, budget: Budget, now: float) -> None:
        answer = None if self._released else balance.assets[self.name].answer  # released, it may do anything
        self._appetite.observe(self._on_spare, None if self._metered_kw is None else self.drawing, now)
        if answer and self._on_spare and not self._active and answer.measured_kw < answer.told_kw:
            answer = None  # spare energy is only an offer
        self.following.observe(answer, self._active, now, self._may_be_full)
        if self.following.is_watching_a_job:
            self.following.jobs_open({entry.key for entry in self.book.pending(now, now)})

    @property
    def _may_be_full(self) -> bool:
        return False

    def observe_released(self, live: Mapping[str, Reading], now: float) -> None:
        """Forget the sub-meter, or its last reading would go on counting."""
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

    def wanted(self, step: ControlStep) -> SwitchCommand:
        """What the schedule asks for now. A one-piece job that is due is marked as started here."""
        schedule, now, self._on_spare = step.schedule, step.now, False
        self._first_planned_at = self._first_planned_at or now
        pending = {entry.key: entry for entry in self.book.pending(now, now + GRACE_SECONDS)}
        plans = self._job_plans(schedule)
        self._active, self._run_end = self.running_piece(now), math.inf
        if self.following.idle_job in pending and not self.load.one_piece:
            self._active = self.book.keep(pending[self.following.idle_job])
            return self.command("on", self._running_kw(now), "Switched on, and waiting for it to start")
        for plan in plans:
            run = next((run for run in plan.runs if run.start <= now < run.end), None)
            entry = pending.get(plan.job.key)
            if not run or not entry or self._active not in (None, entry):
                continue
            if self.load.one_piece and entry.started_at is None:
                if self.leader and self.leader.running_piece(now):
                    return self.command("off", 0, f"Waiting for {self.load.after} to finish")
                if self._awaits_inputs(entry, step):
                    return self.command("off", 0, "Waiting for the first prices and readings")
                self._start(entry, now)
            self._active, self._run_end = self.book.keep(entry), run.end
            power_kw = self._planned_kw(schedule, plan, entry, now)
            return self.command("on", power_kw, job_reason(schedule, self.name, run))
        if self._active:
            return self.command("on", self._running_kw(now), "It has started, so it runs to its end")
        if bought_kw := self._cheap_import_kw(step):
            self._on_spare, price = True, reasons.price(schedule.problem.prices.buy[step.slot])
            return self.command("on", bought_kw, spare_reason(self.load, f"Running at {price} per kWh"))
        runs: list[Run] = sorted(run for plan in plans for run in plan.runs)
        if self.load.worth_per_kwh is not None and not any(run.start > now for run in runs):
            return self.command("off", 0, "Waiting for spare sun, or a price under what it is worth")
        return self.command("off", 0, reasons.for_waiting(schedule, runs, now))

    def _awaits_inputs(self, entry: Entry, step: ControlStep) -> bool:
        """The agent's first plans may lack prices or an asset's sensor, and a start cannot be taken back."""
        problem = step.schedule.problem
        is_partial = problem.prices.buy_estimated[step.slot] or len(problem.assets) < len(
            problem.settings.assets
        )
        is_early = 0 <= step.now - (self._first_planned_at or 0) < _START_UP_SECONDS
        has_time = entry.deadline - step.now > self.load.run_seconds + _START_UP_SECONDS
        return bool(is_partial and is_early and has_time)

    def spare_wish(self, step: ControlStep) -> SpareWish | None:
        load, problem = self.load, step.schedule.problem
        if load.worth_per_kwh is None or step.schedule.fallback or self.name in step.overrides:
            return None
        if sun_price(problem)[step.slot] >= load.worth_per_kwh:
            return None
        plan = step.schedule.plans(LoadPlan).get(self.name)
        planned_kw = float(plan.power_kw[step.slot]) if plan and plan.spare_kw[step.slot] else 0.0
        least_kw = max(load.least_kw, load.step_kw or 0)
        return SpareWish(
            load.worth_per_kwh,
            least_kw,
            load.peak_kw,
            load.step_kw,
            ahead_of_storage_kw=max(planned_kw, least_kw) if planned_kw >= least_kw / 2 else 0.0,
            on_seconds=60 * load.min_on_minutes,
            off_seconds=60 * load.min_off_minutes,
            is_taken=not self._appetite.is_sated(step.now),
        )

    def on_spare(self, power_kw: float) -> SwitchCommand:
        self._on_spare = True
        return self.command("on", power_kw, spare_reason(self.load, "Running on spare sun"))

    def _cheap_import_kw(self, step: ControlStep) -> float:
        """The power at which it runs now because import costs less than its worth, within its least times."""
        load, plan = self.load, step.schedule.plans(LoadPlan).get(self.name)
        if plan is None or load.worth_per_kwh is None:
            return 0.0
        spare_kw, held_seconds = float(plan.spare_kw[step.slot]), abs(step.now - self.switch.since)
        is_cheap = step.schedule.problem.prices.buy[step.slot] < load.worth_per_kwh
        runs = is_cheap and spare_kw > load.least_kw / 2
        if held_seconds < 60 * (load.min_on_minutes if self.switch.on else load.min_off_minutes):
            runs = self.switch.on and self._was_on_spare
        return self._settable_kw(spare_kw) if runs else 0.0

    def _settable_kw(self, wanted_kw: float) -> float:
        """The nearest power that it can be told."""
        return self.load.peak_kw

    def overridden(self, mode: SwitchMode, reason: str, now: float) -> SwitchCommand:
        """An override `off` ends a running job. Under `on`, the load works on whatever job is open."""
        self._on_spare = False
        if mode == "off" and (running := self.running_piece(now)):
            self.finish(running)
        self._active, self._run_end = self._open_job(now) if mode == "on" else None, math.inf
        if self._active and self.load.one_piece and self._active.started_at is None:
            self._start(self._active, now)
        return self.command(mode, self.load.peak_kw if mode == "on" else 0.0, reason)

    def claim(self, command: SwitchCommand, now: float, overridden: bool) -> Claim | None:
        load, entry, wanted_kw = self.load, self._active, command.power_kw
        if command.mode != "on" or load.one_piece:
            return None
        # An offer costs nothing while it is not taken, and a new plan comes when it is.
        if overridden or (entry and entry.key == self.following.idle_job):
            needed_kw = wanted_kw
        else:
            needed_kw = self._needed_kw(entry, now) if entry else 0.0
        return Claim(
            self.name,
            self.rank,
            wanted_kw,
            least_kw=wanted_kw,
            pause_seconds=max(_PAUSE_SECONDS, 60 * load.min_off_minutes),
            needed_kw=needed_kw,
            seconds=self._run_end - now,
        )

    def sent(self, commands: Mapping[str, Command], now: float) -> None:
        command = commands[self.name]
        assert isinstance(command, SwitchCommand)
        self.commanded_kw, self._released = command.power_kw, command.mode == "release"
        if command.mode == "on":
            self._quiet_at = None
        else:
            self._active, self._on_spare = None, False
        self._was_on_spare = self._on_spare
        if (on := command.mode == "on") != self.switch.on and (on or not self._drawing_by_hand(now)):
            self.switch = Switch(on, now)

    def _planned_kw(self, schedule: Schedule, plan: JobPlan, entry: Entry, now: float) -> float:
        """The power to command during a planned run."""
        return self._running_kw(now)

    def _counted_kw(self) -> float:
        """The power that counts towards its job. A load that is on or off has a time to run, at any power."""
        return self.load.peak_kw if self.drawing else self.drawn_kw()

    def _running_kw(self, now: float) -> float:
        """The power to command where no plan gives one."""
        load = self.load
        elapsed = now - self._active.started_at if self._active and self._active.started_at else 0
        step = int(max(0, elapsed) / load.run_seconds * len(load.steps_kw))
        return load.steps_kw[min(step, len(load.steps_kw) - 1)]

    def _needed_kw(self, entry: Entry, now: float) -> float:
        """The power under which the job would miss its deadline."""
        is_urgent = seconds_left(self.load, entry) >= max(entry.deadline - now, 1.0) - GRACE_SECONDS
        return self.load.peak_kw if is_urgent else 0.0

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
            self.switch, self._started_by_hand = Switch(True, now), True
            if self.load.one_piece:
                load = self.load
                entry = self._open_job(now) or self.book.extra(now, now + load.run_seconds, load.run_kwh)
                self._start(entry, now - _HAND_SECONDS)
