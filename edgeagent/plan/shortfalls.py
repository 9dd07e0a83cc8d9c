"""The goals that a schedule misses, as warnings that name the cause."""

from collections.abc import Iterator

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.plan.protocols import Planners
from edgeagent.plan.reasons import clock
from edgeagent.plan.schedule import Schedule


def shortfalls(schedule: Schedule, planners: Planners) -> list[Notice]:
    """The first warning of each code for each asset."""
    found = list(_grid(schedule))
    found += [notice for kind in planners.of_assets for notice in kind.shortfalls(schedule)]
    first: dict[tuple[str, str], Notice] = {}
    for notice in found:
        first.setdefault((notice.code, notice.subject), notice)
    return list(first.values())


def _grid(schedule: Schedule) -> Iterator[Notice]:
    problem = schedule.problem
    # Control turns an overridden asset down to what fits, so an override breaks no limit.
    overridden_kw = sum(
        np.where(problem.override_of(name)[1], np.maximum(plan.power_kw, 0), 0)
        for name, plan in schedule.assets.items()
        if problem.assets[name].config.electric and problem.override_of(name)[0] == "on"
    )
    excess_kw = schedule.grid_kw - overridden_kw - problem.import_limit_kw
    if excess_kw[slot := int(np.argmax(excess_kw))] > 0.01:
        limit_kw, when = problem.import_limit_kw[slot], clock(problem, problem.edges[slot])
        yield Notice(
            "import_limit",
            "grid",
            f"Demand that cannot be moved needs {limit_kw + excess_kw[slot]:.1f} kW at {when}, over the "
            f"limit of {round(limit_kw, 2):g} kW. Use less then, or check import_limit_kw.",
        )
