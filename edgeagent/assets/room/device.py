"""A simulated building with its own thermostat. It shares no physics with the model that is learnt of it.

Heat passes from the emitters to the air, and from there through three layers of masonry, the last of which
faces outdoors. The thermostat is a heating curve with PI control of the room. A heat pump reaches a fixed
share of Carnot's efficiency. The config has no physical constants, so the house is as large as `power_kw`
suits, and heat is counted in degrees: a power, divided by the house's loss for each degree.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from edgeagent.assets.device import Conditions, SimulatedAsset, Tally, network_tally
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.types import RoomOutlook
from edgeagent.core.series import DAY, HOUR, Floats
from edgeagent.plan.problem import Problem


class Construction(NamedTuple):
    """Heat capacities, each divided by the house's loss for each degree."""

    air_hours: float  # with the furniture
    layer_hours: float  # of each layer of masonry
    emitter_hours: float  # by which radiators or a floor lag. A room is cooled by a fan, with little lag


LIGHT, AVERAGE, HEAVY = Construction(5, 8, 0.3), Construction(7, 22, 0.6), Construction(8, 45, 2.5)

_MILD_WINTER_C = 3.0
_STEP_SECONDS = 300
_FULL_OUTPUT_C = {"heat": 40, "cool": 22}  # the most that the source can hold the room from outdoors
_FULL_POWER_COP = 2.6
_CARNOT_SHARE, _MOST_COP = 0.45, 7
_FAN_HOURS = 0.15
# In shares of the whole loss: through windows and draughts, from the air to the first layer, and onwards.
_DIRECT_LOSS, _TO_SURFACE, _BETWEEN_LAYERS = 0.6, 9.0, 4.0
_OUTER_LOSS = 1 / (1 / (1 - _DIRECT_LOSS) - 1 / _TO_SURFACE - 2 / _BETWEEN_LAYERS)
_SUN_C, _SUN_TO_AIR = 22, 0.4  # for 1 kW per square metre
_GAINS_C = 2.5
_GAIN_WAVES = ((DAY, 0.9), (DAY / 2, 0.5), (0.29 * DAY, 0.4), (3.7 * DAY, 0.5))  # period and height
_AIRED_ABOVE_C, _AIRING = 25, 3.0  # windows are opened in a heated house that is too warm
_PROPORTIONAL, _INTEGRAL_HOURS, _MOST_INTEGRAL_C = 7.0, 8, 8
_TANK_WATER_C = 52


