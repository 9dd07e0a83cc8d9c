"""What the agent tells each asset to do right now."""

from dataclasses import dataclass
from typing import Literal

LEASE_SECONDS = 90
REPEAT_SECONDS = 30

BatteryMode = Literal["discharge", "no_charge", "self_consume", "idle", "hold", "charge"]
SwitchMode = Literal["on", "off", "release"]


@dataclass(frozen=True)
class Command:
    """Each kind of command adds the other fields of its message."""

    asset: str
    reason: str

    @property
    def topic(self) -> str:
        """Without the site's prefix."""
        raise NotImplementedError

    @property
    def told_kw(self) -> float:
        """The power that the asset should draw."""
        return 0.0

    @property
    def action(self) -> str:
        """What it asks, in a word or two, for the log."""
        raise NotImplementedError


@dataclass(frozen=True)
class SwitchCommand(Command):
    """For an asset that is switched on and off."""

    kind: str  # the first level of its topic
    mode: SwitchMode
    power_kw: float

    @property
    def topic(self) -> str:
        return f"{self.kind}/{self.asset}/command"

    @property
    def told_kw(self) -> float:
        return self.power_kw

    @property
    def action(self) -> str:
        return self.mode
