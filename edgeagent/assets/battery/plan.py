"""Plans the batteries. On forecasts, each gets a band for each slot from the marginal value of its energy."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from edgeagent.assets.battery import own_rule
from edgeagent.assets.battery.builder import BatteryBuilder
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.course import Courses, with_widest_bands
from edgeagent.assets.battery.goals import leftover_charge_price, soc_targets
from edgeagent.assets.battery.mode_changes import SteadyPolicy
from edgeagent.assets.battery.peak_shaving import holdable_kw
from edgeagent.assets.battery.physics import intake_kwh
from edgeagent.assets.battery.policy import BandPolicy
from edgeagent.assets.battery.types import BatteryOutlook, BatteryPlan, BatteryPlannerInput
from edgeagent.assets.battery.valuation import Valuation
from edgeagent.core.errors import Notice
from edgeagent.core.series import Bools, Floats
from edgeagent.plan.periodic import electricity_prices, next_attempt
from edgeagent.plan.problem import AssetOutlook, Problem
from edgeagent.plan.protocols import PlanInputs, Plans, Solved, StoragePlanner
from edgeagent.plan.reasons import clock
from edgeagent.plan.schedule import AssetPlan, Schedule
from edgeagent.plan.site_model import SiteModel

_LONGEST_FILL_HOURS = 8


class BatteryPlanner(StoragePlanner):
    def outlook(self, name: str, config: Battery, inputs: PlanInputs) -> AssetOutlook | Notice:
        sensor = config.level_input(inputs.settings) or ""
        if (soc_pct := inputs.live(sensor)) is None:
            cause = "It has no fresh state of charge, so it is left to its own control."
            return Notice("no_soc", name, f'{cause} Check the input "{sensor}".')
        planner_input = inputs.planner_input(name, BatteryPlannerInput) or BatteryPlannerInput()
        hours = intake_kwh(config, config.kwh(100 - config.floor_pct)) / config.charge_kw
        prices = electricity_prices(inputs, config.charge_kw, config.grid_charge)
        full_charge = next_attempt(planner_input.full_charge, inputs, prices, min(hours, _LONGEST_FILL_HOURS))
        return BatteryOutlook(config, min(max(soc_pct, 0), 100), planner_input.mode, full_charge)

    def has_choices(self, problem: Problem) -> bool:
        """Only with several batteries, since a single battery's bands need no solver."""
        return len(problem.outlooks(BatteryOutlook)) > 1

    def can_take_any_power(self, problem: Problem) -> bool:
        return not any(each.config.modes for each in problem.outlooks(BatteryOutlook).values())

    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        builders = {name: BatteryBuilder(site, name) for name in site.problem.outlooks(BatteryOutlook)}
        return lambda x: Solved({name: AssetPlan(builder.read(x), ()) for name, builder in builders.items()})

    def as_solved(self, problem: Problem, solved: Plans, demand_kw: Floats) -> Plans:
        return with_widest_bands(problem, {name: plan.power_kw for name, plan in solved.items()}, demand_kw)

    def around(self, problem: Problem, solved: Plans, demand_kw: Floats, import_cap_kw: Floats) -> Plans:
        """The plans from each battery's valuation, in which the other batteries' solved powers are fixed."""
        planned_kw = sum((plan.power_kw for plan in solved.values()), demand_kw)
        scenarios = problem.net_kw[None] if problem.scenarios is None else problem.scenarios
        policies = {}
        for name in problem.outlooks(BatteryOutlook):
            others_kw = planned_kw - solved[name].power_kw if name in solved else planned_kw
            own_cap_kw = np.where(problem.override_of(name)[1], problem.import_limit_kw, import_cap_kw)
            policies[name] = BandPolicy(Valuation(problem, name, scenarios + others_kw, own_cap_kw))
        courses = Courses(problem, demand_kw, import_cap_kw)
        plans = courses.following(policies)
        if problem.scenarios is None:
            return plans
        steady = {name: SteadyPolicy(policy, plans[name]) for name, policy in policies.items()}
        if any(policy.changes_anything for policy in steady.values()):
            return courses.following(steady)
        return plans

    def by_rule(self, problem: Problem, demand_kw: Floats) -> Plans:
        return own_rule.plans(problem, demand_kw)

    def holdable_kw(self, problem: Problem, month: Bools, from_kw: float) -> float:
        return holdable_kw(problem, month, from_kw)

    def unbilled_cost(self, schedule: Schedule) -> float:
        problem, total = replace(schedule.problem, end_soc_pct=None), 0.0
        for name, plan in schedule.plans(BatteryPlan).items():
            battery = problem.outlook(name, BatteryOutlook).config
            total -= battery.wear_per_kwh * float(np.minimum(plan.power_kw, 0) @ problem.hours)
            total -= battery.kwh(plan.soc_pct[-1]) * leftover_charge_price(problem, name)
        return total

    def shortfalls(self, schedule: Schedule) -> Iterator[Notice]:
        for name, plan in schedule.plans(BatteryPlan).items():
            yield from _missed_goals(schedule.problem, name, plan)


def _missed_goals(problem: Problem, name: str, plan: BatteryPlan) -> Iterator[Notice]:
    outlook = problem.outlook(name, BatteryOutlook)
    battery, now_pct = outlook.config, outlook.soc_pct
    if now_pct < battery.floor_pct - 0.6:
        back = np.flatnonzero(plan.soc_pct > battery.floor_pct - 0.6)
        cure = "It cannot refill in this plan: check grid_charge."
        if len(back):
            cure = f"It is refilled by {clock(problem, problem.edges[back[0] + 1])}; nothing need be done."
        message = f"Its charge of {now_pct:.0f} % is under the floor of {battery.floor_pct:g} %. {cure}"
        yield Notice("soc_below_floor", name, message)
    for slot, goal_pct in sorted(soc_targets(problem, name).items()):
        if plan.soc_pct[slot] < goal_pct - 1:
            yield Notice(
                "soc_target_missed",
                name,
                f"It reaches {plan.soc_pct[slot]:.0f} % of the {goal_pct:g} % wanted by "
                f"{clock(problem, problem.edges[slot + 1])}. Allow more time, or ask for less.",
            )
