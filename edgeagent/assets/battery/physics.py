"""A battery's physics: the losses between the AC side and its cells. Charge is positive.

Only the audit and the simulated device work this out for themselves.
"""

import numpy as np

from edgeagent.assets.battery.bands import Band
from edgeagent.assets.battery.config import Battery
from edgeagent.core.series import Amount


def stored_kwh(battery: Battery, power_kw: Amount, hours: Amount | float) -> Amount:
    """The change in stored energy after `hours` at this AC power."""
    into, out_of = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    if isinstance(power_kw, np.ndarray):
        return np.minimum(power_kw * into, power_kw * out_of)
    return power_kw * (into if power_kw > 0 else out_of)


def power_for(battery: Battery, change_kwh: Amount, hours: Amount | float) -> Amount:
    """The AC power that changes the stored energy by `change_kwh` in `hours`."""
    into, out_of = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    if isinstance(change_kwh, np.ndarray):
        return np.maximum(change_kwh * (1 / into), change_kwh * (1 / out_of))
    return change_kwh / (into if change_kwh > 0 else out_of)


def possible_powers(
    battery: Battery, soc_pct: float, hours: float, floor_pct: float, ceiling_pct: float
) -> Band:
    """The range of mean powers that keeps the state of charge within its limits for `hours`."""
    down_kw = power_for(battery, battery.kwh(floor_pct - soc_pct), hours) if soc_pct > floor_pct else 0.0
    up_kw = power_for(battery, battery.kwh(ceiling_pct - soc_pct), hours) if soc_pct < ceiling_pct else 0.0
    return Band(max(-battery.discharge_kw, down_kw), min(battery.charge_kw, up_kw))


def moved_pct(battery: Battery, power_kw: Amount, hours: Amount | float) -> Amount:
    """The change in the state of charge after `hours` at this AC power."""
    return stored_kwh(battery, power_kw, hours) / battery.capacity_kwh * 100


def intake_kwh(battery: Battery, kwh: Amount) -> Amount:
    """The AC energy that it takes to store this much."""
    return kwh / battery.charge_efficiency


def output_kwh(battery: Battery, kwh: Amount) -> Amount:
    """The AC energy that this much stored energy gives."""
    return kwh * battery.discharge_efficiency
