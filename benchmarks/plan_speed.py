"""Time for one plan as loads grow from 1 to 20 and the step falls to 5 minutes, on simulated days.

    python benchmarks/plan_speed.py

Each site has PV, a battery and a connection that the loads compete for, over 48 hours. The plan is the
daemon's: jobs from the optimiser, the battery's bands from scenarios, and the audit. Times are CPU time,
the median and worst of three days. Exits with 1 if any plan falls back to the simple rules.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
from datetime import date

import numpy as np

from edgeagent.assets import PLANNERS, make_controller
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.config import parse_settings
from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.plan.planner import plan
from edgeagent.plan.problem import Prices, Problem
from edgeagent.plan.scenarios import DAYS

KINDS = (
    'power_kw = 1.8\nduration_minutes = 120\nwindow = ["08:00", "22:00"]',
    'power_kw = 3\nduration_minutes = 240\nwindow = ["00:00", "24:00"]\ninterruptible = true',
    'profile_kw = [2, 0.3, 0.8]\nprofile_step_minutes = 30\nwindow = ["07:00", "20:00"]',
    'power_kw = 7\nmin_power_kw = 1.4\nenergy_kwh = 12\nwindow = ["18:00", "07:00"]',
)


def problem(loads, step_minutes, seed):
    text = f'[site]\nname = "bench"\ntimezone = "UTC"\nstep_minutes = {step_minutes}\n'
    text += f"[grid]\nimport_limit_kw = {10 + loads}\n"
    text += "[batteries.home]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"
    settings = parse_settings(text + "".join(f"[loads.l{n}]\n{KINDS[n % 4]}\n" for n in range(loads)))
    start, rng = settings.site.calendar.instant(date(2026, 4, 6)), np.random.default_rng(seed)
    slots = Slots.covering(start, start + 2 * DAY, 60 * step_minutes)
    hour = (slots.starts - start) / HOUR
    spot = 0.09 + 0.05 * np.cos((hour - 7.5) * np.pi / 6) + rng.normal(0, 0.015, 48)[hour.astype(int)]
    load_kw = 0.5 + 0.3 * np.cos((hour - 19) * np.pi / 12) + rng.uniform(0, 0.2, slots.count)
    pv_kw = rng.uniform(2, 6) * np.cos((hour - 12) * np.pi / 12).clip(0) ** 2
    return Problem(
        settings,
        slots,
        start,
        load_kw,
        pv_kw,
        Prices(1.2 * spot + 0.12, spot, *np.zeros((2, slots.count), bool)),
        PLANNERS,
        {"home": BatteryOutlook(settings.batteries["home"], 50)}
        | make_controller(settings).commitments(start, slots.end).standing,
        scenarios=load_kw * rng.gamma(4, 0.25, (DAYS, slots.count))
        - pv_kw * rng.uniform(0.4, 1.6, (DAYS, 1)),
    )


def main():
    steps, fell_back, unit = (60, 15, 5), False, None
    print("loads" + "".join(f"{f'{step} min: median (worst) s, ratio':>36}" for step in steps))
    for loads in (1, 3, 5, 10, 20):
        cells = []
        for step in steps:
            seconds = []
            for made in (problem(loads, step, seed) for seed in range(3)):
                began = time.process_time()
                fell_back |= plan(made).fallback
                seconds.append(time.process_time() - began)
            median = np.median(seconds)
            unit = unit or median
            cells.append(f"{median:.3f} ({max(seconds):.3f}), {median / unit:.0f}x")
        print(f"{loads:5}" + "".join(f"{cell:>36}" for cell in cells), flush=True)
    sys.exit(fell_back)


if __name__ == "__main__":
    main()
