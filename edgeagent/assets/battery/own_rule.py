"""A battery's own rule: self-consumption, from the charge that was measured at the start."""

import numpy as np

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.own_rule import Measured, OwnRule, Replay
from edgeagent.core.series import Floats


class SelfConsumption(OwnRule):
    def replay(self, config: Battery, measured: Measured) -> Replay:
        hours, into, out_of = measured.slot_hours, config.charge_efficiency, config.discharge_efficiency

        def stored_kwh(power_kw: Floats) -> Floats:
            return np.asarray(hours * power_kw * np.where(power_kw > 0, into, 1 / out_of))

        floor_kwh, full_kwh = config.kwh(config.floor_pct), config.kwh(config.max_soc_pct)
        metered_kwh = np.r_[0, np.cumsum(stored_kwh(measured.power_kw))]
        # The meter gives the changes, and the charge readings correct its drift. A reading is a slot's mean.
        drift_kwh = config.capacity_kwh * measured.level / 100 - (metered_kwh[1:] + metered_kwh[:-1]) / 2
        known = np.flatnonzero(~np.isnan(drift_kwh))
        real_kwh = metered_kwh + (
            np.interp(np.arange(len(metered_kwh)), known + 0.5, drift_kwh[known]) if len(known) else floor_kwh
        )
        level_kwh, power_kw = float(real_kwh[0]), np.zeros(len(measured.power_kw))
        for slot, surplus_kw in enumerate(measured.surplus_kw.tolist()):
            most_kw = min(config.charge_kw, max(0.0, full_kwh - level_kwh) / into / hours)
            least_kw = -min(config.discharge_kw, max(0.0, level_kwh - floor_kwh) * out_of / hours)
            power_kw[slot] = kw = min(max(surplus_kw, least_kw), most_kw)
            level_kwh += hours * kw * (into if kw > 0 else 1 / out_of)
        return Replay(power_kw, (np.diff(real_kwh) - stored_kwh(power_kw)) * out_of)
