"""A simulated car on its charger."""

from edgeagent.assets.device import HeardCommand
from edgeagent.assets.load.device import SimulatedLoad

_SIX_AMPERES_KW = 1.38  # on each phase. A charger draws this even if it is told less


class SimulatedCar(SimulatedLoad):
    def _asked_kw(self, command: HeardCommand) -> float:
        phases = self.config.output.phases if self.config.output else None
        return max(float(command["power_kw"]), _SIX_AMPERES_KW * (phases or 0))
