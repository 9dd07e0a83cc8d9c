"""What people and other programs ask of the agent, and its answer."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class JobRequest:
    action: Literal["run", "cancel", "set"]
    id: str | None = None
    earliest: float | None = None
    deadline: float | None = None
    energy_kwh: float | None = None
    unless_pending: bool = False
    target_soc_pct: float | None = None
    ready_minutes: int | None = None  # past local midnight


@dataclass(frozen=True)
class Override:
    until: float | None = None
    asset: str | None = None
    mode: str | None = None
    import_limit_kw: float | None = None
    controlled_limit_kw: float | None = None
    export_limit_kw: float | None = None
    start: float | None = None  # of its limits, if not now
    id: str | None = None
    away: bool | None = None


@dataclass(frozen=True)
class Response:
    id: str | None
    accepted: bool
    reason: str


class Refused(Exception):
    """A request or override that the config does not allow. The message is the reason to send back."""
