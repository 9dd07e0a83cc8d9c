"""A room's own rule: its thermostat at its own set point. `shifting.py` has worked out the difference."""

import math
from itertools import accumulate

import numpy as np

from edgeagent.assets.comfort import Temperatures
from edgeagent.assets.own_rule import Measured, OwnRule, Replay
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.types import RoomOutlook
from edgeagent.core.calendar import day_date
from edgeagent.core.series import Floats, Ints, interpolated


def limits_c(outlook: RoomOutlook) -> tuple[Floats, Floats]:
    """The bottom and the top of the band in each slot, not negated for cooling."""
    min_c, max_c = np.sort(outlook.config.sign * np.array(outlook.band), axis=0)
    return min_c, max_c


def in_season(room: Room, day_numbers: Ints, values: Floats) -> Floats:
    """The values, with NaN in the months in which the room is not steered."""
    days = [day for day in set(day_numbers.tolist()) if not room.months or day_date(day).month in room.months]
    return np.where(np.isin(day_numbers, np.array(days, np.int64), kind="table"), values, np.nan)


class OwnSetpoint(OwnRule):
    """Where the difference is not known, the room counts as it was measured, and saves nothing."""

    noted = ("min_c", "max_c", "price", "kwh_per_c", "mass_hours")
    shifted = ("power_kw", "c")
    is_rehearsed = False

    def notes(self, outlook: RoomOutlook, slot_end: float) -> dict[str, float]:
        room, (min_c, max_c) = outlook.config, limits_c(outlook)
        found = {"min_c": min_c[0], "max_c": max_c[0]} | (
            {} if room.electric else {"price": outlook.price[0]}
        )
        if fit := outlook.model and outlook.model.fit:
            per_heat = fit.source.first_kw_costs(room.sign * (room.setpoint_c - outlook.outdoor_c)).mean()
            found |= {
                "kwh_per_c": fit.building.capacity_kwh_per_c * per_heat,
                "mass_hours": fit.building.mass_hours,
            }
        return found

    def replay(self, config: Room, measured: Measured) -> Replay:
        notes = measured.notes
        warmer_c, room_c = np.nan_to_num(notes["c"]), in_season(config, measured.day_numbers, measured.level)
        return Replay(
            measured.power_kw - np.nan_to_num(notes["power_kw"]),
            _gained_kwh(config.sign * warmer_c, measured),
            temperatures=Temperatures(config.mode, room_c, room_c - warmer_c, notes["min_c"], notes["max_c"]),
        )


def _gained_kwh(ahead_c: Floats, measured: Measured) -> Floats:
    """The source's energy for the extra heat that the mass gains in each slot. The mass lags the room."""
    kwh_per_c, mass_hours = measured.notes["kwh_per_c"], measured.notes["mass_hours"]
    if np.isnan(kwh_per_c + mass_hours).all():
        return np.zeros(len(ahead_c))
    kept = math.exp(-measured.slot_hours / np.nanmean(mass_hours))
    mass_c = list(accumulate(ahead_c.tolist(), lambda before, now: now + kept * (before - now)))
    held_kwh: Floats = np.array(mass_c) * interpolated(kwh_per_c)
    return np.diff(held_kwh, prepend=held_kwh[0])
