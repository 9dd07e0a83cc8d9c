"""The `[tariff]` and `[grid]` tables."""

from pydantic import Field

from edgeagent.settings.base import ClockMinutes, NonNegative, Number, Positive, Table


class Period(Table):
    start_minutes: ClockMinutes = Field(alias="from")
    """Local time at which the period starts."""
    end_minutes: ClockMinutes = Field(alias="to")
    """Local time at which it ends."""
    price: Number
    """Per kWh."""


class Rate(Table):
    price: Number = 0
    """Per kWh, outside the periods."""
    periods: tuple[Period, ...] = ()
    """Times with another price."""
    spot_factor: Number = 0
    """Adds this many times the spot price."""


class Tariff(Table):
    import_rate: Rate | None = Field(default=None, alias="import")
    export_rate: Rate | None = Field(default=None, alias="export")


class Grid(Table):
    import_limit_kw: Positive | None = None
    """The most that the plan may import."""
    export_limit_kw: NonNegative | None = None
    """The most that the plan may export."""
    curtail_pv: bool = False
    """The plan may curtail PV by choice."""
