"""The table of all methods in docs/forecasting.md.

    python benchmarks/methods.py DATA [--every 11]

DATA has `series.json`, which gives each series' group, column, zone, country and test period, the files under
`load/` and `heat/`, and `heat/gas_gb_ldz_daily.csv`. On every 11th day of each test period, so that the
weekdays take turns, each method is fitted at midnight and forecasts that day by the hour. There are no
stand-ins: a series counts for a method if it could forecast two thirds of those days.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
import sys
import time
from collections import defaultdict
from datetime import date
from pathlib import Path

import numpy as np

from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.forecast.registry import MODELS, make_method
from edgeagent.forecast.types import CannotForecast
from edgeagent.forecast.weather import completed
from edgeagent.tools.backtest.periods import PeriodStudy
from edgeagent.tools.backtest.slots import days_to_test
from edgeagent.tools.sources import SeriesRequest, load


def day_errors(recording, day, seconds):
    """By method: the hourly errors of its median and of its mean."""
    slots = Slots.covering(recording.calendar.instant(day), recording.calendar.instant(day, 1440), HOUR)
    known = completed(recording.known_at(slots.start, slots.end + DAY // 4), slots)
    actual, errors = recording.demand.without_filled().on(slots).values, {}
    for model in MODELS:
        method, began = make_method(model), time.process_time()
        try:
            said = method.predict(method.fit(known), known, slots)
        except CannotForecast:
            continue
        seconds[model].append(time.process_time() - began)
        median = said.mean if said.quantiles is None else said.quantiles[1]
        errors[model] = actual - np.array([median, said.mean]).clip(0)
    return errors


def ratios(days, model):
    """MAE and RMSE over yesterday's, on the days that both forecast."""
    both = [day for day in days if model in day and "yesterday" in day]
    if 3 * len(both) < 2 * len(days):
        return None
    own, base = (np.hstack([day[name] for day in both]) for name in (model, "yesterday"))
    mae = np.nanmean(np.abs(own[0])) / np.nanmean(np.abs(base[0]))
    return mae, np.sqrt(np.nanmean(own[1] ** 2) / np.nanmean(base[1] ** 2))


def by_the_hour(data, every, seconds):
    found, count = defaultdict(list), 0
    for name, about in json.loads((data / "series.json").read_text()).items():
        if about["group"] == "pv":
            continue
        print(name, file=sys.stderr)
        request = SeriesRequest(about["column"], about["zone"], about["country"], HOUR)
        recording = load(data / about["group"] / f"{name}.csv", request).slots()
        dates = days_to_test(recording, date.fromisoformat(about["from"]), date.fromisoformat(about["to"]))
        days = [day_errors(recording, day, seconds) for day in dates[::every]]
        count += len(days)
        for model in MODELS:
            if pair := ratios(days, model):
                found[about["group"], model].append(pair)
    print(f"{count} days were forecast by the hour", file=sys.stderr)
    return found


def by_period(data):
    source = load(data / "heat" / "gas_gb_ldz_daily.csv", SeriesRequest("gas_kwh", "Europe/London", "GB"))
    found = {}
    for period in ("day", "week", "month"):
        study = PeriodStudy(source.totals.by(period), source.calendar)
        tested = study.tested(date(2024, 1, 1), date(2025, 12, 31))
        for score in study.backtest(study.chosen(MODELS), tested).ranking:
            found[period, score.model] = score.errors.marne_pct
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=11)
    arguments, seconds = parser.parse_args(), defaultdict(list)
    hourly, periods = by_the_hour(arguments.data, arguments.every, seconds), by_period(arguments.data)
    print("| Method | Homes | MAE | RMSE | Heat, gas | MAE | RMSE | ms | Day | Week | Month |")
    print("|---" + "|--:" * 10 + "|")
    for model in MODELS:
        cells = [f"`{model}`"]
        for pairs in (hourly["load", model], hourly["heat", model]):
            means = [f"{mean:.2f}" for mean in np.exp(np.log(pairs).mean(axis=0))] if pairs else ["", ""]
            cells += [str(len(pairs)), *means]
        cells.append(f"{1000 * np.mean(seconds[model]):.0f}" if seconds[model] else "")
        cells += [
            f"{periods[p, model]:.1f}" if (p, model) in periods else "" for p in ("day", "week", "month")
        ]
        print(f"| {' | '.join(cells)} |")
    print(f"{time.process_time():.0f} s of CPU", file=sys.stderr)


if __name__ == "__main__":
    main()
