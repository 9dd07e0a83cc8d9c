"""A heat network's charge on the month's highest draw."""

from dataclasses import replace

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.core.doubts import without_doubts
from edgeagent.core.records import commanded_series
from edgeagent.core.series import Floats, Ints, Quality, Slots
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import PlanInputs
from edgeagent.plan.site_model import SiteModel


def peak_so_far_kw(name: str, store: HeatStore, inputs: PlanInputs) -> float:
    """This month's highest slot mean from the network: metered, or else as commanded.

    A register shows a slot's energy only to within one of its steps. Within that range the command counts,
    or each step that fell into a slot by chance would raise the level that the plan fills up to.
    """
    if not store.peak_price_per_kw:
        return 0.0
    calendar, until = inputs.settings.site.calendar, inputs.slots.start
    month = Slots.covering(
        calendar.instant(calendar.date_of(until).replace(day=1)), until, inputs.slots.step_seconds
    )
    drawn = inputs.records.read(commanded_series(name), month)
    if meter := store.power_input or (store.heat_input if store.meter_before_store else None):
        metered = without_doubts(inputs.records.read(meter, month), "heat", (0, 3 * store.power_kw))
        step_kw = inputs.register_step_kwh(meter) / month.step_hours
        proven_kw = np.clip(np.nan_to_num(drawn.values), metered.values - step_kw, metered.values + step_kw)
        drawn = replace(metered, values=proven_kw).or_else(drawn)
    return float(np.nan_to_num(drawn.values)[drawn.qualities == Quality.MEASURED].max(initial=0))


def add_peak_charge(site: SiteModel, name: str, power: Ints) -> None:
    store, outlook = store_of(site.problem, name)
    for month in site.problem.months if store.peak_price_per_kw else ():
        rows = site.model.rows(int(month.sum()), high=outlook.peak_so_far_kw * month[0])
        site.model.put(rows, power[month])
        site.model.put(rows, site.model.columns(1, cost=store.peak_price_per_kw, bill=True), -1)


def target_kw(problem: Problem, name: str, plan: StorePlan) -> Floats:
    """For each slot, its month's peak under this plan."""
    found, so_far_kw = np.zeros(problem.slots.count), store_of(problem, name)[1].peak_so_far_kw
    for month in problem.months:
        found[month] = max(plan.power_kw[month].max(), so_far_kw * month[0])
    return found


def added_charge(problem: Problem, name: str, plan: StorePlan) -> float:
    (store, outlook), levels_kw = store_of(problem, name), target_kw(problem, name, plan)
    peaks_kw = sum(float(levels_kw[month][0]) for month in problem.months)
    return store.peak_price_per_kw * (peaks_kw - outlook.peak_so_far_kw)
