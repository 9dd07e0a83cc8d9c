"""The simulated devices have the faults that they claim."""

import random

import numpy as np
from pytest import approx

from edgeagent.assets.battery.device import SimulatedBattery
from edgeagent.assets.device import USUAL_FAULTS, Conditions, Device, Faults
from edgeagent.tools.simulate.meters import Meter, Meters
from edgeagent.tools.simulate.swings import Swings
from tests.plan.sites import LOSSLESS, battery
from tests.support import site


def test_a_command_acts_after_the_lag_and_ends_with_its_lease():
    device = Device(Faults(lag_seconds=5), random.Random(0))
    device.hear({"valid_for_seconds": 90}, 100)
    assert [bool(device.command(now)) for now in (104, 105, 194, 195)] == [False, True, True, False]


def test_some_commands_are_ignored():
    device, missed = Device(Faults(ignored_share=0.1), random.Random(0)), 0
    for now in range(1000):
        device.hear({"number": now}, now)
        missed += device.command(now) != {"number": now}
    assert 70 < missed < 130


def test_a_battery_holds_less_than_its_label_and_slows_down_near_full():
    device = SimulatedBattery(
        "home", site(battery(LOSSLESS)).batteries["home"], 50, USUAL_FAULTS, random.Random(0)
    )
    device.run(1.035, 3600, Conditions(0))  # 1 kWh of 9, after the running loss
    assert (device.soc_pct, device.reported_level) == (approx(50 + 100 / 9), 61)
    assert device.power_kw(0, 1, Conditions(0), 9) == 5
    device.soc_pct = 92.5
    assert device.power_kw(0, 1, Conditions(0), 9) == approx(5 * (1 + 0.15) / 2)


def test_a_meter_reports_at_its_own_pace_and_late():
    meters = Meters({"grid": Meter(60, delay_seconds=4)}, 0, seed=1)
    sent = {now: due["grid"] for now in range(400) if (due := meters.report(now, {"grid": now}))}
    times = list(sent)[1:]
    assert set(np.diff(times)) == {60}
    assert {now - sent[now] for now in times} == {4}


def test_swings_leave_the_means_about_as_they_are():
    swings = Swings(seed=1)
    load_kw, sun_kw = np.array([swings.step(now, 30, 0.5, 2) for now in range(0, 20 * 86400, 30)]).T
    assert (load_kw.mean(), sun_kw.mean()) == approx((0.5, 2), rel=0.06)
    assert load_kw.max() > 4
