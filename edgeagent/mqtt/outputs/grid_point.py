"""A battery's band as grid power, for inverters that steer to a set point at the meter."""

from collections.abc import Mapping, Sequence

from edgeagent.core.commands import BatteryCommand, Command
from edgeagent.core.records import Reading
from edgeagent.settings import Settings

_DEAD_BAND_KW = 0.05
_LEAST_SECONDS = 5  # the inverter must settle before its readings are used again


class GridPoint:
    """Raises ValueError if the site has no inputs to work it out from."""

    def __init__(self, settings: Settings, battery: str) -> None:
        self._grid, self._own = settings.inputs_of("grid"), settings.power_inputs(battery)
        self._load, self._pv = settings.inputs_of("load"), settings.inputs_of("pv")
        if not (self._load or (self._grid and self._own)):
            raise ValueError("a grid set point needs a load input, or a grid and a battery_power input")
        self._kw: float | None = None
        self._mode, self._changed_at = "", 0.0

    def kw(
        self, command: BatteryCommand, commands: Sequence[Command], live: Mapping[str, Reading], now: float
    ) -> float | None:
        """The grid power at which the battery is within its band. None without fresh readings."""
        rest_kw = self._rest_kw(command, commands, live)
        if rest_kw is None:
            self._kw = None
            return None
        wanted = rest_kw + min(max(-rest_kw, command.min_kw), command.max_kw)
        settled = not 0 <= now - self._changed_at < _LEAST_SECONDS
        moved = self._kw is not None and (abs(wanted - self._kw) >= _DEAD_BAND_KW or wanted == 0 != self._kw)
        if self._kw is None or command.mode != self._mode or (settled and moved):
            self._kw, self._mode, self._changed_at = wanted, command.mode, now
        return self._kw

    def _rest_kw(
        self, command: BatteryCommand, commands: Sequence[Command], live: Mapping[str, Reading]
    ) -> float | None:
        """What the grid would carry without this battery."""
        for drawn, given in ((self._grid if self._own else [], self._own), (self._load, self._pv)):
            if drawn and all(name in live for name in (*drawn, *given)):
                net = sum(live[name].value for name in drawn) - sum(live[name].value for name in given)
                others = (c for c in commands if isinstance(c, BatteryCommand) and c.asset != command.asset)
                return net + (sum(other.setpoint_kw for other in others) if drawn is self._load else 0)
        return None
