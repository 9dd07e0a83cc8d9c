"""What the agent tells each asset to do right now."""

from dataclasses import dataclass
from typing import Literal

LEASE_SECONDS = 90
REPEAT_SECONDS = 30

BatteryMode = Literal["discharge", "no_charge", "self_consume", "idle", "hold", "charge"]
SwitchMode = Literal["on", "off", "release"]


@dataclass(frozen=True)
class BatteryCommand:
    """A band: the battery does `clamp(pv - consumption, min_kw, max_kw)`, positive on charge."""

    asset: str
    mode: BatteryMode
    min_kw: float
    max_kw: float
    setpoint_kw: float
    reason: str
    released: bool = False  # the agent has handed control back, rather than chosen self-consumption

    @property
    def topic(self) -> str:
        return f"battery/{self.asset}/command"


@dataclass(frozen=True)
class SwitchCommand:
    """For a load or a heat store."""

    kind: Literal["load", "heat_store"]
    asset: str
    mode: SwitchMode
    power_kw: float
    reason: str

    @property
    def topic(self) -> str:
        return f"{self.kind}/{self.asset}/command"


@dataclass(frozen=True)
class PvCommand:
    """The most that may be exported at the grid connection; None is no limit."""

    export_limit_kw: float | None
    reason: str

    @property
    def topic(self) -> str:
        return "pv/command"


Command = BatteryCommand | SwitchCommand | PvCommand
