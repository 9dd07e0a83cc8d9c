"""A room's measured hours and its weather, negated for cooling."""

from typing import NamedTuple

import numpy as np

from edgeagent.assets.room.building import Drivers
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.source import Source
from edgeagent.core.records import commanded_series
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Series, Slots, interpolated
from edgeagent.plan.protocols import SitePast

_WILD_CHANGE_C = 2.5  # from one hour to the next: an open window, or a fault of the sensor


class Hours(NamedTuple):
    """Means by the hour. Gaps are bridged, except in `room_c`."""

    room_c: Floats
    power_kw: Floats
    heat_kw: Floats
    setpoint_c: Floats
    outdoor_c: Floats
    sun_kw_m2: Floats
    day_share: Floats
    is_measured: Bools

    @property
    def drivers(self) -> Drivers:
        return Drivers(self.outdoor_c, self.sun_kw_m2, self.day_share)

    def at(self, hours: slice | Ints) -> "Hours":
        return Hours._make(each[hours] for each in self)


def measured_hours(name: str, room: Room, past: SitePast, hours: Slots) -> Hours:
    slots = Slots.covering(hours.start, hours.end, past.settings.site.step_seconds)

    def hourly(values: Floats) -> Floats:
        return Series(slots.start, slots.step_seconds, values).on(hours).values

    room_c = room.sign * hourly(past.measured(room.temperature_input, slots).without_filled().values)
    room_c[np.abs(np.diff(room_c, prepend=np.nan)) > _WILD_CHANGE_C] = np.nan
    metered_kw, own_kw = source_kw(room, past, slots)
    power_kw, drivers = hourly(own_kw), weather_on(room, past, hours)
    heat_kw = Source.usual(room).heat_kw(power_kw, room.sign * room.setpoint_c - drivers.outdoor_c)
    if room.heat_input:
        own_share = np.divide(own_kw, metered_kw, out=np.ones(slots.count), where=metered_kw > 0)
        heat_kw = hourly(np.abs(past.measured(room.heat_input, slots).without_filled().values) * own_share)
    is_measured = np.isfinite(room_c + power_kw + heat_kw + drivers.outdoor_c)
    power_kw, heat_kw, outdoor_c, sun = (
        np.nan_to_num(interpolated(each)) for each in (power_kw, heat_kw, *drivers[:2])
    )
    setpoint_c = room.sign * hourly(room.setpoints_c(name, past.records, slots))
    return Hours(room_c, power_kw, heat_kw, setpoint_c, outdoor_c, sun, drivers.day_share, is_measured)


def source_kw(room: Room, past: SitePast, slots: Slots) -> tuple[Floats, Floats]:
    """The room's meter, and the part of it that is the room's: a store on the same meter has the rest."""
    settings, metered_kw = past.settings, past.measured(room.meter, slots).without_filled().values.clip(0)
    own_kw = metered_kw
    for name, asset in settings.assets.items():
        if not asset.sets_own_power and room.meter in asset.power_inputs(settings):
            running = np.nan_to_num(past.records.read(commanded_series(name), slots).values) / asset.peak_kw
            own_kw = own_kw - running.clip(0, 1) * metered_kw
    return metered_kw, own_kw.clip(0)


def weather_on(room: Room, past: SitePast, hours: Slots) -> Drivers:
    """The weather by the hour. A gap takes the same hour of an earlier day, up to three days back."""
    known = past.weather(Slots.covering(hours.start, hours.end, past.settings.site.step_seconds))
    outdoor_c, sun = (
        known.get(key, Series.missing(hours)).on(hours).values for key in ("temperature", "irradiance")
    )
    for values in (outdoor_c, sun):
        for _ in range(3):
            values[24:] = np.where(np.isnan(values[24:]), values[:-24], values[24:])
    day_share = (past.settings.site.calendar.wall_seconds(hours.starts) + HOUR / 2) % DAY / DAY
    return Drivers(room.sign * outdoor_c, room.sign * np.nan_to_num(sun).clip(0) / 1000, day_share)
