"""The physics of a heat store: one well-mixed body of water."""

import math
from collections.abc import Iterable

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore, partners
from edgeagent.assets.heat_store.types import StoreOutlook, StorePlan, store_of
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem, Run, joined

COLD_C = 10.0  # a store at this temperature has no heat left to give
_RESTING_C = 15.0  # kept while nobody is home, against frost
_READY_SECONDS = HOUR  # a store is warm this long before the return
_START_HOURS = 0.25  # heating starts while the store still holds this long of high demand
_SURPRISE_HOURS = 3  # a store holds this many hours of unexpected demand


def kept_share(store: HeatStore, hours: float) -> float:
    """The share of its heat above ambient that an idle store still has after `hours`."""
    return math.exp(-store.loss_kw_per_c * hours / store.kwh_per_c)


def cooled_c(store: HeatStore, start_c: float, hours: float) -> float:
    return store.ambient_c + (start_c - store.ambient_c) * kept_share(store, hours)


def temperature_after(store: HeatStore, start_c: float, net_heat_kw: float, hours: float) -> float:
    return max(min(start_c, COLD_C), cooled_c(store, start_c, hours) + net_heat_kw * hours / store.kwh_per_c)


def power_to_reach(store: HeatStore, start_c: float, goal_c: float, draw_kw: float, hours: float) -> float:
    """The heat in kW that takes the store from `start_c` to `goal_c`. 0 if none is needed."""
    return max(0.0, (goal_c - cooled_c(store, start_c, hours)) * store.kwh_per_c / hours + draw_kw)


def floor_c(problem: Problem, name: str) -> Floats:
    """The lowest temperature to allow in each slot: `min_c`, or less while nobody is home."""
    store = store_of(problem, name)[0]
    rests = (problem.edges[1:] <= (problem.away_until or 0) - _READY_SECONDS) & store.rests_while_away
    return np.where(rests, min(_RESTING_C, store.min_c), store.min_c)


def end_floor_c(problem: Problem, name: str) -> Floats:
    """`floor_c` at each slot's end, which is also the next slot's start."""
    floor = floor_c(problem, name)
    return np.append(floor[1:], floor[-1])


def guard_c(problem: Problem, name: str) -> Floats:
    """The temperature in each slot under which the store is heated, whatever the plan says."""
    store, outlook = store_of(problem, name)
    above_c = outlook.high_draw_kw * _START_HOURS / store.kwh_per_c
    return floor_c(problem, name) + np.minimum(above_c, store.range_c / 4)


def safe_c(problem: Problem, name: str) -> Floats:
    """The temperature at each slot's end from which a high-demand day stays comfortable.

    It lies above `guard_c` by the heat that the source could not make up at full power, or by a few hours
    of unexpected demand.
    """
    (store, outlook), hours = store_of(problem, name), problem.hours
    loss_kw = store.loss_kw_per_c * (store.min_c - store.ambient_c)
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
    return np.asarray(np.minimum(wanted_c, store.max_c - 0.1 * store.range_c))


def ceiling_c(problem: Problem, name: str) -> Floats:
    """The temperature in each slot past which the store is not heated."""
    store, outlook = store_of(problem, name)
    if outlook.boost is None:
        return np.full(problem.slots.count, store.max_c)
    return np.where(outlook.boost.slots(problem), store.boost_ceiling_c, store.max_c)


def planned_partners(problem: Problem, name: str) -> list[str]:
    return [other for other in partners(problem.settings, name) if other in problem.assets]


def runs_after(problem: Problem, taken: Floats, share: Floats, name: str) -> tuple[Run, ...]:
    """Runs for `share` of each slot, which start after the share `taken`. Network heat fills its slots."""
    share = share if store_of(problem, name)[0].electric else np.ceil(share - 1e-9)
    seconds = np.diff(problem.edges)
    starts = problem.edges[:-1] + taken * seconds
    return joined(map(Run, starts.tolist(), (starts + share * seconds).tolist()))


def running_share(problem: Problem, runs: Iterable[Run]) -> Floats:
    """The share of each slot that these runs cover."""
    edges = problem.edges
    seconds = sum((np.diff(np.clip(edges, *run)) for run in runs), np.zeros(problem.slots.count))
    return seconds / np.diff(edges)


def store_plan(
    problem: Problem, name: str, power_kw: Floats, runs: tuple[Run, ...] | None = None
) -> StorePlan:
    """The plan for this power. Without `runs`, the source runs from the start of each slot."""
    store, outlook = store_of(problem, name)
    temperatures = [outlook.temperature_c]
    for net_kw, hours in zip(power_kw * outlook.cop - outlook.draw_kw, problem.hours, strict=True):
        temperatures.append(temperature_after(store, temperatures[-1], net_kw, hours))
    if runs is None:
        runs = runs_after(problem, 0 * power_kw, power_kw / store.power_kw, name)
    return StorePlan(power_kw, runs, np.array(temperatures[1:]))


def leftover_heat_price(problem: Problem, name: str) -> float:
    """What a kWh of heat that is stored at the end is worth: nothing, if nobody is home yet."""
    outlook = problem.outlook(name, StoreOutlook)
    if floor_c(problem, name)[-1] < outlook.config.min_c:
        return 0.0
    return problem.leftover_price(outlook.price / outlook.cop)
