"""Time for one plan as loads grow from 1 to 20 and the step falls to 5 minutes, on simulated days.

    python benchmarks/plan_speed.py

Each site has PV, a battery and a connection that the loads compete for, over 48 hours. The full sites also
have a hybrid inverter, a full charge that is due, a heat pump with two stores and a boost, and a fee by band.
The plan is the daemon's: jobs from the optimiser, the battery's bands from scenarios, and the audit.
Times are CPU time, the median and worst of three days.
Exits with 1 if any plan falls back to the simple rules.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np

from edgeagent.assets import PLANNERS, make_controller
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.assets.heat_store.plan import daily_draw_kw
from edgeagent.assets.heat_store.types import StoreOutlook
from edgeagent.config import parse_settings
from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.plan.periodic import Attempt
from edgeagent.plan.planner import plan
from edgeagent.plan.problem import Prices, Problem
from edgeagent.plan.scenarios import DAYS
from tests.assets.room.house import Home, House, room_config

KINDS = (
    'power_kw = 1.8\nduration_minutes = 120\nwindow = ["08:00", "22:00"]',
    'power_kw = 3\nduration_minutes = 240\nwindow = ["00:00", "24:00"]\ninterruptible = true',
    'profile_kw = [2, 0.3, 0.8]\nprofile_step_minutes = 30\nwindow = ["07:00", "20:00"]',
    'power_kw = 7\nmin_power_kw = 1.4\nenergy_kwh = 12\nwindow = ["18:00", "07:00"]\nworth_per_kwh = 0.08',
)
STORE = 'min_c = 40\nmax_c = 55\npower_kw = 2.5\nsource = "heat_pump"\ncop = [[0, 3]]\nloss_kwh_per_day = 1.5'
FULL_SITE = f"""inverter_kw = 4
max_soc_pct = 90
full_every_days = 14
[tariff]
peak_steps = [[2, 12], [5, 19], [10, 30], [15, 41], [20, 52], [25, 63], [50, 119]]
peak_minutes = 60
peak_count = 3
[rooms.house]
temperature_input = "indoor"
power_input = "meter"
power_kw = 4
min_c = 20
max_c = 23
setpoint_c = 20.2
[heat_stores.water]
temperature_input = "water"
volume_litres = 200
daily_draw_kwh = 7
boost_c = 62
boost_every_days = 7
{STORE}
[heat_stores.buffer]
temperature_input = "buffer"
volume_litres = 800
daily_draw_kwh = 40
shares_source_with = "water"
{STORE}
"""


@cache
def learnt_outlook(step_minutes):
    """Of the tests' simulated house, after 16 days of learning."""
    home = Home(room_config("power_kw = 4", "heat_pump", step_minutes=step_minutes), House(cop=3)).past(16)
    home.step()
    return home.schedule.problem.assets["house"]


def learnt_room(step_minutes, room, price):
    outlook = learnt_outlook(step_minutes)
    assert outlook.state == "steered"
    return replace(outlook, config=room, price=price)


def problem(loads, step_minutes, seed, full):
    text = f'[site]\nname = "bench"\ntimezone = "UTC"\nstep_minutes = {step_minutes}\n'
    text += f"[grid]\nimport_limit_kw = {10 + loads}\n"
    text += "[batteries.home]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
    text += FULL_SITE if full else ""
    settings = parse_settings(text + "".join(f"[loads.l{n}]\n{KINDS[n % 4]}\n" for n in range(loads)))
    start, rng = settings.site.calendar.instant(date(2026, 4, 6)), np.random.default_rng(seed)
    slots = Slots.covering(start, start + 2 * DAY, 60 * step_minutes)
    hour = (slots.starts - start) / HOUR
    spot = 0.09 + 0.05 * np.cos((hour - 7.5) * np.pi / 6) + rng.normal(0, 0.015, 48)[hour.astype(int)]
    load_kw = 0.5 + 0.3 * np.cos((hour - 19) * np.pi / 12) + rng.uniform(0, 0.2, slots.count)
    pv_kw = rng.uniform(2, 6) * np.cos((hour - 12) * np.pi / 12).clip(0) ** 2
    night = Attempt(start + 24 * HOUR, start + 28 * HOUR, start + 29 * HOUR) if full else None
    prices = Prices(1.2 * spot + 0.12, spot, *np.zeros((2, slots.count), bool))
    assets = {
        name: make_controller(settings).commitments(start, slots.end).planner_inputs[name]
        for name in settings.loads
    }
    assets["home"] = BatteryOutlook(settings.batteries["home"], 50, full_charge=night)
    for name, store in settings.heat_stores.items():
        draw_kw, cop = daily_draw_kw(settings, store, slots), 3 + 0.4 * np.cos((hour - 14) * np.pi / 12)
        boost = night if store.boost_c else None
        assets[name] = StoreOutlook(store, 47, draw_kw, 1.6 * draw_kw, cop, prices.buy, boost=boost)
    assets |= {name: learnt_room(step_minutes, room, prices.buy) for name, room in settings.rooms.items()}
    sun_kw = pv_kw * rng.uniform(0.4, 1.6, (DAYS, 1))
    return Problem(
        settings,
        slots,
        start,
        load_kw,
        pv_kw,
        prices,
        PLANNERS.unavoidable_kw,
        assets,
        usual_price_spread=0.04,
        scenarios=load_kw * rng.gamma(4, 0.25, (DAYS, slots.count)) - sun_kw,
        pv_scenarios=sun_kw,
    )


def main():
    steps, fell_back, unit = (60, 15, 5), False, None
    print("loads   " + "".join(f"{f'{step} min: median (worst) s, ratio':>36}" for step in steps))
    for loads, full in [*((count, False) for count in (1, 3, 5, 10, 20)), (0, True), (4, True)]:
        cells = []
        for step in steps:
            seconds = []
            for made in (problem(loads, step, seed, full) for seed in range(3)):
                began = time.process_time()
                fell_back |= plan(made, PLANNERS, time.perf_counter).fallback
                seconds.append(time.process_time() - began)
            median = np.median(seconds)
            unit = unit or median
            cells.append(f"{median:.3f} ({max(seconds):.3f}), {median / unit:.0f}x")
        print(f"{loads:2}{', full' if full else '':6}" + "".join(f"{cell:>36}" for cell in cells), flush=True)
    sys.exit(fell_back)


if __name__ == "__main__":
    main()
