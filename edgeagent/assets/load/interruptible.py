"""Jobs that may be split up, in the site's model."""

import math
from collections.abc import Iterable

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook
from edgeagent.core.series import HOUR, Floats, Ints
from edgeagent.plan import peak
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.site_model import LAST_MINUTE, STEADY, UNDONE, SiteModel


class InterruptibleBuilder:
    """One job of a load that is either on or off."""

    def __init__(self, site: SiteModel, job: Job, needs_switch: bool) -> None:
        problem = site.problem
        self.problem, self.job, self.load = problem, job, jobs.config_of(problem, job.load)
        stay_on, stay_off = jobs.least_time_slots(problem, job.load)
        begins, share = jobs.open_times(problem, job)
        self.slots = np.flatnonzero((share > 0) & ~stay_off & ~site.crowded)
        self.full_kw = self.load.peak_kw * share[self.slots]
        self.full_kwh = self.full_kw * problem.hours[self.slots]
        starts, full_kwh = begins[self.slots], self.full_kwh
        planned = np.zeros(len(starts), bool)
        for run in job.planned:
            planned |= (run.start < starts + GRACE_SECONDS) & (starts < run.end)
        cost = (site.delay_cost(starts) - np.where(planned, site.weight(STEADY), 0)) * full_kwh
        if problem.scenarios is not None and problem.settings.tariff.has_demand_charge:
            cost += np.where(
                starts >= job.deadline - peak.LAST_SECONDS, site.weight(LAST_MINUTE) * full_kwh, 0
            )
        # Staying on is a goal rather than a rule, since a lower import limit may forbid it.
        stay_reward = np.where(stay_on[self.slots], site.weight(UNDONE / 3) * full_kwh, 0)
        self.level, self.on = self._add_columns(site, cost, stay_reward, needs_switch)
        site.draw_by_choice(self.level, self.full_kw, self.slots)
        site.most_kw[self.slots] += self.full_kw

    def _add_columns(
        self, site: SiteModel, cost: Floats, stay_reward: Floats, needs_switch: bool
    ) -> tuple[Ints, Ints]:
        """For each of the job's slots: a column for its share of full power, and one for whether it runs."""
        model = site.model
        on = model.binaries(len(self.slots), cost=cost - stay_reward)
        if (self.full_kw < self.load.peak_kw).any():  # time is short, so it takes all that it can
            undone = model.columns(1, cost=site.weight(UNDONE))
            row = model.rows(1, low=jobs.due_kwh(site.problem, self.job))
            model.put(row, np.r_[on, undone], np.r_[self.full_kwh, 1])
        else:
            self._count_slots(site, on)
        return on, on

    def _count_slots(self, site: SiteModel, on: Ints) -> None:
        """Ask for whole slots, rounded up. The rest of the first slot counts as one if it saves one."""
        problem, model = site.problem, site.model
        step = problem.slots.step_seconds
        seconds = jobs.due_kwh(problem, self.job) / self.load.peak_kw * HOUR - GRACE_SECONDS / 2
        needed = max(0, math.ceil(seconds / step))
        counts = np.ones(len(self.slots))
        counts[self.slots == 0] = math.ceil((seconds - problem.hours[0] * HOUR) / step) < needed
        undone = model.columns(1, cost=site.weight(UNDONE) * self.load.peak_kw * step / HOUR)
        row = model.rows(1, needed, needed)
        model.put(row, np.r_[on, undone], np.r_[counts, 1])
        if self.job.later_price is not None:  # it may also do now what could wait
            slot_kwh = self.load.peak_kw * step / HOUR
            most = max(0, math.ceil(self.job.energy_kwh / slot_kwh - 1e-6) - needed)
            model.put(row, model.columns(1, high=most, cost=-self.job.later_price * slot_kwh), -1)
        if not counts.all() and counts.sum() < needed:  # time is short, so every minute helps
            model.cost[on[0]] -= site.weight(UNDONE) * self.load.peak_kw * problem.hours[0]

    def _levels(self, x: Floats) -> Floats:
        return x[self.level].round()

    def ends_early(self, x: Floats) -> bool:
        """Whether the job has its energy before its last slot is over."""
        surplus_kw = x[self.level] * self.full_kw - self.read(x).power_kw[self.slots]
        return bool((surplus_kw > 2e-4).any())

    def read(self, x: Floats) -> JobPlan:
        power_kw = np.zeros(self.problem.slots.count)
        power_kw[self.slots] = np.clip(self._levels(x), 0, 1) * self.full_kw
        return jobs.divisible_plan(self.problem, self.job, power_kw)


def build_interruptible(
    site: SiteModel, names: Iterable[str], builder_type: type[InterruptibleBuilder]
) -> list[InterruptibleBuilder]:
    problem, model = site.problem, site.model
    built = []
    for name in names:
        load, own = jobs.config_of(problem, name), jobs.in_order(problem, [name])
        if not own:
            continue
        overlap = sum(np.ceil(jobs.open_times(problem, job)[1]) for job in own) > np.ones(site.count)
        has_least_times = bool(load.min_on_minutes or load.min_off_minutes)
        builders = [builder_type(site, job, has_least_times or bool(overlap.any())) for job in own]
        if has_least_times or overlap.any():
            on = model.columns(site.count, high=1)  # so a device does one job at a time
            rows = model.rows(site.count, 0, 0)
            model.put(rows, on, -1)
            for builder in builders:
                model.put(rows[builder.slots], builder.on)
            if has_least_times:
                _least_times(site, name, on, min(job.energy_kwh for job in own))
        built += builders
    return built


def _least_times(site: SiteModel, name: str, on: Ints, smallest_kwh: float) -> None:
    """The usual unit-commitment rows, on a column for each switching on and off."""
    problem, model, count = site.problem, site.model, site.count
    load, edges = jobs.config_of(problem, name), problem.edges
    was_on = np.r_[problem.outlook(name, LoadOutlook).switch.on, np.zeros(count - 1)]
    ups, downs = model.columns(count, high=1), model.columns(count, high=1)
    rows = model.rows(count, was_on, was_on)
    for columns, sign in ((on, 1), (ups, -1), (downs, 1)):
        model.put(rows, columns, sign)
    model.put(rows[1:], on[:-1], -1)
    on_seconds = min(load.min_on_minutes * 60, smallest_kwh / load.peak_kw * HOUR)
    for seconds, changes, sign in ((on_seconds, ups, -1), (load.min_off_minutes * 60, downs, 1)):
        rows = model.rows(count, high=max(sign, 0))
        model.put(rows, on, sign)
        for back in range(min(count, math.ceil(seconds / problem.slots.step_seconds) + 1)):
            slots = np.arange(back, count)
            slots = slots[edges[slots] - edges[slots - back] < seconds - GRACE_SECONDS]
            model.put(rows[slots], changes[slots - back])
