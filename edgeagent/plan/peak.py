"""Chooses the level at which a month's peak is defended.

A plan that fills up to the peak so far makes a ratchet: each surprise raises the peak, and the next plan
fills up to the new one. So plans stay under the level by a reserve, and control holds the level itself.
"""

from calendar import monthrange

import numpy as np

from edgeagent.core.series import DAY, HOUR, Bools, Floats
from edgeagent.plan.problem import Problem

RESERVE_SHARE = 0.15  # of the power that is planned for assets, kept free under the level
LAST_SECONDS = 1800  # before a deadline, kept free for catching up
_LATER_DAYS_WEIGHT = 0.5  # what a higher level gains later in the month is less sure than its cost
_HELD_SHARE = 0.8  # of the scenarios, in which the batteries can hold the level
_LEVELS = 24


def usual_day(problem: Problem) -> Bools:
    """24 hours that stand for the rest of the month. They start at the dearest, so no cheap time is cut."""
    starts = problem.slots.starts
    first_day = problem.prices.buy[starts < starts[0] + DAY]
    begins = starts[np.flatnonzero(first_day == first_day.max())[-1]]
    found: Bools = (starts >= begins) & (starts < begins + DAY)
    return found


def days_like_it(problem: Problem) -> float:
    """For how many days of its month the usual day's gain from a higher level can be counted on."""
    calendar, spread = problem.settings.site.calendar, float(problem.prices.buy[usual_day(problem)].std())
    today = calendar.date_of(problem.now)
    later_days = monthrange(today.year, today.month)[1] - today.day
    likeness = min(1.0, problem.usual_price_spread / spread) if spread > 1e-9 else 0.0
    return _LATER_DAYS_WEIGHT * likeness * later_days


def holdable_kw(problem: Problem, demand_kw: Floats, month: Bools, from_kw: float) -> float:
    """The lowest level from `from_kw` up that the batteries can hold in most scenarios, with this demand.

    Too low a level empties them early, and the peak then comes at its full height.
    """
    batteries = [(problem.settings.batteries[name], pct) for name, pct in problem.soc_pct.items()]
    if problem.scenarios is None or not batteries:
        return from_kw
    net_kw = (problem.scenarios + demand_kw)[:, month]
    if (highest_kw := float(net_kw.max())) <= from_kw:
        return from_kw
    levels_kw = np.linspace(from_kw, highest_kw, _LEVELS)[:, None]
    full_kwh = sum(b.kwh(b.max_soc_pct - b.floor_pct) * b.discharge_efficiency for b, _ in batteries)
    left_kwh = sum(b.kwh(max(0, pct - b.floor_pct)) * b.discharge_efficiency for b, pct in batteries)
    charge_kw = sum(b.charge_kw for b, _ in batteries)
    round_trip = min(b.charge_efficiency * b.discharge_efficiency for b, _ in batteries)
    from_grid = any(b.grid_charge for b, _ in batteries)
    stored_kwh = np.full((_LEVELS, len(net_kw)), left_kwh)
    lacking_kwh = np.zeros_like(stored_kwh)
    for slot_kw, hours in zip(net_kw.T, problem.hours[month], strict=True):
        taken_kw = np.clip(levels_kw * from_grid - slot_kw, 0, charge_kw) * round_trip
        stored_kwh = stored_kwh + (taken_kw - np.maximum(slot_kw - levels_kw, 0)) * hours
        lacking_kwh -= np.minimum(stored_kwh, 0)
        stored_kwh = np.clip(stored_kwh, 0, full_kwh)
    holds = (lacking_kwh < 1e-6).mean(axis=1) >= _HELD_SHARE
    return float(levels_kw[np.argmax(holds), 0])


def level_by_rule(problem: Problem) -> Floats:
    """Without the optimiser: for each slot, a level at which each job fits beside the home's mean draw."""
    cap_kw = problem.import_limit_kw.copy()
    if problem.settings.tariff.peak_price_per_kw:
        jobs_kw: dict[str, float] = {}
        for job in problem.jobs:
            hours = max(job.deadline - max(job.earliest, problem.now) - LAST_SECONDS, 900) / HOUR
            load = problem.settings.loads[job.load]
            needed_kw = max(job.energy_kwh / hours, load.least_kw) if load.modulates else load.peak_kw
            jobs_kw[job.load] = max(jobs_kw.get(job.load, 0), min(needed_kw, load.peak_kw))
        level_kw = max(0.0, float(problem.net_kw.mean())) + (1 + RESERVE_SHARE) * sum(jobs_kw.values())
        for month, free_kw in problem.months():
            cap_kw[month] = np.minimum(cap_kw[month], max(free_kw, level_kw))
    return cap_kw
