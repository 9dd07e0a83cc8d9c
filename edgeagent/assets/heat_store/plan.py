"""Plans the heat stores, and says why each is heated when it is, or why it runs cold."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from edgeagent.assets.heat_store import network_peak, own_rule, physics
from edgeagent.assets.heat_store.builder import HeatStoreBuilder, share_heat_pumps
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.runs import RunChooser
from edgeagent.assets.heat_store.types import StoreOutlook, StorePlan, StorePlannerInput, store_of
from edgeagent.assets.heating import SOURCE_TOO_WEAK
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots, interpolated
from edgeagent.plan import reasons
from edgeagent.plan.periodic import electricity_prices, next_attempt
from edgeagent.plan.problem import AssetOutlook, Problem, Run
from edgeagent.plan.protocols import ConsumerPlanner, PlanInputs, Plans, RuleStep, Solved
from edgeagent.plan.reasons import clock
from edgeagent.plan.schedule import AssetPlan, Schedule
from edgeagent.plan.site_model import SiteModel
from edgeagent.settings import Settings

# Hot water by local hour: a morning and an evening peak.
DRAW_PROFILE = (0, 0, 0, 0, 0, 1, 6, 12, 9, 5, 4, 3, 4, 4, 3, 2, 3, 5, 8, 9, 8, 7, 5, 2)
HIGH_DRAW = 1.6  # a high-demand day, where only the usual daily draw is known
AGAINST_COLD = "Heating, so that it does not run cold"
_LONGEST_BOOST_HOURS = 8


class StorePlanner(ConsumerPlanner):
    def outlook(self, name: str, config: HeatStore, inputs: PlanInputs) -> AssetOutlook | Notice:
        if (temperature_c := inputs.live(config.temperature_input)) is None:
            return config.no_temperature(name, "its own control")
        count, away_until = inputs.slots.count, inputs.away_until if config.rests_while_away else None
        if config.heat_input:
            draw_kw, _, high_kw = inputs.forecast_kw(config.heat_input)
        else:
            draw_kw = daily_draw_kw(inputs.settings, config, inputs.slots)
            draw_kw[inputs.slots.starts + inputs.slots.step_seconds <= (away_until or 0)] = 0
            high_kw = HIGH_DRAW * draw_kw
        cop = cop_at(config, inputs.outdoor_c())[-count:] if config.cop else np.ones(count)
        price = inputs.prices.buy if config.electric else inputs.prices_of(config.tariff)
        planner_input, boost = inputs.planner_input(name, StorePlannerInput) or StorePlannerInput(), None
        if config.boost_c:
            heat_prices = (electricity_prices(inputs, config.power_kw) if config.electric else price) / cop
            hours = (config.boost_c - config.min_c) * config.kwh_per_c / (config.power_kw * float(cop.mean()))
            hours = min(hours, _LONGEST_BOOST_HOURS)
            boost = next_attempt(planner_input.boost, inputs, heat_prices, hours, away_until)
        return StoreOutlook(
            config,
            temperature_c,
            draw_kw,
            np.maximum(high_kw, draw_kw),
            cop,
            price,
            planner_input.switch,
            planner_input.is_served,
            boost,
            network_peak.peak_so_far_kw(name, config, inputs),
        )

    def has_choices(self, problem: Problem) -> bool:
        return bool(problem.outlooks(StoreOutlook))

    def unavoidable_kw(self, problem: Problem) -> Iterator[Floats]:
        for name, outlook in problem.outlooks(StoreOutlook).items():
            if name in problem.overrides and outlook.config.electric:
                yield own_rule.overridden_plan(problem, name).power_kw

    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        builders = {name: HeatStoreBuilder(site, name) for name in site.problem.outlooks(StoreOutlook)}
        share_heat_pumps(site, builders)
        site.decisions.append(RunChooser(site, [each for each in builders.values() if each.store.has_runs]))
        return lambda x: Solved({name: builder.read(x) for name, builder in builders.items()})

    def rule_steps(self, problem: Problem) -> Iterator[RuleStep]:
        """Each store's thermostat keeps it full, with the headroom that jobs leave."""
        for name in problem.outlooks(StoreOutlook):
            yield RuleStep((1,), name, partial(_on_its_thermostat, problem, name))

    def unbilled_cost(self, schedule: Schedule) -> float:
        problem, worth = schedule.problem, 0.0
        for name, plan in schedule.plans(StorePlan).items():
            store, outlook = store_of(problem, name)
            worth += plan.temperature_c[-1] * store.kwh_per_c * physics.leftover_heat_price(problem, name)
            worth -= outlook.network_peak.added_charge(problem, plan.power_kw)
        return -worth

    def shortfalls(self, schedule: Schedule) -> Iterator[Notice]:
        for name, plan in schedule.plans(StorePlan).items():
            yield from _cold_warning(schedule.problem, name, plan)


