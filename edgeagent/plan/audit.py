"""Checks a schedule against physics and the config before it is published. Each kind adds its own rules.

The audit shares no code with the planning. It works everything out again from the schedule's powers and
the settings, so that one mistake cannot be in both.
"""

import math

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan.protocols import Findings
from edgeagent.plan.schedule import Schedule

KW = 0.002  # the tolerances
PCT = 0.05
SECONDS = 61


def audit(schedule: Schedule) -> list[str]:
    """The rules that the schedule breaks."""
    findings = [
        *_site(schedule),
        *(each for kind in schedule.problem.planners.audits for each in kind(schedule)),
    ]
    return [f"not true: {rule}" for rule, holds in findings if not np.asarray(holds).all()]


def slot_edges(schedule: Schedule) -> Floats:
    """The plan's first instant, and the end of each slot."""
    slots = schedule.problem.slots
    return np.append(
        float(schedule.problem.now),
        slots.start + slots.step_seconds * np.arange(1, slots.count + 1, dtype=np.int64),
    )


def only_within_import_limit(schedule: Schedule, name: str, chosen_kw: Floats) -> Findings:
    """`chosen_kw` is the part of an asset's power that the plan was free to leave out."""
    problem = schedule.problem
    lowered_kw, until = problem.lowered_import or (math.inf, 0)
    limit_kw = np.minimum(
        problem.settings.grid.import_limit_kw or math.inf,
        np.where(slot_edges(schedule)[:-1] < until, lowered_kw, math.inf),
    )
    yield (
        f"{name} adds nothing to import over the limit",
        (schedule.grid_kw < limit_kw + KW) | (chosen_kw < KW),
    )


def _site(schedule: Schedule) -> Findings:
    problem, grid_kw = schedule.problem, schedule.grid_kw
    yield "every asset is planned", set(schedule.assets) == set(problem.assets)
    drawn_kw = problem.base_load_kw - problem.pv_kw + schedule.curtail_kw
    for name, plan in schedule.assets.items():
        if problem.assets[name].config.electric:
            drawn_kw = drawn_kw + plan.power_kw
    yield "power balances", np.abs(grid_kw - drawn_kw) < KW
    if (export_kw := problem.settings.grid.export_limit_kw) is not None:
        yield "export is within its limit", -grid_kw < export_kw + KW
