"""A heat network's charge on the month's highest draw, for a room."""

from typing import NamedTuple

import numpy as np

from edgeagent.assets.room.config import Room
from edgeagent.assets.room.past import source_kw
from edgeagent.core.series import Floats, Quality, Slots
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import PlanInputs

_RECENT_DAYS, _BUSY_SHARE = 14, 0.8


class NetworkPeak(NamedTuple):
    other_kw: Floats  # by slot: what the meter has beside the room on a busy day, such as hot water
    # What a month will reach in any case: this month's peak so far, or a usual day's if that is more. It
    # holds for the next month too, or a plan would overheat the building to spare that month's first hours.
    reached_kw: float

    def targets_kw(self, problem: Problem, power_kw: Floats) -> Floats:
        """For each slot, its month's peak under this plan."""
        found = np.zeros(problem.slots.count)
        for month in problem.months:
            found[month] = max((power_kw + self.other_kw)[month].max(), self.reached_kw)
        return found

    def added_kw(self, problem: Problem, power_kw: Floats) -> float:
        targets_kw = self.targets_kw(problem, power_kw)
        return sum(float(targets_kw[month][0]) - self.reached_kw for month in problem.months)


def network_peak(room: Room, plan: PlanInputs) -> NetworkPeak:
    slots, calendar, meter = plan.slots, plan.settings.site.calendar, room.peak_input or room.meter
    days = Slots.before(slots.start, _RECENT_DAYS, slots.step_seconds)
    other_kw = plan.measured(meter, days).values - source_kw(room, plan, days)[1]
    by_time = np.sort(other_kw.reshape(_RECENT_DAYS, -1), axis=0)  # with the gaps last
    busy = (_BUSY_SHARE * np.isfinite(by_time).sum(axis=0)).astype(np.intp)
    busy_kw = np.nan_to_num(np.take_along_axis(by_time, busy[None], 0)[0]).clip(0)

    def proven_kw(span: Slots) -> Floats:
        """A register shows a slot only to within one of its steps."""
        metered = plan.measured(meter, span)
        measured_kw = np.where(metered.qualities == Quality.MEASURED, np.nan_to_num(metered.values), 0)
        return np.maximum(measured_kw - plan.register_step_kwh(meter) / span.step_hours, 0)

    first = calendar.instant(calendar.date_of(slots.start).replace(day=1))
    daily_kw = np.sort(proven_kw(days).reshape(_RECENT_DAYS, -1).max(axis=1))
    so_far_kw = proven_kw(Slots.covering(first, slots.start, slots.step_seconds)).max(initial=0)
    return NetworkPeak(
        np.resize(busy_kw, slots.count), float(max(so_far_kw, daily_kw[_RECENT_DAYS // 2 - 1]))
    )
