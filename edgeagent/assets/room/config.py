"""The keys of `[rooms.<name>]`, and their checks."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from edgeagent.assets.heating import HeatingConfig
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.records import Records, shifted_series
from edgeagent.core.series import HOUR, Floats, Series, Slots
from edgeagent.settings.assets import SiteView, given_in_watts
from edgeagent.settings.base import NonNegative, Number, Positive
from edgeagent.settings.tariff import Month, Rate, Times

_AWAY_BELOW_C = 4
_WAIT_SECONDS = 2 * HOUR
_TANKS = "heat_stores"

RoomDegrees = Annotated[Number, Field(ge=5, le=35)]


def setpoint_series(room: str) -> tuple[str, str]:
    """The stored sum of a room's set point over each slot, and the share of the slot that the sum covers."""
    return f"setpoint:{room}:c", f"setpoint:{room}:share"


class ComfortPeriod(Times):
    min_c: RoomDegrees | None = None
    """Default: the room's."""
    max_c: RoomDegrees | None = None
    """Default: the room's."""


class Room(HeatingConfig):
    table = "rooms"
    topic = "room"
    input_roles: ClassVar = {
        "power_input": "submeter",
        "temperature_input": "room_temperature",
        "heat_input": "heat",
        "peak_input": "heat",
    }
    sets_own_power = True

    temperature_input: str
    """The input of a room sensor."""
    power_input: str | None = None
    """What the source takes for this space: electricity, or a network's heat. On a network with one meter,
    leave it out and give `peak_input`."""
    heat_input: str | None = None
    """For a heat pump: the `heat` input with what it gives. With that, its efficiency is learnt too."""
    source: Literal["heat_pump", "element", "network"] = "heat_pump"
    """What heats or cools it."""
    mode: Literal["heat", "cool"] = "heat"
    """For a unit that does both, choose one, and give its `months`."""
    months: Annotated[tuple[Month, ...], Field(min_length=1)] | None = None
    """The months in which it is steered, from 1 to 12. Default: all."""
    power_kw: Positive
    """The most that the source takes."""
    min_c: RoomDegrees
    """The bottom of the comfort band."""
    max_c: RoomDegrees
    """Its top."""
    setpoint_c: RoomDegrees
    """The thermostat's own set point, which a release restores. It lies within the band."""
    setpoint_step_c: Annotated[Number, Field(ge=0.1, le=1)] = 0.1
    """The step in which the thermostat can be set. Many take 0.5."""
    max_lead_c: Annotated[Number, Field(ge=0.3)] | None = None
    """The most by which a raised set point lies above the room. Give it for a heat pump that would answer a
    larger step with its backup heater."""
    periods: tuple[ComfortPeriod, ...] = ()
    """Times with another band. Where they overlap, the first one counts."""
    away_c: RoomDegrees | None = None
    """The set point while nobody is home, and while a hard limit needs the power. Default: 4 degrees under
    the lowest `min_c`, or for cooling over the highest `max_c`."""
    takes_power_limit: StrictBool = False
    """The source obeys the command's `power_limit_kw`, so a limit turns it down and leaves the set point."""
    tariff: Rate | None = None
    """For the network: the price of its heat."""
    peak_price_per_kw: NonNegative = 0
    """For the network: charged on each calendar month's highest draw, as the mean of a slot."""
    peak_input: str | None = None
    """For the network: the `heat` input on which it is billed, if that has the hot water too."""
    shares_source_with: str | None = None
    """A heat store that the same heat pump fills."""
    failsafe: Literal["on"] = "on"
    """A room always goes back to its thermostat when the agent lets go."""

    @property
    def source_partner(self) -> str | None:
        return self.shares_source_with

    @property
    def sign(self) -> int:
        """1 for heating and -1 for cooling. A temperature times this rises when the source runs."""
        return 1 if self.mode == "heat" else -1

    @property
    def meter(self) -> str:
        return self.power_input or self.peak_input or ""

    @property
    def bands_c(self) -> list[tuple[float, float]]:
        """The band of each period, and last the room's own."""
        of_periods = [(each.min_c or self.min_c, each.max_c or self.max_c) for each in self.periods]
        return [*of_periods, (self.min_c, self.max_c)]

    @property
    def idle_c(self) -> float:
        """The set point at which the source does least."""
        return self.away_c or min(max(self._least_comfort_c - self.sign * _AWAY_BELOW_C, 5), 35)

    @property
    def _least_comfort_c(self) -> float:
        lows_c, highs_c = zip(*self.bands_c, strict=True)
        return float(min(lows_c) if self.mode == "heat" else max(highs_c))

    def power_inputs(self, settings: SiteView) -> list[str]:
        return [self.meter]

    def setpoints_c(self, name: str, records: Records, slots: Slots) -> Floats:
        """The mean set point in each slot. Where the agent did not run, it is the thermostat's own."""
        sums_c, shares = (np.nan_to_num(records.read(each, slots).values) for each in setpoint_series(name))
        return np.asarray(sums_c + (1 - shares) * self.setpoint_c)

    def without_own_effect(self, asset: str, name: str, metered: Series, records: Records) -> Series:
        """The heat that the thermostat alone would have taken, as far as the shift has been worked out.

        The latest slots are NaN until their shift is stored.
        """
        if name not in (self.heat_input, self.peak_input):
            return metered
        shifted_kw = records.read(shifted_series(asset, "heat_kw"), metered.slots).values
        known, shifted_kw = np.flatnonzero(~np.isnan(shifted_kw)), np.nan_to_num(shifted_kw)
        if len(known):
            shifted_kw[known[-1] + 1 :][: _WAIT_SECONDS // metered.step_seconds] = np.nan
        own_kw = np.maximum(metered.values - shifted_kw, 0)
        return replace(metered, values=np.where(shifted_kw == 0, metered.values, own_kw))

    def check_among_assets(self, key: str, settings: SiteView) -> None:
        for name, other in settings.assets_of(Room).items():
            if other is not self and other.meter == self.meter:
                raise ValueError(f"{key}.power_input: rooms.{name} has the same meter; make them one room")
        if (partner := self.shares_source_with) is None:
            return
        tanks = {name: each for name, each in settings.assets.items() if each.table == _TANKS}
        if partner not in tanks:
            hint = suggestion(partner, tanks)
            raise ValueError(f'{key}.shares_source_with: there is no heat store "{partner}".{hint}')
        if {self.source, getattr(tanks[partner], "source", None)} != {"heat_pump"}:
            raise ValueError(f'{key}.shares_source_with: the room and the store need source = "heat_pump"')
        if not tanks[partner].power_inputs(settings):
            raise ValueError(
                f"{key}.shares_source_with: {_TANKS}.{partner} needs a power_input, which may be the room's"
            )

    def check_for_live_use(self, key: str, settings: SiteView) -> None:
        if not settings.inputs_of("temperature", "temperature_forecast"):
            raise UserError(
                f"{key}: needs the outdoor temperature. Add an input with the role temperature_forecast or "
                "temperature"
            )

    def likely_slips(self, key: str, settings: SiteView) -> Iterable[str]:
        if self.electric:
            yield from given_in_watts(f"{key}.power_kw", self.power_kw, settings)
            if self.power_kw > settings.grid.connection_kw and not self.takes_power_limit:
                yield (
                    f"{key}.power_kw: it is more than the connection gives. Once the source has drawn too "
                    "much, the room is held at away_c for hours"
                )

    @model_validator(mode="after")
    def _bands_are_in_order(self) -> Self:
        keys = [*(f"periods[{index}]: " for index in range(len(self.periods))), ""]
        for key, (low_c, high_c) in reversed(list(zip(keys, self.bands_c, strict=True))):
            if low_c >= high_c:
                raise ValueError(f"{key}min_c ({low_c:g}) must be below max_c ({high_c:g})")
        if not self.min_c <= self.setpoint_c <= self.max_c:
            raise ValueError("setpoint_c must lie from min_c to max_c")
        if self.sign * self.idle_c > self.sign * self._least_comfort_c:
            rule = "above any min_c" if self.mode == "heat" else "below any max_c"
            raise ValueError(f"away_c must not be {rule}")
        return self

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        if not self.power_input and (self.electric or not self.peak_input):
            raise ValueError("power_input is required: the building is learnt from that meter")
        if self.electric == (self.tariff is not None):
            raise ValueError('tariff and source = "network" need each other')
        for key in ("peak_price_per_kw", "peak_input"):
            if getattr(self, key) and self.electric:
                raise ValueError(f'{key} needs source = "network"; electricity has its own peak in [tariff]')
        if self.heat_input and self.source != "heat_pump":
            raise ValueError('heat_input needs source = "heat_pump"')
        if self.mode == "cool" and self.source == "element":
            raise ValueError('mode = "cool" does not go with source = "element"')
        return self
