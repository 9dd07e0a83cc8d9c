"""A heat store in the site's model: its power, and the heat that it holds above `min_c`."""

from collections.abc import Mapping

import numpy as np

from edgeagent.assets.heat_store import own_rule, physics
from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.core.series import Floats, Ints
from edgeagent.plan.problem import Run
from edgeagent.plan.site_model import COLD, LOW_CHARGE, NUDGE, THIN_MARGIN, SiteModel
from edgeagent.plan.solver.penalised_level import PenalisedLevel


class HeatStoreBuilder:
    def __init__(self, site: SiteModel, name: str) -> None:
        self.problem, self.name = site.problem, name
        self.store, self.outlook = store_of(site.problem, name)
        self.forced = site.problem.override_of(name)[1]
        self.partners = physics.planned_partners(site.problem, name)
        self.runs: tuple[Run, ...] | None = None  # once they are chosen
        self.power = self._power(site)
        self.held = self._held(site)
        self.heat_rows = self._heat_balance(site)
        self.outlook.network_peak.add_to(site, self.power)
        if self.outlook.boost and not self.store.has_runs:
            self._no_heating_above_ceiling(site)
        if self.outlook.boost and self.store.boost_c:
            row = site.model.rows(1, low=self._kwh(self.store.boost_c))
            self.held.put(row, slots=[self.outlook.boost.due_slot(site.problem)])
            site.model.put(row, site.model.columns(1, cost=site.weight(LOW_CHARGE)))

    def _kwh(self, temperature_c: Floats | float) -> Floats:
        return np.asarray((temperature_c - self.store.min_c) * self.store.kwh_per_c)

    def _power(self, site: SiteModel) -> Ints:
        problem, store = self.problem, self.store
        forced, own_kw = self.forced, own_rule.overridden_plan(problem, self.name).power_kw
        # It draws its full power for a part of the slot, so all of that has to fit the connection.
        helping_kw = sum(asset.support_kw for asset in problem.assets.values())
        barred = (site.crowded | (site.headroom_kw + helping_kw < store.power_kw)) & store.electric
        high_kw = np.where(forced, own_kw, np.where(barred, 0, store.power_kw))
        price = 0 if store.electric else self.outlook.price
        power = site.model.columns(site.count, own_kw, high_kw, price * problem.hours, bill=True)
        if store.electric:
            site.draw(power[forced], slots=np.flatnonzero(forced))
            site.draw_by_choice(power[~forced], slots=np.flatnonzero(~forced))
            site.most_kw += high_kw
        return power

    def _held(self, site: SiteModel) -> PenalisedLevel:
        """The heat at each slot's end. It is dear under the safe temperature, and dearer under the floor."""
        problem, name = self.problem, self.name
        held = PenalisedLevel(
            site.model,
            low=self._kwh(min(self.outlook.temperature_c, physics.COLD_C)),
            high=self._kwh(self._highest_c()) + 1e-7,
            floors=self._kwh(np.array([physics.end_floor_c(problem, name), physics.safe_c(problem, name)])),
            penalties=np.outer([site.weight(COLD), site.weight(THIN_MARGIN)], problem.hours),
        )
        held.add_end_cost(-physics.leftover_heat_price(problem, name))
        return held

    def _heat_balance(self, site: SiteModel) -> Ints:
        store, outlook, model, hours = self.store, self.outlook, site.model, self.problem.hours
        # Heat that an empty store cannot give. It is dearer than being cold for the whole horizon.
        dearest = site.weight(COLD) * hours * (hours.sum() + 2)
        unserved = model.columns(site.count, high=outlook.draw_kw, cost=dearest)
        kept = np.array([physics.kept_share(store, length) for length in hours])
        given = (1 - kept) * self._kwh(store.ambient_c) - outlook.draw_kw * hours
        given[0] += kept[0] * self._kwh(outlook.temperature_c)
        rows = model.rows(site.count, given, given)
        self.held.put(rows)
        self.held.put(rows[1:], -kept[1:], slice(-1))
        model.put(rows, self.power, -outlook.cop * hours)
        model.put(rows, unserved, -hours)
        return rows

    def _highest_c(self) -> Floats:
        """The upper bound on the temperature: the ceiling, or more while a hotter store cools down."""
        found, now_c = physics.ceiling_c(self.problem, self.name), self.outlook.temperature_c
        for slot, (hours, draw_kw) in enumerate(zip(self.problem.hours, self.outlook.draw_kw, strict=True)):
            found[slot] = now_c = max(
                found[slot], physics.temperature_after(self.store, now_c, -draw_kw, hours)
            )
        return found

    def _no_heating_above_ceiling(self, site: SiteModel) -> None:
        model, ceiling_kwh = site.model, self._kwh(physics.ceiling_c(self.problem, self.name))
        above = model.columns(site.count, high=self.held.high - ceiling_kwh, cost=site.weight(NUDGE))
        rows = model.rows(site.count, high=ceiling_kwh + 1e-6)
        self.held.put(rows)
        model.put(rows, above, -1)
        model.either(self.power, above)

    def read(self, x: Floats) -> StorePlan:
        power_kw = np.where(x[self.power] > 1e-6, x[self.power], 0)
        return physics.store_plan(self.problem, self.name, power_kw, self.runs)


def share_heat_pumps(site: SiteModel, builders: Mapping[str, HeatStoreBuilder]) -> None:
    """Add the rule that a heat pump's time in each slot is shared between its stores."""
    for name, each in builders.items():
        site.source_power[name] = {store: builders[store].power for store in (name, *each.partners)}
    for group in sorted(
        {tuple(sorted([name, *each.partners])) for name, each in builders.items() if each.partners}
    ):
        rows = site.model.rows(site.count, high=1)
        for name in group:
            site.model.put(rows, builders[name].power, 1 / builders[name].store.power_kw)
