"""Plans the jobs of loads, and says why each runs when it does, or why it is missed."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.config import Load
from edgeagent.assets.load.interruptible import InterruptibleBuilder, build_interruptible
from edgeagent.assets.load.later_prices import with_later_price
from edgeagent.assets.load.own_rule import place_job
from edgeagent.assets.load.spare import SpareBuilder
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook, LoadPlan
from edgeagent.assets.load.uninterruptible import build_uninterruptible
from edgeagent.core.errors import Notice
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan import peak, reasons
from edgeagent.plan.problem import GRACE_SECONDS, AssetOutlook, Problem, Run
from edgeagent.plan.protocols import ConsumerPlanner, PlanInputs, Plans, RuleStep, Solved
from edgeagent.plan.reasons import clock
from edgeagent.plan.schedule import AssetPlan, Schedule
from edgeagent.plan.site_model import SiteModel


class LoadPlanner(ConsumerPlanner):
    keeps_first_answer = True
    outlook_type: ClassVar[type[LoadOutlook]] = LoadOutlook
    builder_type: ClassVar[type[InterruptibleBuilder]] = InterruptibleBuilder

    def outlook(self, name: str, config: Load, inputs: PlanInputs) -> AssetOutlook:
        planner_input = inputs.planner_input(name, self.outlook_type) or self.outlook_type(config)
        open_jobs = tuple(with_later_price(job, config, inputs) for job in planner_input.jobs)
        return replace(planner_input, config=config, jobs=open_jobs)

    def has_choices(self, problem: Problem) -> bool:
        return any(
            load.jobs or load.config.worth_per_kwh is not None for load in self._loads(problem).values()
        )

    def unavoidable_kw(self, problem: Problem) -> Iterator[Floats]:
        for name, load in self._loads(problem).items():
            yield jobs.overridden_kw(problem, name)
            yield from (jobs.piece_plan(problem, job, job.started_at).power_kw for job in load.jobs)

    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        problem, loads = site.problem, self._loads(site.problem)
        for name in loads:
            site.draw_fixed(jobs.overridden_kw(problem, name))
        one_piece = [name for name, load in loads.items() if load.config.one_piece]
        whole = build_uninterruptible(site, one_piece)
        split = build_interruptible(
            site, [name for name in loads if name not in one_piece], self.builder_type
        )
        spare = {
            name: SpareBuilder(site, name, [builder for builder in split if builder.job.load == name])
            for name, load in loads.items()
            if load.config.worth_per_kwh is not None
        }

        def read(x: Floats) -> Solved:
            planned = [builder.read(x) for builder in whole] + [builder.read(x) for builder in split]
            spare_kw = {name: builder.read(x) for name, builder in spare.items()}
            plans = {name: jobs.load_plan(problem, name, planned, spare_kw.get(name)) for name in loads}
            return Solved(plans, draws_less=any(builder.ends_early(x) for builder in split))

        return read

    def rule_steps(self, problem: Problem) -> Iterator[RuleStep]:
        """Jobs come before other consumers, the most urgent first."""
        for name, load in self._loads(problem).items():
            yield RuleStep((0,), name, partial(_without_jobs, problem, name))
            for job in load.jobs:
                yield RuleStep((0, *jobs.urgency(problem, job)), name, partial(place_job, problem, job))

    def needed_target_kw(self, problem: Problem) -> float:
        def needed_kw(load: Load, job: Job) -> float:
            hours = max(job.deadline - max(job.earliest, problem.now) - peak.LAST_SECONDS, 900) / HOUR
            return min(max(job.energy_kwh / hours, load.least_kw), load.peak_kw)

        loads = self._loads(problem).values()
        return sum(max((needed_kw(load.config, job) for job in load.jobs), default=0.0) for load in loads)

    def unbilled_cost(self, schedule: Schedule) -> float:
        """The energy that is left until after the horizon, less the worth of spare energy."""
        plans, hours, total = schedule.plans(LoadPlan), schedule.problem.hours, 0.0
        for name, load in self._loads(schedule.problem).items():
            total -= (load.config.worth_per_kwh or 0) * float(plans[name].spare_kw @ hours)
            for plan in plans[name].jobs:
                total += (plan.job.later_price or 0) * (plan.job.energy_kwh - float(plan.power_kw @ hours))
        return total

    def shortfalls(self, schedule: Schedule) -> Iterator[Notice]:
        plans = schedule.plans(LoadPlan)
        planned = [
            job for name in self._loads(schedule.problem) for job in plans[name].jobs if not job.job.expected
        ]
        for plan in sorted(planned, key=lambda plan: plan.job.deadline):
            yield from _missed_job(schedule.problem, plan)

    def _loads(self, problem: Problem) -> dict[str, LoadOutlook]:
        return problem.outlooks(self.outlook_type)


def _without_jobs(
    problem: Problem, name: str, _plans: Plans, headroom_kw: Floats
) -> tuple[AssetPlan, Floats]:
    return jobs.load_plan(problem, name, ()), np.zeros_like(headroom_kw)


def job_reason(schedule: Schedule, name: str, run: Run) -> str:
    """Why a load is on during this run."""
    if reason := reasons.for_any_run(schedule, name, run):
        return reason
    problem = schedule.problem
    source = reasons.energy_source(schedule, run, problem.prices.buy)
    job = next((plan.job for plan in schedule.plans(LoadPlan)[name].jobs if run in plan.runs), None)
    if job is None:
        return spare_reason(jobs.config_of(problem, name), f"Running {source}")
    deadline = job.deadline
    if job.expected:
        return f"If it is plugged in as usual: running {source}, to be done by {clock(problem, deadline)}"
    if run.end > deadline + GRACE_SECONDS:
        return f"Running {source}, as soon as it can: it was due by {clock(problem, deadline)}"
    with_peak = ", counting the peak fee" if problem.settings.tariff.has_demand_charge else ""
    return f"Running {source}, the cheapest time before {clock(problem, deadline)}{with_peak}"


def spare_reason(load: Load, doing: str) -> str:
    return f"{doing}, which costs less than the {reasons.price(load.worth_per_kwh or 0)} that it is worth"


def _missed_job(problem: Problem, plan: JobPlan) -> Iterator[Notice]:
    job, load = plan.job, jobs.config_of(problem, plan.job.load)
    if load.one_piece and plan.runs:
        if plan.runs[0].end <= job.deadline + GRACE_SECONDS or job.started_at is not None:
            return
        miss = f"ends late, at {clock(problem, plan.runs[0].end)}"
    elif load.one_piece:
        if job.later_price is not None:
            return
        miss = "cannot be planned"
    else:
        lacking_kwh = jobs.due_kwh(problem, job) - plan.power_kw @ problem.hours
        if lacking_kwh <= load.peak_kw * GRACE_SECONDS / 3600:
            return
        miss = f"falls {lacking_kwh:.1f} kWh short"
    needed = job.energy_kwh / load.run_kwh * load.run_seconds
    cure = "Ask for a later deadline." if job.kind == "extra" else "Widen its window."
    too_short = "its window is too short"
    if job.kind == "target":
        too_short, cure = "there is less time", "Plug it in sooner, or set a later target_time."
    if jobs.opens_at(problem, job) + needed <= job.deadline + GRACE_SECONDS:
        cause = f"The import limit, its least times or another job leave it no headroom. {cure}"
    elif job.load in problem.overrides:
        cause = "An override holds it back."
    else:
        cause = f"It needs {needed / 60:.0f} minutes, and {too_short}. {cure}"
    yield Notice("job_missed", job.load, f"The run due by {clock(problem, job.deadline)} {miss}. {cause}")
