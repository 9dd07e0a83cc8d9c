"""A heat network's charge on each calendar month's highest draw, for heat stores and rooms."""

from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Bools, Floats, Ints, Slots
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import PlanInputs
from edgeagent.plan.site_model import SiteModel


class NetworkPeak(NamedTuple):
    price_per_kw: float
    other_kw: Floats  # by slot: the rest of the heat on the same meter, such as hot water
    this_month_kw: float  # the peak that is billed whatever the plan does
    next_month_kw: float

    def targets_kw(self, problem: Problem, power_kw: Floats) -> Floats:
        """For each slot, its month's peak if the asset draws `power_kw`."""
        found = np.zeros(problem.slots.count)
        for month in problem.months:
            found[month] = max((power_kw + self.other_kw)[month].max(), self._free_kw(month))
        return found

    def added_charge(self, problem: Problem, power_kw: Floats) -> float:
        """What `power_kw` adds to the charge."""
        targets_kw = self.targets_kw(problem, power_kw)
        added_kw = sum(float(targets_kw[month][0]) - self._free_kw(month) for month in problem.months)
        return self.price_per_kw * added_kw

    def add_to(self, site: SiteModel, power: Ints, reserve_kw: float = 0, next_weight: float = 1) -> None:
        """Add the charge on the `power` columns to the model. `next_weight` scales the next month's."""
        model, other_kw = site.model, self.other_kw + reserve_kw
        for month in site.problem.months if self.price_per_kw else ():
            rows = model.rows(int(month.sum()), high=self._free_kw(month) - other_kw[month])
            model.put(rows, power[month])
            price = self.price_per_kw * (1 if month[0] else next_weight)
            model.put(rows, model.columns(1, cost=price, bill=True), -1)

    def _free_kw(self, month: Bools) -> float:
        return self.this_month_kw if month[0] else self.next_month_kw


def month_so_far(inputs: PlanInputs) -> Slots:
    """This month's slots before the plan's first."""
    calendar, slots = inputs.settings.site.calendar, inputs.slots
    first = calendar.instant(calendar.date_of(slots.start).replace(day=1))
    return Slots.covering(first, slots.start, slots.step_seconds)
