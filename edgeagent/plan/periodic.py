"""Chooses when a periodic goal is reached, such as a full battery or a hot tank."""

import math
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, HOUR, Bools, Floats
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import PlanInputs

WINDOW_SECONDS = DAY  # before and after the due date
_SPARE_SECONDS = HOUR  # extra time at a good price, for a device that is slower than planned
_LATEST_SECONDS = 3 * HOUR  # an attempt that is this late is given up, and planned anew
_LEAST_LEAD_SECONDS = 4 * HOUR
_NEARNESS = 0.01  # of the price, for each day away from the due date


class Attempt(NamedTuple):
    """One try at a periodic goal. From `begins` to `ends`, the asset may pass its usual limit."""

    begins: float
    reach_by: float
    ends: float

    def covers(self, now: float) -> bool:
        return self.begins <= now < self.ends

    def slots(self, problem: Problem) -> Bools:
        return (problem.edges[1:] > self.begins) & (problem.edges[:-1] < self.ends)

    def due_slot(self, problem: Problem) -> int:
        """The slot at whose end the goal should be reached."""
        return max(0, problem.slots.index(self.reach_by) - 1)


class DueGoal(NamedTuple):
    due_at: float
    last_attempt: Attempt | None = None  # of the last plan


def next_attempt(
    goal: DueGoal | None, inputs: PlanInputs, prices: Floats, hours: float, away_until: float | None = None
) -> Attempt | None:
    """The cheapest attempt at a goal that takes `hours`. None if the goal is not due in the horizon.

    A goal that falls due before `away_until` is reached in the last day before that.
    """
    if goal is None:
        return None
    slots, now, last = inputs.slots, inputs.now, goal.last_attempt
    if last and last.begins <= now < last.reach_by + _LATEST_SECONDS:
        return last._replace(ends=max(last.ends, slots.start + 2 * slots.step_seconds))
    needed = max(1, math.ceil(hours / slots.step_hours))
    length = min(needed + _SPARE_SECONDS // slots.step_seconds, slots.count)
    mean_prices = np.convolve(prices, np.ones(length) / length, "valid")
    reach_by = slots.starts[: len(mean_prices)] + min(needed, length) * slots.step_seconds
    due_at, latest = (
        (away_until, away_until) if away_until and goal.due_at < away_until else (goal.due_at, np.inf)
    )
    days_off = np.abs(reach_by - due_at) / DAY
    if not (timely := (days_off * DAY <= WINDOW_SECONDS) & (reach_by <= latest)).any():
        return None
    costs = np.where(timely, mean_prices + _NEARNESS * np.abs(prices).mean() * days_off, np.inf)
    best = float(reach_by[np.argmin(costs)])
    return Attempt(best - max(needed * slots.step_seconds, _LEAST_LEAD_SECONDS), best, best + _SPARE_SECONDS)


def electricity_prices(inputs: PlanInputs, power_kw: float, from_grid: bool = True) -> Floats:
    """The cost of a kWh in each slot at this power: lost export for the surplus, and import for the rest."""
    buy, sell = inputs.prices.buy, inputs.prices.sell
    sun_share = np.clip((inputs.forecast_kw("pv")[0] - inputs.forecast_kw("base_load")[0]) / power_kw, 0, 1)
    return sun_share * sell + (1 - sun_share) * (buy if from_grid else np.abs(buy).max() * 10 + 1)
