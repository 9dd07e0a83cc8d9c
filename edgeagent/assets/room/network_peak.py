"""Estimates from the history how much a room may draw without raising its heat network's peak."""

import numpy as np

from edgeagent.assets.network_peak import NetworkPeak, month_so_far
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.past import source_kw
from edgeagent.core.series import Floats, Quality, Slots
from edgeagent.plan.protocols import PlanInputs

_RECENT_DAYS, _BUSY_SHARE = 14, 0.8


def network_peak(room: Room, plan: PlanInputs) -> NetworkPeak:
    """The other heat is a busy day's. The free peak is this month's so far, or a usual day's if that is more.

    That holds for the next month too, or a plan would overheat the building to spare its first hours.
    """
    slots, meter = plan.slots, room.peak_input or room.meter
    days = Slots.before(slots.start, _RECENT_DAYS, slots.step_seconds)
    other_kw = plan.measured(meter, days).values - source_kw(room, plan, days)[1]
    by_time = np.sort(other_kw.reshape(_RECENT_DAYS, -1), axis=0)  # with the gaps last
    busy = (_BUSY_SHARE * np.isfinite(by_time).sum(axis=0)).astype(np.intp)
    busy_kw = np.nan_to_num(np.take_along_axis(by_time, busy[None], 0)[0]).clip(0)

    def proven_kw(span: Slots) -> Floats:
        """The least that each slot drew, since a register is exact only to one of its steps."""
        metered = plan.measured(meter, span)
        measured_kw = np.where(metered.qualities == Quality.MEASURED, np.nan_to_num(metered.values), 0)
        return np.maximum(measured_kw - plan.register_step_kwh(meter) / span.step_hours, 0)

    daily_kw = np.sort(proven_kw(days).reshape(_RECENT_DAYS, -1).max(axis=1))
    free_kw = float(max(proven_kw(month_so_far(plan)).max(initial=0), daily_kw[_RECENT_DAYS // 2 - 1]))
    return NetworkPeak(room.peak_price_per_kw, np.resize(busy_kw, slots.count), free_kw, free_kw)
