"""Gathers the optimiser's slivers of heating into runs that an element or a heat pump can bear.

Least times in the model itself would cost a binary for each slot, to move heat by a few minutes.
"""

import numpy as np

from edgeagent.assets.heat_store import physics
from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Plans
from edgeagent.plan.schedule import electric_kw

_CLOSE_C = 0.02


def with_long_runs(problem: Problem, plans: Plans, import_cap_kw: Floats) -> dict[str, StorePlan]:
    """New plans for the stores that have a least time on."""
    longer: dict[str, StorePlan] = {}
    for name, plan in plans.items():
        if isinstance(plan, StorePlan) and store_of(problem, name)[0].min_on_seconds:
            others_kw = electric_kw(problem, {**plans, **longer}) - plan.power_kw
            room_kw = import_cap_kw - problem.net_kw - others_kw
            longer[name] = physics.store_plan(problem, name, _lengthened(problem, name, plan, room_kw))
    return longer


def _lengthened(problem: Problem, name: str, plan: StorePlan, room_kw: Floats) -> Floats:
    """A run goes on for its least time, and later slots add only what is still lacking."""
    store, outlook = store_of(problem, name)
    forced, least_hours = problem.override_of(name)[1], store.min_on_seconds / HOUR
    most_kw = np.where((room_kw >= store.power_kw) & ~forced, store.power_kw, plan.power_kw)
    needed_c = _needed_c(problem, name, plan, most_kw)
    planned_c = np.where(plan.power_kw > 0, plan.temperature_c, needed_c)
    # From this near to max_c, a run would be over before its least time.
    rise_c = (store.power_kw * outlook.cop - outlook.high_draw_kw) * least_hours / store.kwh_per_c
    no_start_c = store.max_c - np.minimum(rise_c, (store.max_c - store.min_c) / 3)
    running, since = outlook.switch
    owed_hours = least_hours - max(0, problem.now - since) / HOUR if running else 0.0
    power_kw, now_c = np.zeros(problem.slots.count), outlook.temperature_c
    for slot, (hours, draw_kw, cop) in enumerate(
        zip(problem.hours, outlook.draw_kw, outlook.cop, strict=True)
    ):
        goal_c = planned_c[slot] if running or forced[slot] or now_c <= no_start_c[slot] else needed_c[slot]
        goal_kw = physics.power_to_reach(store, now_c, goal_c, draw_kw, hours) / cop
        full_kw = physics.power_to_reach(store, now_c, store.max_c, draw_kw, hours) / cop
        if goal_kw * cop * hours < _CLOSE_C * store.kwh_per_c:
            goal_kw = 0
        elif not running:
            owed_hours = least_hours
        power_kw[slot] = min(max(goal_kw, store.power_kw * owed_hours / hours), full_kw, most_kw[slot])
        running = power_kw[slot] > 0.999 * store.power_kw
        owed_hours = owed_hours - hours if running else 0.0
        now_c = physics.temperature_after(store, now_c, power_kw[slot] * cop - draw_kw, hours)
    return power_kw


def _needed_c(problem: Problem, name: str, plan: StorePlan, most_kw: Floats) -> Floats:
    """The least temperature at each slot's end from which the store stays as comfortable as planned."""
    (store, outlook), hours = store_of(problem, name), problem.hours
    needed_c = np.minimum(plan.temperature_c, physics.safe_c(problem, name))
    gain_c = (most_kw * outlook.cop - outlook.draw_kw) * hours / store.kwh_per_c
    for slot in range(len(hours) - 1, 0, -1):
        above_c = (needed_c[slot] - gain_c[slot] - store.room_c) / physics.kept_share(store, hours[slot])
        needed_c[slot - 1] = min(
            max(needed_c[slot - 1], store.room_c + above_c), plan.temperature_c[slot - 1]
        )
    return needed_c