def _on_its_thermostat(
    problem: Problem, name: str, plans: Plans, headroom_kw: Floats
) -> tuple[AssetPlan, Floats]:
    plan = own_rule.thermostat_plan(problem, name, plans, headroom_kw)
    electric = store_of(problem, name)[0].electric
    return plan, np.where(~problem.override_of(name)[1] & electric, plan.power_kw, 0)


def heating_reason(schedule: Schedule, name: str, run: Run) -> str:
    """Why a store is heated during this run."""
    if reason := reasons.for_any_run(schedule, name, run):
        return reason
    store, outlook = store_of(schedule.problem, name)
    floor_c = physics.floor_c(schedule.problem, name)
    if (slot := max(schedule.slots.index(run.start), 0)) == 0 and outlook.temperature_c < floor_c[0]:
        return AGAINST_COLD
    source = reasons.energy_source(schedule, run, outlook.price, store.electric)
    if outlook.boost and outlook.boost.begins < run.end and run.start < outlook.boost.reach_by:
        return f"Heating {source}, for its boost to {store.boost_c:g} degC"
    return f"Heating {source}, {'for the return' if floor_c[slot] < store.min_c else 'ahead of demand'}"


def _cold_warning(problem: Problem, name: str, plan: StorePlan) -> Iterator[Notice]:
    store, outlook = store_of(problem, name)
    min_c, temperatures = store.min_c, np.r_[outlook.temperature_c, plan.temperature_c]
    floor_c = np.r_[physics.floor_c(problem, name)[0], physics.end_floor_c(problem, name)]
    cold = np.flatnonzero(temperatures < floor_c - 0.2)
    if len(cold):
        recovers = cold[-1] == len(cold) - 1 < problem.slots.count
        cure = SOURCE_TOO_WEAK
        if recovers:
            cure = f"It is warm again by {clock(problem, problem.edges[cold[-1] + 1])}."
        coldest = cold[np.argmin(temperatures[cold])]
        state = f"It is at {temperatures[coldest]:.0f} degC at {clock(problem, problem.edges[coldest])}"
        yield Notice("store_cold", name, f"{state}, under min_c of {min_c:g}. {cure}")


def daily_draw_kw(settings: Settings, store: HeatStore, slots: Slots) -> Floats:
    weights = np.array(store.draw_profile or DRAW_PROFILE, float)
    hour = settings.site.calendar.wall_seconds(slots.starts) % DAY // HOUR
    return np.asarray((store.daily_draw_kwh or 0) * weights[hour] / weights.sum())


def cop_at(store: HeatStore, outdoor: Series) -> Floats:
    """The COP in each slot. Gaps in the temperature are bridged; with none known, it is the lowest COP."""
    degrees, cops = np.array(sorted(store.cop or [(0, 1)]), float).T
    return np.asarray(np.nan_to_num(np.interp(interpolated(outdoor.values), degrees, cops), nan=cops.min()))
