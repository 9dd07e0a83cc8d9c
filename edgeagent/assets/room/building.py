"""A building's thermal model: how heat and weather move its room temperature.

It has four states: the room, the mass behind it, the heat that is still in the emitters, and unexplained
gains. All are in kelvin: a power counts as its steady-state temperature rise. For cooling,
callers negate every temperature and the sun, so "heat" is always what the source delivers.

Each function also takes a stack of buildings, so that a fit can try many in one pass.
"""

from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Floats

ROOM, MASS, EMITTERS, UNEXPLAINED = range(4)
_UNEXPLAINED_HOURS = 12  # for which unexplained gains persist
_HALVINGS = 12


class Building(NamedTuple):
    loss_kw_per_c: float  # to outdoors
    cooling_hours: float  # the time constant of the whole building
    room_share: float  # of its heat capacity, the part that follows the room at once
    mass_hours: float  # by which the rest lags behind
    emitter_hours: float  # by which radiators or a floor lag behind the source
    sun_c: float  # for 1 kW per square metre of global irradiance
    sun_to_mass_share: float
    gains_c: float  # the daily mean of people and appliances
    gains_cos_c: float  # and their daily and half-daily waves
    gains_sin_c: float
    gains_cos2_c: float
    gains_sin2_c: float
    room_correction: float  # observer gains: how far an error in the room's temperature moves each state
    mass_correction: float
    unexplained_correction: float

    @property
    def capacity_kwh_per_c(self) -> float:
        return self.loss_kw_per_c * self.cooling_hours


class Drivers(NamedTuple):
    """What acts on a building besides its source, as the mean of each step."""

    outdoor_c: Floats
    sun_kw_m2: Floats
    day_share: Floats  # the local time of day, from 0 to 1

    def at(self, steps: slice) -> "Drivers":
        return Drivers(*(each[steps] for each in self))


class Step(NamedTuple):
    """state after = keeps @ state + takes @ inputs"""

    keeps: Floats
    takes: Floats


def step(building: Building, hours: float) -> Step:
    """The exact step for constant inputs: the matrix exponential, by scaling and squaring."""
    b = building
    room_hours, mass_hours = b.room_share * b.cooling_hours, (1 - b.room_share) * b.cooling_hours
    coupling = mass_hours / b.mass_hours
    heat, outdoors, sun = 4, 5, 6
    rates = np.zeros((*np.shape(b.room_share), 7, 7))
    for row, column, rate in (
        (ROOM, ROOM, -(1 + coupling) / room_hours),
        (ROOM, MASS, coupling / room_hours),
        (ROOM, EMITTERS, 1 / room_hours),
        (ROOM, UNEXPLAINED, 1 / room_hours),
        (ROOM, outdoors, 1 / room_hours),
        (ROOM, sun, b.sun_c * (1 - b.sun_to_mass_share) / room_hours),
        (MASS, ROOM, 1 / b.mass_hours),
        (MASS, MASS, -1 / b.mass_hours),
        (MASS, sun, b.sun_c * b.sun_to_mass_share / mass_hours),
        (EMITTERS, EMITTERS, -1 / b.emitter_hours),
        (EMITTERS, heat, 1 / b.emitter_hours / b.loss_kw_per_c),
        (UNEXPLAINED, UNEXPLAINED, -1 / _UNEXPLAINED_HOURS),
    ):
        rates[..., row, column] = rate
    moved = np.eye(7) + rates * hours / 2**_HALVINGS
    for _ in range(_HALVINGS):
        moved = moved @ moved
    return Step(moved[..., :4, :4], moved[..., :4, 4:])


def inputs(building: Building, heat_kw: Floats, drivers: Drivers) -> Floats:
    """For each step: the heat, the outdoor temperature with the usual gains, and the sun."""
    b, turn = building, 2 * np.pi * drivers.day_share
    waves = np.array([np.ones(len(turn)), np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn)])
    gains_c = np.stack([b.gains_c, b.gains_cos_c, b.gains_sin_c, b.gains_cos2_c, b.gains_sin2_c], -1) @ waves
    return np.stack(np.broadcast_arrays(heat_kw, drivers.outdoor_c + gains_c, drivers.sun_kw_m2), -1)


def correction(building: Building) -> Floats:
    """The observer's gain for each state."""
    b = building
    return np.stack([b.room_correction, b.mass_correction, 0 * b.room_share, b.unexplained_correction], -1)


def tracked(building: Building, room_c: Floats, heat_kw: Floats, drivers: Drivers) -> Floats:
    """The state at the edge of each hour, corrected by each hour's measured mean. `room_c` may have gaps.

    The first axis is time, so there is one more state than there are hours.
    """
    keeps, takes = step(building, 1)
    pushes = np.moveaxis(inputs(building, heat_kw, drivers) @ np.swapaxes(takes, -1, -2), -2, 0)
    # The hour's mean is midway between its edges, so the correction is linear too.
    gain, is_known = correction(building), ~np.isnan(room_c)
    corrected = keeps - gain[..., None] * (keeps[..., ROOM, :] + np.eye(4)[ROOM])[..., None, :] / 2
    measured_c = np.nan_to_num(room_c).reshape(-1, *[1] * gain.ndim)
    pushes = pushes + is_known.reshape(measured_c.shape) * gain * (measured_c - pushes[..., :1] / 2)
    states = np.zeros((len(room_c) + 1, *gain.shape, 1))
    states[0, ..., [ROOM, MASS], :] = room_c[is_known][0]
    states[0, ..., EMITTERS, 0] = heat_kw[0] / building.loss_kw_per_c
    for hour, known in enumerate(is_known.tolist()):
        states[hour + 1] = (corrected if known else keeps) @ states[hour] + pushes[hour, ..., None]
    return states[..., 0]


class Response(NamedTuple):
    """The room's temperature at each edge of some steps is `free_c + per_kw @ heat_kw`."""

    free_c: Floats
    per_kw: Floats
    left_share: Floats  # of the heat given in each step, the part that is still in the building at the end

    def room_c(self, heat_kw: Floats) -> Floats:
        return self.free_c + self.per_kw @ heat_kw

    @property
    def means(self) -> "Response":
        """The same for the mean of each step."""
        return Response(step_means(self.free_c), step_means(self.per_kw), self.left_share)


def step_means(at_edges: Floats) -> Floats:
    return (at_edges[1:] + at_edges[:-1]) / 2


def room_means_c(room_c: Floats, states: Floats) -> Floats:
    """The measured mean of each hour, or in a gap the tracked one."""
    return np.where(np.isnan(room_c), step_means(states[:, ROOM]), room_c)


def response(building: Building, state: Floats, hours: Floats, drivers: Drivers) -> Response:
    steps = {length: step(building, length) for length in set(hours.tolist())}
    unheated = inputs(building, np.zeros(len(hours)), drivers)
    moving = np.c_[
        state, np.zeros((4, len(hours)))
    ]  # the unheated response, and the effect of each step's heat
    room = [moving[ROOM]]
    for index, length in enumerate(hours.tolist()):
        keeps, takes = steps[length]
        moving = keeps @ moving
        moving[:, 0] += takes @ unheated[index]
        moving[:, 1 + index] = takes[:, 0]
        room.append(moving[ROOM])
    b, found = building, np.array(room)
    held_hours = [b.room_share * b.cooling_hours, (1 - b.room_share) * b.cooling_hours, b.emitter_hours, 0]
    return Response(found[:, 0], found[:, 1:], b.loss_kw_per_c * (held_hours @ moving[:, 1:]) / hours)
