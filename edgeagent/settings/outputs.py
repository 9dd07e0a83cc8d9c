"""An asset's `output` table: its command in a device's own topic and payload."""

from edgeagent.settings.base import Table


class Output(Table):
    preset: str | None = None
    """A known device."""
