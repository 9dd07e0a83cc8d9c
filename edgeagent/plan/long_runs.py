"""Gathers the optimiser's slivers of heating into runs that an element or a heat pump can bear.

Least times in the model itself would cost a binary for each slot, to move heat by a few minutes.
"""

from dataclasses import replace

import numpy as np

from edgeagent.core.series import HOUR, Floats
from edgeagent.plan import heat
from edgeagent.plan.problem import Problem
from edgeagent.plan.schedule import Demand, StorePlan

_CLOSE_C = 0.02


def with_long_runs(demand: Demand, import_cap_kw: Floats) -> Demand:
    problem = demand.problem
    for name, plan in demand.heat_stores.items():
        if problem.settings.heat_stores[name].min_on_seconds:
            room_kw = import_cap_kw - problem.net_kw - demand.electric_kw + plan.power_kw
            longer = heat.store_plan(problem, name, _lengthened(problem, name, plan, room_kw))
            demand = replace(demand, heat_stores={**demand.heat_stores, name: longer})
    return demand


def _lengthened(problem: Problem, name: str, plan: StorePlan, room_kw: Floats) -> Floats:
    """A run goes on for its least time, and later slots add only what is still lacking."""
    store, outlook = problem.settings.heat_stores[name], problem.stores[name]
    forced, least_hours = problem.forced(name)[1], store.min_on_seconds / HOUR
    most_kw = np.where((room_kw >= store.power_kw) & ~forced, store.power_kw, plan.power_kw)
    needed_c = _needed_c(problem, name, plan, most_kw)
    planned_c = np.where(plan.power_kw > 0, plan.temperature_c, needed_c)
    # From this near to max_c, a run would be over before its least time.
    rise_c = (store.power_kw * outlook.cop - outlook.high_draw_kw) * least_hours / store.kwh_per_c
    no_start_c = store.max_c - np.minimum(rise_c, (store.max_c - store.min_c) / 3)
    running, since = problem.switches.get(name, (False, 0.0))
    owed_hours = running * (least_hours - max(0, problem.now - since) / HOUR)
    power_kw, now_c = np.zeros(problem.slots.count), outlook.temperature_c
    for slot, (hours, draw_kw, cop) in enumerate(
        zip(problem.hours, outlook.draw_kw, outlook.cop, strict=True)
    ):
        goal_c = planned_c[slot] if running or forced[slot] or now_c <= no_start_c[slot] else needed_c[slot]
        goal_kw = heat.power_to_reach(store, now_c, goal_c, draw_kw, hours) / cop
        full_kw = heat.power_to_reach(store, now_c, store.max_c, draw_kw, hours) / cop
        if goal_kw * cop * hours < _CLOSE_C * store.kwh_per_c:
            goal_kw = 0
        elif not running:
            owed_hours = least_hours
        power_kw[slot] = min(max(goal_kw, store.power_kw * owed_hours / hours), full_kw, most_kw[slot])
        running = power_kw[slot] > 0.999 * store.power_kw
        owed_hours = (owed_hours - hours) * running
        now_c = heat.temperature_after(store, now_c, power_kw[slot] * cop - draw_kw, hours)
    return power_kw


def _needed_c(problem: Problem, name: str, plan: StorePlan, most_kw: Floats) -> Floats:
    """The least temperature at each slot's end from which the store stays as comfortable as planned."""
    store, outlook, hours = problem.settings.heat_stores[name], problem.stores[name], problem.hours
    needed_c = np.minimum(plan.temperature_c, heat.safe_c(problem, name))
    gain_c = (most_kw * outlook.cop - outlook.draw_kw) * hours / store.kwh_per_c
    for slot in range(len(hours) - 1, 0, -1):
        above_c = (needed_c[slot] - gain_c[slot] - store.room_c) / heat.kept_share(store, hours[slot])
        needed_c[slot - 1] = min(
            max(needed_c[slot - 1], store.room_c + above_c), plan.temperature_c[slot - 1]
        )
    return needed_c
