"""The comfort band at each time, and the set points of a room that is not steered by a plan."""

import random
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from edgeagent.assets.room.config import Room
from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR, Amount, Bools, Floats, Ints
from edgeagent.plan.tariff import within_each

OUT_OF_SEASON = "It is not steered in this month"
_UNDER_BAND_C, _UNDER_OWN_C = 0.3, 0.45
_STEP_HOURS = 3, 12
_WEEK_HOURS = 7 * 24
_READY_SECONDS = 2 * HOUR  # the band applies again this long before the return, as a margin
_RETURN_SECONDS = DAY  # with no model, the house is warmed for so long before its owners are back


class ComfortBand(NamedTuple):
    """Negated for cooling, so `low_c` is always the side on which comfort is lost."""

    low_c: Floats
    high_c: Floats


def band_at(room: Room, calendar: Calendar, times: Ints, away_until: float | None) -> ComfortBand:
    *of_periods, usual = (sorted((room.sign * low_c, room.sign * high_c)) for low_c, high_c in room.bands_c)
    found = np.full((len(times), 2), usual, float)
    inside = within_each(room.periods, calendar, calendar.wall_seconds(times)) if room.periods else []
    for is_inside, band in reversed(list(zip(inside, of_periods, strict=True))):
        found[is_inside] = band
    is_empty = times < (away_until or 0) - _READY_SECONDS
    return ComfortBand(np.where(is_empty, room.sign * room.idle_c, found[:, 0]), found[:, 1])


def coasting_c(room: Room, low_c: Amount) -> Floats:
    """The lowest set point while the room is still above the band's bottom, `low_c`.

    A heating curve keeps the source running until the set point is well under the room. So the set point
    may lie a little under the band, but only within half a degree of the thermostat's own, in case it stays.
    """
    return np.asarray(np.clip(room.sign * room.setpoint_c - _UNDER_OWN_C, low_c - _UNDER_BAND_C, low_c))


def is_in_season(room: Room, calendar: Calendar, at: float) -> bool:
    return room.months is None or calendar.date_of(at).month in room.months


def unplanned_c(
    room: Room, band: ComfortBand, times: Ints, away_until: float | None, step_c: float
) -> Floats:
    """The thermostat's own set point, moved into the band, and `step_c` higher at random times."""
    raised_c = np.maximum(room.sign * room.setpoint_c, band.low_c) + step_c * _is_raised(times)
    is_empty = times < (away_until or 0) - _RETURN_SECONDS
    return np.where(is_empty, band.low_c, np.minimum(raised_c, band.high_c))


def _is_raised(times: Ints) -> Bools:
    """A pseudo-random pattern of some hours on and off. The week is its seed, so all plans agree on it."""
    weeks, hours = np.divmod(times // HOUR, _WEEK_HOURS)
    found = np.zeros(len(times), bool)
    for week in set(weeks.tolist()):
        chance = random.Random(week)
        changes = list(accumulate(chance.randint(*_STEP_HOURS) for _ in range(_WEEK_HOURS // _STEP_HOURS[0])))
        found |= (weeks == week) & (np.searchsorted(changes, hours, "right") % 2 == 1)
    return found
