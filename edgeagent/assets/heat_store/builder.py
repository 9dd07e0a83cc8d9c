"""A heat store in the site's model: its power, and the heat that it holds above `min_c`."""

import numpy as np

from edgeagent.assets.heat_store import physics
from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.core.series import Floats, Ints
from edgeagent.plan.site_model import COLD, THIN_MARGIN, SiteModel


class HeatStoreBuilder:
    def __init__(self, site: SiteModel, name: str) -> None:
        self.problem, self.name = site.problem, name
        self.store, self.outlook = store_of(site.problem, name)
        self.power = self._power(site)
        held = self._held(site)
        for level_c, penalty in ((self.store.min_c, COLD), (physics.safe_c(site.problem, name), THIN_MARGIN)):
            rows = site.model.rows(site.count, low=self._kwh(level_c))
            site.model.put(rows, held)
            site.model.put(
                rows, site.model.columns(site.count, cost=site.weight(penalty) * site.problem.hours)
            )

    def _kwh(self, temperature_c: Floats | float) -> Floats:
        return np.asarray((temperature_c - self.store.min_c) * self.store.kwh_per_c)

    def _power(self, site: SiteModel) -> Ints:
        problem, store = self.problem, self.store
        mode, forced = problem.override_of(self.name)
        own_kw = (
            np.where(forced, physics.thermostat_kw(problem, self.name), 0) if mode else np.zeros(site.count)
        )
        # It draws its full power for a part of the slot, so all of that has to fit the connection.
        helping_kw = sum(asset.support_kw for asset in problem.assets.values())
        barred = (site.crowded | (site.room_kw + helping_kw < store.power_kw)) & store.electric
        high_kw = np.where(forced, own_kw, np.where(barred, 0, store.power_kw))
        price = 0 if store.electric else self.outlook.price
        power = site.model.columns(site.count, own_kw, high_kw, price * problem.hours, bill=True)
        if store.electric:
            site.draw(power[forced], slots=np.flatnonzero(forced))
            site.draw_by_choice(power[~forced], slots=np.flatnonzero(~forced))
            site.most_kw += high_kw
        return power

    def _held(self, site: SiteModel) -> Ints:
        problem, store, outlook, model = self.problem, self.store, self.outlook, site.model
        count, hours, start_c = site.count, problem.hours, outlook.temperature_c
        ceiling_c = np.full(count, store.max_c)
        if start_c > store.max_c:  # it may cool down in its own time
            ceiling_c = np.maximum(ceiling_c, physics.store_plan(problem, self.name, 0 * hours).temperature_c)
        held = model.columns(count, self._kwh(min(start_c, physics.COLD_C)), self._kwh(ceiling_c) + 1e-7)
        model.cost[held[-1]] = -physics.leftover_heat_price(problem, self.name)
        # Heat that an empty store cannot give. It is dearer than being cold for the whole horizon.
        dearest = site.weight(COLD) * hours * (hours.sum() + 2)
        unserved = model.columns(count, high=outlook.draw_kw, cost=dearest)
        kept = np.array([physics.kept_share(store, length) for length in hours])
        given = (1 - kept) * self._kwh(store.room_c) - outlook.draw_kw * hours
        given[0] += kept[0] * self._kwh(start_c)
        rows = model.rows(count, given, given)
        model.put(rows, held)
        model.put(rows[1:], held[:-1], -kept[1:])
        model.put(rows, self.power, -outlook.cop * hours)
        model.put(rows, unserved, -hours)
        return held

    def read(self, x: Floats) -> StorePlan:
        return physics.store_plan(self.problem, self.name, np.where(x[self.power] > 1e-4, x[self.power], 0))
