"""A room's plan from its heat in each hour: the set points that bring it, and the temperatures."""

import numpy as np

from edgeagent.assets.room.comfort import ComfortBand, coasting_c
from edgeagent.assets.room.types import Dynamics, RoomOutlook, RoomPlan
from edgeagent.core.series import HOUR, Floats, true_runs
from edgeagent.plan.problem import Problem, Run

RAISED_C = 0.45  # over the thermostat's own set point: the room is being preheated


def by_step(dynamics: Dynamics, by_slot: Floats, combine: np.ufunc) -> Floats:
    """One value for each hourly step, from those of its slots."""
    return np.asarray(combine.reduceat(by_slot, np.flatnonzero(np.diff(dynamics.step_of_slot, prepend=-1))))


def step_band(dynamics: Dynamics, band: ComfortBand) -> ComfortBand:
    """The band of each hourly step. If it changes within the hour, the warmer one counts."""
    return ComfortBand(*(by_step(dynamics, each, np.maximum) for each in band))


def step_prices(problem: Problem, name: str, dynamics: Dynamics) -> Floats:
    return (
        by_step(dynamics, problem.outlook(name, RoomOutlook).price * problem.hours, np.add) / dynamics.hours
    )


def leftover_heat_price(problem: Problem, name: str) -> float:
    """What a kWh of heat that is in the building at the end is worth."""
    outlook = problem.outlook(name, RoomOutlook)
    if (dynamics := outlook.dynamics) is None:
        return 0.0
    per_heat = dynamics.fit.source.first_kw_costs(dynamics.lift_c) * (dynamics.holding_heat_kw.mean() > 0)
    return problem.leftover_price(outlook.price * per_heat[dynamics.step_of_slot])


def steered(problem: Problem, name: str, heat_kw: Floats, power_kw: Floats) -> RoomPlan:
    """The plan with the set points that give `heat_kw`, which is by hour. `power_kw` is by slot."""
    outlook = problem.outlook(name, RoomOutlook)
    dynamics = outlook.dynamics
    assert dynamics
    decided, band = dynamics.decided, step_band(dynamics, outlook.band)
    room_c = dynamics.response.means.room_c(heat_kw)
    kept_c = [decided.setpoint_c] if decided else []
    by_hour = heat_kw, room_c, dynamics.outdoor_c, coasting_c(outlook.config, band.low_c), band.high_c
    heat, *more = (each[len(kept_c) :] for each in by_hour)
    setpoint_c = np.r_[
        kept_c, dynamics.fit.thermostat.setpoints_for(heat, decided or dynamics.last_hour, *more)
    ]
    by_slot_c = setpoint_c[dynamics.step_of_slot].clip(
        coasting_c(outlook.config, outlook.band.low_c), outlook.band.high_c
    )
    return _plan(problem, outlook, power_kw, by_slot_c, heat_kw)


def expected(
    problem: Problem, name: str, most_kw: Floats | float = np.inf, on_its_own: bool = False
) -> RoomPlan:
    """The plan at fixed set points: an override's, the learning steps, or `on_its_own` the thermostat's."""
    outlook = problem.outlook(name, RoomOutlook)
    room, dynamics, (mode, forced) = outlook.config, outlook.dynamics, problem.override_of(name)
    own_c = np.full(problem.slots.count, room.sign * room.setpoint_c)
    forced_c = outlook.band.high_c if mode == "on" else room.sign * room.idle_c if mode == "off" else own_c
    setpoint_c = np.where(forced, forced_c, own_c if on_its_own else outlook.fixed_setpoint_c)
    if dynamics is None:
        is_idle = setpoint_c <= min(room.sign * room.idle_c, own_c[0] - 1)
        return _plan(problem, outlook, np.minimum(outlook.usual_power_kw * ~is_idle, most_kw), setpoint_c)
    source, most_kw = dynamics.fit.source, np.minimum(most_kw, np.full(len(own_c), room.power_kw))
    most_heat_kw = source.heat_kw(by_step(dynamics, most_kw, np.minimum), dynamics.lift_c)
    heat_kw = dynamics.fit.thermostat.heat_under(
        by_step(dynamics, setpoint_c, np.maximum),
        dynamics.last_hour,
        dynamics.response,
        dynamics.outdoor_c,
        np.minimum(dynamics.most_heat_kw, most_heat_kw),
    )
    power_kw = source.power_kw(heat_kw, dynamics.lift_c)[dynamics.step_of_slot]
    return _plan(problem, outlook, np.minimum(power_kw, most_kw), setpoint_c, heat_kw)


def _plan(
    problem: Problem,
    outlook: RoomOutlook,
    power_kw: Floats,
    setpoint_c: Floats,
    heat_kw: Floats | None = None,
) -> RoomPlan:
    room, dynamics, edges = outlook.config, outlook.dynamics, problem.edges
    is_raised = setpoint_c > np.maximum(room.sign * room.setpoint_c, outlook.band.low_c) + RAISED_C
    runs = tuple(Run(float(edges[first]), float(edges[end])) for first, end in true_runs(is_raised))
    if dynamics is None or heat_kw is None:
        return RoomPlan(power_kw, runs, room.sign * setpoint_c, None)
    step_edges = problem.now + HOUR * np.r_[0, np.cumsum(dynamics.hours)]
    room_c = np.interp(edges[1:], step_edges, dynamics.response.room_c(heat_kw))
    stored_kwh = float((heat_kw * dynamics.hours) @ dynamics.response.left_share)
    return RoomPlan(power_kw, runs, room.sign * setpoint_c, room.sign * room_c, stored_kwh)
