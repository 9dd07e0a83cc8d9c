"""Simulated batteries, loads and heat stores, which can have the faults of real ones."""

import math
import random
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from edgeagent.core.series import HOUR
from edgeagent.settings.assets import Battery, HeatStore, Load

Message = Mapping[str, Any]  # a command, with the fields of its topic

_TAPER_FROM_PCT = 85
_TAPER_TO_SHARE = 0.15  # of its power, when it is full
_MAINS_WATER_C = 10


@dataclass(frozen=True)
class Faults:
    """How a device differs from its config. By default, it does not."""

    lag_seconds: float = 0
    ignored_share: float = 0  # of the messages that it is sent
    power_share: float = 1  # of its rated power, the most that it reaches
    capacity_share: float = 1  # of a battery's label
    tapers: bool = False  # a battery charges ever more slowly near full
    running_loss_share: float = 0  # of a battery's rated power, lost at any power but 0
    whole_percents: bool = False
    setpoint_only: bool = False  # a battery has no loop of its own, and takes `setpoint_kw`


NO_FAULTS = Faults()
USUAL_FAULTS = Faults(
    lag_seconds=5,
    ignored_share=0.02,
    capacity_share=0.9,
    tapers=True,
    running_loss_share=0.007,
    whole_percents=True,
)


class Device:
    """Hears commands, acts on them after its lag, and forgets one whose lease has run out."""

    def __init__(self, faults: Faults, chance: random.Random) -> None:
        self.faults, self._chance = faults, chance
        self._heard: deque[tuple[float, Message]] = deque()

    def hear(self, message: Message, now: float) -> None:
        if self._chance.random() >= self.faults.ignored_share:
            self._heard.append((now + self.faults.lag_seconds, message))

    def command(self, now: float) -> Message | None:
        """The one in force."""
        while len(self._heard) > 1 and self._heard[1][0] <= now:
            self._heard.popleft()
        if not self._heard:
            return None
        since, message = self._heard[0]
        return message if since <= now < since + message.get("valid_for_seconds", math.inf) else None


class SimulatedBattery(Device):
    def __init__(self, config: Battery, soc_pct: float, faults: Faults, chance: random.Random) -> None:
        super().__init__(faults, chance)
        self.config, self.soc_pct = config, soc_pct
        self._kwh_per_pct = config.capacity_kwh * faults.capacity_share / 100

    @property
    def reported_pct(self) -> float:
        return round(self.soc_pct) if self.faults.whole_percents else self.soc_pct

    def power_kw(self, now: float, seconds: float, surplus_kw: float) -> float:
        """Its mean AC power over the coming seconds, positive on charge. With no command it self-consumes."""
        config, faults, asked_kw = self.config, self.faults, surplus_kw
        if command := self.command(now):
            in_band_kw = min(max(surplus_kw, command["min_kw"]), command["max_kw"])
            asked_kw = command["setpoint_kw"] if faults.setpoint_only else in_band_kw
        kw_per_pct = self._kwh_per_pct * HOUR / seconds
        if asked_kw < 0:
            left_kw = max(0, self.soc_pct - config.floor_pct) * kw_per_pct * config.discharge_efficiency
            return -min(-asked_kw, config.discharge_kw * faults.power_share, left_kw)
        most_kw = config.charge_kw * faults.power_share
        if faults.tapers and self.soc_pct > _TAPER_FROM_PCT:
            most_kw *= 1 - (1 - _TAPER_TO_SHARE) * (self.soc_pct - _TAPER_FROM_PCT) / (100 - _TAPER_FROM_PCT)
        room_kw = max(0, config.max_soc_pct - self.soc_pct) * kw_per_pct / config.charge_efficiency
        return min(asked_kw, most_kw, room_kw)

    def run(self, power_kw: float, seconds: float) -> None:
        config = self.config
        stored_kw = power_kw * (config.charge_efficiency if power_kw > 0 else 1 / config.discharge_efficiency)
        if abs(power_kw) > 0.01:
            stored_kw -= self.faults.running_loss_share * config.discharge_kw
        self.soc_pct = max(0, self.soc_pct + stored_kw * seconds / HOUR / self._kwh_per_pct)


class SimulatedLoad(Device):
    """An appliance or a car. It is off unless it is told to run."""

    def __init__(self, config: Load, faults: Faults, chance: random.Random) -> None:
        super().__init__(faults, chance)
        self.config = config
        self.room_kwh = math.inf  # a car stops by itself when it is full

    def power_kw(self, now: float) -> float:
        command, config = self.command(now), self.config
        if not command or command["mode"] != "on" or self.room_kwh <= 0:
            return 0.0
        phases = config.output.phases if config.output and config.modulates else None
        six_amperes_kw = 1.38 * (phases or 0)  # a charger draws this even if it is told less
        return float(min(max(command["power_kw"], six_amperes_kw), config.peak_kw * self.faults.power_share))

    def run(self, power_kw: float, seconds: float) -> None:
        self.room_kwh -= power_kw * seconds / HOUR


class SimulatedStore(Device):
    """A well-mixed tank. Its own thermostat stops at `max_c`, and holds that when it has no command."""

    def __init__(self, config: HeatStore, degrees_c: float, faults: Faults, chance: random.Random) -> None:
        super().__init__(faults, chance)
        self.config, self.temperature_c = config, degrees_c

    def power_kw(self, now: float, seconds: float, draw_kw: float, cop: float) -> float:
        config, command = self.config, self.command(now)
        asked_kw = command["power_kw"] if command and command["mode"] != "release" else config.power_kw
        to_full_kw = (config.max_c - self._cooled_c(seconds)) * config.kwh_per_c * HOUR / seconds + draw_kw
        return float(min(asked_kw, config.power_kw * self.faults.power_share, max(0, to_full_kw) / cop))

    def run(self, net_heat_kw: float, seconds: float) -> None:
        heated_c = self._cooled_c(seconds) + net_heat_kw * seconds / HOUR / self.config.kwh_per_c
        self.temperature_c = max(heated_c, min(self.temperature_c, _MAINS_WATER_C))

    def _cooled_c(self, seconds: float) -> float:
        config = self.config
        kept_share = math.exp(-config.loss_kw_per_c * seconds / HOUR / config.kwh_per_c)
        return config.room_c + (self.temperature_c - config.room_c) * kept_share
