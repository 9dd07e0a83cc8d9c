"""The commands. Each is a lease: it lapses unless it is repeated."""

from typing import Any, Self

from edgeagent.core.calendar import Calendar
from edgeagent.core.commands import LEASE_SECONDS, Command, SwitchMode
from edgeagent.messages.base import Message, Time


class CommandMessage(Message):
    reason: str
    """Why, in plain words."""
    valid_for_seconds: int
    """The lease, counted from receipt. When it runs out, go back to the device's own control."""
    valid_until: Time
    """The same by the agent's clock. Where clocks differ, `valid_for_seconds` decides."""

    @classmethod
    def of(cls, command: Command, calendar: Calendar, now: float) -> Self:
        """The message with the fields of this command, and a new lease."""
        fields: dict[str, Any] = {
            key: round(value, 4) + 0.0 if isinstance(value, float) else value
            for key, value in command.fields.items()
            if key in cls.model_fields
        }
        return cls(valid_for_seconds=LEASE_SECONDS, valid_until=calendar.iso(now + LEASE_SECONDS), **fields)


class SwitchMessage(CommandMessage):
    """A command for a load."""

    mode: SwitchMode
    """`release` hands control back to the device. Take an unknown mode as `release`."""
    power_kw: float
    """The power to draw while on."""
