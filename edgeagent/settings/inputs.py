"""The `[inputs.<name>]` tables."""

from edgeagent.settings.base import Number, Positive, Table


class Input(Table):
    role: str
    """What the input means. Default: its name, or what the asset that names it needs."""
    topic: str | None = None
    """The MQTT topic."""
    field: str | None = None
    """JMESPath to the value. Without it, the payload is a bare number."""
    time_field: str | None = None
    """JMESPath to the reading's time. Without it, the time of receipt."""
    unit: str | None = None
    """A power unit means samples; an energy or volume unit means a running counter."""
    scale: Number = 1
    """Multiplies each value; -1 turns a sign."""
    max_age_seconds: Positive = 900
    """How long a sample holds."""
    kwh_per_m3: Positive = 10.55
    """Converts gas that is metered in kWh."""
