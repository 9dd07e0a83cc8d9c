"""A simulated battery, which can have the faults of a real one."""

import numpy as np

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.device import Conditions, SimulatedAsset, Tally
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem

_TAPER_FROM_PCT = 85
_TAPER_TO_SHARE = 0.15  # of rated power, when full


class SimulatedBattery(SimulatedAsset):
    config: Battery

    def start(self, soc_pct: float) -> None:
        self.soc_pct = soc_pct
        self._kwh_per_pct = self.config.capacity_kwh * self.faults.capacity_share / 100

    @property
    def level(self) -> float:
        return self.soc_pct

    @property
    def reported_level(self) -> float:
        return round(self.soc_pct) if self.faults.whole_percents else self.soc_pct

    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        """The mean AC power over the coming seconds, positive on charge.

        With no command, self-consumption.
        """
        config, faults, asked_kw = self.config, self.faults, surplus_kw
        most_pct, allowed_kw = config.max_soc_pct, config.charge_kw
        if command := self.command(now):
            most_pct, allowed_kw = command.get("max_soc_pct", most_pct), command["max_kw"]
            in_band_kw = min(max(surplus_kw, command["min_kw"]), command["max_kw"])
            asked_kw = command["setpoint_kw"] if faults.setpoint_only else in_band_kw
        if config.inverter_kw:  # PV above the inverter's limit is stored, as far as the command allows
            least_kw = conditions.sun_kw - config.inverter_kw
            asked_kw = max(asked_kw, min(least_kw, max(0, asked_kw if faults.setpoint_only else allowed_kw)))
            asked_kw = min(asked_kw, conditions.sun_kw + config.inverter_kw)
        kw_per_pct = self._kwh_per_pct * HOUR / seconds
        if asked_kw < 0:
            left_kw = max(0, self.soc_pct - config.floor_pct) * kw_per_pct * config.discharge_efficiency
            return -min(-asked_kw, config.discharge_kw * faults.power_share, left_kw)
        most_kw = config.charge_kw * faults.power_share
        if faults.tapers and self.soc_pct > _TAPER_FROM_PCT:
            most_kw *= 1 - (1 - _TAPER_TO_SHARE) * (self.soc_pct - _TAPER_FROM_PCT) / (100 - _TAPER_FROM_PCT)
        headroom_kw = max(0, most_pct - self.soc_pct) * kw_per_pct / config.charge_efficiency
        return min(asked_kw, most_kw, headroom_kw)

    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        config = self.config
        stored_kw = power_kw * (config.charge_efficiency if power_kw > 0 else 1 / config.discharge_efficiency)
        if abs(power_kw) > 0.01:
            stored_kw -= self.faults.running_loss_share * config.discharge_kw
        self.soc_pct = max(0, self.soc_pct + stored_kw * seconds / HOUR / self._kwh_per_pct)

    def tally(self, truth: Problem, power_kw: Floats, level: Floats | None) -> Tally:
        config, out_kwh = self.config, truth.slots.step_hours * float(np.maximum(-power_kw, 0).sum())
        return Tally(
            wear=config.wear_per_kwh * out_kwh,
            taken_kwh=out_kwh / config.discharge_efficiency,
            capacity_kwh=config.capacity_kwh,
        )
