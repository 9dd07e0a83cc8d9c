"""The tables of batteries, loads and heat stores."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from edgeagent.core.commands import BatteryMode
from edgeagent.core.errors import suggestion
from edgeagent.settings.base import ClockMinutes, NonNegative, Number, Percent, Positive, Table
from edgeagent.settings.outputs import Output
from edgeagent.settings.tariff import Rate, Weekday

Efficiency = Annotated[Number, Field(ge=0.5, le=1)]
Minutes = Annotated[Number, Field(ge=0, le=1440)]
Duration = Annotated[Number, Field(ge=1, le=1440)]
VOLTS = 230
LEAST_AMPERES = 6  # no car charges with less (IEC 61851)
WATER_KWH_PER_LITRE_C = 4.186 / 3600


def _together(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if given and (lacking := [key for key in keys if key not in given]):
        raise ValueError(f"{given[0]} needs {lacking[0]}")


class Battery(Table):
    capacity_kwh: Positive
    """Energy between 0 and 100 %."""
    charge_kw: Positive
    """Highest charging power, AC side."""
    discharge_kw: Positive
    """Highest discharging power, AC side."""
    charge_efficiency: Efficiency = 0.95
    """The share of charging power that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of stored energy that comes out."""
    min_soc_pct: Percent = 10
    """Never discharged below this."""
    max_soc_pct: Percent = 95
    """Never charged above this."""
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
    modes: tuple[BatteryMode, ...] | None = None
    """For a controller that knows only these modes, each at full power. Default: any band."""
    soc_input: str | None = None
    """The input with its state of charge. Needed with several batteries."""
    power_input: str | None = None
    """The input with its power. Needed with several batteries."""
    output: Output | None = None
    """Also send its command in a device's own topic and payload."""

    @property
    def floor_pct(self) -> float:
        return max(self.min_soc_pct, self.reserve_soc_pct)

    def kwh(self, soc_pct: float) -> float:
        return soc_pct * self.capacity_kwh / 100

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _together(self, "target_soc_pct", "target_time")
        for key in ("min_soc_pct", "reserve_soc_pct"):
            if getattr(self, key) >= self.max_soc_pct:
                raise ValueError(f"{key} must be below max_soc_pct ({self.max_soc_pct:g})")
        if (self.target_soc_pct or 0) > self.max_soc_pct:
            raise ValueError(f"target_soc_pct must not be above max_soc_pct ({self.max_soc_pct:g})")
        if self.modes is not None and "self_consume" not in self.modes:
            raise ValueError('modes must include "self_consume", which is what a release sends')
        return self


class Load(Table):
    power_kw: Positive | None = None
    """Power while it runs; with `energy_kwh`, the highest power."""
    duration_minutes: Duration | None = None
    """Length of one run."""
    profile_kw: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=1440)] | None = None
    """The measured power of one run, instead of `power_kw` and `duration_minutes`."""
    profile_step_minutes: Duration | None = None
    """How long each value of `profile_kw` lasts."""
    energy_kwh: Positive | None = None
    """For a car: the energy of one charge, and the most that a request may ask for."""
    min_power_kw: NonNegative = 0
    """For a car: the lowest power at which it charges. With `output.phases`, it is at least that of 6 A."""
    window: tuple[ClockMinutes, ClockMinutes] | None = None
    """One run in each such window of local time. Without it, the load runs on request only."""
    days: Annotated[tuple[Weekday, ...], Field(min_length=1)] | None = None
    """Days on which the window opens. Default: all."""
    interruptible: StrictBool = False
    """A run may be split up, as for a heater or an e-bike charger. A car's always may."""
    min_on_minutes: Minutes = 0
    """Once on, an interruptible load or a car stays on this long, or for its job at full power."""
    min_off_minutes: Minutes = 0
    """Once off, it stays off this long."""
    after: str | None = None
    """Another one-piece load whose run must end first, as a washer's before a dryer's."""
    power_input: str | None = None
    """Its sub-meter."""
    failsafe: Literal["on", "off"] = "off"
    """What a bare relay does when the agent lets go."""
    output: Output | None = None
    """Also send its command in a device's own topic and payload."""

    @property
    def one_piece(self) -> bool:
        return not self.interruptible and self.energy_kwh is None

    @property
    def modulates(self) -> bool:
        return self.energy_kwh is not None

    @property
    def steps_kw(self) -> tuple[float, ...]:
        """One run at full power, in steps of equal length."""
        return self.profile_kw or (self.power_kw or 0.0,)

    @property
    def peak_kw(self) -> float:
        return max(self.steps_kw)

    @property
    def kw_per_ampere(self) -> float | None:
        """For a charger that is told a current."""
        return self.output.phases * VOLTS / 1000 if self.output and self.output.phases else None

    @property
    def least_kw(self) -> float:
        """The lowest power at which a car charges."""
        return min(max(self.min_power_kw, LEAST_AMPERES * (self.kw_per_ampere or 0)), self.peak_kw)

    @property
    def run_seconds(self) -> float:
        """The length of one run at full power."""
        if self.energy_kwh:
            return self.energy_kwh / self.peak_kw * 3600
        return len(self.steps_kw) * (self.profile_step_minutes or self.duration_minutes or 0) * 60

    @property
    def run_kwh(self) -> float:
        return self.energy_kwh or sum(self.steps_kw) / len(self.steps_kw) * self.run_seconds / 3600

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _together(self, "profile_kw", "profile_step_minutes")
        shapes = [self.duration_minutes, self.profile_kw, self.energy_kwh]
        if shapes.count(None) != 2 or (self.power_kw is None) == (self.profile_kw is None):
            raise ValueError(
                "give power_kw with duration_minutes, or power_kw with energy_kwh, "
                "or profile_kw with profile_step_minutes"
            )
        if self.profile_kw and (self.interruptible or not self.peak_kw or self.run_seconds > 86400):
            raise ValueError("profile_kw is one piece of at most 24 hours, with some power in it")
        if self.min_power_kw and not (self.energy_kwh and self.min_power_kw <= self.peak_kw):
            raise ValueError("min_power_kw needs energy_kwh, and must not be above power_kw")
        if self.one_piece and (self.min_on_minutes or self.min_off_minutes):
            raise ValueError("min_on_minutes and min_off_minutes need interruptible = true, or energy_kwh")
        if self.after and not self.one_piece:
            raise ValueError("after is for loads that run in one piece")
        if self.days and not self.window:
            raise ValueError("days needs a window")
        return self


