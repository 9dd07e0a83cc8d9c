"""This month's peaks of import. They come from the history, so that they outlive a restart."""

import numpy as np

from edgeagent.core.records import Records
from edgeagent.core.series import Quality, Slots
from edgeagent.cycle.balance import grid_power
from edgeagent.plan.demand_charge import billing_slots, interval_seconds, interval_start
from edgeagent.plan.problem import PeaksSoFar
from edgeagent.settings import Settings


def peaks_so_far(settings: Settings, records: Records, until: int) -> PeaksSoFar:
    """Up to the slot that starts at `until`. A slot that is partial or filled counts as 0."""
    if not settings.tariff.has_demand_charge:
        return PeaksSoFar()
    calendar, open_since = settings.site.calendar, interval_start(settings, until)
    began = calendar.instant(calendar.date_of(until).replace(day=1))
    month = Slots.covering(began, open_since + interval_seconds(settings), settings.site.step_seconds)
    grid = grid_power(settings, records, month)
    metered = ~np.isnan(grid.values) & (grid.qualities == Quality.MEASURED) & (month.starts < until)
    import_kw = np.where(metered, np.maximum(grid.values, 0), 0)
    is_open = metered & (month.starts >= open_since)
    return PeaksSoFar(
        billing_slots(settings, month).daily_peaks_kw(import_kw),
        float(import_kw[is_open].sum()) * month.step_hours,
        int(is_open.sum()) * month.step_hours,
    )
