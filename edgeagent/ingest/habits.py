"""A register's habits, learnt from its past: its highest rate, resolution, update interval and idle times.

Amounts are in the meter's unit, and rates in that unit per hour. A standstill is any time without a rise. A
rest is a standstill with no demand, as against one in which the register was stuck.
"""

import math
from dataclasses import dataclass

from edgeagent.core.series import DAY, HOUR, MINUTE

LONG_GAP_SECONDS = 90 * MINUTE  # a rise that is spread over longer is marked filled
HEADROOM = 5  # a rate of up to this many times `size` needs no confirmation

_MOST_OF_A_DAY = 20 * HOUR
_PACE_SLACK = 1.5
_LEAST_MISSED = 4  # readings without a rise, before a meter that also rests is taken to be stuck
_LEAST_DEMAND = 0.02  # of an appliance's rate: a single rise with a lower mean is not a daily total
_COST_OF_A_REST = 20  # a rest takes this many times its length off `moving_seconds`


@dataclass(slots=True)
class Habits:
    home_size: float  # the rate that any home may reach. A larger site's `size` is learnt
    appliance_size: float  # the rate that may start at any meter after a rest
    digit: float = 0  # the finest decimal place seen
    tick: float = 0  # the resolution, if the register moves in equal steps other than `digit`
    last_rise: float = 0
    size: float = 0  # the highest rate of two rises in a row, so that one outlier cannot move it
    usual_rate: float = 0  # the geometric mean rate over about a day
    pace_seconds: float = 0  # between rises, for a register that is updated less often than it is sent
    moving_seconds: float = 0
    least_rise: float = 0
    has_rested: float = 0  # 1 or 0, as it is stored

    @property
    def step(self) -> float:
        return self.tick or self.digit

    @property
    def gives_only_totals(self) -> bool:
        """Whether the register is updated too seldom to tell when the demand was, such as once a day."""
        return self.pace_seconds > LONG_GAP_SECONDS

    def see_digits(self, total: float) -> None:
        self.digit = self._finest_digit(total)

    def may_rise(self, rise: float, total: float, hours: float) -> bool:
        """Whether this rise, to `total` in `hours`, is plausible for the meter's size."""
        most = max(self.home_size, HEADROOM * self.size) * hours
        return rise <= most or rise <= most + self._rounding(total)

    def is_within_pace(self, seconds: float) -> bool:
        return seconds <= _PACE_SLACK * self.pace_seconds

    def last_interval(self, seconds: float) -> float:
        """How long a rise took if it began after a rest, given the seconds since the reading before."""
        return seconds if self.gives_only_totals else max(seconds, self.pace_seconds)

    def has_caught_up(self, rise: float, total: float, seconds: float, still_seconds: float) -> bool:
        """Whether a rise in the last `seconds` is a stuck register's catch-up, rather than new demand.

        `still_seconds` is the time since the rise before.
        """
        seconds = self.last_interval(seconds)
        if still_seconds < _PACE_SLACK * seconds or self.is_within_pace(still_seconds):
            return False
        rate = (rise - self._rounding(total)) / hours_of(seconds)
        # For a meter that never rests, choose whichever rate is nearer to its usual one, by ratio.
        never_rests = self.moving_seconds >= (_MOST_OF_A_DAY if self.has_rested else _LEAST_MISSED * seconds)
        if never_rests and rate > self.usual_rate * (still_seconds / seconds) ** 0.5:
            return True
        is_days_demand = rise > _LEAST_DEMAND * self.appliance_size * hours_of(still_seconds)
        appliance = 0 if still_seconds >= _MOST_OF_A_DAY and is_days_demand else self.appliance_size
        return still_seconds >= _LEAST_MISSED * seconds and rate > max(1.5 * self.size, appliance)

    def has_started(self, rate: float, mean_rate: float, next_rate: float) -> bool:
        """Whether a rise after a standstill was a real start of demand, judging by the rate that follows.

        `mean_rate` is that rise spread over the standstill.
        """
        return next_rate**2 >= rate * mean_rate and rate <= 2 * max(self.size, next_rate)

    def doubts_a_first_rest(self, mean_rate: float) -> bool:
        """Whether a standstill that looks like a rest is a stuck register after all. Also notes the rest.

        It is if it is the first after a day of moving, and `mean_rate`, the rise spread over the standstill,
        is about the usual rate.
        """
        is_first, self.moving_seconds, self.has_rested = self.moving_seconds >= _MOST_OF_A_DAY, 0, 1
        return is_first and mean_rate > self.usual_rate / 3

    def learn(self, rise: float, seconds: float, rest_seconds: float, rate_before: float) -> None:
        """Update the habits with a rise that took `seconds`, after a rest of `rest_seconds`."""
        rate, weight = rise / hours_of(seconds), min(1.0, seconds / min(DAY, self.moving_seconds + seconds))
        self.size = max(self.size, min(rate, rate_before))
        self.has_rested = self.has_rested or rest_seconds > 0
        self.usual_rate = rate**weight * (self.usual_rate or rate) ** (1 - weight)
        self.pace_seconds = min(self.pace_seconds, seconds + rest_seconds)
        moving_seconds = self.moving_seconds + min(seconds, LONG_GAP_SECONDS) - _COST_OF_A_REST * rest_seconds
        self.moving_seconds, self.last_rise = min(max(0.0, moving_seconds), 2 * DAY), rise

    def learn_step(self, rise: float, total: float, after_standstill: bool) -> None:
        self.see_digits(total)
        self.least_rise = min(rise, self.least_rise or rise)
        is_least = math.isclose(rise, self.least_rise, rel_tol=1e-3)
        if after_standstill and is_least and math.isclose(rise, self.last_rise, rel_tol=1e-3):
            self.tick = min(rise, self.tick or rise)
        elif rise < 0.99 * self.tick:
            self.tick = 0

    def _rounding(self, total: float) -> float:
        """How much of a rise to this total may be due to the register's resolution."""
        return 2 * (self.tick or self._finest_digit(total))

    def _finest_digit(self, total: float) -> float:
        digit = self.digit
        while digit > 2e-6 and abs(math.remainder(total, digit)) > 1e-7 + abs(total) * 1e-13:
            digit /= 10
        return digit


def hours_of(seconds: float) -> float:
    """The hours between two readings, but at least a minute: delayed readings arrive in a burst."""
    return max(seconds, MINUTE) / HOUR
