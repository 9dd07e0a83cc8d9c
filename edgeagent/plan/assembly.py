"""Combines the assets' plans into a schedule: the grid takes the remainder, and the costs are added up."""

from dataclasses import replace

import numpy as np

from edgeagent.core import balance
from edgeagent.core.series import Floats
from edgeagent.plan import demand_charge
from edgeagent.plan.bill import energy_cost
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Planners, Plans
from edgeagent.plan.schedule import ImportCaps, Schedule, electric_kw


def assembled(
    problem: Problem, planners: Planners, plans: Plans, caps: ImportCaps, given_up_kw: Floats | float = 0
) -> Schedule:
    """The schedule of these plans, with its grid power and costs.

    PV is curtailed by `given_up_kw`, or by more if the export limit or a hybrid inverter needs it.
    """
    grid_kw = balance.grid_kw(problem.base_load_kw, problem.pv_kw, electric_kw(problem, plans))
    curtail_kw = np.maximum(planners.generation.curtail_kw(problem, plans, grid_kw), given_up_kw)
    in_order = {name: plans[name] for name in problem.assets if name in plans}
    schedule = Schedule(problem, in_order, curtail_kw, grid_kw + curtail_kw, caps)
    cost = float(energy_cost(schedule.grid_kw, problem.hours, problem.prices.buy, problem.prices.sell).sum())
    for name, plan in in_order.items():
        if not problem.assets[name].config.electric:  # it buys heat from a network, at a price of its own
            cost += float(plan.power_kw * problem.assets[name].prices[0] @ problem.hours)
    unbilled = sum(kind.unbilled_cost(schedule) for kind in planners.of_assets)
    return replace(schedule, cost=cost, net_cost=cost + unbilled + _added_demand_charge(schedule))


def _added_demand_charge(schedule: Schedule) -> float:
    """What the schedule's imports add to the demand charges of their months."""
    problem = schedule.problem
    tariff, before_kw = problem.settings.tariff, problem.peaks.daily_kw
    if not tariff.has_demand_charge:
        return 0.0
    planned_kw = problem.billing.daily_peaks_kw(schedule.grid_kw, problem.hours)
    after_kw = {**before_kw, **{day: max(kw, before_kw.get(day, 0)) for day, kw in planned_kw.items()}}
    return sum(
        sign
        * demand_charge.monthly_fee(tariff, demand_charge.of_month(daily_kw, problem.billing.day[month][0]))
        for month in problem.months
        for sign, daily_kw in ((1, after_kw), (-1, before_kw))
    )
