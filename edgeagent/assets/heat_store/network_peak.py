"""Reads from the history a heat store's highest draw from its heat network in this month."""

from dataclasses import replace

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.network_peak import month_so_far
from edgeagent.core.doubts import without_doubts
from edgeagent.core.records import commanded_series
from edgeagent.core.series import Quality
from edgeagent.plan.protocols import PlanInputs


def peak_so_far_kw(name: str, store: HeatStore, inputs: PlanInputs) -> float:
    """This month's highest slot mean from the network: metered, or else as commanded.

    A register shows a slot's energy only to within one of its steps. Within that range the command counts,
    or each step that fell into a slot by chance would raise the peak that the plan fills up to.
    """
    if not store.peak_price_per_kw:
        return 0.0
    month = month_so_far(inputs)
    drawn = inputs.records.read(commanded_series(name), month)
    if meter := store.power_input or (store.heat_input if store.meter_before_store else None):
        metered = without_doubts(inputs.records.read(meter, month), "heat", (0, 3 * store.power_kw))
        step_kw = inputs.register_step_kwh(meter) / month.step_hours
        proven_kw = np.clip(np.nan_to_num(drawn.values), metered.values - step_kw, metered.values + step_kw)
        drawn = replace(metered, values=proven_kw).or_else(drawn)
    return float(np.nan_to_num(drawn.values)[drawn.qualities == Quality.MEASURED].max(initial=0))
