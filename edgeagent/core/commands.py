"""What the agent tells each asset to do right now."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from edgeagent.core.records import commanded_series

LEASE_SECONDS = 90
REPEAT_SECONDS = 30
USED_UP_REST_SECONDS = 3600  # an output with no writes left may end a pause after this long
UNLIMITED = -math.inf, math.inf

BatteryMode = Literal["discharge", "no_charge", "self_consume", "idle", "hold", "charge"]
SwitchMode = Literal["on", "off", "release"]


class Pacing(NamedTuple):
    """How an asset's output spares its device now. It holds back rises, and never a fall for a limit."""

    is_waiting: bool = False  # `min_interval_seconds` have not passed since the last change
    is_used_up: bool = False  # `max_writes_per_day` allows no more than a release
    may_rise: bool = True  # all the same: with the last write, or to end a long pause


@dataclass(frozen=True)
class Command:
    """Each kind of command adds the other fields of its message."""

    asset: str
    reason: str
    # The powers that the site's limits allow it. No output may leave its device on an older one outside them.
    allowed_kw: tuple[float, float] = field(default=UNLIMITED, kw_only=True, compare=False)
    is_away: bool = field(default=False, kw_only=True, compare=False)  # a car that is known to be unplugged

    @property
    def topic(self) -> str:
        """Without the site's prefix."""
        raise NotImplementedError

    @property
    def told_kw(self) -> float:
        """The power that the asset should draw."""
        return 0.0

    @property
    def fields(self) -> Mapping[str, Any]:
        """Those of its message, among others."""
        return vars(self)

    @property
    def recorded(self) -> Mapping[str, float]:
        """What the history keeps of it, by series."""
        return {commanded_series(self.asset): self.told_kw}

    @property
    def named_kw(self) -> float | None:
        """The power to show beside its action, if it asks for one."""
        return None if self.is_release else round(float(self.told_kw), 2) or None

    @property
    def action(self) -> str:
        """What it asks, in a word or two, for the log."""
        raise NotImplementedError

    @property
    def is_release(self) -> bool:
        return self.action == "release"


@dataclass(frozen=True)
class SwitchCommand(Command):
    """For an asset that is switched on and off."""

    kind: str  # the first level of its topic
    mode: SwitchMode
    power_kw: float
    phases: int | None = field(default=None, kw_only=True)  # for a charger that switches them, while on

    @property
    def topic(self) -> str:
        return f"{self.kind}/{self.asset}/command"

    @property
    def told_kw(self) -> float:
        return self.power_kw

    @property
    def action(self) -> str:
        return self.mode
