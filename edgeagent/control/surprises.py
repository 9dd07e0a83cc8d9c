"""Whether the sensors have left the schedule's course, so that a new plan is due."""

from collections.abc import Collection

import numpy as np

from edgeagent.control.balance import live_value
from edgeagent.core.records import Snapshot
from edgeagent.core.series import Floats
from edgeagent.plan.schedule import Schedule

_SURPRISE_PCT = 5  # of a battery's capacity
_SURPRISE_SHARE = 0.2  # of a heat store's range
_SURPRISE_SECONDS = 15  # a sensor that jumps about causes no more than one plan in this time


def is_surprising(schedule: Schedule, snapshot: Snapshot, left_out: Collection[str]) -> bool:
    """Whether a sensor has come or gone, or is far from where the schedule has it by now."""
    problem, settings, now = schedule.problem, schedule.problem.settings, snapshot.now

    def strays(sensor: str | None, course: Floats | None, tolerance: float) -> bool:
        value = live_value(snapshot.live, sensor)
        if value is None or course is None:
            return (value is None) != (course is None)
        settled = abs(now - schedule.issued_at) >= _SURPRISE_SECONDS
        return settled and bool(abs(value - np.interp(now, problem.edges, course)) > tolerance)

    charges = {
        name: np.append(problem.soc_pct[name], plan.soc_pct) for name, plan in schedule.batteries.items()
    }
    degrees = {
        name: np.append(problem.stores[name].temperature_c, plan.temperature_c)
        for name, plan in schedule.demand.heat_stores.items()
    }
    return any(
        strays(settings.soc_input(name), charges.get(name), _SURPRISE_PCT)
        for name in settings.batteries
        if name not in left_out
    ) or any(
        strays(store.temperature_input, degrees.get(name), _SURPRISE_SHARE * (store.max_c - store.min_c))
        for name, store in settings.heat_stores.items()
        if name not in left_out
    )
