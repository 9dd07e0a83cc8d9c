"""What a battery's charge must be at certain times, and what it is worth after the horizon."""

from datetime import timedelta

import numpy as np

from edgeagent.assets.battery.physics import output_kwh
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem


def ceiling_pct(problem: Problem, name: str) -> Floats:
    """The charge in each slot past which a battery is not charged."""
    outlook = problem.outlook(name, BatteryOutlook)
    lifted = (
        outlook.full_charge.slots(problem) if outlook.full_charge else np.zeros(problem.slots.count, bool)
    )
    return np.where(lifted, 100.0, outlook.config.max_soc_pct)


def soc_goals(problem: Problem, name: str) -> dict[int, float]:
    """Its targets, and any full charge for balancing."""
    attempt = problem.outlook(name, BatteryOutlook).full_charge
    return soc_targets(problem, name) | ({attempt.due_slot(problem): 100.0} if attempt else {})


def soc_targets(problem: Problem, name: str) -> dict[int, float]:
    """The least charge in % that a battery should have at the end of certain slots."""
    battery, calendar = problem.outlook(name, BatteryOutlook).config, problem.settings.site.calendar
    goals = {}
    if battery.target_soc_pct is not None and battery.target_time is not None:
        for ahead in range((problem.slots.end - problem.slots.start) // (24 * HOUR) + 2):
            due = calendar.instant(calendar.date_of(problem.now) + timedelta(ahead), battery.target_time)
            if (problem.away_until or problem.now) < due <= problem.slots.end:
                goals[max(0, problem.slots.index(due) - 1)] = battery.target_soc_pct
    if problem.end_soc_pct is not None:
        last = problem.slots.count - 1
        goals[last] = max(goals.get(last, 0), problem.end_soc_pct)
    return goals


def leftover_charge_price(problem: Problem, name: str) -> float:
    """What a kWh that is stored at the end is worth."""
    if problem.end_soc_pct is not None:
        return 0.0
    battery = problem.outlook(name, BatteryOutlook).config
    worth = problem.leftover_price(problem.prices.buy) - battery.wear_per_kwh
    return max(0.0, worth) * output_kwh(battery, 1.0)
