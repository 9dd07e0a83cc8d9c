"""Turns the site model's even heating into whole runs of an element or a heat pump.

The relaxed model says what power costs in each slot, once all other assets are allowed for. The best runs at
those prices are then held, and the rest of the site is solved around them.
"""

import math
from collections.abc import Sequence

import numpy as np

from edgeagent.assets.heat_store import own_rule, physics
from edgeagent.assets.heat_store.builder import HeatStoreBuilder
from edgeagent.assets.heat_store.run_search import Source, Tick, cheapest_runs
from edgeagent.core.series import HOUR, MINUTE, Bools, Floats, Ints
from edgeagent.plan import peak
from edgeagent.plan.demand_charge import interval_seconds
from edgeagent.plan.problem import Run, joined
from edgeagent.plan.site_model import COLD, LOW_CHARGE, THIN_MARGIN, SiteModel
from edgeagent.plan.solver.diving import DeadEnd
from edgeagent.plan.solver.relaxation import DUST, Relaxation

# The cost of a start, for lost heat and wear, as a time of running at the usual price.
_START_SECONDS = {"heat_pump": 3 * MINUTE, "element": MINUTE}
_SHORT_RUN = 2.0  # in usual prices for the energy of a least run
_OVER_TARGET = 2.0  # in usual prices, for each kWh that would raise a demand charge
_MODEL_WEIGHT = 0.7  # of the LP's marginal price against the tariff's, since it holds only for small steps
_TICK_MINUTES = (15, 10, 5)
_TICKS_TO_FILL = 6
_GRAINS = (30, 100)  # the fewest and the most steps of temperature between min_c and max_c


