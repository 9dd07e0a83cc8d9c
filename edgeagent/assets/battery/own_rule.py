"""A battery's own rule: self-consumption. It stores any surplus and covers any demand, as far as it can."""

import numpy as np

from edgeagent.assets.battery.bands import full_band
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.course import Policy, follow_bands
from edgeagent.assets.battery.physics import moved_pct, output_kwh, possible_powers
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.assets.own_rule import Measured, OwnRule, Replay
from edgeagent.core.series import Floats
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Plans


def plans(problem: Problem, demand_kw: Floats) -> Plans:
    """The batteries on their own rule, except under an override."""

    def policy(name: str, battery: Battery) -> Policy:
        mode, forced = problem.override_of(name)
        return lambda slot, _soc_pct: full_band(battery, mode if forced[slot] else None)

    policies = {name: policy(name, each.config) for name, each in problem.outlooks(BatteryOutlook).items()}
    return follow_bands(problem, demand_kw, policies, problem.import_limit_kw)


class SelfConsumption(OwnRule):
    def replay(self, config: Battery, measured: Measured) -> Replay:
        """It starts from the charge that was measured."""
        hours, real_pct = measured.slot_hours, _real_pct(config, measured)
        soc_pct, power_kw = float(real_pct[0]), np.zeros(len(measured.power_kw))
        for slot, surplus_kw in enumerate(measured.surplus_kw.tolist()):
            possible = possible_powers(config, soc_pct, hours, config.floor_pct, config.max_soc_pct)
            power_kw[slot] = kw = possible.clamp(surplus_kw)
            soc_pct += moved_pct(config, kw, hours)
        gained_pct = np.diff(real_pct) - moved_pct(config, power_kw, hours)
        return Replay(power_kw, output_kwh(config, config.kwh(1) * gained_pct))


def _real_pct(battery: Battery, measured: Measured) -> Floats:
    """The charge at each slot's edge. The meter gives the changes, and the readings correct its drift."""
    metered_pct: Floats = np.r_[0, np.cumsum(moved_pct(battery, measured.power_kw, measured.slot_hours))]
    drift_pct = measured.level - (metered_pct[1:] + metered_pct[:-1]) / 2  # a reading is a slot's mean
    if not len(known := np.flatnonzero(~np.isnan(drift_pct))):
        return metered_pct + battery.floor_pct
    return metered_pct + np.interp(np.arange(len(metered_pct)), known + 0.5, drift_pct[known])
