"""Proposes to run one load's jobs when the schedule says, or an override or spare energy calls for it."""

import math
from typing import Self

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.job_book import Entry, seconds_left
from edgeagent.assets.load.plan import job_reason, spare_reason
from edgeagent.assets.load.progress import LoadProgress
from edgeagent.assets.load.spare import sun_price
from edgeagent.assets.load.types import JobPlan, LoadPlan
from edgeagent.control.frame import LAST_RANK, Frame, Proposal, SpareWish
from edgeagent.control.protocols import Earlier
from edgeagent.plan import peak, reasons
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_START_UP_SECONDS = 300


def make_load_controls(settings: Settings, earlier: Earlier) -> list["LoadControl"]:
    controls = {name: LoadControl.resumed(settings, name, earlier) for name in settings.assets_of(Load)}
    for control in controls.values():
        control.leader = controls.get(control.load.after or "")
    return list(controls.values())


class LoadControl(LoadProgress):
    """Makes the proposals. All changes of state are in `LoadProgress`."""

    rank = 1

    @classmethod
    def resumed(cls, settings: Settings, name: str, earlier: Earlier) -> Self:
        """The earlier control if nothing has changed for it, or else a new one with the stored jobs."""
        config = settings.assets[name]
        assert isinstance(config, Load)
        same = name, config, settings.site.calendar
        for control in earlier.controls:
            if isinstance(control, cls) and (control.name, control.load, control.book.calendar) == same:
                return control
        state = earlier.state.get(Load.table, {}).get(name) or {}
        return cls(settings, name, config, earlier.devices[name], state)

    def propose(self, frame: Frame) -> Proposal:
        if override := frame.overrides.get(self.name):
            return self._overridden(frame, override.mode == "on")
        if frame.knows_time and (piece := self.book.started):
            return self._running_piece(frame, piece)
        if frame.schedule is None:
            return self.by_itself(frame.no_plan_reason)
        return self._planned(frame, frame.schedule)._replace(spare=self._spare_wish(frame, frame.schedule))

    def by_itself(self, reason: str) -> Proposal:
        """A release. A programme that is under way gets it even if its power does not fit."""
        is_under_way = self.load.one_piece and (self.book.started or self._is_drawing)
        return self.handed_back(reason) if is_under_way else super().by_itself(reason)

    def _overridden(self, frame: Frame, is_on: bool) -> Proposal:
        """The proposal under an override. While it is `on`, the time counts towards any open job."""
        load, reason = self.load, frame.override_reason(self.name)
        if not is_on:
            return self.proposal("off", 0, reason)
        job = self._open_job(frame.now)
        is_running = load.one_piece and (job.started_at is not None if job else self._mode == "on")
        proposal = self.proposal("on", load.peak_kw, reason, slack_seconds=0, urgent_kw=load.peak_kw, job=job)
        return proposal._replace(is_locked=is_running, is_start=load.one_piece and not is_running)

    def _running_piece(self, frame: Frame, piece: Entry) -> Proposal:
        load, reason = self.load, "It has started, so it runs to its end"
        for plan in self._job_plans(frame.schedule):
            if frame.schedule and plan.job.key == piece.key and plan.runs and frame.now < plan.runs[0].end:
                reason = job_reason(frame.schedule, self.name, plan.runs[0])
        step = int(max(0, frame.now - (piece.started_at or 0)) / load.run_seconds * len(load.steps_kw))
        rest_kw = load.steps_kw[min(step, len(load.steps_kw) - 1) :]
        return self.proposal(
            "on", rest_kw[0], reason, is_locked=True, later_kw=max(rest_kw) - rest_kw[0], job=piece
        )

    def _planned(self, frame: Frame, schedule: Schedule) -> Proposal:
        now, plans = frame.now, self._job_plans(schedule)
        pending = {entry.key: entry for entry in self.book.pending(now, now + GRACE_SECONDS)}
        if entry := pending.get(self._idle_job or ""):
            # The load is idle, so staying on costs nothing. When it starts, a new plan is made.
            power_kw, reason = self._offered_kw(), "Switched on, and waiting for it to start"
            return self.proposal("on", power_kw, reason, urgent_kw=power_kw, job=entry)
        for plan in plans:
            run = next((run for run in plan.runs if run.start <= now < run.end), None)
            if run and (entry := pending.get(plan.job.key)):
                proposal = self.proposal(
                    "on",
                    self._planned_kw(frame, schedule, plan, entry),
                    job_reason(schedule, self.name, run),
                    slack_seconds=entry.deadline - now - seconds_left(self.load, entry),
                    urgent_kw=self._needed_kw(frame, entry),
                    seconds=run.end - now,
                    job=entry,
                )
                return (
                    self._start_of_piece(frame, schedule, plan, proposal) if self.load.one_piece else proposal
                )
        for plan in plans:
            if (entry := pending.get(plan.job.key)) and jobs.was_crowded_out(schedule, plan, frame.slot):
                reason = "Running sooner than planned, since there is headroom and it costs no more"
                early = self.proposal("on", self.load.peak_kw, reason, counts_on_others=False, job=entry)
                return early._replace(rank=LAST_RANK)
        if bought_kw := self._cheap_import_kw(frame, schedule):
            doing = f"Running at {reasons.price(schedule.problem.prices.buy[frame.slot])} per kWh"
            return self.proposal("on", bought_kw, spare_reason(self.load, doing), is_spare=True)
        runs = sorted(run for plan in plans for run in plan.runs)
        if self.load.worth_per_kwh is not None and not any(run.start > now for run in runs):
            return self.proposal("off", 0, self._why_no_spare(schedule, frame.slot, self.load.worth_per_kwh))
        return self.proposal("off", 0, reasons.for_waiting(schedule, runs, now))

    def _why_no_spare(self, schedule: Schedule, slot: int, worth_per_kwh: float) -> str:
        problem, plan = schedule.problem, schedule.plans(LoadPlan).get(self.name)
        if problem.prices.buy[slot] >= worth_per_kwh:
            return "Waiting for spare sun, or a price under what it is worth"
        later = slot + 1 + np.flatnonzero(plan.spare_kw[slot + 1 :]) if plan else ()
        better = (reasons.for_better_price(problem, slot, int(each)) for each in later)
        return next(
            filter(None, better), "The price is under what it is worth, but there is no headroom for more now"
        )

    def _start_of_piece(
        self, frame: Frame, schedule: Schedule, plan: JobPlan, proposal: Proposal
    ) -> Proposal:
        """The proposal to start a programme. It asks for the peak power, since the run cannot stop."""
        load, problem = self.load, schedule.problem
        if self.leader and self.leader.book.started:
            return self.proposal("off", 0, f"Waiting for {load.after} to finish")
        is_partial = problem.prices.buy_estimated[frame.slot] or len(problem.assets) < len(frame.site.assets)
        is_early = frame.elapsed - self._first_planned_at < _START_UP_SECONDS
        if is_partial and is_early and proposal.slack_seconds > _START_UP_SECONDS:
            return self.proposal("off", 0, "Waiting for the first prices and readings")
        # The plan fits its slot means just under the peak target, so a small error must not hold it up.
        mean_share = (1 - peak.RESERVE_SHARE) * float(plan.power_kw.max()) / load.peak_kw
        return proposal._replace(
            wanted_kw=load.peak_kw, is_start=True, mean_share=mean_share, seconds=math.inf
        )

    def _spare_wish(self, frame: Frame, schedule: Schedule) -> SpareWish | None:
        load, slot = self.load, frame.slot
        if (
            load.worth_per_kwh is None
            or schedule.fallback
            or sun_price(schedule.problem)[slot] >= load.worth_per_kwh
        ):
            return None
        plan = schedule.plans(LoadPlan).get(self.name)
        planned_kw = float(plan.power_kw[slot]) if plan and plan.spare_kw[slot] else 0.0
        least_kw = max(load.least_kw, load.step_kw or 0)
        return SpareWish(
            load.worth_per_kwh,
            least_kw,
            ahead_of_storage_kw=max(planned_kw, least_kw) if planned_kw >= least_kw / 2 else 0.0,
            reason=spare_reason(load, "Running on spare sun"),
            on_seconds=60 * load.min_on_minutes,
            off_seconds=60 * load.min_off_minutes,
            is_taken=not self._is_full,
        )

    def _cheap_import_kw(self, frame: Frame, schedule: Schedule) -> float:
        """The power to draw now because import costs less than `worth_per_kwh`. It keeps the least times."""
        load = self.load
        if load.worth_per_kwh is None or (plan := schedule.plans(LoadPlan).get(self.name)) is None:
            return 0.0
        spare_kw, held_seconds = float(plan.spare_kw[frame.slot]), abs(frame.now - self.switch.since)
        runs = schedule.problem.prices.buy[frame.slot] < load.worth_per_kwh and spare_kw > load.least_kw / 2
        if held_seconds < 60 * (load.min_on_minutes if self.switch.on else load.min_off_minutes):
            runs = self.switch.on and self._on_spare
        return self._settable_kw(spare_kw) if runs else 0.0

    def _planned_kw(self, frame: Frame, schedule: Schedule, plan: JobPlan, entry: Entry) -> float:
        return self.load.steps_kw[0]

    def _offered_kw(self) -> float:
        """The power to offer a load that is switched on, but draws nothing."""
        return self.load.peak_kw

    def _settable_kw(self, wanted_kw: float) -> float:
        """The nearest power that the load can be set to."""
        return self.load.peak_kw

    def _needed_kw(self, frame: Frame, entry: Entry) -> float:
        """The power under which the job would miss its deadline."""
        is_urgent = seconds_left(self.load, entry) >= max(entry.deadline - frame.now, 1.0) - GRACE_SECONDS
        return self.load.peak_kw if is_urgent else 0.0
