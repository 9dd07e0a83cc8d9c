"""How often the bounds of `nominate` and the bands of `outlook` held, for docs/heat-and-gas.md.

    python benchmarks/heat_bands.py DATA

DATA is as for methods.py. Nominations are issued at noon on every 19th day of each heat and gas series' test
period. Outlooks are for each calendar year with three years of history before it, from that history alone.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from edgeagent.core.series import DAY, HOUR
from edgeagent.tools.backtest.slots import days_to_test
from edgeagent.tools.gas.nomination import nominate
from edgeagent.tools.gas.outlook import outlook
from edgeagent.tools.sources import SeriesRequest, load

OUTLOOKS = {
    "gas_gb_ldz_daily": (SeriesRequest("gas_kwh", "Europe/London", "GB"), range(2023, 2026)),
    "gas_amsterdam_building": (SeriesRequest("gas_m3", "Europe/Amsterdam", "NL"), range(2011, 2014)),
    "heat_nis_substation_l17": (SeriesRequest("heat_kw", "Europe/Belgrade", "RS"), range(2023, 2024)),
}


def nominations(data):
    held = []
    for name, about in json.loads((data / "series.json").read_text()).items():
        if about["group"] != "heat":
            continue
        request = SeriesRequest(about["column"], about["zone"], about["country"], HOUR)
        recording = load(data / "heat" / f"{name}.csv", request).slots()
        days = days_to_test(recording, date.fromisoformat(about["from"]), date.fromisoformat(about["to"]))
        for day in days[::19]:
            noon = recording.calendar.instant(day - timedelta(1), 12 * 60)
            made = nominate(recording.known_at(noon, noon + 3 * DAY), day)
            if (actual := recording.demand.on(made.slots).values.sum()) > 0:
                held.append(made.total.p10 <= actual <= made.total.p90)
    print(f"Nominated totals between p10 and p90: {np.mean(held):.0%} of {len(held)} days")


def outlooks(data):
    pairs = {"Days": [], "Monthly totals": [], "Highest days": []}
    for name, (request, years) in OUTLOOKS.items():
        source = load(data / "heat" / f"{name}.csv", request)
        days = replace(source.totals, amounts=np.append(source.totals.amounts, np.nan))  # a last gas day
        for first in (date(year, 1, 1) for year in years):
            history = replace(days, amounts=days.amounts[: days.index(first)])
            air = {day: mean for day, mean in source.temperatures.items() if day < first}
            result = outlook(history, air, source.calendar, first, first.replace(month=12, day=31))
            pairs["Days"] += [(days.amounts[days.index(one.day)], one.total) for one in result.days]
            for month in result.months:
                actual = days.amounts[days.index(month.first) :][: month.days]
                pairs["Monthly totals"].append((actual.sum(), month.total))
                pairs["Highest days"].append((actual.max(), month.highest_day))
    for title, found in pairs.items():
        scores = np.array(
            [abs(actual - spread.mean) / spread.deviation for actual, spread in found if actual > 0]
        )
        one, two = np.mean(scores < 1), np.mean(scores < 2)
        print(f"{title}: {one:.0%} within 1 sd and {two:.0%} within 2, of {len(scores)}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    outlooks(Path(sys.argv[1]))
    nominations(Path(sys.argv[1]))
