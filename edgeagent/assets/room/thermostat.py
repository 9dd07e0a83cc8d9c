"""The heat that a thermostat calls for at a given set point, hour by hour.

The planned temperature is not the set point to send: a heating curve with room influence reaches it only
after hours. So heat is regressed on the set point's excess over the room and its lags, and then inverted.
"""

import math
from typing import NamedTuple

import numpy as np

from edgeagent.assets.room.building import Response
from edgeagent.core.series import Bools, Floats

_MEMORY_HOURS = 6
_PER_SETPOINT = np.array([1, 0, 0, 0, 1, 1, 0, 0])  # how far each term moves with the set point
_PER_COLDER = np.array([1, 1, 0, 0, 0, 0, 0, 0])  # and with a room that stays colder
_LEAST_FEEDBACK = 0.05  # of its gain
_LEAST_HOURS = 48


class Hour(NamedTuple):
    """The means of one hour, as the thermostat saw it."""

    setpoint_c: float
    room_c: float
    outdoor_c: float
    heat_kw: float
    recent_heat_kw: float  # smoothed, up to this hour's end

    def followed_by(self, setpoint_c: float, room_c: float, outdoor_c: float, heat_kw: float) -> "Hour":
        recent_kw = heat_kw + (self.recent_heat_kw - heat_kw) * math.exp(-1 / _MEMORY_HOURS)
        return Hour(setpoint_c, room_c, outdoor_c, heat_kw, recent_kw)

    def next_terms(self, setpoint_c: float, room_c: float, outdoor_c: float) -> list[float]:
        """The regressors of the next hour's heat."""
        return [
            setpoint_c - room_c,
            self.setpoint_c - self.room_c,
            self.heat_kw,
            self.recent_heat_kw,
            setpoint_c - outdoor_c,
            setpoint_c - self.setpoint_c,
            outdoor_c - self.outdoor_c,
            1.0,
        ]


def hours_seen(setpoint_c: Floats, room_c: Floats, outdoor_c: Floats, heat_kw: Floats) -> list[Hour]:
    rows = np.c_[setpoint_c, room_c, outdoor_c, heat_kw].tolist()
    found = [Hour._make([*rows[0], rows[0][-1]])]
    for row in rows[1:]:
        found.append(found[-1].followed_by(*row))
    return found


class Thermostat(NamedTuple):
    weights: Floats
    error_kw: float  # the standard deviation of an hour's heat about the model's
    gain_error_kw_per_c: float  # the standard error of its gain

    @property
    def gain_kw_per_c(self) -> float:
        """The heat that one degree more asks for in its first hour."""
        return float(self.weights @ _PER_SETPOINT)

    @property
    def holding_kw_per_c(self) -> float:
        """The heat that each hour adds for a room that stays one degree colder."""
        return float(self.weights @ _PER_COLDER)

    def asks_kw(self, before: Hour, setpoint_c: float, room_c: float, outdoor_c: float) -> float:
        """The heat that the thermostat calls for, not clipped to what the source can give."""
        return float(self.weights @ before.next_terms(setpoint_c, room_c, outdoor_c))

    def damping(self, own_c_per_kw: float) -> float:
        """The divisor of the heat that is called for, since that heat warms the room within its hour."""
        return 1 + max(float(self.weights[0]), 0.0) * own_c_per_kw

    def heat_under(
        self, setpoint_c: Floats, before: Hour, response: Response, outdoor_c: Floats, most_kw: Floats
    ) -> Floats:
        """The heat of each step under these set points."""
        heat_kw, (free_c, per_kw, _) = np.zeros(len(setpoint_c)), response.means
        for step, (set_c, out_c) in enumerate(zip(setpoint_c.tolist(), outdoor_c.tolist(), strict=True)):
            unheated_c, own = free_c[step] + per_kw[step] @ heat_kw, per_kw[step, step]
            asked_kw = self.asks_kw(before, set_c, unheated_c, out_c) / self.damping(own)
            heat_kw[step] = kw = min(max(asked_kw, 0), most_kw[step])
            before = before.followed_by(set_c, unheated_c + own * kw, out_c, kw)
        return heat_kw

    def asks_linearly(
        self, before: Hour, response: Response, outdoor_c: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The heat called for in each step, as `fixed_kw + per_kw @ heat_kw + per_c @ setpoint_c`."""
        count, means, found = len(outdoor_c), response.means, []
        heat_kw, setpoint_c = np.split(np.eye(2 * count, 2 * count + 1, 1), 2)  # all 0, and each in turn 1
        room_c = means.free_c[:, None] + means.per_kw @ heat_kw
        for hour in zip(setpoint_c, room_c, outdoor_c, heat_kw, strict=True):
            terms = before.next_terms(*hour[:3])
            found.append(
                sum(weight * term for weight, term in zip(self.weights.tolist(), terms, strict=True))
            )
            before = before.followed_by(*hour)
        asked_kw = np.array(found)
        per_kw, per_c = np.split(asked_kw[:, 1:] - asked_kw[:, :1], 2, axis=1)
        return asked_kw[:, 0], per_kw, per_c

    def setpoints_for(
        self, heat_kw: Floats, before: Hour, room_c: Floats, outdoor_c: Floats, low_c: Floats, high_c: Floats
    ) -> Floats:
        """The set point of each step that brings this heat, or comes nearest within `low_c` and `high_c`."""
        found = []
        for kw, now_c, out_c, low, high in np.c_[heat_kw, room_c, outdoor_c, low_c, high_c].tolist():
            raised_c = (kw - self.asks_kw(before, low, now_c, out_c)) / self.gain_kw_per_c if kw else 0
            found.append(min(low + max(raised_c, 0), high))
            before = before.followed_by(found[-1], now_c, out_c, kw)
        return np.array(found)


def terms_of(hours: list[Hour]) -> Floats:
    """The regressors, in a row for each hour. The first has itself as the hour before."""
    return np.array(
        [before.next_terms(*hour[:3]) for before, hour in zip([hours[0], *hours], hours, strict=False)]
    )


def fitted_thermostat(terms: Floats, heat_kw: Floats, is_modulating: Bools) -> Thermostat | None:
    """Least squares on the hours in which the source modulated. None if there are too few."""
    if is_modulating.sum() < _LEAST_HOURS:
        return None
    terms, heat_kw = terms[is_modulating], heat_kw[is_modulating]
    inverse = np.linalg.inv(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]))
    weights = inverse @ terms.T @ heat_kw
    # A room that stays colder gets more heat. Data that is all but collinear may say otherwise.
    feedback = _PER_COLDER - _LEAST_FEEDBACK * _PER_SETPOINT
    weights -= min(weights @ feedback, 0) * (inverse @ feedback) / (feedback @ inverse @ feedback)
    error_kw = float(np.std(terms @ weights - heat_kw))
    return Thermostat(weights, error_kw, error_kw * math.sqrt(_PER_SETPOINT @ inverse @ _PER_SETPOINT))
