"""What a plan needs to know of a room: its state, its band, and whether its model may steer it."""

import numpy as np

from edgeagent.assets.room.building import (
    ROOM,
    UNEXPLAINED,
    Drivers,
    correction,
    inputs,
    response,
    step,
    tracked,
)
from edgeagent.assets.room.comfort import Band, band_at, is_in_season, unplanned_c
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.learning import NEEDED_DAYS, RUNNING_SHARE, Fit, RoomModel
from edgeagent.assets.room.past import Hours, measured_hours, source_kw
from edgeagent.assets.room.thermostat import hours_seen
from edgeagent.assets.room.types import Dynamics, RoomOutlook, RoomState
from edgeagent.core.series import DAY, HOUR, Floats, Ints, Quality, Slots, slot_start
from edgeagent.plan.protocols import PlanInputs

_PAST_HOURS = 5 * 24
_USUAL_DAYS = 3
_STEP_C, _STEP_UNDER_PEAK_CHARGE_C = 1.0, 0.5
_NEAR_C = 1.5  # a room that is further over its set point needs no heat, so a step would teach nothing
_READING_WEIGHT = 0.7  # of one reading, beside an hour's mean
_STRANGE_TIMES, _LEAST_STRANGE_C = 5, 6.0  # of the gains that nothing explains
_BUSY_DAYS, _BUSY_SHARE = 14, 0.8


def room_outlook(name: str, room: Room, plan: PlanInputs) -> RoomOutlook:
    slots, calendar = plan.slots, plan.settings.site.calendar
    first = slot_start(slots.start, HOUR)
    hours = measured_hours(name, room, plan, Slots.covering(first - _PAST_HOURS * HOUR, slots.end, HOUR))
    hour_of_slot = (slots.starts - first) // HOUR
    past, ahead = hours.at(slice(_PAST_HOURS)), hours.at(slice(_PAST_HOURS, None))
    model, temperature_c = plan.asset_model(name, RoomModel), plan.live(room.temperature_input)
    band = band_at(room, calendar, slots.starts, plan.away_until)

    dynamics = None
    if model and model.fit and model.is_proven and temperature_c is not None:
        dynamics = _dynamics(room, model.fit, plan, past, ahead, room.sign * temperature_c)
    state, why, step_c = _state(room, plan, model, temperature_c, past, dynamics)
    usual_kw = past.power_kw[-24 * _USUAL_DAYS :].reshape(-1, 24).mean(axis=0)[hour_of_slot % 24]
    return RoomOutlook(
        room,
        state,
        why,
        model,
        temperature_c,
        band,
        plan.prices.buy if room.electric else plan.prices_of(room.tariff),
        room.sign * ahead.outdoor_c[hour_of_slot],
        room.sign * ahead.sun_kw_m2[hour_of_slot],
        _fixed_c(room, plan, state, band, step_c),
        usual_kw.clip(0, room.power_kw) * is_in_season(room, calendar, plan.now),
        dynamics if state == "steered" else None,
        _other_heat_kw(room, plan),
        _peak_so_far_kw(room, plan),
    )


def _state(
    room: Room,
    plan: PlanInputs,
    model: RoomModel | None,
    temperature_c: float | None,
    past: Hours,
    dynamics: Dynamics | None,
) -> tuple[RoomState, str, float]:
    """Its state, the reason, and the size of the steps by which it is learnt."""
    if not is_in_season(room, plan.settings.site.calendar, plan.now):
        return "released", "It is not steered in this month", 0
    if temperature_c is None:
        return "released", "No fresh temperature", 0
    if model is None:
        return "released", "Its history has not been looked at yet", 0
    if dynamics:
        return "steered", "", 0
    if model.is_proven:
        return "released", "Its sensor, meter and weather do not fit what has been learnt", 0
    is_running = past.power_kw[-24:].mean() > RUNNING_SHARE * room.power_kw and past.is_measured[-24:].any()
    if not is_running or room.sign * (temperature_c - room.setpoint_c) > _NEAR_C + _STEP_C:
        return "learning", "Learning the building, once its source runs", 0
    has_peak_charge = plan.settings.tariff.has_demand_charge if room.electric else room.peak_price_per_kw
    step_c = max(_STEP_UNDER_PEAK_CHARGE_C if has_peak_charge else _STEP_C, room.setpoint_step_c)
    progress = f"but {model.doubt}" if model.doubt else f"with {model.days} of {NEEDED_DAYS} days so far"
    return "learning", f"Learning the building, {progress}", step_c