def check_order(loads: Mapping[str, Load]) -> None:
    """Raise ValueError unless each `after` names a one-piece load, with no circle."""
    for name, load in loads.items():
        if load.after and (load.after not in loads or not loads[load.after].one_piece):
            hint = "" if load.after in loads else suggestion(load.after, loads)
            raise ValueError(
                f'loads.{name}.after: "{load.after}" is not a load that runs in one piece.{hint}'
            )
    for name, load in loads.items():
        before = load.after
        for _ in loads:
            before = before and loads[before].after
        if before:
            raise ValueError(f"loads.{name}.after: these loads wait for each other in a circle")


class HeatStore(Table):
    temperature_input: str
    """The input with its temperature."""
    volume_litres: Positive
    """The water in it. For other matter, 860 litres hold 1 kWh per degree."""
    min_c: Annotated[Number, Field(gt=10)]
    """Colder than this is a loss of comfort."""
    max_c: Number
    """Never heated above this."""
    loss_kwh_per_day: NonNegative = 0
    """Standing loss at `max_c`, in a room at 20 degrees."""
    heat_input: str | None = None
    """The `heat` input whose forecast draws on it."""
    meter_before_store: StrictBool = False
    """`heat_input` measures what goes into the store, not what comes out."""
    daily_draw_kwh: NonNegative | None = None
    """Heat drawn each day, instead of `heat_input`."""
    draw_profile: Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)] | None = None
    """The weight of each local hour in the daily draw. Default: morning and evening peaks."""
    source: Literal["element", "heat_pump", "network"] = "element"
    """What fills it."""
    power_kw: Positive
    """The element's or heat pump's electric power, or the peak limit on heat from the network."""
    min_on_minutes: Annotated[Number, Field(ge=0, le=240)] | None = None
    """Once on, it stays on this long, or until it is full. Default: 20 for a heat pump, 10 for an element."""
    cop: Annotated[tuple[tuple[Number, Positive], ...], Field(min_length=1)] | None = None
    """For a heat pump: pairs of outdoor temperature and COP, such as `[[-7, 2.2], [7, 3.4]]`."""
    tariff: Rate | None = None
    """For the network: the price of its heat."""
    power_input: str | None = None
    """Its sub-meter."""
    failsafe: Literal["on", "off"] = "on"
    """What a bare relay does when the agent lets go."""
    output: Output | None = None
    """Also send its command in a device's own topic and payload."""

    @property
    def electric(self) -> bool:
        return self.source != "network"

    @property
    def min_on_seconds(self) -> float:
        usual = {"heat_pump": 20, "element": 10, "network": 0}[self.source]
        return 60 * (usual if self.min_on_minutes is None else self.min_on_minutes)

    @property
    def kwh_per_c(self) -> float:
        return self.volume_litres * WATER_KWH_PER_LITRE_C

    @property
    def room_c(self) -> float:
        return min(20.0, self.min_c)

    @property
    def loss_kw_per_c(self) -> float:
        """Standing loss for each degree above the room."""
        return self.loss_kwh_per_day / 24 / (self.max_c - self.room_c)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_c >= self.max_c:
            raise ValueError("min_c must be below max_c")
        if (self.heat_input is None) == (self.daily_draw_kwh is None):
            raise ValueError("give either heat_input or daily_draw_kwh")
        if self.meter_before_store and not self.heat_input:
            raise ValueError("meter_before_store needs heat_input")
        if self.draw_profile and (self.heat_input or not sum(self.draw_profile)):
            raise ValueError("draw_profile needs daily_draw_kwh, and a weight above 0")
        if self.min_on_minutes and not self.electric:
            raise ValueError("min_on_minutes is for an element or a heat pump")
        for source, key in (("heat_pump", "cop"), ("network", "tariff")):
            if (self.source == source) != (getattr(self, key) is not None):
                raise ValueError(f'{key} and source = "{source}" need each other')
        return self
