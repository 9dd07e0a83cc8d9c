"""What the site may import now: the connection's limit, and the budget that keeps a demand charge's peak."""

import math
from typing import Any, NamedTuple

from edgeagent.control.asset_power import SLOWEST_METER_SECONDS
from edgeagent.control.balance import Balance
from edgeagent.core.series import slot_start

_DEVICE_SECONDS = 20  # in which a device answers, through its bridge
_LONGEST_REACTION_SECONDS = 120
_SHORTEST_REST_SECONDS = 60  # what is left of an interval counts as at least this, or the budget would leap
_GIVE_WAY_SECONDS = 8  # import that is over the limit for this long has outlasted the first remedy


class Budget(NamedTuple):
    limit_kw: float  # at any instant. Nothing outranks it
    peak_kw: float = math.inf  # as a mean over the seconds that are left of the billing interval
    seconds_left: float = 1.0
    still_over: bool = False  # two readings have been over the limit


class ImportBudget:
    """Counts the energy of the present billing interval."""

    def __init__(self, interval_seconds: int, state: list[Any] | None) -> None:
        self._interval_seconds = interval_seconds
        start, kw_seconds, seconds = state or (0, 0, 0)
        self._start, self._kw_seconds, self._metered_seconds = int(start), float(kw_seconds), float(seconds)
        self._over_since: float | None = None

    def state(self) -> list[Any]:
        return [self._start, round(self._kw_seconds, 1), round(self._metered_seconds, 1)]

    def count(self, import_kw: float | None, start: float, end: float) -> None:
        """The site imported this from `start` to `end`. Export makes up for nothing."""
        if (interval := slot_start(end, self._interval_seconds)) != self._start:
            self._start, self._kw_seconds, self._metered_seconds = interval, 0.0, 0.0
        if import_kw is not None:
            seconds = end - max(start, interval)
            self._kw_seconds += max(import_kw, 0) * seconds
            self._metered_seconds += seconds

    def now(self, now: float, limit_kw: float, level_kw: float, balance: Balance, certain: bool) -> Budget:
        """`level_kw` is the peak to defend. With `certain` data, no margin is kept for surprises."""
        still_over = self._is_still_over(limit_kw, balance)
        if level_kw == math.inf:
            return Budget(limit_kw, still_over=still_over)
        seconds_left = max(self._start + self._interval_seconds - now, _SHORTEST_REST_SECONDS)
        # Time that was not metered counts as spent at the level.
        unspent_kw_seconds = level_kw * self._metered_seconds - self._kw_seconds
        if (
            not certain
        ):  # the site's draw may double, and stay so until the meter and the devices have answered
            reaction_seconds = min(balance.period_seconds + _DEVICE_SECONDS, _LONGEST_REACTION_SECONDS)
            unspent_kw_seconds -= level_kw * reaction_seconds
        return Budget(
            limit_kw, max(0.0, level_kw + unspent_kw_seconds / seconds_left), seconds_left, still_over
        )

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
