"""Simulated gas demand, as a file or as a site's history."""

import numpy as np

from edgeagent.config import load_settings
from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.history import History
from tests.support import SITE

AMSTERDAM = Calendar("Europe/Amsterdam")
ZONE = ("--timezone", "Europe/Amsterdam")
CONFIG = f"""{SITE}step_minutes = 60
[inputs.gas]
topic = "gas"
unit = "m3/h"
[inputs.temperature]
topic = "air"
unit = "degC"
[forecasts.gas]
model = "weekday_mean"
"""


def gas_and_air(end, days, peak_hour=7, seed=0):
    rng, slots = np.random.default_rng(seed), Slots(int(end // 3600 * 3600) - days * DAY, 3600, days * 24)
    air = 10 - 8 * np.cos(2 * np.pi * slots.starts / DAY / 365.25) + rng.normal(0, 2, days).repeat(24)
    peak = AMSTERDAM.wall_seconds(slots.starts) % DAY // 3600 == peak_hour
    gas = (2 + np.maximum(16 - air, 0)) * (1 + 2 * peak) * rng.uniform(0.9, 1.1, slots.count)
    return Series(slots.start, 3600, gas), Series(slots.start, 3600, air)


def write_file(path, gas, air):
    rows = zip(map(AMSTERDAM.iso, gas.slots.starts.tolist()), gas.values, air.values, strict=True)
    path.write_text("time,gas_m3,temperature_c\n" + "".join(f"{t},{g:.3f},{a:.2f}\n" for t, g, a in rows))
    return path


def write_site(folder, gas, air):
    (config := folder / "site.toml").write_text(CONFIG)
    with History.open(load_settings(config), write=True) as history:
        history.write_series("gas", gas)
        history.write_series("temperature", air)
    return config
