"""A battery's own rule: self-consumption. It stores any surplus and covers any demand, as far as it can."""

from dataclasses import replace

import numpy as np

from edgeagent.assets.battery.bands import full_band
from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.course import Courses, Policy
from edgeagent.assets.battery.physics import moved_pct, output_kwh, possible_powers
from edgeagent.assets.battery.types import BatteryOutlook, BatteryPlan
from edgeagent.assets.own_rule import Measured, OwnRule, Past, Replay
from edgeagent.core.series import Floats, Slots
from edgeagent.plan.problem import Problem
from edgeagent.plan.protocols import Plans
from edgeagent.plan.schedule import Schedule


def plans(problem: Problem, demand_kw: Floats) -> Plans:
    """The batteries' plans under self-consumption, except where an override holds."""

    def policy(name: str, battery: Battery) -> Policy:
        mode, forced = problem.override_of(name)
        return lambda slot, _soc_pct: full_band(battery, mode if forced[slot] else None)

    policies = {name: policy(name, each.config) for name, each in problem.outlooks(BatteryOutlook).items()}
    return Courses(problem, demand_kw, problem.import_limit_kw).following(policies)


class SelfConsumption(OwnRule):
    ordered = ("min_kw", "max_kw", "import_cap_kw")

    def replay(self, config: Battery, measured: Measured) -> Replay:
        return _replay_within_limits(config, measured, measured.surplus_kw)

    def imagined(
        self, name: str, outlook: BatteryOutlook, past: Past | None, slots: Slots
    ) -> tuple[BatteryOutlook, dict[str, float]]:
        soc_pct = min(max(past.replay.end_level, 0), 100) if past else outlook.soc_pct
        return replace(outlook.on_a_usual_day(), soc_pct=soc_pct), {}

    def orders(self, schedule: Schedule, name: str) -> dict[str, float]:
        cap_kw = float(schedule.caps.slot_kw[0])
        values = *schedule.plans(BatteryPlan)[name].bands[0], cap_kw if cap_kw < np.inf else np.nan
        return dict(zip(self.ordered, values, strict=True))

    def follow(self, config: Battery, measured: Measured) -> Replay:
        """Replay the bands that a dry run noted. In slots without one, the battery self-consumes."""
        min_kw, max_kw, cap_kw = (measured.notes[key] for key in self.ordered)
        wanted_kw = np.fmin(np.fmax(measured.surplus_kw, min_kw), max_kw)
        return _replay_within_limits(config, measured, np.fmin(wanted_kw, cap_kw + measured.surplus_kw))


def _replay_within_limits(battery: Battery, measured: Measured, wanted_kw: Floats) -> Replay:
    """A replay of `wanted_kw` within the battery's limits, from the measured state of charge."""
    hours, real_pct = measured.slot_hours, _real_pct(battery, measured)
    soc_pct, power_kw = float(real_pct[0]), np.zeros(len(wanted_kw))
    for slot, each_kw in enumerate(wanted_kw.tolist()):
        possible = possible_powers(battery, soc_pct, hours, battery.floor_pct, battery.max_soc_pct)
        power_kw[slot] = kw = possible.clamp(each_kw)
        soc_pct += moved_pct(battery, kw, hours)
    gained_pct = np.diff(real_pct) - moved_pct(battery, power_kw, hours)
    return Replay(power_kw, output_kwh(battery, battery.kwh(1) * gained_pct), soc_pct)


def _real_pct(battery: Battery, measured: Measured) -> Floats:
    """The real state of charge at each slot boundary: metered changes, with drift corrected by readings."""
    metered_pct: Floats = np.r_[0, np.cumsum(moved_pct(battery, measured.power_kw, measured.slot_hours))]
    drift_pct = measured.level - (metered_pct[1:] + metered_pct[:-1]) / 2  # a reading is a slot's mean
    if not len(known := np.flatnonzero(~np.isnan(drift_pct))):
        return metered_pct + battery.floor_pct
    return metered_pct + np.interp(np.arange(len(metered_pct)), known + 0.5, drift_pct[known])
