"""Chooses a thermostat load's pauses for the price, by dynamic programming over their starts and ends.

After a pause, the load draws its recovery power until it has taken back all that it missed. Only then may
the next pause begin. So a pause counts as moving energy, and never as saving any.
"""

import numpy as np

from edgeagent.assets.thermostat.types import ThermostatOutlook
from edgeagent.core.series import HOUR, Bools, Floats
from edgeagent.plan.problem import Problem, Run

_TICK_SECONDS = 900  # pauses start and end at these times
_LEAST_GAIN = 0.1  # in usual prices, for each kWh that a pause moves. Less is not worth the discomfort


def price_pauses(problem: Problem, outlook: ThermostatOutlook, is_barred: Bools) -> tuple[Run, ...]:
    """The pauses that gain the most. No pause, nor its recovery, touches a slot that `is_barred`."""
    if not outlook.need.is_learnt:
        return ()
    gains, backlog = _Gains(problem, outlook, is_barred), outlook.backlog
    ticks, longest_seconds = gains.ticks, outlook.config.max_off_seconds
    # From each tick on, for a load that has recovered: the highest gain, and the pauses that give it.
    best, chosen = np.zeros(len(ticks) + 1), [tuple[Run, ...]()] * (len(ticks) + 1)

    def best_from(start: int, seconds: float, owed_kwh: float) -> tuple[float, tuple[Run, ...]]:
        ends = ticks[start : np.searchsorted(ticks, ticks[start] + seconds + 1)]
        gain, recovered_at = gains.of_pauses(ticks[start], ends, owed_kwh)
        after = np.maximum(np.searchsorted(ticks, recovered_at - 1), start + 1)
        end = int(np.argmax(total := gain + best[after]))
        pause = [Run(float(ticks[start]), float(ends[end]))] if end else []
        return float(total[end]), (*pause, *chosen[after[end]])

    for start in reversed(range(len(ticks))):
        best[start], chosen[start] = best_from(start, longest_seconds, 0.0)
    if backlog.has_recovered:
        return chosen[0]
    paused_seconds = longest_seconds if backlog.price_pause_seconds is None else backlog.price_pause_seconds
    return best_from(0, max(longest_seconds - paused_seconds, 0), outlook.owed_kwh)[1]


class _Gains:
    """Running sums at the slots' edges, from which a pause's gain is read off."""

    def __init__(self, problem: Problem, outlook: ThermostatOutlook, is_barred: Bools) -> None:
        def summed(per_hour: Floats) -> Floats:
            return np.append(0.0, np.cumsum(per_hour * problem.hours))

        self._edges, need = problem.edges, outlook.need
        ticks = np.arange(problem.slots.start, problem.slots.end + 1, _TICK_SECONDS, dtype=float)
        self.ticks = np.r_[problem.now, ticks[ticks > problem.now]]
        self._least_gain = _LEAST_GAIN * problem.price_scale
        self._need_kwh, self._need_cost = summed(need.power_kw), summed(need.power_kw * outlook.price)
        extra_kw = need.recovery_kw - need.power_kw
        self._extra_kwh, self._extra_cost = summed(extra_kw), summed(extra_kw * outlook.price)
        self._barred_hours = summed(is_barred.astype(float))

    def of_pauses(self, start: float, ends: Floats, owed_kwh: float) -> tuple[Floats, Floats]:
        """For each end, the gain over the first end, which is no pause; and when the load has recovered."""
        moved_kwh = self._between(self._need_kwh, start, ends)
        due_kwh = np.interp(ends, self._edges, self._extra_kwh) + moved_kwh + owed_kwh
        recovered_at = np.interp(due_kwh, self._extra_kwh, self._edges)
        gain = self._between(self._need_cost, start, ends) - self._between(
            self._extra_cost, ends, recovered_at
        )
        gain -= gain[0] + self._least_gain * moved_kwh
        is_cut = (due_kwh > self._extra_kwh[-1]) | (
            self._between(self._barred_hours, start, recovered_at) > 1 / HOUR
        )
        gain[1:][is_cut[1:]] = -np.inf
        return gain, recovered_at

    def _between(self, sums: Floats, start: Floats | float, end: Floats) -> Floats:
        return np.asarray(np.interp(end, self._edges, sums) - np.interp(start, self._edges, sums))
