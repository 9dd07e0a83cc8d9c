"""Plans thermostat loads: first their pauses for the price, and then their power beside the other assets."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.need import learn_need, owed_kwh
from edgeagent.assets.thermostat.pauses import price_pauses
from edgeagent.assets.thermostat.types import Backlog, ThermostatOutlook, ThermostatPlan
from edgeagent.core.series import HOUR, Bools, Floats, true_runs
from edgeagent.plan import peak, reasons
from edgeagent.plan.periodic import electricity_prices
from edgeagent.plan.problem import AssetOutlook, Problem, Run, joined
from edgeagent.plan.protocols import ConsumerPlanner, PlanInputs, Plans, RuleStep, Solved
from edgeagent.plan.schedule import AssetPlan, Schedule
from edgeagent.plan.site_model import COLD, SiteModel

ALLOWED = "Allowed on, so its own thermostat decides"
# Penalties in usual prices, for each kWh that it is owed for an hour.
_WAITING = 2.0  # so that it waits only for a limit
_WAITING_FOR_PEAK = 0.1  # under a demand charge, so that it waits for that too


class ThermostatPlanner(ConsumerPlanner):
    def outlook(self, name: str, config: ThermostatLoad, inputs: PlanInputs) -> AssetOutlook:
        need, prices = learn_need(name, config, inputs), electricity_prices(inputs, config.peak_kw)
        backlog = inputs.planner_input(name, Backlog) or Backlog()
        return ThermostatOutlook(config, need, prices, backlog, owed_kwh(need, backlog, inputs))

    def has_choices(self, problem: Problem) -> bool:
        return bool(problem.outlooks(ThermostatOutlook))

    def build(self, site: SiteModel) -> Callable[[Floats], Solved]:
        readers = {name: _build(site, name, permission) for name, permission in _permissions(site)}
        return lambda x: Solved({name: read(x) for name, read in readers.items()})

    def rule_steps(self, problem: Problem) -> Iterator[RuleStep]:
        """As in control, it is served before any job."""
        for name in problem.outlooks(ThermostatOutlook):
            yield RuleStep((-1,), name, partial(_never_paused, problem, name))

    def needed_target_kw(self, problem: Problem) -> float:
        return sum(each.need.mean_kw for each in problem.outlooks(ThermostatOutlook).values())

    def unbilled_cost(self, schedule: Schedule) -> float:
        """The energy that is still owed at the end."""
        problem = schedule.problem
        return sum(
            float(each.price.mean() * _owed_by_slot_kwh(problem, each, schedule.assets[name].power_kw)[-1])
            for name, each in problem.outlooks(ThermostatOutlook).items()
        )


class _Permission(NamedTuple):
    """When a load is allowed on."""

    pauses: tuple[Run, ...]  # for the price
    runs: tuple[Run, ...]
    high_kw: Floats  # the most that it can draw in each slot


def _permissions(site: SiteModel) -> Iterator[tuple[str, _Permission]]:
    """The load that can move the most energy chooses its pauses first.

    Two loads do not recover at the same time unless both fit, or both would stay cold for longer.
    """
    problem, outlooks = site.problem, site.problem.outlooks(ThermostatOutlook)
    help_kw = sum(asset.support_kw for asset in problem.assets.values())
    headroom_kw, recovering_kw = site.headroom_kw, np.zeros(site.count)
    if problem.settings.tariff.has_demand_charge:
        target_kw = np.where(problem.billing.counts, peak.free_target_kw(problem), np.inf)
        headroom_kw = np.minimum(headroom_kw, target_kw - problem.unavoidable_kw)
    for name, outlook in sorted(outlooks.items(), key=lambda each: -each[1].one_pause_kwh):
        full_kw, recovery_kw = outlook.config.peak_kw, outlook.need.recovery_kw
        # It may draw its full power at any moment, so all of that has to fit the connection.
        is_off = site.crowded | (site.headroom_kw + help_kw < full_kw) | _is_overridden_off(problem, name)
        is_taken = (recovering_kw > 0) & (recovering_kw + recovery_kw > headroom_kw)
        pauses = price_pauses(problem, outlook, is_off | is_taken | problem.override_of(name)[1])
        runs = _allowed_times(problem, is_off, pauses)
        seconds = sum((np.diff(np.clip(problem.edges, *run)) for run in runs), np.zeros(site.count))
        high_kw = np.where(is_off, 0, recovery_kw * seconds / HOUR / problem.hours)
        recovering_kw += recovery_kw * (_at_once_kw(problem, outlook, high_kw) > outlook.need.power_kw + 1e-3)
        yield name, _Permission(pauses, runs, high_kw)


def _build(site: SiteModel, name: str, permission: _Permission) -> Callable[[Floats], ThermostatPlan]:
    """Add its power, and the energy that it is owed. More than one pause's worth counts as being cold."""
    problem, model, hours = site.problem, site.model, site.problem.hours
    outlook, (pauses, runs, high_kw) = problem.outlook(name, ThermostatOutlook), permission
    # Its pauses for the price are chosen already, so the model must gain nothing by moving its energy.
    power = model.columns(site.count, high=high_kw, cost=-outlook.price * hours, bill=True)
    site.draw_by_choice(power)
    site.most_kw += high_kw
    waiting = _WAITING_FOR_PEAK if problem.settings.tariff.has_demand_charge else _WAITING
    at_once_kwh = _owed_by_slot_kwh(problem, outlook, _at_once_kw(problem, outlook, high_kw))
    least_owed_kwh = np.maximum.accumulate(np.maximum(at_once_kwh, outlook.owed_kwh))
    tolerated_kwh = np.maximum(least_owed_kwh, outlook.one_pause_kwh)
    needed_kwh = outlook.need.power_kw * hours
    needed_kwh[0] += outlook.owed_kwh
    rows = model.rows(site.count, needed_kwh, needed_kwh)
    model.put(rows, power, hours)
    for most_kwh, penalty in ((tolerated_kwh, waiting), (np.inf, waiting + COLD)):
        owed = model.columns(site.count, high=most_kwh, cost=site.weight(penalty) * hours)
        model.put(rows, owed)
        model.put(rows[1:], owed[:-1], -1)
    return lambda x: ThermostatPlan(np.where(x[power] > 1e-6, x[power], 0), runs, pauses)


