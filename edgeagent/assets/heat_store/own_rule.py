"""A heat store's own rule: a thermostat that keeps it at `max_c`, and replaces heat as it is lost."""

import math
from dataclasses import replace

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.physics import (
    cooled_c,
    planned_partners,
    power_to_reach,
    runs_after,
    store_plan,
    temperature_after,
)
from edgeagent.assets.heat_store.types import StoreOutlook, StorePlan, store_of
from edgeagent.assets.own_rule import Measured, OwnRule, Past, Replay
from edgeagent.core.series import Floats, Slots
from edgeagent.plan.problem import Problem, Switch, joined
from edgeagent.plan.protocols import Plans
from edgeagent.plan.schedule import Schedule


def _heated(
    store: HeatStore,
    start_c: float,
    hours: Floats,
    draw_kw: Floats,
    cop: Floats,
    most_kw: Floats,
    asked_kw: Floats | float = math.inf,
) -> tuple[Floats, Floats]:
    """The power in each slot and the temperature at each edge, for a store kept from `min_c` to `max_c`."""
    power_kw, edges_c = [], [start_c]
    rows = np.column_stack(np.broadcast_arrays(hours, draw_kw, cop, most_kw, asked_kw))
    for slot_hours, drawn_kw, slot_cop, limit_kw, wanted_kw in rows.tolist():
        low_kw, high_kw = (
            power_to_reach(store, edges_c[-1], goal_c, drawn_kw, slot_hours) / slot_cop
            for goal_c in (store.min_c, store.max_c)
        )
        kw = min(limit_kw, high_kw, max(low_kw, wanted_kw))
        power_kw.append(kw)
        edges_c.append(temperature_after(store, edges_c[-1], kw * slot_cop - drawn_kw, slot_hours))
    return np.array(power_kw), np.array(edges_c)


def overridden_plan(problem: Problem, name: str) -> StorePlan:
    """A store's plan during its override, and off after it. A shared heat pump serves in config order."""
    mode, forced = problem.override_of(name)
    store, order = store_of(problem, name)[0], list(problem.assets)
    if mode in (None, "off"):
        return store_plan(problem, name, np.zeros(len(forced)), ())
    earlier = [other for other in planned_partners(problem, name) if order.index(other) < order.index(name)]
    taken = _taken_share(problem, {other: overridden_plan(problem, other) for other in earlier})
    power_kw = _planned_kw(problem, name, np.where(forced, (1 - taken) * store.power_kw, 0))
    return store_plan(problem, name, power_kw, runs_after(problem, taken, power_kw / store.power_kw, name))


def thermostat_plan(problem: Problem, name: str, plans: Plans, headroom_kw: Floats) -> StorePlan:
    """A store that its own control keeps full, within any override and what the other `plans` leave."""
    store = store_of(problem, name)[0]
    forced = problem.override_of(name)[1]
    own = overridden_plan(problem, name)
    others = {
        other: plans.get(other) or overridden_plan(problem, other)
        for other in planned_partners(problem, name)
    }
    taken = _taken_share(problem, others)
    most_kw = np.clip(headroom_kw if store.electric else np.inf, 0, (1 - taken) * store.power_kw)
    power_kw = _planned_kw(problem, name, np.where(forced, own.power_kw, most_kw))
    runs = runs_after(problem, taken, np.where(forced, 0, power_kw / store.power_kw), name)
    return store_plan(problem, name, power_kw, joined([*own.runs, *runs]))


def _taken_share(problem: Problem, others: Plans) -> Floats:
    """The share of each slot in which the heat pump serves these stores."""
    shares = (plan.power_kw / store_of(problem, name)[0].power_kw for name, plan in others.items())
    return np.minimum(sum(shares, np.zeros(problem.slots.count)), 1)


def _planned_kw(problem: Problem, name: str, most_kw: Floats) -> Floats:
    store, outlook = store_of(problem, name)
    return _heated(store, outlook.temperature_c, problem.hours, outlook.draw_kw, outlook.cop, most_kw)[0]


class Thermostat(OwnRule):
    noted = ("cop", "price")
    ordered = ("power_kw",)

    def notes(self, outlook: StoreOutlook, slot_end: float) -> dict[str, float]:
        own_price = {} if outlook.config.electric else {"price": float(outlook.price[0])}
        return {"cop": float(outlook.cop[0]), **own_price}

    def replay(self, config: HeatStore, measured: Measured) -> Replay:
        """The store on its thermostat, starting at `max_c`."""
        return _with_the_same_draw(config, measured, config.max_c, math.inf)

    def imagined(
        self, name: str, outlook: StoreOutlook, past: Past | None, slots: Slots
    ) -> tuple[StoreOutlook, dict[str, float]]:
        if past and not math.isnan(past.replay.end_level):
            outlook = replace(outlook, temperature_c=past.replay.end_level)
        return replace(outlook.on_a_usual_day(), switch=Switch(), is_served=False), {}

    def orders(self, schedule: Schedule, name: str) -> dict[str, float]:
        return {"power_kw": float(schedule.assets[name].power_kw[0])}

    def follow(self, config: HeatStore, measured: Measured) -> Replay:
        """The store under the noted orders. In a slot with none, it takes the measured power."""
        asked_kw = measured.notes["power_kw"]
        return _with_the_same_draw(
            config, measured, None, np.where(np.isnan(asked_kw), measured.power_kw, asked_kw)
        )


def _with_the_same_draw(
    store: HeatStore, measured: Measured, start_c: float | None, asked_kw: Floats | float
) -> Replay:
    """A replay against the draw that the measurements imply, from `start_c` or the measured start."""
    count, hours = len(measured.power_kw), np.full(len(measured.power_kw), measured.slot_hours)
    known, cops = np.flatnonzero(~np.isnan(measured.level)), measured.notes["cop"]
    if not len(known) or np.isnan(cops).all():
        return Replay(measured.power_kw, np.zeros(count))
    cop = np.where(np.isnan(cops), np.nanmean(cops), cops)
    real_c = np.interp(np.arange(count + 1), known + 0.5, measured.level[known])
    heated_c = real_c[1:] - [cooled_c(store, each, measured.slot_hours) for each in real_c[:-1].tolist()]
    draw_kw = measured.power_kw * cop - heated_c * store.kwh_per_c / hours
    power_kw, own_c = _heated(
        store, start_c or float(real_c[0]), hours, draw_kw, cop, np.full(count, store.power_kw), asked_kw
    )
    return Replay(power_kw, np.diff(real_c - own_c) * store.kwh_per_c / cop, float(own_c[-1]))
