"""Chooses the peak target: the mean import per billing interval that control holds, under a demand charge.

A plan that fills up to the peak so far makes a ratchet: each surprise raises the peak, and the next plan
fills up to the new one. So plans stay under the target by a reserve, and control holds the target itself.
"""

from calendar import monthrange
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, Bools, Floats
from edgeagent.plan.demand_charge import billed_kw, monthly_fee, target_within
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Planners

RESERVE_SHARE = 0.15  # of the power that is planned for assets, kept free under the peak target
LAST_SECONDS = 1800  # before a deadline, kept free for catching up
_LATER_DAYS_WEIGHT = 0.5  # what a higher target gains later in the month is less sure than its cost
_STEP_SHARE = 0.98  # of a fee step's top: the utility's meter may read a little more than ours


class FeeStep(NamedTuple):
    top_kw: float
    fee: float


def open_steps(problem: Problem, so_far_kw: Collection[float]) -> list[FeeStep]:
    """The fee steps that the month can still end in, lowest first.

    Without `peak_steps`, or above the last of them, there is one: the billed peak so far, with its fee.
    """
    tariff, share = problem.settings.tariff, 1 if problem.scenarios is None else _STEP_SHARE
    peak_kw = billed_kw(tariff, so_far_kw)
    steps = [FeeStep(max(peak_kw, share * kw), fee) for kw, fee in tariff.peak_steps if kw >= peak_kw]
    return steps or [FeeStep(peak_kw, monthly_fee(tariff, so_far_kw))]


def free_target_kw(problem: Problem) -> Floats:
    """For each slot, the highest peak target that adds nothing to its month's demand charge."""
    target_kw = np.zeros(problem.slots.count)
    for month in problem.months:
        so_far_kw = problem.peaks.daily_kw.values() if month[0] else ()
        paid_kw = open_steps(problem, so_far_kw)[0].top_kw
        target_kw[month] = target_within(problem.settings.tariff, so_far_kw, paid_kw)
    days = problem.billing.day
    return np.maximum(target_kw, np.where(days == days[0], problem.peaks.daily_kw.get(days[0], 0), 0))


def credit_kw(problem: Problem) -> Floats:
    """For each slot, the import allowed above the peak target, for energy left unused earlier.

    Only the current billing interval has such a credit. After too much import the credit is negative, but by
    no more than the plan can give up, so that the target does not rise.
    """
    first, peaks, target_kw = problem.billing.interval == 0, problem.peaks, free_target_kw(problem)[0]
    hours = problem.hours[first]
    spare_kwh = np.maximum(target_kw - np.maximum(problem.unavoidable_kw[first], 0), 0) @ hours
    unspent_kwh = max(target_kw * peaks.interval_hours - peaks.interval_kwh, -spare_kwh / 2)
    return np.where(first, unspent_kwh / hours.sum(), 0)


def usual_day(problem: Problem) -> Bools:
    """The 24 hours of slots that represent the rest of the month.

    They start at the highest price, so that no cheap period is cut in two.
    """
    starts = problem.slots.starts
    first_day = problem.prices.buy[starts < starts[0] + DAY]
    begins = starts[np.flatnonzero(first_day == first_day.max())[-1]]
    found: Bools = (starts >= begins) & (starts < begins + DAY)
    return found


def days_like_it(problem: Problem) -> float:
    """On how many of the month's later days the usual day's gain from a higher peak target is expected."""
    calendar, spread = problem.settings.site.calendar, float(problem.prices.buy[usual_day(problem)].std())
    today = calendar.date_of(problem.now)
    later_days = monthrange(today.year, today.month)[1] - today.day
    likeness = min(1.0, problem.usual_price_spread / spread) if spread > 1e-9 else 0.0
    return _LATER_DAYS_WEIGHT * likeness * later_days


def defended_target_kw(problem: Problem, planners: Planners, target_kw: Floats) -> Floats:
    """The solver's peak target in each slot, raised to one that storage can be trusted to hold."""
    target_kw = target_kw.copy()
    for month in () if np.isinf(target_kw).all() else problem.months:
        if (from_kw := float(target_kw[month].min())) < np.inf:
            holdable_kw = planners.storage.holdable_kw(problem, month, from_kw)
            target_kw[month] = np.maximum(target_kw[month], holdable_kw)
    return target_kw


def import_cap_kw(problem: Problem, target_kw: Floats, import_kw: Floats) -> Floats:
    """For each slot, the most import: its share of the peak target, or the import limit if that is lower.

    Each slot of a billing interval gets the import that the solver gave it, and an equal share of what the
    target leaves over.
    """
    if np.isinf(target_kw).all():
        return problem.import_limit_kw
    above_mean_kw = import_kw - problem.billing.interval_means(import_kw, problem.hours)
    return np.clip(target_kw + credit_kw(problem) + above_mean_kw, 0, problem.import_limit_kw)


def target_by_rule(problem: Problem, planners: Planners) -> Floats:
    """For each slot, a peak target found without the optimiser: each job fits beside the mean net load."""
    if not problem.settings.tariff.has_demand_charge:
        return np.full(problem.slots.count, np.inf)
    needed_kw = sum(kind.needed_target_kw(problem) for kind in planners.consumers)
    target_kw = max(0.0, float(problem.net_kw.mean())) + (1 + RESERVE_SHARE) * needed_kw
    return np.where(problem.billing.counts, np.maximum(free_target_kw(problem), target_kw), np.inf)
