"""A battery's band as grid power, for inverters that steer to a set point at the meter."""

from collections.abc import Mapping, Sequence

from edgeagent.core.commands import BatteryCommand, Command
from edgeagent.core.records import Reading
from edgeagent.cycle.live import Surplus
from edgeagent.settings import Settings


class GridPoint:
    """Raises ValueError if the site has no inputs to work it out from."""

    def __init__(self, settings: Settings) -> None:
        self._has_meters = bool(settings.inputs_of("grid") and settings.inputs_of("battery_power"))
        if not (self._has_meters or settings.inputs_of("load")):
            raise ValueError("a grid set point needs a load input, or a grid and a battery_power input")
        self._surplus = Surplus(settings)

    def kw(
        self, command: BatteryCommand, commands: Sequence[Command], live: Mapping[str, Reading], now: float
    ) -> float | None:
        """The grid power at which the battery is within its band. None without fresh readings."""
        # With no meters to fall back on, a silent PV inverter is asleep, or no night would have a charge.
        self._surplus.update(live, now, dark=not self._has_meters)
        if self._surplus.steady_kw is None:
            return None
        others = (c for c in commands if isinstance(c, BatteryCommand) and c.asset != command.asset)
        spare_kw = self._surplus.steady_kw - sum(other.setpoint_kw for other in others)
        return min(max(spare_kw, command.min_kw), command.max_kw) - spare_kw
