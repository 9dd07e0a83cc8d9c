"""The physics of a heat store: one well-mixed body of water."""

import math

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.types import StoreOutlook, StorePlan, store_of
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem, Run, joined

COLD_C = 10.0  # a store at this temperature has no heat left to give
_START_HOURS = 0.25  # heating starts while the store still holds this long of high demand
_SURPRISE_HOURS = 3  # a store holds this many hours of unexpected demand


def kept_share(store: HeatStore, hours: float) -> float:
    """The share of its heat above the room's that a store left alone still has after this long."""
    return math.exp(-store.loss_kw_per_c * hours / store.kwh_per_c)


def temperature_after(store: HeatStore, start_c: float, net_heat_kw: float, hours: float) -> float:
    cooled_c = store.room_c + (start_c - store.room_c) * kept_share(store, hours)
    return max(min(start_c, COLD_C), cooled_c + net_heat_kw * hours / store.kwh_per_c)


def power_to_reach(store: HeatStore, start_c: float, goal_c: float, draw_kw: float, hours: float) -> float:
    """The heat, in kW, that ends at a temperature; 0 if none is needed."""
    cooled_c = store.room_c + (start_c - store.room_c) * kept_share(store, hours)
    return max(0.0, (goal_c - cooled_c) * store.kwh_per_c / hours + draw_kw)


def guard_c(problem: Problem, name: str) -> Floats:
    """The temperature in each slot under which the store is heated, whatever the plan says."""
    store, outlook = store_of(problem, name)
    above_c = outlook.high_draw_kw * _START_HOURS / store.kwh_per_c
    return store.min_c + np.minimum(above_c, (store.max_c - store.min_c) / 4)


def safe_c(problem: Problem, name: str) -> Floats:
    """The temperature at each slot's end from which a high-demand day stays comfortable.

    It lies above `guard_c` by the heat that the source could not make up at full power, or by a few hours
    of unexpected demand.
    """
    (store, outlook), hours = store_of(problem, name), problem.hours
    loss_kw = store.loss_kw_per_c * (store.min_c - store.room_c)
    lacking_kwh = (outlook.high_draw_kw + loss_kw - store.power_kw * outlook.cop) * hours
    needed_kwh = np.zeros(len(hours))
    for slot in range(len(hours) - 1, 0, -1):
        needed_kwh[slot - 1] = max(0, needed_kwh[slot] + lacking_kwh[slot])
    extra_kwh = np.r_[0, np.cumsum((outlook.high_draw_kw - outlook.draw_kw) * hours)]
    ends = problem.edges[1:]
    surprise_kwh = np.interp(ends + _SURPRISE_HOURS * HOUR, problem.edges, extra_kwh) - extra_kwh[1:]
    margin_c = np.maximum(needed_kwh, surprise_kwh) / store.kwh_per_c
    guard = guard_c(problem, name)
    wanted_c = np.maximum(guard, np.r_[guard[1:], guard[-1]]) + margin_c
    return np.asarray(np.minimum(wanted_c, store.max_c - 0.1 * (store.max_c - store.min_c)))


def thermostat_kw(problem: Problem, name: str, room_kw: Floats | None = None) -> Floats:
    """The power of a store that its own control keeps full, within `room_kw` and any override."""
    store, outlook = store_of(problem, name)
    mode, forced = problem.override_of(name)
    most_kw = np.full(len(forced), store.power_kw) if room_kw is None else np.clip(room_kw, 0, store.power_kw)
    most_kw[forced] = 0 if mode == "off" else store.power_kw
    power_kw, now_c = np.zeros(problem.slots.count), outlook.temperature_c
    for slot, (hours, draw_kw, cop) in enumerate(
        zip(problem.hours, outlook.draw_kw, outlook.cop, strict=True)
    ):
        power_kw[slot] = min(most_kw[slot], power_to_reach(store, now_c, store.max_c, draw_kw, hours) / cop)
        now_c = temperature_after(store, now_c, power_kw[slot] * cop - draw_kw, hours)
    return power_kw


def store_plan(problem: Problem, name: str, power_kw: Floats) -> StorePlan:
    store, outlook = store_of(problem, name)
    temperatures = [outlook.temperature_c]
    for net_kw, hours in zip(power_kw * outlook.cop - outlook.draw_kw, problem.hours, strict=True):
        temperatures.append(temperature_after(store, temperatures[-1], net_kw, hours))
    # An element or heat pump is on or off. It runs for its share of a slot, joined to a neighbouring run.
    share = power_kw / store.power_kw if store.electric else np.where(power_kw > 0, 1.0, 0.0)
    runs: list[Run] = []
    for slot in np.flatnonzero(share > 0):
        start, end = problem.edges[slot : slot + 2]
        seconds = share[slot] * (end - start)
        goes_on = slot == 0 or (runs and start - runs[-1].end < 1)
        waits = not goes_on and slot + 1 < len(share) and share[slot + 1] > 0
        runs.append(Run(end - seconds, end) if waits else Run(start, start + seconds))
    return StorePlan(power_kw, joined(runs), np.array(temperatures[1:]))


def leftover_heat_price(problem: Problem, name: str) -> float:
    """What a kWh of heat that is stored at the end is worth."""
    outlook = problem.outlook(name, StoreOutlook)
    return problem.leftover_price(outlook.price / outlook.cop)