class RunChooser:
    """Chooses the runs store by store. Of two on one heat pump, the smaller has the first choice."""

    def __init__(self, site: SiteModel, builders: Sequence[HeatStoreBuilder]) -> None:
        self._site, self._problem = site, site.problem
        self._builders = sorted(builders, key=lambda each: each.store.kwh_per_c * each.store.range_c)
        self._fixed_kw = site.problem.unavoidable_kw  # and the runs that have been chosen
        self._runs = {each.name: own_rule.overridden_plan(site.problem, each.name).runs for each in builders}

    def __call__(self, relaxation: Relaxation) -> None:
        for builder in self._builders:
            if (x := relaxation.solve()) is None:
                raise DeadEnd
            self._choose(builder, relaxation, x)

    def _choose(self, builder: HeatStoreBuilder, relaxation: Relaxation, x: Floats) -> None:
        """Fix one store's runs. Those that need a battery's help with the limit are dropped if infeasible."""
        problem, store, free = self._problem, builder.store, ~builder.forced
        prices, worth_per_kwh = self._prices(builder, relaxation)
        target_kw, relaxed_kw = self._site.peak_target_kw(x), x[builder.power]
        is_open = free & (relaxation.high[builder.power] > 0)
        partners = [each for each in self._builders if each.name in builder.partners]
        taken_share = sum(relaxation.low[each.power] / each.store.power_kw for each in partners)
        fits = self._fixed_kw + self._site.kept_kw + store.power_kw <= problem.import_limit_kw + DUST
        relaxation.bound(builder.held.above, 0, np.inf)  # the runs keep the ceiling
        for allowed in (is_open, is_open & (fits | (relaxed_kw > store.power_kw / 2)), is_open & fits):
            runs = self._best_runs(builder, np.where(allowed, prices, np.inf), worth_per_kwh, target_kw)
            share = np.minimum(physics.running_share(problem, runs), np.maximum(1 - taken_share, 0))
            power_kw = store.power_kw * share
            relaxation.hold(builder.power[free], power_kw[free])
            if fits[power_kw > 0].all() or relaxation.solve() is not None:
                break
        self._fixed_kw = self._fixed_kw + power_kw
        builder.runs = self._runs[builder.name] = joined([*self._runs[builder.name], *runs])

    def _prices(self, builder: HeatStoreBuilder, relaxation: Relaxation) -> tuple[Floats, Floats]:
        """For each slot, what a kWh of power costs, and what a kWh of stored heat is worth."""
        problem, outlook = self._problem, builder.outlook
        worth_per_kwh = -relaxation.row_prices()[builder.heat_rows]
        by_model = relaxation.reduced_costs()[builder.power] / problem.hours + worth_per_kwh * outlook.cop
        sun_share = np.clip(-self._fixed_kw / builder.store.power_kw, 0, 1)
        sun_price = np.where(-self._fixed_kw > problem.export_cap_kw, 0, problem.prices.sell)
        at_meter = sun_share * sun_price + (1 - sun_share) * problem.prices.buy
        extra = by_model - at_meter if problem.has_storage else np.maximum(by_model - at_meter, 0)
        prices = at_meter + _MODEL_WEIGHT * extra + self._site.delay_cost(problem.edges[:-1])
        return prices, np.maximum(worth_per_kwh, (prices / outlook.cop).min())

    def _best_runs(
        self, builder: HeatStoreBuilder, prices: Floats, worth_per_kwh: Floats, target_kw: Floats
    ) -> tuple[Run, ...]:
        problem, store, name = self._problem, builder.store, builder.name
        if (first := int(builder.forced.sum())) == problem.slots.count:
            return ()
        taken = [run for other in builder.partners for run in self._runs.get(other, ())]
        edges = self._tick_edges(builder, first, taken)
        ticks = self._ticks(builder, edges, taken, prices, worth_per_kwh, target_kw)
        start_c = builder.outlook.temperature_c
        if first:
            start_c = own_rule.overridden_plan(problem, name).temperature_c[first - 1]
        grains = np.clip(2 * store.range_c / max(tick.rise_c for tick in ticks), *_GRAINS)
        end_worth_per_c = physics.leftover_heat_price(problem, name) * store.kwh_per_c
        shares = cheapest_runs(
            ticks,
            self._source(builder, first),
            start_c,
            store.ambient_c,
            store.range_c / grains,
            end_worth_per_c,
        )
        ends = edges[:-1] + shares * np.diff(edges)
        return tuple(
            Run(*run) for run in zip(edges[:-1].tolist(), ends.tolist(), strict=True) if run[1] > run[0]
        )

    def _source(self, builder: HeatStoreBuilder, first_slot: int) -> Source:
        problem, store, outlook = self._problem, builder.store, builder.outlook
        least_seconds = store.least_run_seconds(problem.settings, builder.name)
        cost_per_second = problem.price_scale * store.power_kw / HOUR
        # Only the last store to choose may take over a running heat pump, or each plan would switch it.
        chooses_last = all(each.runs is not None for each in self._builders if each.name in builder.partners)
        owes = outlook.is_served and not first_slot
        return Source(
            least_seconds,
            start_cost=_START_SECONDS[store.source] * cost_per_second,
            short_run_cost=_SHORT_RUN * least_seconds * cost_per_second,
            is_on=(outlook.is_served or (outlook.switch.on and chooses_last)) and not first_slot,
            owed_seconds=max(0, least_seconds - max(0, problem.now - outlook.switch.since)) if owes else 0.0,
        )

    def _tick_edges(self, builder: HeatStoreBuilder, first_slot: int, taken: list[Run]) -> Floats:
        """Parts of slots, short enough to fill the store in steps, and cut where another store is served."""
        problem, store, step = self._problem, builder.store, self._problem.slots.step_seconds
        fill_seconds = store.range_c * store.kwh_per_c / (store.power_kw * builder.outlook.cop.max()) * HOUR
        fitting = [m * MINUTE for m in _TICK_MINUTES if step % (m * MINUTE) == 0]
        seconds = next((each for each in fitting if each * _TICKS_TO_FILL <= fill_seconds), fitting[-1])
        begins, ends = float(problem.edges[first_slot]), problem.slots.end
        found = {begins, *range(problem.slots.start, ends + 1, seconds), *(at for run in taken for at in run)}
        return np.array(sorted(at for at in found if begins <= at <= ends), float)

    def _ticks(
        self,
        builder: HeatStoreBuilder,
        edges: Floats,
        taken: list[Run],
        prices: Floats,
        worth_per_kwh: Floats,
        target_kw: Floats,
    ) -> list[Tick]:
        site, problem, store, outlook = self._site, self._problem, builder.store, builder.outlook
        hours, slot = np.diff(edges) / HOUR, np.searchsorted(problem.edges, edges[:-1], "right") - 1
        opens_slot, closes_slot = np.diff(slot, prepend=-1) > 0, np.diff(slot, append=math.inf) > 0
        serves_other: Bools = np.zeros(len(hours), bool)
        for run in taken:
            serves_other |= (run.start <= edges[:-1]) & (edges[:-1] < run.end)
        over_kwh = self._over_target_kwh(builder, edges, slot, target_kw)
        cost = prices[slot] * store.power_kw * hours + site.weight(_OVER_TARGET) * over_kwh
        weight_per_c = site.weight(1) * store.kwh_per_c
        levels_c = physics.end_floor_c(problem, builder.name)[slot], self._margin_c(builder)[slot]
        floors = [
            [(floor_c, COLD * weight_per_c * each), (safe_c, THIN_MARGIN * weight_per_c * each)]
            for each, floor_c, safe_c in np.column_stack((hours, *levels_c)).tolist()
        ]
        if outlook.boost and store.boost_c:
            for due in np.flatnonzero(closes_slot & (slot == outlook.boost.due_slot(problem))):
                floors[due].append((store.boost_c, LOW_CHARGE * weight_per_c))
        kept = np.array([physics.kept_share(store, each) for each in problem.hours])
        columns = (
            hours * HOUR,
            np.where(opens_slot, kept[slot], 1),  # a slot's loss comes first, as in the site's model
            outlook.draw_kw[slot] * hours / store.kwh_per_c,
            store.power_kw * outlook.cop[slot] * hours / store.kwh_per_c,
            physics.ceiling_c(problem, builder.name)[slot],
            cost,
            serves_other,
            worth_per_kwh[slot] * store.kwh_per_c,
        )
        rows = zip(*(column.tolist() for column in columns), map(tuple, floors), strict=True)
        return [Tick(*row) for row in rows]

    def _margin_c(self, builder: HeatStoreBuilder) -> Floats:
        """The safe temperature, capped so that a run of the least length fits under `max_c`."""
        problem, store, outlook = self._problem, builder.store, builder.outlook
        least_hours = store.least_run_seconds(problem.settings, builder.name) / HOUR
        rise_c = (store.power_kw * outlook.cop - outlook.draw_kw) * least_hours / store.kwh_per_c
        highest_c = store.max_c - np.minimum(1.5 * rise_c, store.range_c / 2)
        return np.minimum(physics.safe_c(problem, builder.name), highest_c)

    def _over_target_kwh(
        self, builder: HeatStoreBuilder, edges: Floats, slot: Ints, target_kw: Floats
    ) -> Floats:
        """For each tick, the energy over the month's peak if heating ran from the interval's start."""
        problem, power_kw = self._problem, builder.store.power_kw * (1 + peak.RESERVE_SHARE)
        if not (counts := target_kw < np.inf).any():
            return np.zeros(len(slot))
        billing, help_kw = problem.billing, sum(asset.support_kw for asset in problem.assets.values()) / 2
        fixed_kw = billing.interval_means(self._fixed_kw, problem.hours) - help_kw
        # The target has to rise until a least run fits beside the home's quieter hours.
        least_seconds = builder.store.least_run_seconds(problem.settings, builder.name)
        least_kw = power_kw * min(1, least_seconds / interval_seconds(problem.settings))
        quiet_kw = np.sort(fixed_kw[counts])[counts.sum() // 3]
        interval_hours = np.bincount(billing.interval, problem.hours)[billing.interval]
        headroom_kwh = (np.maximum(target_kw, quiet_kw + least_kw) - fixed_kw) * interval_hours
        began = problem.edges[np.searchsorted(billing.interval, billing.interval)]
        used_kwh = power_kw * (edges[1:] - began[slot]) / HOUR
        return np.asarray(np.clip(used_kwh - headroom_kwh[slot], 0, power_kw * np.diff(edges) / HOUR))
