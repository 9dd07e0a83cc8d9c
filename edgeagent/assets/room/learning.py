"""Learns a room from its history, and judges whether the result may steer it."""

from dataclasses import dataclass, replace

import numpy as np

from edgeagent.assets.room.building import UNEXPLAINED, Building, room_means_c, tracked
from edgeagent.assets.room.building_fit import RUN_HOURS, BuildingFit
from edgeagent.assets.room.comfort import is_in_season
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.past import Hours, measured_hours
from edgeagent.assets.room.source import Source, fitted_pump
from edgeagent.assets.room.thermostat import Thermostat, fitted_thermostat, hours_seen, terms_of
from edgeagent.core.series import DAY, HOUR, Floats, Ints, Slots, slot_start
from edgeagent.plan.protocols import SitePast

NEEDED_DAYS = 14  # on which the source ran and the set point moved
RUNNING_SHARE = 0.02  # of `power_kw`: a lower mean is standby
_LOOK_BACK_DAYS, _PIECE_DAYS, _FIT_DAYS = 400, 50, 50
_UNSEEN_DAYS = 4
_MOVED_C = 0.3
_BREAK_HOURS = 6  # left out after a jump between days, so that no run spans it
_LEAST_RUNS = 8
_GOOD_ERROR_C = 0.5  # over an unseen day. A larger one must at least beat assuming no change
_PLAUSIBLE_HOURS = 4, 400
_LEAST_GAIN_ERRORS = 4  # standard errors, by which a higher set point must bring more heat
_NEAR_MOST = 0.93  # of the highest heat seen: above this, the source may be saturated
_SPARE_OUTPUT = 1.1
_TOO_MANY_GAPS = "its sensor, its meter or the weather has too many gaps"


@dataclass(frozen=True)
class Fit:
    building: Building
    source: Source
    thermostat: Thermostat
    error_c: float  # the RMS error over a day
    hour_error_c: float
    unexplained_c: float  # the RMS of the unexplained gains


@dataclass(frozen=True)
class RoomModel:
    days: int = 0  # that it could learn from
    fit: Fit | None = None  # if it is plausible
    doubt: str | None = None  # why it may not steer, though there are days enough
    unseen_error_c: float | None = None

    @property
    def is_proven(self) -> bool:
        return self.days >= NEEDED_DAYS and self.doubt is None


def learnt_room(name: str, room: Room, past: SitePast) -> RoomModel:
    hours, days = _informative_hours(name, room, past)
    if not hours.is_measured.any():
        return RoomModel()
    fitting = BuildingFit(hours.room_c, hours.heat_kw, hours.drivers, hours.is_measured, room.sign)
    starts = fitting.run_starts()
    fit, doubt = _fit(room, hours, fitting, starts)
    if days < NEEDED_DAYS:
        return RoomModel(days, fit)
    if fit is None:
        return RoomModel(days, None, doubt)
    return _validated(RoomModel(days, fit), hours, fitting, starts)


def _informative_hours(name: str, room: Room, past: SitePast) -> tuple[Hours, int]:
    """The hours of the latest days on which the source ran and the set point moved, and the number of days.

    Each day comes with the one before it. Others are skipped, so the model outlasts a summer.
    """
    end, calendar = slot_start(past.now, HOUR), past.settings.site.calendar
    pieces: list[Hours] = []
    is_informative = np.zeros(0, bool)
    while len(is_informative) < _LOOK_BACK_DAYS and is_informative.sum() < _FIT_DAYS:
        slots = Slots.before(end - len(is_informative) * DAY, _PIECE_DAYS, HOUR)
        if pieces and slots.end <= past.records.start_of(room.temperature_input):
            break
        pieces.insert(0, piece := measured_hours(name, room, past, slots))
        by_day = Hours._make(each.reshape(-1, 24) for each in piece)
        is_usable = np.array([is_in_season(room, calendar, at) for at in slots.starts[::24].tolist()])
        is_usable &= by_day.is_measured.mean(axis=1) > 0.8
        is_usable &= by_day.power_kw.mean(axis=1) > RUNNING_SHARE * room.power_kw
        is_informative = np.r_[is_usable & (np.ptp(by_day.setpoint_c, axis=1) > _MOVED_C), is_informative]
    is_informative[: np.r_[0, np.flatnonzero(is_informative)][-_FIT_DAYS:][0]] = False
    kept = np.flatnonzero(np.repeat(is_informative | np.r_[is_informative[1:], False], 24))
    hours = Hours._make(map(np.concatenate, zip(*pieces, strict=True))).at(kept)
    for first in (np.flatnonzero(np.diff(kept) > 1) + 1).tolist():
        hours.is_measured[first : first + _BREAK_HOURS] = False
    return hours, int(is_informative.sum())


