"""The `[tariff]` and `[grid]` tables."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from edgeagent.settings.base import ClockMinutes, NonNegative, Number, Positive, Table, require_together
from edgeagent.settings.outputs import VOLTS, Output

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Month = Annotated[int, Field(strict=True, ge=1, le=12)]


class Times(Table):
    start_minutes: ClockMinutes = Field(default="00:00", alias="from", validate_default=True)
    """Local time at which the period starts."""
    end_minutes: ClockMinutes = Field(default="24:00", alias="to", validate_default=True)
    """Local time at which it ends. A time before `from` runs past midnight."""
    days: Annotated[tuple[Literal[Weekday, "holiday"], ...], Field(min_length=1)] | None = None
    """Days on which it starts. Once any period names "holiday", holidays count as no weekday."""
    months: Annotated[tuple[Month, ...], Field(min_length=1)] | None = None
    """Months in which it starts, from 1 to 12. Default: all."""


class Period(Times):
    price: Number
    """Per kWh."""


class Rate(Table):
    price: Number = 0
    """Per kWh, outside the periods. With a spot price, the fees on top of it."""
    periods: tuple[Period, ...] = ()
    """Times with another price. Where they overlap, the first one counts."""
    spot_factor: Number = 0
    """Adds this many times the spot price."""
    tax_pct: NonNegative = 0
    """Added to the whole: price, periods and spot."""

    @property
    def spot_key(self) -> str | None:
        """The key for which it needs the spot price, if any."""
        return "spot_factor" if self.spot_factor else None


class ExportRate(Rate):
    unpaid_at_negative_spot: StrictBool = False
    """Export earns nothing while the spot price is under zero."""

    @property
    def spot_key(self) -> str | None:
        return super().spot_key or ("unpaid_at_negative_spot" if self.unpaid_at_negative_spot else None)


class Tariff(Table):
    import_rate: Rate | None = Field(default=None, alias="import")
    """The price of energy from the grid."""
    export_rate: ExportRate | None = Field(default=None, alias="export")
    """What export earns. Without it, nothing."""
    peak_price_per_kw: NonNegative = 0
    """Charged on each calendar month's peak of import."""
    peak_min_kw: NonNegative = 0
    """A monthly peak that is billed, or will be reached, in any case: import up to it costs no more."""
    peak_minutes: Literal[5, 15, 30, 60] | None = None
    """The peak is a mean over this long. It is a multiple of `site.step_minutes`, which is the default."""
    peak_periods: tuple[Times, ...] = ()
    """Times in which the peak counts. Default: all."""
    peak_count: Annotated[int, Field(strict=True, ge=1, le=28)] = 1
    """The month's peak is the mean of this many highest peaks, each from a different day."""
    peak_steps: tuple[tuple[Positive, NonNegative], ...] = ()
    """A monthly fee in steps, `[[up_to_kw, fee], ...]`, in place of `peak_price_per_kw`."""

    @property
    def has_demand_charge(self) -> bool:
        return bool(self.peak_price_per_kw or self.peak_steps)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.peak_price_per_kw and self.peak_steps:
            raise ValueError("give either peak_price_per_kw or peak_steps")
        for key in ("peak_minutes", "peak_periods", "peak_count"):
            if key in self.model_fields_set and not self.has_demand_charge:
                raise ValueError(f"{key} needs peak_price_per_kw or peak_steps")
        if any(low[0] >= high[0] or low[1] > high[1] for low, high in pairwise(self.peak_steps)):
            raise ValueError("peak_steps must be [up_to_kw, fee] pairs in which both rise")
        return self


class Grid(Table):
    import_limit_kw: Positive | None = None
    """The most that the site may import."""
    export_limit_kw: NonNegative | None = None
    """The most that the plan may export."""
    curtail_pv: StrictBool = False
    """The plan may curtail PV by choice, with a limit on export."""
    stop_pv: StrictBool | None = None
    """The PV's whole output can be limited too, so it is stopped while import is paid for.
    It implies `curtail_pv`. Default: false, but a plan from given data takes it from `curtail_pv`."""
    pv_output: Output | None = None
    """Also send the PV's command in its inverter's own topic and payload. It needs `curtail_pv`."""
    phase_limit_a: Positive | None = None
    """The fuse of each phase, such as 25."""
    phase_inputs: Annotated[tuple[str, ...], Field(min_length=1, max_length=3)] | None = None
    """The inputs with the phases' currents, in A, from the first phase on."""
    blind_limit_kw: NonNegative | None = None
    """The most that the assets get together while a meter that guards a limit is silent.
    Default: half of the tightest limit, but enough for any one asset's least power."""

    @property
    def phase_limit_kw(self) -> float:
        """The power that one phase's fuse carries."""
        return (self.phase_limit_a or math.inf) * VOLTS / 1000

    @property
    def connection_kw(self) -> float:
        """The most that can be imported: the import limit, or all phases at their fuses."""
        return min(self.import_limit_kw or math.inf, self.phase_limit_kw * len(self.phase_inputs or [""]))

    @model_validator(mode="before")
    @classmethod
    def _stopping_is_curtailing(cls, keys: Any) -> Any:
        return {"curtail_pv": True} | keys if isinstance(keys, dict) and keys.get("stop_pv") is True else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stop_pv and not self.curtail_pv:
            raise ValueError("stop_pv does not go with curtail_pv = false")
        if self.pv_output and not self.curtail_pv:
            raise ValueError("pv_output needs curtail_pv = true, or stop_pv = true")
        require_together(self, "phase_limit_a", "phase_inputs")
        if self.phase_inputs and len(set(self.phase_inputs)) < len(self.phase_inputs):
            raise ValueError("phase_inputs must name a different input for each phase")
        return self
