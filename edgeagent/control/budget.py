"""The import that keeps a demand charge's billing interval at the level which the plan has chosen."""

import math
from typing import Any, NamedTuple

import numpy as np

from edgeagent.control.balance import Balance
from edgeagent.plan.demand_charge import interval_seconds, interval_start
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_DEVICE_SECONDS = 20  # in which a device answers, through its bridge
_LONGEST_REACTION_SECONDS = 120
_SHORTEST_REST_SECONDS = 60  # what is left of an interval counts as at least this, or the budget would leap
_LEAST_LEAD_KW = 0.3


class Budget(NamedTuple):
    mean_kw: float  # over the seconds that are left: of the interval, or of the slot
    seconds_left: float
    lasting_kw: float  # for a run that cannot be stopped, and so goes on into later intervals


class PeakBudget:
    """Counts the energy of the present billing interval."""

    def __init__(self, settings: Settings, state: list[Any] | None) -> None:
        self._settings, self._interval_seconds = settings, interval_seconds(settings)
        start, kw_seconds, seconds = state or (0, 0, 0)
        self._start, self._kw_seconds, self._metered_seconds = int(start), float(kw_seconds), float(seconds)
        if self._start != interval_start(settings, self._start):  # the interval's length has been changed
            self._start = 0

    def state(self) -> list[Any]:
        return [self._start, round(self._kw_seconds, 1), round(self._metered_seconds, 1)]

    def count(self, import_kw: float | None, start: float, end: float) -> None:
        """The site imported this from `start` to `end`. Export makes up for nothing."""
        if not 0 <= end - self._start < self._interval_seconds:
            self._start, self._kw_seconds, self._metered_seconds = interval_start(self._settings, end), 0, 0
        if import_kw is not None:
            seconds = end - max(start, self._start)
            self._kw_seconds += max(import_kw, 0) * seconds
            self._metered_seconds += seconds

    def at(self, now: float, schedule: Schedule, slot: int, site: Balance) -> Budget | None:
        """None if no peak is defended in this slot."""
        if (target_kw := schedule.peak_target_kw(slot)) == math.inf:
            return None
        seconds_left = max(self._start + self._interval_seconds - now, _SHORTEST_REST_SECONDS)
        # Time that was not metered counts as spent at the level.
        left_kw_seconds = target_kw * (self._metered_seconds + seconds_left) - self._kw_seconds
        lasting_kw = min(target_kw, left_kw_seconds / seconds_left)
        if schedule.problem.scenarios is not None:
            # The site's draw may double, and stay so until the meter and the devices have answered.
            left_kw_seconds -= target_kw * min(
                site.period_seconds + _DEVICE_SECONDS, _LONGEST_REACTION_SECONDS
            )
        even = Budget(max(0.0, left_kw_seconds / seconds_left), seconds_left, lasting_kw)
        return _with_planned_lead(even, schedule, slot, site.fixed_kw or 0.0)


def _with_planned_lead(even: Budget, schedule: Schedule, slot: int, home_kw: float) -> Budget:
    """Where the plan spends an interval's energy early, this slot gets all that the later ones can spare."""
    interval = schedule.problem.billing.interval
    later_kw = schedule.caps.slot_kw[slot + 1 :][interval[slot + 1 :] == interval[slot]]
    if not len(later_kw):
        return even
    step_seconds = schedule.slots.step_seconds
    seconds = max(even.seconds_left - len(later_kw) * step_seconds, 1)
    kept_kw_seconds = float(np.maximum(later_kw, home_kw).sum()) * step_seconds
    lead_kw = (even.mean_kw * even.seconds_left - kept_kw_seconds) / seconds
    if min(lead_kw, schedule.caps.slot_kw[slot]) < even.mean_kw + _LEAST_LEAD_KW:
        return even
    return even._replace(mean_kw=lead_kw, seconds_left=seconds)