def _fit(room: Room, hours: Hours, fitting: BuildingFit, starts: Ints) -> tuple[Fit | None, str | None]:
    """A plausible fit, or the reason why there is none."""
    if len(starts) < _LEAST_RUNS:
        return None, _TOO_MANY_GAPS
    building = fitting.fitted(starts)
    if not _PLAUSIBLE_HOURS[0] < building.cooling_hours < _PLAUSIBLE_HOURS[1]:
        return None, f"no building has a time constant of {building.cooling_hours:.0f} hours"
    states, known = tracked(building, hours.room_c, hours.heat_kw, hours.drivers), hours.is_measured
    room_c = room_means_c(hours.room_c, states)
    source, lift_c = Source.usual(room), room_c - hours.outdoor_c
    if room.heat_input:
        earlier_kw = np.r_[0, hours.heat_kw[:-1]]
        source = fitted_pump(
            room, *(each[known] for each in (hours.power_kw, hours.heat_kw, earlier_kw, lift_c))
        )
        if not 0.8 < hours.heat_kw[known].sum() / hours.power_kw[known].sum() < 10:
            return None, "heat_input and power_input give a COP that no heat pump has"
    thermostat, source = _thermostat_and_source(hours, room_c, source)
    if (
        thermostat is None
        or not thermostat.gain_kw_per_c > _LEAST_GAIN_ERRORS * thermostat.gain_error_kw_per_c
    ):
        return None, "its meter does not answer the set point"
    errors_c = fitting.errors_c(building, starts)
    usual_c = _rms(states[1:, UNEXPLAINED][known])
    return Fit(building, source, thermostat, _rms(errors_c), _rms(errors_c[:, 0]), usual_c), None


def _thermostat_and_source(hours: Hours, room_c: Floats, source: Source) -> tuple[Thermostat | None, Source]:
    """The fitted thermostat, and the source with a rated heat if it has clearly been saturated."""
    rated_kw = hours.heat_kw / source.output_share(room_c - hours.outdoor_c)
    known = hours.is_measured & np.r_[False, hours.is_measured[:-1]]
    most_kw = float(rated_kw[known].max(initial=0))
    is_near_most = known & (rated_kw >= _NEAR_MOST * most_kw)
    terms = terms_of(hours_seen(hours.setpoint_c, room_c, hours.outdoor_c, hours.heat_kw))
    is_on = rated_kw > (1 - _NEAR_MOST) / 2 * most_kw
    thermostat = fitted_thermostat(terms, hours.heat_kw, known & is_on & ~is_near_most)
    if (
        thermostat
        and (terms @ thermostat.weights - hours.heat_kw)[is_near_most].max() > 4 * thermostat.error_kw
    ):
        source = source._replace(rated_heat_kw=_SPARE_OUTPUT * most_kw)
    return thermostat, source


def _validated(model: RoomModel, hours: Hours, fitting: BuildingFit, starts: Ints) -> RoomModel:
    """The model with its verdict: a fit that leaves out the last days must predict them."""
    split = len(hours.room_c) - 24 * _UNSEEN_DAYS
    seen, unseen = starts[starts + RUN_HOURS <= split], starts[starts >= split]
    if min(len(seen), len(unseen)) < _LEAST_RUNS:
        return replace(model, doubt=_TOO_MANY_GAPS)
    error_c = _rms(fitting.errors_c(fitting.fitted(seen), unseen))
    changes_c = hours.room_c[unseen[:, None] + np.arange(RUN_HOURS)] - hours.room_c[unseen - 1, None]
    is_good = error_c < max(_GOOD_ERROR_C, _rms(np.nan_to_num(changes_c)))
    doubt = None if is_good else f"its model misses unseen days by {error_c:.1f} degrees"
    return replace(model, doubt=doubt, unseen_error_c=error_c)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
