"""An `auto` refit and forecast beside one LightGBM fit, in one run, on two years of simulated history.

    python -m benchmarks.auto_speed

`auto` starts from 15-minute slots and makes its own features. LightGBM is given its hourly features ready
made, and trains the quicker of its two models. Exits with 1 if `auto` is the slower.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import json
import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np

from benchmarks import lightgbm_peer
from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.forecast import fit, predict
from tests.forecast.simulated import START, home, substation

NOW = START + 730 * DAY + 13 * HOUR


def least_ms(work, repeats):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(1000 * (time.process_time() - began))
    return min(times)


def with_sun_and_wind(site):
    air, random = site.observed["temperature"], np.random.default_rng(0)
    more = {"irradiance": 500, "wind": 10}
    extra = {
        name: replace(air, values=random.uniform(0, most, len(air.values))) for name, most in more.items()
    }
    return replace(site, observed={**site.observed, **extra})


def compare(name, site):
    known, slots = site.known_at(NOW, NOW + 4 * DAY), Slots(NOW, 900, 192)
    _, demand, features = lightgbm_peer.table(site)
    model = fit(known)
    assert model.name == "auto", model.warnings
    theirs = least_ms(lambda: lightgbm_peer.train(demand[:730], features[:730], "l2"), 5)
    fitting, forecasting = least_ms(lambda: fit(known), 5), least_ms(lambda: predict(model, known, slots), 50)
    tracemalloc.start()
    fit(known)
    peak_mib = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    ratio, stored_kb = (fitting + forecasting) / theirs, len(json.dumps(model.to_json())) / 1000
    times = f"{fitting:.0f} ms | {forecasting:.1f} ms | {theirs:.0f} ms | {ratio:.2f}"
    print(f"| {name} | {times} | {peak_mib:.1f} MiB | {stored_kb:.0f} kB |")
    return ratio


def main():
    print("| Site | Fit | Forecast of 48 h | LightGBM fit | Both over LightGBM | Fit's memory | Stored |")
    print("|---|---|---|---|---|---|---|")
    sites = {
        "Home": home(735, 900, noise=0.5),
        "Heat, with all weather": with_sun_and_wind(substation(735, 900)),
    }
    sys.exit(max(compare(name, site) for name, site in sites.items()) >= 1)


if __name__ == "__main__":
    main()
