"""What a plan needs to know of a room: its state, its band, and whether its model may steer it."""

import numpy as np

from edgeagent.assets.heating import NO_TEMPERATURE
from edgeagent.assets.room.building import (
    ROOM,
    UNEXPLAINED,
    correction,
    inputs,
    response,
    room_means_c,
    step,
    tracked,
)
from edgeagent.assets.room.comfort import OUT_OF_SEASON, band_at, is_in_season, unplanned_c
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.learning import NEEDED_DAYS, RUNNING_SHARE, Fit, RoomModel
from edgeagent.assets.room.network_peak import network_peak
from edgeagent.assets.room.past import Hours, measured_hours
from edgeagent.assets.room.thermostat import Hour, hours_seen, terms_of
from edgeagent.assets.room.types import Dynamics, RoomOutlook, RoomPlannerInput, RoomState
from edgeagent.core.series import HOUR, Ints, Slots, slot_start, true_runs
from edgeagent.plan.protocols import PlanInputs

MISFIT = "Its sensor, meter and weather have gaps, or do not fit what has been learnt"
_PAST_HOURS = 5 * 24
_USUAL_DAYS = 3
_STEP_C, _STEP_UNDER_PEAK_CHARGE_C = 1.0, 0.5
_NEAR_C = 1.5  # a room that is further over its set point needs no heat, so a step would teach nothing
_READING_WEIGHT = 0.7  # of one reading, beside an hour's mean
_OUTLIER_TIMES, _LEAST_OUTLIER_C = 5, 6.0  # times the usual error, and the least unexplained gain
_FLAT_OUT_SHARE = 0.7  # of its highest output: a source above this may be saturated
_IGNORED_HOURS = 5
_WRONG_C = 1.5  # the heat may be off by as much as this error in the room's temperature would cause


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
        dynamics = _dynamics(name, room, model.fit, plan, past, ahead, room.sign * temperature_c)
    state, why, step_c = _state(room, plan, model, temperature_c, past, dynamics)
    usual_kw = past.power_kw[-24 * _USUAL_DAYS :].reshape(-1, 24).mean(axis=0)[hour_of_slot % 24]
    own_c = np.full(slots.count, room.sign * room.setpoint_c)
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
        own_c if state == "released" else unplanned_c(room, band, slots.starts, plan.away_until, step_c),
        usual_kw.clip(0, room.power_kw) * is_in_season(room, calendar, plan.now),
        dynamics if state == "steered" else None,
        network_peak(room, plan) if room.peak_price_per_kw else None,
    )


def _state(
    room: Room,
    plan: PlanInputs,
    model: RoomModel | None,
    temperature_c: float | None,
    past: Hours,
    dynamics: Dynamics | None,
) -> tuple[RoomState, str, float]:
    """The room's state, the reason, and the size of the set point's learning steps."""
    if not is_in_season(room, plan.settings.site.calendar, plan.now):
        return "released", OUT_OF_SEASON, 0
    if temperature_c is None:
        return "released", NO_TEMPERATURE, 0
    if model is None:
        return "released", "Its history has not been looked at yet", 0
    if dynamics:
        return "steered", "", 0
    if model.is_proven:
        return "released", MISFIT, 0
    is_running = past.power_kw[-24:].mean() > RUNNING_SHARE * room.power_kw and past.is_measured[-24:].any()
    if not is_running or room.sign * (temperature_c - room.setpoint_c) > _NEAR_C + _STEP_C:
        return "learning", "Learning the building, once its source runs", 0
    has_peak_charge = plan.settings.tariff.has_demand_charge if room.electric else room.peak_price_per_kw
    step_c = max(_STEP_UNDER_PEAK_CHARGE_C if has_peak_charge else _STEP_C, room.setpoint_step_c)
    progress = f"but {model.doubt}" if model.doubt else f"with {model.days} of {NEEDED_DAYS} days so far"
    return "learning", f"Learning the building, {progress}", step_c


