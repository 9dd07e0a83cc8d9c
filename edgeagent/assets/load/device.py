"""A simulated appliance. It is off unless it is told to run."""

import math

from edgeagent.assets.device import Conditions, HeardCommand, SimulatedAsset, Tally
from edgeagent.assets.load.config import Load
from edgeagent.core.series import HOUR, Floats
from edgeagent.plan.problem import Problem


class SimulatedLoad(SimulatedAsset):
    config: Load
    headroom_kwh = math.inf  # once it has taken this much, it stops by itself

    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        command = self.command(now)
        if not command or command["mode"] != "on" or self.headroom_kwh <= 0:
            return 0.0
        return min(self._asked_kw(command), self.config.peak_kw * self.faults.power_share)

    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        self.headroom_kwh -= power_kw * seconds / HOUR

    def tally(self, truth: Problem, power_kw: Floats, level: Floats | None) -> Tally:
        return Tally(worth=(self.config.worth_per_kwh or 0) * float(power_kw.sum()) * truth.slots.step_hours)

    def _asked_kw(self, command: HeardCommand) -> float:
        return float(command["power_kw"])
