"""Chooses the level at which a month's peak is defended.

A plan that fills up to the peak so far makes a ratchet: each surprise raises the peak, and the next plan
fills up to the new one. So plans stay under the level by a reserve, and control holds the level itself.
"""

from calendar import monthrange
from collections.abc import Sequence

import numpy as np

from edgeagent.core.series import DAY, Bools, Floats
from edgeagent.plan.problem import Problem

RESERVE_SHARE = 0.15  # of the power that is planned for assets, kept free under the level
LAST_SECONDS = 1800  # before a deadline, kept free for catching up
_LATER_DAYS_WEIGHT = 0.5  # what a higher level gains later in the month is less sure than its cost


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


def import_cap_kw(problem: Problem, levels_kw: Sequence[float]) -> Floats:
    """For each slot, the import limit or, if it is lower, the level to defend. `levels_kw` is by month."""
    cap_kw = problem.import_limit_kw.copy()
    for (month, _), level_kw in zip(problem.months(), levels_kw, strict=False):
        cap_kw[month] = np.minimum(
            cap_kw[month], problem.planners.storage.holdable_kw(problem, month, level_kw)
        )
    return cap_kw


def level_by_rule(problem: Problem) -> Floats:
    """Without the optimiser: for each slot, a level at which each job fits beside the home's mean draw."""
    cap_kw = problem.import_limit_kw.copy()
    if problem.settings.tariff.peak_price_per_kw:
        needed_kw = sum(kind.needed_level_kw(problem) for kind in problem.planners.consumers)
        level_kw = max(0.0, float(problem.net_kw.mean())) + (1 + RESERVE_SHARE) * needed_kw
        for month, free_kw in problem.months():
            cap_kw[month] = np.minimum(cap_kw[month], max(free_kw, level_kw))
    return cap_kw
