"""Simulated devices that know only what reaches them over MQTT. They share no code with the agent."""

import json
import math
from collections import deque
from dataclasses import dataclass

PHASE_KW_PER_A = 0.23
SWITCHING_SECONDS = 30  # for which a change of phases pauses a car


@dataclass(frozen=True)
class Asset:
    name: str  # car, van, dishes, heater, panels, house, tank or battery
    power_kw: float
    due_kwh: float = 0
    wire: str = "own"  # the agent's own topic; or "goe", "shelly"; for a battery "setpoint" or "modes"
    sparing: str = ""  # keys of its output
    phases: tuple[int, ...] = (1, 2, 3)
    metered: bool = True
    lag_seconds: float = 0
    reach: float = 1  # the share of its power that it can draw or give
    cycle_minutes: tuple[int, int] = (60, 0)  # for which the panels' thermostat calls, and is then satisfied
    switches_phases: bool = False  # then it uses the first of its phases alone, or all
    takes_power_limit: bool = False  # of the house


class Device:
    """Acts on a message after its lag. With no command in force it does as it likes."""

    def __init__(self, asset):
        self.asset, self.kw, self.kwh = asset, 0.0, 0.0
        self.reversals, self._is_rising = 0, False  # of its power, by more than a meter's noise
        self._coming, self._order, self._until = deque(), None, 0
        self._amperes, self._forced = 16, 0  # a go-e charger's settings
        self.phases, self._switched_at = asset.phases, -math.inf

    def hear(self, topic, payload, elapsed):
        name = self.asset.name
        is_own = topic.endswith(f"/{name}/command")
        if is_own if self.asset.wire not in ("goe", "shelly") else f"{name}/" in topic and not is_own:
            self._coming.append((elapsed + self.asset.lag_seconds, topic, json.loads(payload)))

    def order(self, elapsed):
        """The command in force, with the fields of the agent's own topic, or None."""
        while self._coming and self._coming[0][0] <= elapsed:
            at, topic, sent = self._coming.popleft()
            if self.asset.wire == "goe":
                self._amperes = sent if "/amp/" in topic else self._amperes
                self._forced = sent if "/frc/" in topic else self._forced
                if "/psm/" in topic:
                    self._switch(1 if sent == 1 else 3, at)
                power_kw = self._amperes * PHASE_KW_PER_A * len(self.phases) * (self._forced != 1)
                self._order, self._until = {"power_kw": power_kw}, math.inf
            elif self.asset.wire == "shelly":
                self._order = {"power_kw": self.asset.power_kw * sent["params"]["on"]}
                self._until = at + sent["params"].get("toggle_after", math.inf)
            else:
                self._order = None if sent["mode"] == "release" else sent
                self._until = at + sent["valid_for_seconds"]
                if self.asset.switches_phases and sent["mode"] != "off":
                    self._switch(sent["phases"] or 3, at)
        return self._order if elapsed < self._until else None

    def _switch(self, count, at):
        if count != len(self.phases):
            self.phases, self._switched_at = self.asset.phases[:count], at

    def run(self, elapsed, seconds, surplus_kw):
        before_kw, self.kw = self.kw, self._power_kw(self.order(elapsed), surplus_kw)
        self.kw *= elapsed >= self._switched_at + SWITCHING_SECONDS
        self.kwh += self.kw * seconds / 3600
        if abs(self.kw - before_kw) > 0.3 and (self.kw > before_kw) != self._is_rising:
            self.reversals, self._is_rising = self.reversals + 1, not self._is_rising

    def _power_kw(self, order, surplus_kw):
        """A car, a heater or a tank runs at full power by itself."""
        return min(order["power_kw"] if order else math.inf, self.asset.power_kw * self.asset.reach)


class Dishwasher(Device):
    """Once started, it needs no command to go on."""

    def _power_kw(self, order, surplus_kw):
        return order["power_kw"] if order else self.kw * (self.kwh < self.asset.due_kwh)


class Panels(Device):
    """Heaters with a thermostat of their own, which comes and goes by the clock."""

    is_allowed = True

    def run(self, elapsed, seconds, surplus_kw):
        calling, satisfied = self.asset.cycle_minutes
        self.is_calling = elapsed / 60 % (calling + satisfied) < calling
        super().run(elapsed, seconds, surplus_kw)

    def _power_kw(self, order, surplus_kw):
        self.is_allowed = not order or order["power_kw"] > 0
        return self.asset.power_kw * (self.is_allowed and self.is_calling)


class House(Device):
    """A source that modulates by its set point, which is 20.2 by itself. A `reach` of 3 needs it all."""

    room_c = setpoint_c = 20.2

    def _power_kw(self, order, surplus_kw):
        self.setpoint_c = order["setpoint_c"] if order else 20.2
        limit_kw = order["power_limit_kw"] if order and self.asset.takes_power_limit else None
        share = min(max(self.asset.reach / 3 + self.setpoint_c - self.room_c, 0), 1)
        return min(share * self.asset.power_kw, math.inf if limit_kw is None else limit_kw)

    def run(self, elapsed, seconds, surplus_kw):
        super().run(elapsed, seconds, surplus_kw)
        self.room_c += (self.kw / self.asset.power_kw - self.asset.reach / 3) * 1.5 * seconds / 3600


class Battery(Device):
    """Of 10 kWh. It knows no reserve of its own."""

    stored_kwh, is_deaf = 5.0, False

    def run(self, elapsed, seconds, surplus_kw):
        super().run(elapsed, seconds, surplus_kw)
        self.stored_kwh += self.kw * seconds / 3600

    def _power_kw(self, order, surplus_kw):
        if order and self.asset.wire == "setpoint":
            surplus_kw = order["setpoint_kw"]
        elif order:
            surplus_kw = min(max(surplus_kw, order["min_kw"]), order["max_kw"])
        most_kw = self.asset.power_kw * self.asset.reach * (not self.is_deaf)
        return min(max(surplus_kw, -most_kw * (self.stored_kwh > 0.5)), most_kw * (self.stored_kwh < 10))


def device_of(asset):
    return {"dishes": Dishwasher, "panels": Panels, "house": House, "battery": Battery}.get(
        asset.name, Device
    )(asset)
