"""The `[tariff]` and `[grid]` tables."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from edgeagent.settings.base import ClockMinutes, NonNegative, Number, Positive, Table

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Month = Annotated[int, Field(strict=True, ge=1, le=12)]


class Period(Table):
    start_minutes: ClockMinutes = Field(default="00:00", alias="from", validate_default=True)
    """Local time at which the period starts."""
    end_minutes: ClockMinutes = Field(default="24:00", alias="to", validate_default=True)
    """Local time at which it ends. A time before `from` runs past midnight."""
    price: Number
    """Per kWh."""
    days: Annotated[tuple[Literal[Weekday, "holiday"], ...], Field(min_length=1)] | None = None
    """Days on which it starts. Once any period names "holiday", holidays count as no weekday."""
    months: Annotated[tuple[Month, ...], Field(min_length=1)] | None = None
    """Months in which it starts, from 1 to 12. Default: all."""


class Rate(Table):
    price: Number = 0
    """Per kWh, outside the periods. With a spot price, the fees on top of it."""
    periods: tuple[Period, ...] = ()
    """Times with another price. Where they overlap, the first one counts."""
    spot_factor: Number = 0
    """Adds this many times the spot price."""
    tax_pct: NonNegative = 0
    """Added to the whole: price, periods and spot."""


class Tariff(Table):
    import_rate: Rate | None = Field(default=None, alias="import")
    """The price of energy from the grid."""
    export_rate: Rate | None = Field(default=None, alias="export")
    """What export earns. Without it, nothing."""
    peak_price_per_kw: NonNegative = 0
    """Charged on each calendar month's highest import, as the mean of a slot."""
    peak_min_kw: NonNegative = 0
    """A monthly peak that is billed, or will be reached, in any case: import up to it costs no more."""

    @property
    def has_demand_charge(self) -> bool:
        return bool(self.peak_price_per_kw)


class Grid(Table):
    import_limit_kw: Positive | None = None
    """The most that the plan may import."""
    export_limit_kw: NonNegative | None = None
    """The most that the plan may export."""
    curtail_pv: StrictBool = False
    """The plan may curtail PV by choice."""