def _fixed_c(room: Room, plan: PlanInputs, state: RoomState, band: Band, step_c: float) -> Floats:
    if state == "released":
        return np.full(plan.slots.count, room.sign * room.setpoint_c)
    return unplanned_c(room, band, plan.slots.starts, plan.away_until, step_c)


def _dynamics(
    room: Room, fit: Fit, plan: PlanInputs, past: Hours, ahead: Hours, room_c: float
) -> Dynamics | None:
    """None if the last day has too many gaps, or the room has lately done what the model cannot explain."""
    if past.is_measured[-24:].mean() < 0.5:
        return None
    building, slots = fit.building, plan.slots
    first = slot_start(slots.start, HOUR)
    now = min(plan.now, slots.start + slots.step_seconds - 1)
    states = tracked(building, past.room_c, past.heat_kw, past.drivers)
    keeps, takes = step(building, (now - first) / HOUR)
    state = keeps @ states[-1] + takes @ inputs(building, ahead.heat_kw, ahead.drivers)[0]
    state = state + _READING_WEIGHT * correction(building) * (room_c - state[ROOM])
    if abs(state[UNEXPLAINED]) > max(_STRANGE_TIMES * fit.unexplained_c, _LEAST_STRANGE_C):
        return None
    step_of_slot: Ints = (slots.starts - first) // HOUR
    hours = np.diff(np.clip(first + HOUR * np.arange(step_of_slot[-1] + 2), now, slots.end)) / HOUR
    drivers: Drivers = ahead.drivers
    lift_c = room.sign * room.setpoint_c - drivers.outdoor_c
    unheated_c = building.gains_c + building.sun_c * drivers.sun_kw_m2.mean()
    return Dynamics(
        fit,
        step_of_slot,
        hours,
        drivers.outdoor_c,
        response(building, state, hours, drivers),
        hours_seen(past.setpoint_c, states[:-1, ROOM], past.outdoor_c, past.heat_kw)[-1],
        lift_c,
        fit.source.most_heat_kw(room.power_kw, lift_c),
        building.loss_kw_per_c * np.maximum(lift_c - unheated_c, 0),
    )


def _other_heat_kw(room: Room, plan: PlanInputs) -> Floats:
    """For each slot, what the network's meter has beside the room at that time of a busy day."""
    slots = plan.slots
    if not (room.peak_price_per_kw and room.peak_input):
        return np.zeros(slots.count)
    days = Slots.before(slots.start, _BUSY_DAYS, slots.step_seconds)
    other_kw = plan.measured(room.peak_input, days).values - source_kw(room, plan, days)[1]
    by_time = np.sort(other_kw.reshape(_BUSY_DAYS, -1), axis=0)  # with the gaps last
    busy = (_BUSY_SHARE * np.isfinite(by_time).sum(axis=0)).astype(np.intp)
    busy_kw = np.nan_to_num(np.take_along_axis(by_time, busy[None], 0)[0]).clip(0)
    return np.asarray(busy_kw[np.arange(slots.count) % (DAY // slots.step_seconds)])


def _peak_so_far_kw(room: Room, plan: PlanInputs) -> float:
    """A register shows a slot only to within one step, so that much is not taken as proven."""
    if not room.peak_price_per_kw:
        return 0.0
    calendar, until, meter = plan.settings.site.calendar, plan.slots.start, room.peak_input or room.meter
    month = Slots.covering(
        calendar.instant(calendar.date_of(until).replace(day=1)), until, plan.slots.step_seconds
    )
    metered = plan.measured(meter, month)
    peak_kw = np.nan_to_num(metered.values)[metered.qualities == Quality.MEASURED].max(initial=0)
    return max(float(peak_kw) - plan.register_step_kwh(meter) / month.step_hours, 0.0)
