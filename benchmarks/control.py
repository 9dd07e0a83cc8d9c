"""Bills with imperfect simulated devices, in a home that was metered each minute, on quarter-hour prices.

    python -m benchmarks.control DATA_FOLDER [CASE...]

It is `edgeagent simulate --faults` over the first 18 days of a month. The home's minutes are moved by whole
weeks onto the dates of the prices. Exits with 1 if the agent pays more than the devices' own rules.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import csv
import sys
from datetime import date, datetime
from pathlib import Path

import numpy as np

from edgeagent.config import parse_settings
from edgeagent.core.series import DAY, MINUTE, Series
from edgeagent.tools.importing import read_plain
from edgeagent.tools.simulate.compare import simulate

ZONE, STEP_SECONDS, FIRST, LAST = "Europe/Vienna", 900, date(2026, 2, 1), date(2026, 2, 18)
SITE = f"""
[site]
name = "bench"
timezone = "{ZONE}"
[tariff.import]
price = 0.10
spot_factor = 1
tax_pct = 20
[tariff.export]
spot_factor = 1
"""
PEAK = "[tariff]\npeak_price_per_kw = 4.4\npeak_min_kw = 2.5\n"
CAR = '[loads.car]\nenergy_kwh = 20\npower_kw = 11\nmin_power_kw = 1.4\nwindow = ["18:00", "07:00"]\n'
BATTERY = "[batteries.home]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\nmax_soc_pct = 100\n"
CASES = {"peak_car": PEAK + CAR, "peak_battery": PEAK + CAR + BATTERY, "battery": BATTERY}


def minutes_of(data):
    """The file has a row for each hour. Its third Sunday becomes the first day."""
    with (data / "load/fr_sceaux_minutes.csv").open() as file:
        _, *rows = csv.reader(file)
    moved = (FIRST - date(2006, 12, 31)).days * DAY
    start = int(datetime.fromisoformat(rows[0][0]).timestamp()) + moved
    return Series(start, MINUTE, np.array([row[1:] for row in rows], float).ravel())


def main(data, names):
    minutes, worse = minutes_of(data), False
    load = minutes.at_step(STEP_SECONDS)
    spot = read_plain(data / "prices/at_15min_2025_2026.csv", ZONE, STEP_SECONDS, ["price_per_kwh"])
    columns = {"load_kw": load, "spot_price": spot["price_per_kwh"].on(load.slots)}
    print(f"{'bill (peak kW)':14}{'own rules':>16}{'edgeagent':>16}{'foresight':>16}{'share':>7}  car kWh")
    for name in names or CASES:
        settings = parse_settings(SITE + CASES[name])
        result = simulate(settings, columns, FIRST, LAST, rows={"load_kw": minutes}, faults=True)
        ways = plain, agent, _ = result.self_consumption, result.agent, result.foresight
        bills = "".join(f"{f'{way.bill:.2f} ({way.peak_import_kw:.1f})':>16}" for way in ways)
        charged = [f"{np.sum(way.trace.power_kw.get('car', 0)) / 4:.0f}" for way in ways]
        print(
            f"{name:14}{bills}{result.share_captured:7.0%}  {', '.join(charged)}",
            result.warnings or "",
            flush=True,
        )
        worse |= agent.bill > plain.bill
    sys.exit(worse)


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(CASES):
        sys.exit(f"{__doc__}\nCases: {', '.join(CASES)}")
    main(Path(sys.argv[1]), sys.argv[2:])
