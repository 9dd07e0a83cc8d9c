"""What goes into a load's plan, and what comes out."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from edgeagent.assets.load.config import Load
from edgeagent.core.series import HOUR, Bools, Floats
from edgeagent.plan.problem import AssetOutlook, Problem, Run, Switch
from edgeagent.plan.schedule import AssetPlan

# A window's usual run; one more, from a request or a start by hand; or a car's charge to its target.
JobKind = Literal["window", "extra", "target"]


@dataclass(frozen=True)
class Job:
    """One run of a load that is still to be done, in whole or in part."""

    key: str
    kind: JobKind
    load: str
    earliest: float
    deadline: float
    energy_kwh: float  # still to deliver
    started_at: float | None = None  # of a one-piece job, which then runs on
    planned: tuple[Run, ...] = ()  # in the last plan, which a new one leaves only for a clear gain
    later_price: float | None = None  # what a kWh is expected to cost if it is left until after the horizon
    expected: bool = False  # for a car that has yet to come, so a miss is no warning

    def goes_with(self, first: "Job") -> bool:
        """Whether this job has to wait for `first`, a job of its `after` load, as a dryer's for a wash."""
        if first.started_at is not None:
            return first.earliest < self.deadline
        if first.deadline <= self.earliest or self.deadline <= first.earliest:
            return False
        if self.kind == "extra":
            return first.kind == "extra" or first.earliest <= self.earliest + HOUR
        return first.earliest <= self.earliest + 12 * HOUR or first.deadline <= self.deadline


@dataclass(frozen=True)
class LoadOutlook(AssetOutlook):
    config: Load
    jobs: tuple[Job, ...] = ()
    switch: Switch = field(default_factory=Switch)
    spare_kwh: float = math.inf  # the most that it could take beyond its jobs
    present: Bools | None = None  # the slots in which it is connected. None if it always is

    def on_a_usual_day(self) -> Self:
        return replace(self, jobs=tuple(job for job in self.jobs if job.kind != "extra"))


@dataclass(frozen=True)
class JobPlan:
    job: Job
    power_kw: Floats
    runs: tuple[Run, ...]


@dataclass(frozen=True)
class LoadPlan(AssetPlan):
    """Its power and runs are those of its jobs, of spare energy, and of any override that holds it on."""

    jobs: tuple[JobPlan, ...]
    spare_kw: Floats  # what it takes beyond its jobs, for `worth_per_kwh`
    worth_per_kwh: float = 0.0
    profile_steps: int = 1  # in which the power of a run changes

    @property
    def changes_at(self) -> list[float]:
        runs = [run for job in self.jobs for run in job.runs]
        return [at for run in runs for at in np.linspace(*run, self.profile_steps + 1).tolist()]

    def sun_only_kw(self, problem: Problem) -> Floats:
        return np.where(problem.prices.buy < self.worth_per_kwh, 0, self.spare_kw)
