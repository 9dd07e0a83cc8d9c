"""A simulated heater: a relay in series with a two-point thermostat, and a store of heat that is drained."""

import math

import numpy as np

from edgeagent.assets.device import Conditions, SimulatedAsset, Tally
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem

_DEAD_BAND_HOURS = 0.1  # of its rated power: the heat between its thermostat's two points


class SimulatedHeater(SimulatedAsset):
    """It is on unless it is told `off`. It counts as cold once it lacks more than one pause can withhold."""

    config: ThermostatLoad
    need_share = 0.4  # of its rated power

    def start(self, soc_pct: float) -> None:
        self.lacking_kwh, self.is_calling, self._cold_hours = 0.0, False, 0.0

    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        command, hours = self.command(now), seconds / HOUR
        if command and command["mode"] == "off":
            return 0.0
        lacking_kwh = self.lacking_kwh + self._need_kw * hours
        waits_hours = 0 if self.is_calling else max(self._band_kwh - self.lacking_kwh, 0) / self._need_kw
        most_kw = self.config.peak_kw * self.faults.power_share
        return min(most_kw * max(1 - waits_hours / hours, 0), lacking_kwh / hours)

    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        self.lacking_kwh += (self._need_kw - power_kw) * seconds / HOUR
        is_satisfied = math.isclose(self.lacking_kwh, 0, abs_tol=1e-9)
        self.is_calling = not is_satisfied and (
            self.is_calling or power_kw > 0 or self.lacking_kwh >= self._band_kwh
        )
        if self.lacking_kwh > 2 * self._band_kwh + self._need_kw * self.config.max_off_minutes / 60:
            self._cold_hours += seconds / HOUR

    def tally(self, truth: Problem, power_kw: Floats, level: Floats | None) -> Tally:
        """Heat that is lacking at the end is billed, so that it does not pass for a saving."""
        owed_kwh = max(self.lacking_kwh - self._band_kwh, 0.0)
        return Tally(bill=owed_kwh * float(np.mean(truth.prices.buy)), cold_hours=round(self._cold_hours, 2))

    @property
    def _need_kw(self) -> float:
        return self.need_share * self.config.peak_kw

    @property
    def _band_kwh(self) -> float:
        return _DEAD_BAND_HOURS * self.config.peak_kw
