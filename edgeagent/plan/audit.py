"""Checks a schedule against physics and the config before it is published. Each kind adds its own rules.

The audit shares no code with the planning. It works everything out again from the schedule's powers and
the settings, so that one mistake cannot be in both.
"""

import math

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan.protocols import Findings, Planners
from edgeagent.plan.schedule import Schedule

KW = 0.002  # the tolerances
PCT = 0.05
SECONDS = 61


def audit(schedule: Schedule, planners: Planners) -> list[str]:
    """The rules that the schedule breaks."""
    findings = (each for check in (_site, *planners.audits) for each in check(schedule))
    return [f"not true: {rule}" for rule, holds in findings if not np.asarray(holds).all()]


def slot_edges(schedule: Schedule) -> Floats:
    """The slot boundaries: the plan's first instant, and then the end of each slot."""
    slots = schedule.problem.slots
    edges = slots.start + slots.step_seconds * np.arange(slots.count + 1, dtype=float)
    edges[0] = schedule.problem.now
    return edges


def limit_kw(schedule: Schedule, key: str) -> Floats:
    """For each slot, the lowest limit with this key, whether from the config or from an override."""
    problem = schedule.problem
    configured_kw = getattr(problem.settings.grid, key, None)
    found_kw = np.full(problem.slots.count, math.inf if configured_kw is None else configured_kw)
    for each in problem.lowered_limits:
        edges = slot_edges(schedule)
        holds = (each.key == key) & (edges[:-1] < each.until) & (edges[1:] > (each.start or 0))
        found_kw = np.where(holds, np.minimum(found_kw, each.kw), found_kw)
    return found_kw


def only_within_import_limit(schedule: Schedule, name: str, chosen_kw: Floats) -> Findings:
    """Check that an asset adds nothing to import over the limit.

    `chosen_kw` is the part of the asset's power that the plan was free to leave out.
    """
    problem, grid = schedule.problem, schedule.problem.settings.grid
    fuses_kw = grid.phase_limit_a * 0.23 * len(grid.phase_inputs or ()) if grid.phase_limit_a else math.inf
    dimmed_kw = limit_kw(schedule, "controlled_limit_kw") + np.maximum(
        problem.base_load_kw - problem.pv_kw, 0
    )
    most_kw = np.minimum(np.minimum(limit_kw(schedule, "import_limit_kw"), dimmed_kw), fuses_kw)
    yield (
        f"{name} adds nothing to import over the limit",
        (schedule.grid_kw < most_kw + KW) | (chosen_kw < KW),
    )


def _site(schedule: Schedule) -> Findings:
    problem, grid_kw = schedule.problem, schedule.grid_kw
    yield "every asset is planned", set(schedule.assets) == set(problem.assets)
    drawn_kw = problem.base_load_kw - problem.pv_kw + schedule.curtail_kw
    for name, plan in schedule.assets.items():
        if problem.assets[name].config.electric:
            drawn_kw = drawn_kw + plan.power_kw
    yield "power balances", np.abs(grid_kw - drawn_kw) < KW
    most_kw = np.maximum(limit_kw(schedule, "export_limit_kw"), -problem.base_load_kw)
    yield "export is within its limit, but for panels without a meter", -grid_kw < most_kw + KW
