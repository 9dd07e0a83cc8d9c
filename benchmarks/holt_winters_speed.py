"""A Holt-Winters fit beside statsmodels', in one run, on simulated series.

    python benchmarks/holt_winters_speed.py

Both minimise the one-step MSE of additive Holt-Winters from the same start, so the MSE shows whether speed
was bought with a worse fit. The last column is statsmodels as usually called, estimating the start as well.
Exits with 1 if ours is the slower on any series.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import time
import warnings

import numpy as np
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from edgeagent.forecast.methods.holt_winters import Additive
from edgeagent.forecast.methods.seasonal import TrainingSequence

CASES = [
    ("3 years of months", 36, 12),
    ("a year of days", 364, 7),
    ("7 weeks of hours, daily season", 49 * 24, 24),
    ("7 weeks of hours, weekly season", 49 * 24, 168),
    ("7 weeks of quarter hours, daily season", 49 * 96, 96),
]


def best_of(repeats, work):
    """The least CPU time in milliseconds, and the result."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        times.append(1000 * (time.process_time() - began))
    return min(times), result


def compare(length, season):
    rng = np.random.default_rng(0)
    wave = 20 * np.sin(2 * np.pi * np.arange(length) / season)
    values = 200 + wave + rng.normal(0, 1, length).cumsum() + rng.normal(0, 3, length)
    sequence = TrainingSequence(values, np.ones(length - season, bool), season)
    ours_ms, ours = best_of(7, lambda: Additive().fit_sequence(sequence))
    form = {"trend": "add", "seasonal": "add", "seasonal_periods": season}
    start = {
        "initialization_method": "known",
        "initial_level": ours.start.level.item(),
        "initial_trend": ours.start.trend.item(),
        "initial_seasonal": ours.start.season[0],
    }
    theirs_ms, theirs = best_of(7, lambda: ExponentialSmoothing(values[season:], **form, **start).fit())
    usual_ms, _ = best_of(2, lambda: ExponentialSmoothing(values, **form).fit())
    return ours_ms, theirs_ms, ours.loss / (theirs.sse / (length - season)), usual_ms


def main():
    warnings.simplefilter("ignore")
    print("| Series | Ours, ms | Time ratio | MSE ratio | Time ratio to its default call |")
    print("|---|--:|--:|--:|--:|")
    slower = False
    for name, length, season in CASES:
        ours_ms, theirs_ms, mse, usual_ms = compare(length, season)
        print(
            f"| {name} | {ours_ms:.0f} | {ours_ms / theirs_ms:.2f} | {mse:.3f} | {ours_ms / usual_ms:.2f} |"
        )
        slower |= ours_ms >= theirs_ms
    sys.exit(slower)


if __name__ == "__main__":
    main()
