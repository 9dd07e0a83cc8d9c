"""What the site may import now: the connection's limit, and the budget that keeps a demand charge's peak."""

import math
from typing import Any, NamedTuple

import numpy as np

from edgeagent.control.asset_power import SLOWEST_METER_SECONDS
from edgeagent.control.balance import Balance
from edgeagent.plan.demand_charge import interval_seconds, interval_start
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_DEVICE_SECONDS = 20  # in which a device answers, through its bridge
_LONGEST_REACTION_SECONDS = 120
_SHORTEST_REST_SECONDS = 60  # what is left of an interval counts as at least this, or the budget would leap
_GIVE_WAY_SECONDS = 8  # import that is over the limit for this long has outlasted the first remedy
_LEAST_LEAD_KW = 0.3


class Budget(NamedTuple):
    limit_kw: float  # at any instant. Nothing outranks it
    peak_kw: float = math.inf  # as a mean over the seconds that are left: of the interval, or of the slot
    seconds_left: float = 1.0
    still_over: bool = False  # two readings have been over the limit


class ImportBudget:
    """Counts the energy of the present billing interval."""

    def __init__(self, settings: Settings, state: list[Any] | None) -> None:
        self._settings, self._interval_seconds = settings, interval_seconds(settings)
        start, kw_seconds, seconds = state or (0, 0, 0)
        self._start, self._kw_seconds, self._metered_seconds = int(start), float(kw_seconds), float(seconds)
        if self._start != interval_start(settings, self._start):  # the interval's length has been changed
            self._start = 0
        self._over_since: float | None = None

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

    def now(
        self, now: float, limit_kw: float, balance: Balance, schedule: Schedule | None, slot: int
    ) -> Budget:
        """`schedule` has the level to defend, if it is current."""
        still_over = self._is_still_over(limit_kw, balance)
        if schedule is None or (level_kw := schedule.peak_level_kw(slot)) == math.inf:
            return Budget(limit_kw, still_over=still_over)
        seconds_left = max(self._start + self._interval_seconds - now, _SHORTEST_REST_SECONDS)
        # Time that was not metered counts as spent at the level.
        left_kw_seconds = level_kw * (self._metered_seconds + seconds_left) - self._kw_seconds
        if schedule.problem.scenarios is not None:
            # The site's draw may double, and stay so until the meter and the devices have answered.
            reaction_seconds = min(balance.period_seconds + _DEVICE_SECONDS, _LONGEST_REACTION_SECONDS)
            left_kw_seconds -= level_kw * reaction_seconds
        even = Budget(limit_kw, max(0.0, left_kw_seconds / seconds_left), seconds_left, still_over)
        return _with_planned_lead(even, schedule, slot, balance.fixed_kw or 0.0)

    def _is_still_over(self, limit_kw: float, balance: Balance) -> bool:
        import_kw = balance.measured_import_kw
        if import_kw is None or import_kw <= limit_kw + 0.05:
            self._over_since = None
            return False
        if (
            self._over_since is None
            or not 0 <= balance.read_at - self._over_since <= 2 * SLOWEST_METER_SECONDS
        ):
            self._over_since = balance.read_at
        return balance.read_at - self._over_since >= _GIVE_WAY_SECONDS


def _with_planned_lead(even: Budget, schedule: Schedule, slot: int, fixed_kw: float) -> Budget:
    """Where the plan spends an interval's energy early, this slot gets all that the later ones can spare."""
    interval = schedule.problem.billing.interval
    later_kw = schedule.import_cap_kw[slot + 1 :][interval[slot + 1 :] == interval[slot]]
    if not len(later_kw):
        return even
    step_seconds = schedule.slots.step_seconds
    seconds = max(even.seconds_left - len(later_kw) * step_seconds, 1)
    kept_kw_seconds = float(np.maximum(later_kw, fixed_kw).sum()) * step_seconds
    lead_kw = (even.peak_kw * even.seconds_left - kept_kw_seconds) / seconds
    if min(lead_kw, schedule.import_cap_kw[slot]) < even.peak_kw + _LEAST_LEAD_KW:
        return even
    return even._replace(peak_kw=lead_kw, seconds_left=seconds)
