"""The commands. Each is a lease: it lapses unless it is repeated."""

from typing import Any

from edgeagent.core.calendar import Calendar
from edgeagent.core.commands import (
    LEASE_SECONDS,
    BatteryCommand,
    BatteryMode,
    Command,
    SwitchCommand,
    SwitchMode,
)
from edgeagent.messages.base import Message, Time


class CommandMessage(Message):
    reason: str
    """Why, in plain words."""
    valid_for_seconds: int
    """The lease, counted from receipt. When it runs out, go back to the device's own control."""
    valid_until: Time
    """The same by the agent's clock. Where clocks differ, `valid_for_seconds` decides."""


class BatteryMessage(CommandMessage):
    """A band. Do `power = clamp(pv - consumption, min_kw, max_kw)`, positive on charge."""

    mode: BatteryMode
    """The band's name. Take an unknown mode as `self_consume`."""
    min_kw: float
    max_kw: float
    setpoint_kw: float
    """The same clamp from the latest readings, for controllers that only take a number."""
    released: bool = False
    """The agent has handed control back. `setpoint_kw` then self-consumes, and is 0 in the last message."""


class SwitchMessage(CommandMessage):
    """A command for a load or a heat store."""

    mode: SwitchMode
    """`release` hands control back to the device. Take an unknown mode as `release`."""
    power_kw: float
    """The power to draw while on."""


class PvMessage(CommandMessage):
    """A limit on export at the grid connection, so that PV can still follow a rising load."""

    export_limit_kw: float | None
    """Null when the agent sets no limit."""


def command_message(command: Command, calendar: Calendar, now: float) -> CommandMessage:
    lease: dict[str, Any] = {
        "reason": command.reason,
        "valid_for_seconds": LEASE_SECONDS,
        "valid_until": calendar.iso(now + LEASE_SECONDS),
    }
    if isinstance(command, BatteryCommand):
        powers = {key: round(getattr(command, key), 4) + 0.0 for key in ("min_kw", "max_kw", "setpoint_kw")}
        return BatteryMessage(mode=command.mode, released=command.released, **powers, **lease)
    if isinstance(command, SwitchCommand):
        return SwitchMessage(mode=command.mode, power_kw=round(command.power_kw, 4), **lease)
    return PvMessage(export_limit_kw=command.export_limit_kw, **lease)