def _dynamics(
    name: str, room: Room, fit: Fit, plan: PlanInputs, past: Hours, ahead: Hours, room_c: float
) -> Dynamics | None:
    """The room's response from now on. None if the last day has many gaps, or does not fit the model."""
    if past.is_measured[-24:].mean() < 0.5:
        return None
    building, slots, drivers = fit.building, plan.slots, ahead.drivers
    first, now = slot_start(slots.start, HOUR), min(plan.now, slots.start + slots.step_seconds - 1)
    states = tracked(building, past.room_c, past.heat_kw, past.drivers)
    seen = hours_seen(past.setpoint_c, room_means_c(past.room_c, states), past.outdoor_c, past.heat_kw)
    lift_c = room.sign * room.setpoint_c - drivers.outdoor_c
    most_kw, so_far_kw, decided = fit.source.most_heat_kw(room.power_kw, lift_c), ahead.heat_kw[0], None
    if sent := plan.planner_input(name, RoomPlannerInput):
        decided = _present_hour(
            fit, seen[-1], room.sign * sent.setpoint_c, ahead, room_c, (now - first) / HOUR
        )
        decided = decided._replace(heat_kw=min(decided.heat_kw, float(most_kw[0])))
        so_far_kw = so_far_kw if ahead.is_measured[0] else decided.heat_kw

    keeps, takes = step(building, (now - first) / HOUR)
    state = keeps @ states[-1] + takes @ inputs(building, np.array([so_far_kw]), drivers)[0]
    state = state + _READING_WEIGHT * correction(building) * (room_c - state[ROOM])
    is_unexplained = abs(state[UNEXPLAINED]) > max(_OUTLIER_TIMES * fit.unexplained_c, _LEAST_OUTLIER_C)
    if is_unexplained or _ignores_setpoint(room, fit, seen[-25:]):
        return None

    step_of_slot: Ints = (slots.starts - first) // HOUR
    hours = np.diff(np.clip(first + HOUR * np.arange(step_of_slot[-1] + 2), now, slots.end)) / HOUR
    unheated_c = building.gains_c + building.sun_c * drivers.sun_kw_m2.mean()
    return Dynamics(
        fit,
        step_of_slot,
        hours,
        drivers.outdoor_c,
        response(building, state, hours, drivers),
        seen[-1],
        decided,
        lift_c,
        most_kw,
        building.loss_kw_per_c * np.maximum(lift_c - unheated_c, 0),
    )


def _present_hour(
    fit: Fit, before: Hour, setpoint_c: float, ahead: Hours, room_c: float, past_share: float
) -> Hour:
    """The present hour's means: measured for the share that is past, and predicted for the rest."""
    past_share *= bool(ahead.is_measured[0])
    mean_c = room_c + past_share * (float(np.nan_to_num(ahead.room_c[0])) - room_c)
    asked_kw = max(fit.thermostat.asks_kw(before, setpoint_c, mean_c, ahead.outdoor_c[0]), 0.0)
    heat_kw = asked_kw + past_share * (float(ahead.heat_kw[0]) - asked_kw)
    return before.followed_by(setpoint_c, mean_c, float(ahead.outdoor_c[0]), heat_kw)


def _ignores_setpoint(room: Room, fit: Fit, hours: list[Hour]) -> bool:
    """Whether the heat was far from what the thermostat should call for, for some hours in a row."""
    setpoint_c, room_c, outdoor_c, heat_kw, _ = np.array(hours[1:]).T
    most_kw = fit.source.most_heat_kw(room.power_kw, room_c - outdoor_c)
    asked_kw = np.maximum(terms_of(hours)[1:] @ fit.thermostat.weights, 0)
    allowed_kw = max(_OUTLIER_TIMES * fit.thermostat.error_kw, _WRONG_C * fit.thermostat.holding_kw_per_c)
    has_spare = heat_kw < _FLAT_OUT_SHARE * most_kw
    if np.mean(has_spare & (setpoint_c - room_c > _WRONG_C)) > 0.75:  # a fit would take that for normal
        return True
    misses_kw = (asked_kw - heat_kw) * has_spare
    runs = (*true_runs(misses_kw > allowed_kw), *true_runs(misses_kw < -allowed_kw))
    return any(end - first >= _IGNORED_HOURS for first, end in runs)
