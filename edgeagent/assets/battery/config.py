"""The keys of `[batteries.<name>]`, and their checks."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import Field, StrictBool, model_validator

from edgeagent.core.commands import BatteryMode
from edgeagent.core.errors import UserError
from edgeagent.settings.assets import AssetConfig, SiteView, given_in_watts
from edgeagent.settings.base import ClockMinutes, NonNegative, Number, Percent, Positive, require_together

Efficiency = Annotated[Number, Field(ge=0.5, le=1)]


class Battery(AssetConfig):
    table = "batteries"
    topic = "battery"
    input_roles: ClassVar = {"soc_input": "battery_soc", "power_input": "battery_power"}
    level_key = "soc_input"
    is_storage = True

    capacity_kwh: Positive
    """Energy between 0 and 100 %."""
    charge_kw: Positive
    """Highest charging power, AC side. Behind a hybrid inverter, from PV and grid together."""
    discharge_kw: Positive
    """Highest discharging power, AC side."""
    charge_efficiency: Efficiency = 0.95
    """The share of charging power that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of stored energy that comes out."""
    min_soc_pct: Percent = 10
    """Never discharged below this."""
    max_soc_pct: Percent = 95
    """Never charged above this, but for `full_every_days`."""
    reserve_soc_pct: Percent = 0
    """Kept for a power cut, and refilled first. Only an override discharges below it."""
    target_soc_pct: Percent | None = None
    """The least charge each day at `target_time`."""
    target_time: ClockMinutes | None = None
    """Local time by which `target_soc_pct` is reached."""
    wear_per_kwh: NonNegative = 0
    """The cost of each kWh discharged."""
    grid_charge: StrictBool = True
    """If false, it never charges in a slot that imports."""
    grid_export: StrictBool = False
    """If false, it never discharges in a slot that exports."""
    inverter_kw: Positive | None = None
    """The AC limit of a hybrid inverter, for PV and this battery. `pv` is then what the panels give."""
    full_every_days: Annotated[Number, Field(ge=2, le=365)] | None = None
    """Reaches 100 % this often for cell balancing, at the cheapest time within a day of the due date."""
    modes: tuple[BatteryMode, ...] | None = None
    """For a controller that knows only these modes, each at full power. Default: any band."""
    soc_input: str | None = None
    """The input with its state of charge. Needed with several batteries."""
    power_input: str | None = None
    """The input with its power. Needed with several batteries."""

    @property
    def floor_pct(self) -> float:
        return max(self.min_soc_pct, self.reserve_soc_pct)

    @property
    def peak_kw(self) -> float:
        return max(self.charge_kw, self.discharge_kw)

    @property
    def pv_inverter_kw(self) -> float | None:
        return self.inverter_kw

    @property
    def follows_surplus(self) -> bool:
        return self.inverter_kw is not None

    def kwh(self, soc_pct: float) -> float:
        return soc_pct * self.capacity_kwh / 100

    @property
    def allowed_modes(self) -> list[BatteryMode]:
        """The modes that the config allows, with the least forceful first."""
        order: list[BatteryMode] = ["self_consume", "hold", "no_charge", "idle"]
        order += ["charge"] if self.grid_charge else []
        order += ["discharge"] if self.grid_export else []
        return [mode for mode in order if self.modes is None or mode in self.modes]

    @property
    def override_modes(self) -> list[str]:
        return [*self.allowed_modes, "release"]

    def power_inputs(self, settings: SiteView) -> list[str]:
        return [self.power_input] if self.power_input else _inputs_of_lone_battery(settings, "battery_power")

    def level_input(self, settings: SiteView) -> str | None:
        return self.soc_input or next(iter(_inputs_of_lone_battery(settings, "battery_soc")), None)

    def check_among_assets(self, key: str, settings: SiteView) -> None:
        hybrids = [name for name, each in settings.assets_of(Battery).items() if each.inverter_kw]
        if len(hybrids) > 1:
            names = " and ".join(f"batteries.{name}.inverter_kw" for name in hybrids)
            raise ValueError(
                f"{names}: all PV counts as behind one inverter, so only one battery may have it"
            )

    def check_for_live_use(self, key: str, settings: SiteView) -> None:
        if self.inverter_kw and not settings.inputs_of("pv"):
            raise UserError(f"{key}.inverter_kw: needs an input with the role pv, for what the panels give")
        several = len(settings.assets_of(Battery)) > 1
        if several and not self.soc_input:
            raise UserError(f"{key}: with several batteries, each names its soc_input and power_input")
        if not self.level_input(settings):
            raise UserError(f"{key}: needs its state of charge; add an input with the role battery_soc")
        if not self.soc_input and len(settings.inputs_of("battery_soc")) > 1:
            raise UserError(f"{key}: several inputs have the role battery_soc; name its own in soc_input")
        if not settings.inputs_of("load") and not self.power_inputs(settings):
            cure = "name its power_input" if several else "add an input with the role battery_power"
            raise UserError(f"{key}: its power cannot be told from the home's; add a load input, or {cure}")
        if several and self.modes and "idle" not in self.modes:
            raise UserError(f'{key}.modes: needs "idle", to rest while another battery follows the meter')

    def likely_slips(self, key: str, settings: SiteView) -> Iterator[str]:
        yield from given_in_watts(f"{key}.charge_kw", self.charge_kw, settings)
        yield from given_in_watts(f"{key}.inverter_kw", self.inverter_kw or 0, settings)
        if self.capacity_kwh > 100 * self.charge_kw:
            yield f"{key}.capacity_kwh: {self.capacity_kwh:g} kWh is very much. Is it in Wh?"
        if self.max_soc_pct <= 1:
            yield f"{key}.max_soc_pct = {self.max_soc_pct:g}: is in percent, from 0 to 100"
        if not settings.inputs_of("load", "grid"):
            yield "inputs: with no load or grid input, the battery is planned for an invented home"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_together(self, "target_soc_pct", "target_time")
        for key in ("min_soc_pct", "reserve_soc_pct"):
            if getattr(self, key) >= self.max_soc_pct:
                raise ValueError(f"{key} must be below max_soc_pct ({self.max_soc_pct:g})")
        if (self.target_soc_pct or 0) > self.max_soc_pct:
            raise ValueError(f"target_soc_pct must not be above max_soc_pct ({self.max_soc_pct:g})")
        if self.modes is not None and "self_consume" not in self.modes:
            raise ValueError('modes must include "self_consume", which is what a release sends')
        return self


def _inputs_of_lone_battery(settings: SiteView, role: str) -> list[str]:
    """All inputs with this role if the site has only one battery, which then need not name them."""
    return settings.inputs_of(role) if len(settings.assets_of(Battery)) == 1 else []
