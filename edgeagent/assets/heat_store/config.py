"""The keys of `[heat_stores.<name>]`, and their checks."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from edgeagent.assets.heating import HeatingConfig
from edgeagent.core.errors import suggestion
from edgeagent.core.records import Records
from edgeagent.core.series import Series
from edgeagent.settings.assets import SiteView, given_in_watts
from edgeagent.settings.base import NonNegative, Number, Positive, require_together
from edgeagent.settings.tariff import Rate

WATER_KWH_PER_LITRE_C = 4.186 / 3600
_BOOST_MARGIN_C = 0.5


class HeatStore(HeatingConfig):
    table = "heat_stores"
    topic = "heat_store"
    input_roles: ClassVar = {"power_input": "submeter", "temperature_input": "store_temperature"}

    temperature_input: str
    """The input with its temperature."""
    volume_litres: Positive
    """The water in it. For other matter, 860 litres hold 1 kWh per degree."""
    min_c: Annotated[Number, Field(gt=10)]
    """Colder than this is a loss of comfort."""
    max_c: Number
    """Never heated above this, but for a boost."""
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
    peak_price_per_kw: NonNegative = 0
    """For the network: charged on each calendar month's highest draw, as the mean of a slot."""
    shares_source_with: str | None = None
    """Another store that the same heat pump fills. One is served at a time."""
    boost_c: Number | None = None
    """Reached every `boost_every_days`, at the cheapest time. It may lie above `max_c`."""
    boost_every_days: Annotated[Number, Field(ge=2, le=365)] | None = None
    """The device's own legionella cycle stays the safeguard."""
    failsafe: Literal["on", "off"] = "on"
    """What a bare relay does when the agent lets go."""

    @property
    def demand_input(self) -> str | None:
        return self.heat_input

    @property
    def min_on_seconds(self) -> float:
        usual = {"heat_pump": 20, "element": 10, "network": 0}[self.source]
        return 60 * (usual if self.min_on_minutes is None else self.min_on_minutes)

    @property
    def has_runs(self) -> bool:
        """Whether its source is planned in whole runs at full power."""
        return self.source == "heat_pump" or self.min_on_seconds > 0

    def least_run_seconds(self, settings: SiteView, name: str) -> float:
        """The least time on of its source, which is the longest that any of its stores asks for."""
        stores = settings.assets_of(HeatStore)
        return max(each.min_on_seconds for each in (self, *(stores[n] for n in partners(settings, name))))

    def power_inputs(self, settings: SiteView) -> list[str]:
        """Stores on one heat pump share its meter."""
        stores = settings.assets_of(HeatStore)
        own = [name for name, each in stores.items() if each is self]
        sharing = [self, *(stores[other] for name in own for other in partners(settings, name))]
        return [each.power_input for each in sharing if each.power_input][:1]

    @property
    def rests_while_away(self) -> bool:
        """A store with a `heat_input` may be heating the building, so it is kept warm."""
        return self.heat_input is None

    @property
    def range_c(self) -> float:
        return self.max_c - self.min_c

    @property
    def boost_ceiling_c(self) -> float:
        """The highest temperature during a boost."""
        return self.boost_c + _BOOST_MARGIN_C if self.boost_c and self.boost_c > self.max_c else self.max_c

    @property
    def kwh_per_c(self) -> float:
        return self.volume_litres * WATER_KWH_PER_LITRE_C

    @property
    def ambient_c(self) -> float:
        return min(20.0, self.min_c)

    @property
    def loss_kw_per_c(self) -> float:
        """Standing loss for each degree above the room."""
        return self.loss_kwh_per_day / 24 / (self.max_c - self.ambient_c)

    def without_own_effect(self, asset: str, name: str, metered: Series, records: Records) -> Series:
        """The heat that was drawn: what went in, less what was stored or lost on the way.

        Where the temperature is not known, as in an imported past, the store is taken to stay half full.
        """
        if name != self.heat_input or not self.meter_before_store:
            return metered
        temperature = records.read(self.temperature_input, metered.slots)
        rises_c = np.diff(temperature.values, prepend=np.nan, append=np.nan)
        before, after = rises_c[:-1], rises_c[1:]  # slot means, so a slot's rise lies between its neighbours'
        rise_c = np.where(np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2))
        rise_c[np.isnan(temperature.values)] = 0  # a lone temperature has no rise, so its slot is left out
        kept_kw = rise_c * self.kwh_per_c / metered.slots.step_hours
        temperature_c = np.nan_to_num(temperature.values, nan=self.min_c + self.range_c / 2)
        lost_kw = (temperature_c - self.ambient_c) * self.loss_kw_per_c
        # The meter is smoothed just as the rise is, or each start of heating would leave a spike.
        padded = np.r_[np.nan, metered.values, np.nan]
        smoothed_kw = (padded[:-2] + 2 * metered.values + padded[2:]) / 4
        filled_kw = np.where(np.isnan(smoothed_kw + before + after), metered.values, smoothed_kw)
        return replace(metered, values=np.maximum(filled_kw - kept_kw - lost_kw, 0))

    def check_among_assets(self, key: str, settings: SiteView) -> None:
        if (other := self.shares_source_with) is None:
            return
        others = {name: each for name, each in settings.assets_of(HeatStore).items() if each is not self}
        if other not in others:
            hint = suggestion(other, others)
            raise ValueError(f'{key}.shares_source_with: there is no other heat store "{other}".{hint}')
        if {self.source, others[other].source} != {"heat_pump"}:
            raise ValueError(f'{key}.shares_source_with: both stores need source = "heat_pump"')
        if len({self.power_input, others[other].power_input} - {None}) > 1:
            raise ValueError(f"{key}.power_input: with shares_source_with, the stores have one meter")

    def check_for_live_use(self, key: str, settings: SiteView) -> None:
        if self.heat_input:
            settings.require_input(f"{key}.heat_input", self.heat_input, "heat")

    def likely_slips(self, key: str, settings: SiteView) -> Iterable[str]:
        return given_in_watts(f"{key}.power_kw", self.power_kw, settings) if self.electric else ()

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
        if self.peak_price_per_kw and self.electric:
            raise ValueError(
                'peak_price_per_kw needs source = "network"; electricity has its own in [tariff]'
            )
        require_together(self, "boost_c", "boost_every_days")
        if self.boost_c is not None and not self.min_c < self.boost_c < 100:
            raise ValueError("boost_c must be above min_c, and below 100")
        for source, key in (("heat_pump", "cop"), ("network", "tariff")):
            if (self.source == source) != (getattr(self, key) is not None):
                raise ValueError(f'{key} and source = "{source}" need each other')
        return self


def partners(settings: SiteView, name: str) -> list[str]:
    """The other stores that this one's heat pump fills, in the config's order."""
    stores, group = settings.assets_of(HeatStore), {name}
    links = [{each, store.shares_source_with} for each, store in stores.items() if store.shares_source_with]
    for _ in links:
        group = group.union(*(link for link in links if link & group))
    return [each for each in stores if each in group and each != name]
