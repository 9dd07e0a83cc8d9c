"""The daemon steers the thermostat of NREL's OCHRE house, beside the same house on its own thermostat.

    python -m venv ochre && ochre/bin/pip install ochre-nrel==0.9.2 pyarrow==17.0.0
    python -m benchmarks.rooms_ochre ochre/bin/python [CASE...]

The daemon's own loop runs on a stepped clock. It has three weeks to learn, and the next two are billed.
The thermostat stands at the band's cheap edge, so that no saving can come from less comfort within the band.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgeagent.config import parse_settings
from edgeagent.core.series import DAY, HOUR, MINUTE
from tests.daemon.stepped import SteppedDaemon

LEARN_DAYS, BILLED_DAYS, STEP_MINUTES = 21, 14, 5
STEPS_A_DAY = DAY // (STEP_MINUTES * MINUTE)
FORECAST_HOURS, FORECAST_EVERY_HOURS = 54, 3
FORECAST_ERROR_C, SUN_ERROR = 1.3, 0.3
PRICE_BY_HOUR = np.repeat([0.08, 0.12, 0.30, 0.12], [6, 10, 5, 3])
SITE = """
site = { name = "ochre", timezone = "Etc/GMT+7", step_minutes = 60 }
history = { flush_seconds = 3600 }
inputs.indoor = { topic = "indoor", unit = "degC" }
inputs.hvac = { topic = "hvac", unit = "kW" }
inputs.grid = { topic = "grid", unit = "kW" }
inputs.temperature = { topic = "temperature", unit = "degC" }
inputs.temperature_forecast = { topic = "temperature_forecast", unit = "degC" }
inputs.irradiance_forecast = { topic = "irradiance_forecast" }
[tariff.import]
price = 0.12
periods = [{ from = "00:00", to = "06:00", price = 0.08 }, { from = "16:00", to = "21:00", price = 0.30 }]
[rooms.house]
temperature_input = "indoor"
power_input = "hvac"
"""


class Case(NamedTuple):
    first_day: date
    mode: str
    power_kw: float  # in heating, with the backup element
    min_c: float
    max_c: float
    setpoint_c: float

    @property
    def day_of_year(self):
        return self.first_day.timetuple().tm_yday - 1


CASES = {
    "winter": Case(date(2026, 1, 5), "heat", 15, 20, 22.5, 20),
    "summer": Case(date(2026, 6, 22), "cool", 4, 22.5, 25, 25),
}


class Agent:
    """The daemon, with its meters and a weather forecast that is wrong in the usual way."""

    def __init__(self, case, folder):
        room = "".join(f"{key} = {json.dumps(getattr(case, key))}\n" for key in Case._fields[1:])
        settings = parse_settings(SITE + room, folder)
        self.case, self.start = case, settings.site.calendar.instant(case.first_day)
        self.daemon, self.steered_days = SteppedDaemon(settings, self.start), 0.0
        self._chance = np.random.default_rng(0)

    def setpoint_c(self, seconds, readings, weather):
        payloads = {name: f"{value:.{1 if name == 'indoor' else 3}f}" for name, value in readings.items()}
        if seconds % (FORECAST_EVERY_HOURS * HOUR) == STEP_MINUTES * MINUTE:
            payloads |= self._forecasts(seconds // HOUR, weather)
        self.daemon.step(self.start + seconds, payloads)
        if seconds > LEARN_DAYS * DAY and seconds % HOUR == HOUR // 2:
            self.steered_days += (self.part["state"] == "steered") / 24
        return self.daemon.latest("room/house/command")["setpoint_c"]

    @property
    def part(self):
        return self.daemon.latest("schedule")["rooms"]["house"]

    def _forecasts(self, hour, weather):
        outdoor_c, sun = weather[24 * self.case.day_of_year + hour :][:FORECAST_HOURS].T
        lead = 1 - np.exp(-np.arange(1, FORECAST_HOURS + 1) / 4)
        drift_c = np.interp(range(FORECAST_HOURS), range(0, 60, 12), self._chance.normal(size=5))
        values = {
            "temperature_forecast": outdoor_c + FORECAST_ERROR_C * lead * drift_c,
            "irradiance_forecast": sun * self._chance.lognormal(-(SUN_ERROR**2) / 2, SUN_ERROR),
        }
        starts = (self.start + HOUR * (hour + np.arange(FORECAST_HOURS))).tolist()
        return {
            name: json.dumps([{"start": at, "value": value} for at, value in zip(starts, each, strict=True)])
            for name, each in values.items()
        }

    def close(self):
        self.daemon.close()


def lived(python, case, choose_c):
    """The power, the indoor temperature and the set point of each step."""
    end_use = {"heat": "HVAC Heating", "cool": "HVAC Cooling"}[case.mode]
    days, setpoint_c, log = LEARN_DAYS + BILLED_DAYS, case.setpoint_c, []
    arguments = (Path(__file__).with_name("ochre_house.py"), end_use, case.day_of_year, days, STEP_MINUTES)
    with subprocess.Popen(
        [python, *map(str, arguments)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as house:
        weather = np.array(json.loads(house.stdout.readline()))
        for step in range(1, days * STEPS_A_DAY + 1):
            print(setpoint_c, file=house.stdin, flush=True)
            readings = json.loads(house.stdout.readline())
            log.append((readings["hvac"], readings["indoor"], setpoint_c))
            setpoint_c = choose_c(step * STEP_MINUTES * MINUTE, readings, weather)
    return np.array(log)


def figures(case, log):
    power_kw, indoor_c, setpoint_c = log.T
    hours, days = STEP_MINUTES / 60, len(log) // STEPS_A_DAY
    bill = hours * power_kw @ np.tile(np.repeat(PRICE_BY_HOUR, STEPS_A_DAY // 24), days)
    under_kh, over_kh = (
        hours * each.clip(0).sum() for each in (case.min_c - indoor_c, indoor_c - case.max_c)
    )
    changes = np.count_nonzero(np.diff(setpoint_c)) / days
    return f"{bill:8.2f}{hours * power_kw.sum():7.0f}{under_kh:8.1f}{over_kh:8.1f}{changes:9.1f}"


def compare(python, name, case):
    plain = lived(python, case, lambda *_: case.setpoint_c)
    with tempfile.TemporaryDirectory() as folder, closing(Agent(case, Path(folder))) as agent:
        steered = lived(python, case, agent.setpoint_c)
        reason = agent.daemon.latest("room/house/command")["reason"]
        print(f"{name}: steered on {agent.steered_days:.1f} of {BILLED_DAYS} days. Last reason: {reason}")
        print(f"  {agent.part['learnt']}")
    print(f"  {'':22}{'bill':>8}{'kWh':>7}{'Kh cold':>8}{'Kh warm':>8}{'changes':>9}")
    split = LEARN_DAYS * STEPS_A_DAY
    for weeks, steps in (("learning", slice(split)), ("billed", slice(split, None))):
        for way, log in (("thermostat", plain), ("edgeagent", steered)):
            print(f"  {weeks:10}{way:12}{figures(case, log[steps])}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(CASES):
        sys.exit(f"{__doc__}\nCases: {', '.join(CASES)}")
    for each in sys.argv[2:] or CASES:
        compare(sys.argv[1], each, CASES[each])
