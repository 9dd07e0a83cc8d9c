"""Jobs that may be split up, in the site's model."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from edgeagent.assets.load import jobs
from edgeagent.assets.load.types import Job, JobPlan, LoadOutlook
from edgeagent.core.series import HOUR, Bools, Floats, Ints
from edgeagent.plan import peak
from edgeagent.plan.least_times import LeastTimes
from edgeagent.plan.problem import GRACE_SECONDS
from edgeagent.plan.site_model import LAST_MINUTE, STEADY, UNDONE, SiteModel
from edgeagent.plan.solver.linear_model import Relaxed, Rounding

_ROUNDING_PRICE = 0.1  # in usual prices: about what a kWh loses if it is drawn at another time than its best
_STAY_SCORE = 1e4  # far above the score of any other slot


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
        self.is_switched = True  # whether `on` are binaries
        self._stay_on, self._first_slot_counts = stay_on[self.slots], True
        self.level, self.on = self._add_columns(site, cost, stay_reward, needs_switch)
        if planned.any() and planned @ full_kwh > jobs.due_kwh(problem, job) - 1e-6:
            site.model.unlikely.append(self.on[~planned & ~self._stay_on])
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
        """Require the job's time in whole slots. The partial first slot counts if it spares a whole one."""
        problem, model = site.problem, site.model
        step = problem.slots.step_seconds
        seconds = jobs.due_kwh(problem, self.job) / self.load.peak_kw * HOUR - GRACE_SECONDS / 2
        needed = max(0, math.ceil(seconds / step))
        counts = np.ones(len(self.slots))
        counts[self.slots == 0] = math.ceil((seconds - problem.hours[0] * HOUR) / step) < needed
        self._first_slot_counts = bool(counts.all())
        undone = model.columns(1, cost=site.weight(UNDONE) * self.load.peak_kw * step / HOUR)
        row = model.rows(1, needed, needed)
        model.put(row, np.r_[on, undone], np.r_[counts, 1])
        if self.job.later_price is not None:  # it may also do now what could wait
            slot_kwh = self.load.peak_kw * step / HOUR
            most = max(0, math.ceil(self.job.energy_kwh / slot_kwh - 1e-6) - needed)
            model.put(row, model.columns(1, high=most, cost=-self.job.later_price * slot_kwh), -1)
        if not counts.all() and counts.sum() < needed:  # time is short, so every minute helps
            model.cost[on[0]] -= site.weight(UNDONE) * self.load.peak_kw * problem.hours[0]

    def rounded(self, relaxed: Relaxed, least: LeastTimes, taken: Bools) -> Bools:
        """For each slot, whether to run: as many slots as the LP relaxation uses, and those it prefers."""
        wanted = self._wanted(relaxed.x)
        rounding_cost = _ROUNDING_PRICE * self.problem.price_scale * self.full_kwh
        own = (wanted + relaxed.x[self.level]) / 2 - relaxed.reduced_cost[self.level] / rounding_cost
        own = np.where(self._stay_on, _STAY_SCORE, np.arcsinh(own))
        score = np.full(len(taken), -np.inf)
        score[self.slots] = np.where(relaxed.allowed[self.on], own, -np.inf)
        count = math.ceil(wanted[(self.slots > 0) | self._first_slot_counts].sum() - 1e-4)
        return least.best_slots(score, count, taken, self._first_slot_counts)

    def _wanted(self, x: Floats) -> Floats:
        """For what share of each slot the job would have to be on, to draw what it does in `x`."""
        return x[self.on]

    def _levels(self, x: Floats) -> Floats:
        return x[self.level].round()

    def ends_early(self, x: Floats) -> bool:
        """Whether the job has its energy before its last slot is over."""
        surplus_kwh = x[self.level] @ self.full_kwh - self.job.energy_kwh
        return bool(surplus_kwh > 2e-4 * self.problem.slots.step_hours)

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
        if overlap.any():
            _device_on(site, builders)
        if switched := [builder for builder in builders if builder.is_switched]:
            on_seconds = min(load.min_on_minutes * 60, min(j.energy_kwh for j in own) / load.peak_kw * HOUR)
            was_on = problem.outlook(name, LoadOutlook).switch.on
            least = LeastTimes(problem.edges, on_seconds, load.min_off_minutes * 60, was_on)
            columns = np.concatenate([builder.on for builder in switched])
            rules = partial(_keep_least_times, site, switched, least) if has_least_times else None
            model.roundings.append(
                Rounding(columns, partial(_rounded, switched, least), load.least_kw, rules)
            )
        built += builders
    return built


def _device_on(site: SiteModel, builders: list[InterruptibleBuilder]) -> Ints:
    """A column for each slot, for whether the device runs. It does one job at a time."""
    on = site.model.columns(site.count, high=1)
    rows = site.model.rows(site.count, 0, 0)
    site.model.put(rows, on, -1)
    for builder in builders:
        site.model.put(rows[builder.slots], builder.on)
    return on


def _keep_least_times(site: SiteModel, builders: list[InterruptibleBuilder], least: LeastTimes) -> None:
    least.add_rows(site.model, _device_on(site, builders))


def _rounded(builders: list[InterruptibleBuilder], least: LeastTimes, relaxed: Relaxed) -> Ints:
    """The binaries to switch on for one device's jobs, which choose in order of urgency."""
    taken, ones = np.zeros(len(least.edges) - 1, bool), []
    for builder in builders:
        on = builder.rounded(relaxed, least, taken)
        taken |= on
        ones.append(builder.on[on[builder.slots]])
    return np.concatenate(ones)
