"""Day-ahead error of `auto` over LightGBM's, and of its PV forecast over `yesterday`'s, for docs/auto.md.

    python -m benchmarks.auto_accuracy DATA [NAME...]

DATA has `series.json`, which gives each series' group, column, zone, country and test period, and the files
under `load/` and `heat/`. Forecasts are hourly, issued at local midnight, with observed weather.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
from collections import defaultdict
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks import lightgbm_peer
from edgeagent.core.calendar import Calendar
from edgeagent.core.roles import WEATHER
from edgeagent.core.series import HOUR
from edgeagent.forecast.errors import measure
from edgeagent.tools.backtest.slots import Recording, backtest
from edgeagent.tools.importing import read_plain, role_of


def row(name, mae, rmse, inside):
    return f"| {name} | {mae:.3f} | {rmse:.3f} | {100 * inside:.0f} % |"


def against_lightgbm(recording, days):
    ours = backtest(recording, "auto", None, *days)
    median, mean = (measure(ours.actual, said) for said in lightgbm_peer.forecasts(recording, ours.slots))
    return ours.median_errors.mae / median.mae, ours.errors.rmse / mean.rmse, ours.coverage


def pv_rows(name, columns, calendar, days):
    feeds = {"history": {}} | ({"feed": {"pv": columns["pv_forecast"]}} if "pv_forecast" in columns else {})
    naive = backtest(Recording(columns["pv"], calendar, "pv"), "yesterday", None, *days).errors
    for source, forecasts in feeds.items():
        ours = backtest(Recording(columns["pv"], calendar, "pv", forecasts=forecasts), "auto", None, *days)
        yield row(
            f"{name}, {source}",
            ours.median_errors.mae / naive.mae,
            ours.errors.rmse / naive.rmse,
            ours.coverage,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    catalogue = json.loads((arguments.data / "series.json").read_text())
    groups, pv = defaultdict(list), []
    print("| Series | MAE of p50 | RMSE of the mean | Within p10 to p90 |\n|---|---|---|---|")
    for name in arguments.names or catalogue:
        about = catalogue[name]
        read = read_plain(arguments.data / about["group"] / f"{name}.csv", about["zone"], HOUR)
        columns = {role_of(column): series for column, series in read.items()}
        calendar, kind = Calendar(about["zone"], about["country"]), role_of(about["column"])
        days = date.fromisoformat(about["from"]), date.fromisoformat(about["to"])
        weather = {role: columns[role] for role in WEATHER if role in columns}
        groups[about["group"]].append(
            against_lightgbm(Recording(columns[kind], calendar, kind, weather), days)
        )
        print(row(name, *groups[about["group"]][-1]), flush=True)
        if "pv" in columns:
            pv += pv_rows(name, columns, calendar, days)
    for group, scores in groups.items():
        mae, rmse, inside = np.transpose(scores)
        print(row(f"**{group}**, geometric mean", *np.exp(np.log([mae, rmse]).mean(axis=1)), inside.mean()))
    print("\nPV, over `yesterday`:", *pv, sep="\n")


if __name__ == "__main__":
    main()
