"""A simulated house under the agent's own learning, plan and control. It shares no code with them."""

import math
import random
from dataclasses import dataclass, replace

from edgeagent.assets import make_controller
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import SlotRow
from edgeagent.cycle.asset_models import AssetModels
from edgeagent.cycle.planning import replan
from edgeagent.forecast.types import Forecast
from edgeagent.plan.problem import horizon
from tests.control.world import inputs
from tests.memory_records import MemoryRecords
from tests.plan.sites import HOUR, MONDAY
from tests.support import site

TICK, DAY = 600, 24 * HOUR
DEAR_EVENING = '[tariff.import]\nprice = 0.15\nperiods = [{ from = "17:00", to = "21:00", price = 0.6 }]\n'
SENSORS = inputs("meter") + inputs("indoor", "temperature_forecast").replace("kW", "degC")


def room_config(keys="", source="element", tariff=DEAR_EVENING, step_minutes=60):
    given = {line.partition(" =")[0] for line in keys.splitlines()}
    usual = {"power_kw": 12, "min_c": 20, "max_c": 23, "setpoint_c": 20.2}
    text = "".join(f"{key} = {value}\n" for key, value in usual.items() if key not in given)
    room = f'[rooms.house]\ntemperature_input = "indoor"\npower_input = "meter"\nsource = "{source}"\n'
    return f"step_minutes = {step_minutes}\n{tariff}{SENSORS}{room}{text}{keys}\n"


@dataclass
class House:
    """Air, walls and a floor, under a PI thermostat. It loses `loss_kw_per_c` through its air alone."""

    loss_kw_per_c: float = 0.2
    walls_kwh_per_c: float = 10
    floor_kwh_per_c: float = 1
    gain_kw_per_c: float = 3
    most_kw: float = 12
    cop: float = 1
    sign: int = 1
    air_c: float = 20.2

    def __post_init__(self):
        self.walls_c = self.floor_c = self.air_c
        self._integral_kw = 2.0

    def run(self, setpoint_c, outdoor_c, gains_kw):
        """One tick. Gives the mean power that it took."""
        taken_kw = 0.0
        for _ in range(5):
            hours, error_c = TICK / 5 / HOUR, self.sign * (setpoint_c - self.air_c)
            asked_kw = self._integral_kw + self.gain_kw_per_c * error_c
            heat_kw = min(max(asked_kw, 0), self.most_kw)
            self._integral_kw += (heat_kw == asked_kw) * self.gain_kw_per_c * error_c * hours / 4
            from_floor, from_walls = 1.5 * (self.floor_c - self.air_c), 2.5 * (self.walls_c - self.air_c)
            self.air_c += (
                from_floor + from_walls + gains_kw - self.loss_kw_per_c * (self.air_c - outdoor_c)
            ) * hours
            self.floor_c += (self.sign * heat_kw - from_floor) * hours / self.floor_kwh_per_c
            self.walls_c -= from_walls * hours / self.walls_kwh_per_c
            taken_kw += heat_kw / self.cop / 5
        return taken_kw


class Home:
    """The house, and a twin on its thermostat. `sensor` turns the time and the truth into a reading."""

    def __init__(self, config=None, house=None, mean_outdoor_c=2.0, seed=0):
        self.settings, self.house = site(config or room_config()), house or House()
        self.twin, self.room = replace(self.house), self.settings.assets["house"]
        self.now, self._chance, self._mean_c, self._phase = MONDAY, random.Random(seed), mean_outdoor_c, seed
        self.records = MemoryRecords(step := self.settings.site.step_seconds)
        self.records.write(
            SlotRow("temperature_forecast", at, self.outdoor_c(at + step / 2))
            for at in range(MONDAY, MONDAY + 45 * DAY, step)
        )
        self.controller, self.models = make_controller(self.settings), AssetModels(self.settings)
        self.sensor, self.obeys = lambda now, air_c: air_c, True
        self.log, self._slot, self._power_kw, self.command = [], [], 0.0, None

    def outdoor_c(self, at):
        days = at / DAY
        return (
            self._mean_c - 3 * math.cos(2 * math.pi * (days - 0.1)) + 4 * math.sin(days / 1.3 + self._phase)
        )

    def past(self, days, raise_c=1.0):
        """Days with steps such as the agent makes while it learns, but with no plans, which is quicker."""
        is_raised, until, rows = False, self.now, []
        for _ in range(round(days * DAY / TICK)):
            if self.now >= until:
                is_raised, until = not is_raised, self.now + HOUR * self._chance.randint(3, 12)
            setpoint_c = self.room.setpoint_c + self.room.sign * raise_c * is_raised
            if self.now % self.records.step_seconds == 0:
                rows += [
                    SlotRow("setpoint:house:c", self.now, setpoint_c),
                    SlotRow("setpoint:house:share", self.now, 1),
                ]
            rows += self._tick(setpoint_c)
        self.records.write(rows)
        self.log.clear()
        return self

    def run(self, hours):
        for _ in range(round(hours * HOUR / TICK)):
            self.step()
            self.records.write(self._tick(self.command.setpoint_c))
        return self

    @property
    def snapshot(self):
        live = {"meter": Reading(self._power_kw, self.now)}
        if (reading_c := self._reading_c()) is not None:
            live["indoor"] = Reading(reading_c, self.now)
        return Snapshot(self.now, self.records, live, asset_models=self.models.models)

    @property
    def model(self):
        self.models.invalidate()
        self.models.refit(self.snapshot)
        return self.models.models["house"]

    def step(self):
        controller = self.controller
        (self.command,) = controller.step(self.snapshot, self.now)
        self.records.write(controller.drain(self.now))
        if self.models.refit(self.snapshot) or controller.wants_replan(self.snapshot):
            slots = horizon(self.settings, self.now)
            flat = Forecast(slots, "flat", *[0.4 + 0.0 * slots.starts] * 4)
            commitments = controller.begin_plan(self.now)
            self.schedule = replan(
                self.settings, self.snapshot, {"base_load": flat}, commitments, lambda: 0.0
            )
            assert not self.schedule.fallback, self.schedule.warnings
            controller.adopt(self.schedule, self.now)
            (self.command,) = controller.step(self.snapshot, self.now)
        return self.command

    def _reading_c(self):
        reading_c = self.sensor(self.now, self.house.air_c)
        return None if reading_c is None else round(reading_c, 1)

    def _tick(self, setpoint_c):
        """Gives the rows of a slot that has ended."""
        outdoor_c, gains_kw = self.outdoor_c(self.now), self._chance.uniform(0.1, 0.7)
        self._power_kw = self.house.run(
            setpoint_c if self.obeys else self.room.setpoint_c, outdoor_c, gains_kw
        )
        twin_kw = self.twin.run(self.room.setpoint_c, outdoor_c, gains_kw)
        hour = self.settings.site.calendar.local(self.now).hour
        self.log.append(Tick(hour, setpoint_c, self.house.air_c, self._power_kw, self.twin.air_c, twin_kw))
        self._slot.append((self._reading_c(), self._power_kw))
        self.now += TICK
        if self.now % (step := self.records.step_seconds):
            return []
        (readings_c, powers_kw), self._slot = zip(*self._slot, strict=True), []
        known = {"meter": powers_kw} | ({} if None in readings_c else {"indoor": readings_c})
        return [SlotRow(name, self.now - step, sum(each) / len(each)) for name, each in known.items()]


@dataclass
class Tick:
    hour: int
    setpoint_c: float
    air_c: float
    power_kw: float
    twin_c: float
    twin_kw: float
