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
    lesser = np.minimum if isinstance(power_kw, np.ndarray) else min
    return lesser(power_kw * into, power_kw * out_of)


def power_for(battery: Battery, change_kwh: Amount, hours: float) -> Amount:
    """The AC power that changes the stored energy by `change_kwh` in `hours`."""
    into, out_of = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    greater = np.maximum if isinstance(change_kwh, np.ndarray) else max
    return greater(change_kwh / into, change_kwh / out_of)


def possible_powers(
    battery: Battery, soc_pct: float, hours: float, floor_pct: float, ceiling_pct: float
) -> Band:
    """The range of mean powers that keeps the state of charge within its limits for `hours`."""
    above_kwh = battery.kwh(max(0.0, soc_pct - floor_pct))
    headroom_kwh = battery.kwh(max(0.0, ceiling_pct - soc_pct))
    return Band(
        max(-battery.discharge_kw, power_for(battery, -above_kwh, hours)),
        min(battery.charge_kw, power_for(battery, headroom_kwh, hours)),
    )


def moved_pct(battery: Battery, power_kw: Amount, hours: Amount | float) -> Amount:
    """The change in the state of charge after `hours` at this AC power."""
    return stored_kwh(battery, power_kw, hours) / battery.capacity_kwh * 100


def intake_kwh(battery: Battery, kwh: Amount) -> Amount:
    """The AC energy that it takes to store this much."""
    return kwh / battery.charge_efficiency


def output_kwh(battery: Battery, kwh: Amount) -> Amount:
    """The AC energy that this much stored energy gives."""
    return kwh * battery.discharge_efficiency
