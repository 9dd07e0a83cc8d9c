"""A true demand is drawn, and then a register's faults. All series are simulated.

No believed slot or peak is far from the truth, and a healthy meter is never doubted. Live readings and an
imported file are held to the same.
"""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edgeagent.core.level import LEVEL_DAYS, changed_level
from edgeagent.core.series import DAY, Quality, Slots
from edgeagent.cycle.trust import trusted
from edgeagent.ingest.counter import counter_series
from edgeagent.ingest.intake import Intake
from tests.ingest.rig import T0
from tests.memory_records import MemoryRecords
from tests.support import site

DAYS, HEALTHY_DAYS = 4, 2
MINUTES = np.arange(DAYS * 1440)
SLOTS = Slots(T0, 900, DAYS * 96)
FAULTS = ["stick", "spike", "dip", "zero", "reset", "swap", "clock"]


def draw_demand(rng, role):
    """By the minute, in kW or m3/h. A new appliance or the first cold day may come after the healthy days."""
    hour, is_later = MINUTES / 60 % 24, MINUTES >= HEALTHY_DAYS * 1440

    def bursts(count, most, longest_minutes):
        found = np.zeros(len(MINUTES))
        for start in rng.integers(len(MINUTES), size=count):
            found[start : start + rng.integers(5, longest_minutes)] = rng.uniform(0.3, 1) * most
        return found

    wander = np.interp(MINUTES, MINUTES[::20], rng.uniform(0.8, 1.2, len(MINUTES) // 20))
    if role == "load":
        usual = (0.25 + 0.5 * np.exp(-((hour - 19) ** 2) / 6)) * wander + bursts(20, 2.5, 90)
        return usual + bursts(3, rng.choice([0, 11]), 240) * is_later
    if role == "gas":
        cold = (MINUTES % 50 < 25) * (hour > 6) * (is_later | (rng.random() < 0.5))
        return np.maximum(bursts(16, 2.4, 30), cold * 1.5 * wander)
    if role == "pv":
        return 5 * np.sin(np.pi * np.clip((hour - 6) / 12, 0, 1)).round(9) ** 2 * wander
    return rng.choice([4, 80, 2000]) * (1 + 0.3 * np.cos((hour - 7) * np.pi / 12)) * wander


@dataclass
class Drawn:
    role: str
    truth: np.ndarray
    every_minutes: int
    step: float  # of the register
    heard: np.ndarray  # the minutes at which it sends
    stamps: np.ndarray
    totals: np.ndarray


def draw_meter(seed, fault):
    rng = np.random.default_rng(seed)
    role, every = str(rng.choice(["load", "gas", "pv", "heat"])), int(rng.choice([5, 15, 60]))
    truth = draw_demand(rng, role)
    size, heard = truth.max(), MINUTES[::every]
    step = 10.0 ** (np.floor(np.log10(truth.mean())) - rng.choice([0, 1, 3]))
    totals = size * rng.uniform(2000, 9000) + np.r_[0, np.cumsum(truth)][heard] / 60
    begins = int(rng.integers(HEALTHY_DAYS * 1440, (DAYS - 1) * 1440))
    lasts = int(rng.integers(360, 720) if fault in ("stick", "swap") else rng.integers(every, 180))
    during, after = (heard >= begins) & (heard < begins + lasts), heard >= begins
    stamps, kept, far = heard.copy(), np.ones(len(heard), bool), size * rng.choice([3, 30, 1500])
    if fault == "stick":
        totals[during] = totals[during][0]
    elif fault in ("spike", "dip"):
        totals[during] += far if fault == "spike" else -far
    elif fault == "zero":
        totals[during] = 0
    elif fault == "reset":
        totals[after] -= totals[after][0]
    elif fault == "swap":
        totals[after] += size * rng.choice([-900, 150, 5000])
        kept = ~during
    elif fault == "clock":
        stamps[after] -= rng.choice([180, 1440, 150 * 1440])
    totals = np.round(np.floor(totals / step + 1e-9) * step, 6)
    return Drawn(role, truth, every, step, heard[kept], stamps[kept], totals[kept])


def believed(meter, how):
    """The input's slots, with NaN where they are missing or doubted."""
    unit = "m3" if meter.role == "gas" else "kWh"
    keys = f'topic = "m"\nunit = "{unit}"\nfield = "total"\ntime_field = "at"\nmax_age_seconds = 4000'
    settings, records = site(f"[inputs.{meter.role}]\n{keys}"), MemoryRecords(900)
    if how == "imported":
        quantity = "gas" if meter.role == "gas" else "power"
        records.series[meter.role] = counter_series(T0 + 60.0 * meter.heard, meter.totals, 900, 1, quantity)
        return trusted(settings, records, meter.role, SLOTS)
    intake = Intake(settings)
    for count, (minute, stamp, total) in enumerate(zip(meter.heard, meter.stamps, meter.totals, strict=True)):
        now = T0 + 60 * int(minute) + 2
        intake.receive("m", json.dumps({"total": total, "at": T0 + 60 * int(stamp)}).encode(), False, now)
        if count % 5 == 0 or count == len(meter.heard) - 1:
            records.write(intake.drain(now))
        if count % 95 == 0:  # a restart
            intake = Intake(settings, json.loads(json.dumps(intake.state())))
    return trusted(settings, records, meter.role, SLOTS)


def bounds(meter, fault=None):
    """For each slot, the least and most that a perfect reader of this register could make of it.

    Wrong readings leave a gap, and the mean over one of up to 90 minutes counts as measured.
    """
    reach = meter.every_minutes + (90 if fault in ("spike", "dip", "zero") else 15)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(meter.truth, reach, "edge"), 2 * reach + 15)[
        ::15
    ]
    rounding = 3 * meter.step * 60 / max(15, meter.every_minutes) + 0.01 * meter.truth.max()
    return windows.min(axis=1) - rounding, windows.max(axis=1) + rounding


@pytest.mark.parametrize("how", ["live", "imported"])
@given(st.integers(0, 2**32))
def test_a_healthy_meter_is_never_doubted_and_loses_nothing(how, seed):
    meter = draw_meter(seed, None)
    found, read = believed(meter, how), slice(int(meter.heard[-1]) // 15 - 8)
    assert not np.isnan(found.values[read]).any()
    assert np.nansum(found.values) / 4 == pytest.approx(meter.totals[-1] - meter.totals[0], rel=0.02)
    assert np.mean(found.qualities[HEALTHY_DAYS * 96 :] == Quality.FILLED) < 0.25
    assert changed_level(found.on(Slots.before(T0 + DAYS * DAY, LEVEL_DAYS, 900)), meter.role) is None


@pytest.mark.parametrize("how", ["live", "imported"])
@given(st.integers(0, 2**32), st.sampled_from(FAULTS))
@example(0, "stick")
def test_no_believed_slot_or_peak_is_far_from_the_truth(how, seed, fault):
    meter = draw_meter(seed, fault)
    found, (least, most) = believed(meter, how), bounds(meter, fault)
    measured = np.where(found.qualities == Quality.MEASURED, found.values, np.nan)
    assert np.nansum(found.values) / 4 <= 1.02 * meter.truth.sum() / 60 + 2 * meter.step
    rests = meter.role in ("gas", "pv")
    assert not np.isnan(found.values[-48:-8]).any()  # counting goes on
    if rests and fault == "stick":  # a standstill that ends in about a usual rise cannot be told from a rest
        assert np.nanmax(measured) <= 2 * most.max()
    else:
        assert not ((measured > most) | (measured < least)).any()
