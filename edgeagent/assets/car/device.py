"""A simulated car on its charger. It comes and goes, and stops at its own limit."""

import math

from edgeagent.assets.car.config import Car
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.device import Conditions, HeardCommand
from edgeagent.assets.load.device import SimulatedLoad
from edgeagent.core.series import HOUR

_SIX_AMPERES_KW = 1.38  # on each phase. A charger draws this even if it is told less
_STORED_SHARE = 0.88
_DRIVING_KW = 1.0  # its mean use while it is away: 10 kWh on a working day


class SimulatedCar(SimulatedLoad):
    config: Car

    def start(self, soc_pct: float) -> None:
        self.soc_pct, self.limit_pct, self.plugged = soc_pct, 100.0, True

    @property
    def level(self) -> float | None:
        return self.soc_pct if self.config.capacity_kwh else None

    @property
    def reported_level(self) -> float | None:
        return math.floor(self.soc_pct) if self.faults.whole_percents and self.level else self.level

    def other_readings(self) -> dict[str, float]:
        return {self.config.plugged_input: float(self.plugged)} if self.config.plugged_input else {}

    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        truth = conditions.outlooks.get(self.name)
        if isinstance(truth, CarOutlook) and truth.present is not None:
            self.plugged = bool(truth.present[conditions.slot])
        asked_kw = super().power_kw(now, seconds, conditions, surplus_kw) if self.plugged else 0.0
        if not self.config.capacity_kwh:
            return asked_kw
        headroom_kwh = (
            max(0.0, self.limit_pct - self.soc_pct) / 100 * self.config.capacity_kwh / _STORED_SHARE
        )
        return min(asked_kw, headroom_kwh * HOUR / seconds)

    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        super().run(power_kw, seconds, conditions)
        if capacity_kwh := self.config.capacity_kwh:
            stored_kw = power_kw * _STORED_SHARE if self.plugged else -_DRIVING_KW
            self.soc_pct = max(0.0, self.soc_pct + 100 * stored_kw * seconds / HOUR / capacity_kwh)

    def _asked_kw(self, command: HeardCommand) -> float:
        phases = command.get("phases") or (self.config.output.phases if self.config.output else None)
        return max(float(command["power_kw"]), _SIX_AMPERES_KW * (phases or 0))