def _never_paused(
    problem: Problem, name: str, _plans: Plans, headroom_kw: Floats
) -> tuple[AssetPlan, Floats]:
    outlook = problem.outlook(name, ThermostatOutlook)
    is_off = (headroom_kw < outlook.config.peak_kw) | _is_overridden_off(problem, name)
    power_kw = _at_once_kw(problem, outlook, np.where(is_off, 0, outlook.need.recovery_kw))
    return ThermostatPlan(power_kw, _allowed_times(problem, is_off, ()), ()), power_kw


def _is_overridden_off(problem: Problem, name: str) -> Bools:
    mode, holds = problem.override_of(name)
    return holds & (mode == "off")


def _at_once_kw(problem: Problem, outlook: ThermostatOutlook, high_kw: Floats) -> Floats:
    """Its power if it takes what it is owed as soon as `high_kw` allows."""
    power_kw, owed_kwh = [], outlook.owed_kwh
    for need_kw, most_kw, hours in np.column_stack((outlook.need.power_kw, high_kw, problem.hours)).tolist():
        power_kw.append(min(most_kw, need_kw + max(owed_kwh, 0) / hours))
        owed_kwh += (need_kw - power_kw[-1]) * hours
    return np.array(power_kw)


def _owed_by_slot_kwh(problem: Problem, outlook: ThermostatOutlook, power_kw: Floats) -> Floats:
    """The energy that the load is owed at each slot's end."""
    return outlook.owed_kwh + np.cumsum((outlook.need.power_kw - power_kw) * problem.hours)


def _allowed_times(problem: Problem, is_off: Bools, pauses: tuple[Run, ...]) -> tuple[Run, ...]:
    edges = problem.edges.tolist()
    gaps = sorted([*pauses, *(Run(edges[first], edges[end]) for first, end in true_runs(is_off))])
    return joined(map(Run, [edges[0], *(gap.end for gap in gaps)], [*(gap.start for gap in gaps), edges[-1]]))


def pause_reason(problem: Problem, pause: Run) -> str:
    return f"Paused until {reasons.clock(problem, pause.end)}, since energy costs less then"
