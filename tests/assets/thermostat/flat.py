"""A simulated flat with a water tank and panel heaters, each on its own thermostat, run by the controller."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import DAY, Series
from tests.control.world import inputs
from tests.plan.sites import HOUR, MONDAY, Running


def heater(name, power_kw, max_off_minutes=60):
    keys = f'power_kw = {power_kw}\npower_input = "{name}_kw"\nmax_off_minutes = {max_off_minutes}'
    return f"{inputs(f'{name}_kw')}[loads.{name}]\nthermostat = true\n{keys}\n"


@dataclass
class Heated:
    """A body that loses `loss_kw(hour)`, and whose thermostat switches at `low_c` and `high_c`."""

    power_kw: float
    kwh_per_c: float
    low_c: float
    high_c: float
    loss_kw: object
    is_calling: bool = False

    def __post_init__(self):
        self.temperature_c = self.high_c

    def run(self, is_allowed, hour, seconds):
        self.is_calling = self.temperature_c < (self.high_c if self.is_calling else self.low_c)
        power_kw = self.power_kw * self.is_calling * is_allowed
        self.temperature_c += (power_kw - self.loss_kw(hour)) * seconds / HOUR / self.kwh_per_c
        return power_kw


def rooms(loss_kw=2.4):
    return Heated(4, 3, 20.8, 21.2, lambda _: loss_kw)


def water():
    return Heated(2, 0.349, 70, 75, lambda hour: 0.08 + 3 * (hour in (7, 20)))


class Flat(Running):
    """It has `days` of history with no agent, up to Monday at midnight."""

    def __init__(self, text, home_kw=lambda _: 0.6, days=4, tick=120, **bodies):
        super().__init__(text, MONDAY - days * DAY, base_kw=0.7)
        self.bodies, self.home_kw, self.tick, self.commands = bodies, home_kw, tick, {}
        step, start = self.settings.site.step_seconds, self.now
        self._history = defaultdict(lambda: Series(start, step, np.full(30 * DAY // step, np.nan)))
        self.lie = {}  # by input: what it shows in place of the truth, or None for nothing
        while self.now < MONDAY:
            self._flow()

    def _flow(self):
        hour = (self.now - MONDAY) // HOUR % 24
        off = {name for name, command in self.commands.items() if command.mode == "off"}
        drawn = {f"{n}_kw": body.run(n not in off, hour, self.tick) for n, body in self.bodies.items()}
        drawn["grid"] = self.home_kw(hour) + sum(drawn.values()) + self.now % 7 / 1000
        self.live = {name: kw for name, kw in (drawn | self.lie).items() if kw is not None}
        for name, kw in self.live.items():
            series = self.records.series[name] = self._history[name]
            slot = series.slots.index(self.now)
            series.values[slot] = np.nan_to_num(series.values[slot]) + kw * self.tick / series.step_seconds
        self.now += self.tick
        return drawn

    def live_through(self, hours):
        """Gives arrays with a value for each tick, and the codes of all warnings under "warned"."""
        log, warned = defaultdict(list), set()
        for _ in range(round(hours * HOUR / self.tick)):
            self.controller.step(self.snapshot, self.elapsed)
            if self.controller.wants_replan(self.snapshot):
                warned |= {each.code for each in self.plan().warnings}
            self.commands = {each.asset: each for each in self.controller.step(self.snapshot, self.elapsed)}
            warned |= {each.code for each in self.controller.warnings(self.now)}
            for name, start, value, *_ in self.controller.drain(self.now):
                series = self.records.series[name] = self._history[name]
                series.values[series.slots.index(start)] = value
            row = {"hour": (self.now - MONDAY) / HOUR} | self._flow()
            for name, body in self.bodies.items():
                row |= {f"{name}_c": body.temperature_c, f"{name}_off": self.commands[name].mode == "off"}
            for key, value in row.items():
                log[key].append(value)
        return {key: np.array(values) for key, values in log.items()} | {"warned": warned}
