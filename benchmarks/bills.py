"""Bills in closed loop, on measured load, PV, heat and prices, with simulated batteries and heat stores.

    python benchmarks/bills.py DATA_FOLDER [CASE...]

Batteries are compared with self-consumption and perfect foresight, and heat stores with a thermostat
that keeps them full. Where a home and the prices are of different years, the prices are moved by whole
weeks. Exits with 1 if the agent pays more than the plain rule, or is cold for longer.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from edgeagent.config import parse_settings
from edgeagent.core.series import DAY, HOUR, Series
from edgeagent.tools.importing import read_plain
from edgeagent.tools.simulate.compare import simulate

SPOT = "[tariff.import]\nprice = 0.15\nspot_factor = 1.21\n[tariff.export]\nspot_factor = 1\n"
NIGHT = '[tariff.import]\nprice = 0.2\nperiods = [{ from = "00:00", to = "06:00", price = 0.1 }]\n'
BATTERY = "[batteries.home]\nmin_soc_pct = 0\nmax_soc_pct = 100\ngrid_export = true\n"
HOME = f"{SPOT}[grid]\ncurtail_pv = true\n{BATTERY}capacity_kwh = 9\ncharge_kw = 5\ndischarge_kw = 5\n"
SOLAR_HOME_BENCH = (
    f"{NIGHT}[grid]\nimport_limit_kw = 3\nexport_limit_kw = 0\ncurtail_pv = true\n{BATTERY}"
    "capacity_kwh = 8\ncharge_kw = 8\ndischarge_kw = 8\ncharge_efficiency = 1\ndischarge_efficiency = 1\n"
)
STORE = '[heat_stores.buffer]\ntemperature_input = "buffer"\nheat_input = "heat"\n'
HEAT_PUMP = (
    f"{SPOT}{STORE}volume_litres = 1000\nmin_c = 35\nmax_c = 55\nloss_kwh_per_day = 3\n"
    'source = "heat_pump"\npower_kw = 4\ncop = [[-7, 2.3], [2, 3.0], [7, 3.6], [15, 4.4]]\n'
)
SUBSTATION = (
    f"{STORE}volume_litres = 10000\nmin_c = 55\nmax_c = 80\nloss_kwh_per_day = 15\n"
    'source = "network"\npower_kw = 160\n'
    'tariff = { price = 0.12, periods = [{ from = "22:00", to = "06:00", price = 0.08 }] }\n'
)
# file, zone, step in minutes, first and last day, site
CASES = {
    "dutch": ("load/eu_enphase", "Europe/Amsterdam", 60, "2023-01-01", "2023-12-30", HOME),
    "sydney": ("load/au_ausgrid_12", "Australia/Sydney", 30, "2011-11-29", "2011-12-28", SOLAR_HOME_BENCH),
    "sydney_summer": (
        "load/au_ausgrid_12",
        "Australia/Sydney",
        30,
        "2012-01-01",
        "2012-02-29",
        SOLAR_HOME_BENCH,
    ),
    "french": ("load/fr_emhass", "Europe/Paris", 60, "2024-09-01", "2024-10-31", HOME),
    "no_pv": ("load/fr_sceaux", "Europe/Paris", 60, "2009-11-01", "2009-11-30", HOME),
    "heat_pump": (
        "heat/heat_sonderborg_house",
        "Europe/Copenhagen",
        60,
        "2011-01-01",
        "2011-02-27",
        HEAT_PUMP,
    ),
    "substation": ("heat/heat_pulsg_66flats", "Europe/Berlin", 60, "2022-01-01", "2022-02-28", SUBSTATION),
}


def columns_of(data, file, zone, step_seconds, text, first):
    columns = read_plain(data / f"{file}.csv", zone, step_seconds)
    if text == SOLAR_HOME_BENCH:  # which scales the roof to 4 kWp
        columns["pv_kw"] = replace(columns["pv_kw"], values=columns["pv_kw"].values * 4 / 1.04)
    if "spot_factor" in text:
        year = 2023 if first.year == 2023 else 2024
        spot = read_plain(data / f"prices/nl_{year}.csv", zone, HOUR, ["price_per_kwh"])["price_per_kwh"]
        weeks = round((date(first.year, 1, 1) - date(year, 1, 1)).days / 7)
        slots = next(iter(columns.values())).slots
        columns["spot_price"] = Series(spot.start + 7 * weeks * DAY, HOUR, spot.values).on(slots)
    return columns


def main(data, names):
    worse = False
    print(
        f"{'case':14}{'days':>5}{'plain rule':>12}{'edgeagent':>12}{'foresight':>12}{'share':>7}  cold hours"
    )
    for name in names or CASES:
        file, zone, step, first, last, text = CASES[name]
        settings = parse_settings(
            f'[site]\nname = "bench"\ntimezone = "{zone}"\nstep_minutes = {step}\n{text}'
        )
        first, last = date.fromisoformat(first), date.fromisoformat(last)
        result = simulate(settings, columns_of(data, file, zone, 60 * step, text, first), first, last)
        ways = plain, agent, _ = result.self_consumption, result.agent, result.foresight
        bills = "".join(f"{way.bill:12.2f}" for way in ways)
        cold = f"{agent.cold_hours:g} against {plain.cold_hours:g}" if settings.heat_stores else ""
        print(
            f"{name:14}{(last - first).days + 1:5}{bills}{result.share_captured or np.nan:7.0%}  {cold}",
            flush=True,
        )
        worse |= agent.bill > plain.bill or agent.cold_hours > plain.cold_hours
    sys.exit(worse)


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(CASES):
        sys.exit(f"{__doc__}\nCases: {', '.join(CASES)}")
    main(Path(sys.argv[1]), sys.argv[2:])
