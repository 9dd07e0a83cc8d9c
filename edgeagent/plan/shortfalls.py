"""The goals that a schedule misses, as warnings that name the cause."""

from collections.abc import Iterator

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.plan.reasons import clock
from edgeagent.plan.schedule import Schedule


def shortfalls(schedule: Schedule) -> list[Notice]:
    """At most one warning of each kind for each asset: the first."""
    found = list(_grid(schedule))
    found += [notice for kind in schedule.problem.planners.of_assets for notice in kind.shortfalls(schedule)]
    first: dict[tuple[str, str], Notice] = {}
    for notice in found:
        first.setdefault((notice.code, notice.subject), notice)
    return list(first.values())


def _grid(schedule: Schedule) -> Iterator[Notice]:
    problem = schedule.problem
    excess_kw = schedule.grid_kw - problem.import_limit_kw
    if excess_kw[slot := int(np.argmax(excess_kw))] > 0.01:
        yield Notice(
            "import_limit",
            "grid",
            f"Demand that cannot be moved needs {schedule.grid_kw[slot]:.1f} kW at "
            f"{clock(problem, problem.edges[slot])}, over the limit of {problem.import_limit_kw[slot]:g} kW. "
            "Use less then, or check import_limit_kw.",
        )
