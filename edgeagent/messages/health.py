"""`health`."""

from typing import Any, Literal

from pydantic import Field

from edgeagent.messages.base import Message, Part, Time, Warnings


class InputHealth(Part):
    state: str
    """`ok`, `waiting` (nothing yet), `stale` or `offline`."""
    age_seconds: float | None
    """Since its latest good reading."""
    value: float | None
    """Its latest value."""
    unit: str
    rejected: int
    """Payloads skipped since the start."""
    last_error: str | None
    """Why the latest of them was skipped."""


class CycleHealth(Part):
    at: Time
    seconds: float
    """How long forecasting and planning took."""


class UnusualDemand(Part):
    name: str
    """An input, or `<input>/<meter>`."""
    since: Time
    measured: float
    """The mean since then."""
    expected: float
    """The mean of the day-ahead forecast for the same hours."""
    unit: str


class HealthMessage(Message):
    """Whether the site is well, and if not, what to do."""

    issued_at: Time
    state: Literal["ok", "warning"]
    """`warning` when there are any `warnings`."""
    agent_version: str
    agent_commit: str | None = None
    """The commit that it was built from, with `-dirty` if the sources were edited. Null if unknown."""
    run_id: str = ""
    """New at each start of an agent."""
    config_hash: str = ""
    """Of the running config without its secrets. `edgeagent check` prints that of a file."""
    uptime_seconds: int
    dry_run: bool
    inputs: dict[str, InputHealth]
    rejected: int
    """All payloads skipped since the start, whether bad or over the rate limit."""
    last_cycle: CycleHealth | None
    fallbacks: dict[str, str]
    """By forecast, the method that stands in for the configured one."""
    overrides: list[dict[str, Any]]
    """The overrides in force or announced, as they were sent."""
    unusual: list[UnusualDemand] = Field(default_factory=list)
    """The figures of each `demand_unusual` warning, the furthest from its forecast first."""
    warnings: Warnings
