"""Jobs that may be split up: interruptible loads, which are on or off, and cars, which modulate."""

import math

import numpy as np

from edgeagent.core.series import HOUR, Floats, Ints
from edgeagent.plan import jobs, peak
from edgeagent.plan.builders.site import LAST_MINUTE, NUDGE, STEADY, UNDONE, SiteModel
from edgeagent.plan.problem import GRACE_SECONDS, Job
from edgeagent.plan.schedule import JobPlan


class DivisibleBuilder:
    """`level` is the share of full power in each of the job's slots, and `on` whether it runs there."""

    def __init__(self, site: SiteModel, job: Job, needs_switch: bool) -> None:
        problem, model = site.problem, site.model
        self.problem, self.job, self.load = problem, job, problem.settings.loads[job.load]
        stay_on, stay_off = jobs.held(problem, job.load)
        begins, share = jobs.open_times(problem, job)
        self.slots = np.flatnonzero((share > 0) & ~stay_off & ~site.crowded)
        self.full_kw = self.load.peak_kw * share[self.slots]
        starts, full_kwh = begins[self.slots], self.full_kw * problem.hours[self.slots]
        planned = np.zeros(len(starts), bool)
        for run in job.planned:
            planned |= (run.start < starts + GRACE_SECONDS) & (starts < run.end)
        cost = (site.delay_cost(starts) - site.weight(STEADY) * planned) * full_kwh
        if problem.scenarios is not None and problem.settings.tariff.peak_price_per_kw:
            cost += site.weight(LAST_MINUTE) * (starts >= job.deadline - peak.LAST_SECONDS) * full_kwh
        # Staying on is a goal rather than a rule, since a lower import limit may forbid it.
        cost -= site.weight(UNDONE / 3) * stay_on[self.slots] * full_kwh * (not self.load.modulates)
        if self.load.modulates:
            self.level = model.columns(len(starts), high=1, cost=cost)
            self.on = self._modulate(site, full_kwh, needs_switch)
            if needs_switch:
                model.cost[self.on] -= site.weight(UNDONE / 3) * stay_on[self.slots] * full_kwh
        else:
            self.on = self.level = model.binaries(len(starts), cost=cost)
            if (share[self.slots] < 1).any():  # time is short, so it takes all that it can
                undone = model.columns(1, cost=site.weight(UNDONE))
                row = model.rows(1, low=jobs.due_kwh(problem, job))
                model.put(row, np.r_[self.on, undone], np.r_[full_kwh, 1])
            else:
                self._count_slots(site)
        site.draw_by_choice(self.level, self.full_kw, self.slots)
        site.most_kw[self.slots] += self.full_kw

    def _count_slots(self, site: SiteModel) -> None:
        """Whole slots, rounded up. What is left of the first slot counts as one if it saves one."""
        problem, model = site.problem, site.model
        step = problem.slots.step_seconds
        seconds = jobs.due_kwh(problem, self.job) / self.load.peak_kw * HOUR - GRACE_SECONDS / 2
        needed = max(0, math.ceil(seconds / step))
        counts = np.ones(len(self.slots))
        counts[self.slots == 0] = math.ceil((seconds - problem.hours[0] * HOUR) / step) < needed
        undone = model.columns(1, cost=site.weight(UNDONE) * self.load.peak_kw * step / HOUR)
        model.put(model.rows(1, needed, needed), np.r_[self.on, undone], np.r_[counts, 1])
        if not counts.all() and counts.sum() < needed:  # time is short, so every minute helps
            model.cost[self.on[0]] -= site.weight(UNDONE) * self.load.peak_kw * problem.hours[0]

    def _modulate(self, site: SiteModel, full_kwh: Floats, needs_switch: bool) -> Ints:
        model, count = site.model, len(self.slots)
        due_kwh = jobs.due_kwh(site.problem, self.job)
        least = self.load.least_kw / self.load.peak_kw
        # Charging stops when it is done, so the plan may overshoot by a slot at the least power.
        spare_kwh = least * self.load.peak_kw * site.problem.slots.step_hours
        waste = site.weight(NUDGE + STEADY) + max(
            0.0, -site.problem.prices.buy.min(), -site.problem.prices.sell.min()
        )
        slack = model.columns(2, high=[np.inf, spare_kwh], cost=[site.weight(UNDONE), waste])
        model.put(model.rows(1, due_kwh, due_kwh), np.r_[self.level, slack], np.r_[full_kwh, 1, -1])
        if needs_switch or least:
            on = model.binaries(count)
            for low, high, share in ((-np.inf, 0, 1), (0, np.inf, max(least, 0.05 * needs_switch))):
                rows = model.rows(count, low, high)
                model.put(rows, self.level)
                model.put(rows, on, -share)
            return on
        return self.level

    def ends_early(self, x: Floats) -> bool:
        surplus_kw = x[self.level] * self.full_kw - self.read(x).power_kw[self.slots]
        return bool((surplus_kw > 2e-4).any())

    def read(self, x: Floats) -> JobPlan:
        power_kw = np.zeros(self.problem.slots.count)
        level = x[self.level] if self.load.modulates else x[self.level].round()
        power_kw[self.slots] = np.clip(level, 0, 1) * self.full_kw
        return jobs.divisible_plan(self.problem, self.job, power_kw)


def build_divisible(site: SiteModel) -> list[DivisibleBuilder]:
    problem, model = site.problem, site.model
    built = []
    for name, load in problem.settings.loads.items():
        own = [job for job in jobs.in_order(problem) if job.load == name]
        if load.one_piece or not own:
            continue
        overlap = sum(np.ceil(jobs.open_times(problem, job)[1]) for job in own) > np.ones(site.count)
        has_least_times = bool(load.min_on_minutes or load.min_off_minutes)
        builders = [DivisibleBuilder(site, job, has_least_times or bool(overlap.any())) for job in own]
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
    load, edges = problem.settings.loads[name], problem.edges
    was_on = np.r_[problem.switches.get(name, (False,))[0], np.zeros(count - 1)]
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
