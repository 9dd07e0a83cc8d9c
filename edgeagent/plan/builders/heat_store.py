"""A heat store: its power, and the heat that it holds above `min_c`. It needs no binaries."""

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.plan import heat
from edgeagent.plan.builders.site import COLD, THIN_MARGIN, Site
from edgeagent.plan.schedule import StorePlan


class HeatStoreBuilder:
    def __init__(self, site: Site, name: str) -> None:
        problem, model, count, hours = site.problem, site.model, site.count, site.problem.hours
        self.problem, self.name = problem, name
        store, outlook = problem.settings.heat_stores[name], problem.stores[name]

        def kwh(temperature_c: Floats | float) -> Floats:
            return (np.asarray(temperature_c) - store.min_c) * store.kwh_per_c

        mode, forced = problem.forced(name)
        own_kw = heat.thermostat_kw(problem, name) if mode else 0
        price = 0 if store.electric else outlook.price
        high_kw = np.where(forced, own_kw, store.power_kw * ~(site.crowded & store.electric))
        self.power = model.columns(count, own_kw * forced, high_kw, price * hours, bill=True)
        if store.electric:
            site.draw(self.power)
            site.most_kw += high_kw

        # A store that starts too hot may cool down in its own time.
        ceiling_c = np.full(count, store.max_c)
        if outlook.temperature_c > store.max_c:
            ceiling_c = np.maximum(ceiling_c, heat.store_plan(problem, name, np.zeros(count)).temperature_c)
        held = model.columns(count, kwh(min(outlook.temperature_c, heat.COLD_C)), kwh(ceiling_c) + 1e-7)
        model.cost[held[-1]] = -problem.leftover_heat_price(name)
        # Heat that an empty store cannot give. It is dearer than being cold for the whole horizon.
        unserved = model.columns(
            count, high=outlook.draw_kw, cost=site.weight(COLD) * hours * (hours.sum() + 2)
        )
        kept = np.array([heat.kept_share(store, length) for length in hours])
        given = (1 - kept) * kwh(store.room_c) - outlook.draw_kw * hours
        given[0] += kept[0] * kwh(outlook.temperature_c)
        rows = model.rows(count, given, given)
        model.put(rows, held)
        model.put(rows[1:], held[:-1], -kept[1:])
        model.put(rows, self.power, -outlook.cop * hours)
        model.put(rows, unserved, -hours)

        for level_kwh, penalty in ((0.0, COLD), (kwh(heat.safe_c(problem, name)), THIN_MARGIN)):
            rows = model.rows(count, low=level_kwh)
            model.put(rows, held)
            model.put(rows, model.columns(count, cost=site.weight(penalty) * hours))

    def read(self, x: Floats) -> StorePlan:
        return heat.store_plan(self.problem, self.name, np.where(x[self.power] > 1e-4, x[self.power], 0))
