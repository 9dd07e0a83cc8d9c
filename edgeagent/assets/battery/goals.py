"""A battery's goals for its state of charge, and the terminal value of its energy."""

from datetime import timedelta

import numpy as np

from edgeagent.assets.battery.physics import output_kwh
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem


def ceiling_pct(problem: Problem, name: str) -> Floats:
    """For each slot, the state of charge at which charging stops."""
    outlook = problem.outlook(name, BatteryOutlook)
    lifted = (
        outlook.full_charge.slots(problem) if outlook.full_charge else np.zeros(problem.slots.count, bool)
    )
    return np.where(lifted, 100.0, outlook.config.max_soc_pct)


def soc_goals(problem: Problem, name: str) -> dict[int, float]:
    """The state of charge wanted, by slot: the targets, and any full charge for cell balancing."""
    attempt = problem.outlook(name, BatteryOutlook).full_charge
    return soc_targets(problem, name) | ({attempt.due_slot(problem): 100.0} if attempt else {})


def soc_targets(problem: Problem, name: str) -> dict[int, float]:
    """The minimum state of charge in %, by the slot at whose end it is due."""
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
    """The terminal value of a kWh in the battery, after wear and discharge losses."""
    if problem.end_soc_pct is not None:
        return 0.0
    battery = problem.outlook(name, BatteryOutlook).config
    worth = problem.leftover_price(problem.prices.buy) - battery.wear_per_kwh
    return max(0.0, worth) * output_kwh(battery, 1.0)