class SimulatedRoom(SimulatedAsset):
    """The room starts at its set point. For another house, set `construction`."""

    config: Room
    construction = AVERAGE

    def start(self, soc_pct: float) -> None:
        room = self.config
        self._full_heat_kw = room.power_kw * (_FULL_POWER_COP if room.source == "heat_pump" else 1)
        self.loss_kw_per_c = self._full_heat_kw / _FULL_OUTPUT_C[room.mode]
        self.air_c = float(room.setpoint_c)
        self._layers_c: list[float] = []  # they are settled on the first weather
        self._emitted_c = self._integral_c = self._now = 0.0
        self._tank: SimulatedAsset | None = None
        self._readings: dict[str, float] = {}

    def connect(self, devices: Mapping[str, SimulatedAsset]) -> None:
        self._tank = devices.get(self.config.shares_source_with or "")

    @property
    def level(self) -> float:
        return self.air_c

    @property
    def reported_level(self) -> float:
        return round(self.air_c, 1)

    def other_readings(self) -> dict[str, float]:
        return self._readings

    def power_kw(self, now: float, seconds: float, conditions: Conditions, surplus_kw: float) -> float:
        room, tank, (outdoor_c, _, other_heat_kw) = self.config, self._tank, self._surroundings(conditions)
        if not self._layers_c:
            self._settle(outdoor_c)
        self._now, cop = now, self._cop(outdoor_c)
        tank_kw = tank.power_kw(now, seconds, conditions, 0) if tank else 0.0
        free_share = 1 - tank_kw / tank.config.power_kw if tank else 1  # the valve prefers the tank
        limit_kw = (self.command(now) or {}).get("power_limit_kw") if room.takes_power_limit else None
        most_kw = min(room.power_kw * self.faults.power_share, self._full_heat_kw / cop) * free_share
        asked_kw = self._asked_c(outdoor_c) * self.loss_kw_per_c / cop
        power_kw = float(max(min(asked_kw, most_kw, math.inf if limit_kw is None else limit_kw), 0))
        if room.heat_input:
            is_on_one_meter = bool(tank and tank.config.power_input == room.power_input)
            tank_heat_kw = is_on_one_meter * tank_kw * _cop(_TANK_WATER_C, _TANK_WATER_C - outdoor_c)
            self._readings[room.heat_input] = power_kw * cop + tank_heat_kw
        if room.peak_input:
            self._readings[room.peak_input] = power_kw + other_heat_kw
        return power_kw

    def run(self, power_kw: float, seconds: float, conditions: Conditions) -> None:
        outdoor_c, sun_kw_m2, _ = self._surroundings(conditions)
        given_c = power_kw * self._cop(outdoor_c) / self.loss_kw_per_c
        is_obeyed = abs(given_c - self._asked_c(outdoor_c)) < 0.01  # else the integral would wind up
        if is_obeyed or self._lacking_c() * self._integral_c < 0:
            integral_c = (
                self._integral_c + _PROPORTIONAL * self._lacking_c() * seconds / HOUR / _INTEGRAL_HOURS
            )
            self._integral_c = min(max(integral_c, -_MOST_INTEGRAL_C), _MOST_INTEGRAL_C)
        gains_c = _GAINS_C + sum(size * math.sin(math.tau * self._now / span) for span, size in _GAIN_WAVES)
        steps = math.ceil(seconds / _STEP_SECONDS)
        for _ in range(steps):
            self._conduct(seconds / steps / HOUR, given_c, outdoor_c, gains_c, _SUN_C * sun_kw_m2)

    def tally(self, truth: Problem, power_kw: Floats, level: Floats | None) -> Tally:
        if self.config.electric:
            return Tally()
        outlook = truth.outlook(self.name, RoomOutlook)
        return network_tally(truth, power_kw, outlook.price, self.config.peak_price_per_kw)

    def _surroundings(self, conditions: Conditions) -> tuple[float, float, float]:
        """The outdoor temperature, the sun, and the other heat on a network's meter."""
        outlook, slot = conditions.outlooks.get(self.name), conditions.slot
        if not isinstance(outlook, RoomOutlook):
            return _MILD_WINTER_C, 0.0, 0.0
        other_kw = outlook.network_peak.other_kw.item(slot) if outlook.network_peak else 0.0
        return outlook.outdoor_c.item(slot), outlook.sun_kw_m2.item(slot), other_kw

    def _settle(self, outdoor_c: float) -> None:
        through_c = (1 - _DIRECT_LOSS) * (self.air_c - outdoor_c)
        self._layers_c = [self.air_c - through_c * (1 / _TO_SURFACE + n / _BETWEEN_LAYERS) for n in range(3)]
        self._emitted_c = max(self.config.sign * (self.air_c - outdoor_c - _GAINS_C), 0)

    def _setpoint_c(self) -> float:
        return float((self.command(self._now) or {}).get("setpoint_c", self.config.setpoint_c))

    def _lacking_c(self) -> float:
        return self.config.sign * (self._setpoint_c() - self.air_c)

    def _asked_c(self, outdoor_c: float) -> float:
        curve_c = self.config.sign * (self._setpoint_c() - outdoor_c - _GAINS_C)
        return curve_c + _PROPORTIONAL * self._lacking_c() + self._integral_c

    def _cop(self, outdoor_c: float) -> float:
        """The COP. The more the emitters give, the further the water's temperature is from the room's."""
        room = self.config
        if room.source != "heat_pump":
            return 1.0
        water_c = self.air_c + room.sign * (8 + 20 * self._emitted_c / _FULL_OUTPUT_C[room.mode])
        return _cop(water_c, room.sign * (water_c - outdoor_c))

    def _conduct(self, hours: float, given_c: float, outdoor_c: float, gains_c: float, sun_c: float) -> None:
        built, is_heated = self.construction, self.config.mode == "heat"
        lag_hours = built.emitter_hours if is_heated else _FAN_HOURS
        emitted_c = self._emitted_c
        self._emitted_c += (given_c - emitted_c) * min(hours / lag_hours, 1)
        inner_c, middle_c, outer_c = self._layers_c
        flows_c = (
            _TO_SURFACE * (self.air_c - inner_c),
            _BETWEEN_LAYERS * (inner_c - middle_c),
            _BETWEEN_LAYERS * (middle_c - outer_c),
            _OUTER_LOSS * (outer_c - outdoor_c),
        )
        aired_c = is_heated * _AIRING * max(self.air_c - max(_AIRED_ABOVE_C, outdoor_c), 0)
        lost_c = _DIRECT_LOSS * (self.air_c - outdoor_c) + aired_c + flows_c[0]
        into_air_c = self.config.sign * emitted_c + gains_c + _SUN_TO_AIR * sun_c
        self.air_c += (into_air_c - lost_c) * hours / built.air_hours
        self._layers_c[0] += (1 - _SUN_TO_AIR) * sun_c * hours / built.layer_hours
        for layer in range(3):
            self._layers_c[layer] += (flows_c[layer] - flows_c[layer + 1]) * hours / built.layer_hours


def _cop(water_c: float, lift_c: float) -> float:
    """A share of Carnot's COP. The heat exchangers add some degrees to the lift."""
    return min(_CARNOT_SHARE * (water_c + 273) / max(lift_c + 6, 1), _MOST_COP)
