"""A car with a plug, a charge and a target, in the daemon's own loop."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.device import Faults
from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.errors import UserError
from edgeagent.core.records import Reading
from edgeagent.core.series import DAY, Series
from edgeagent.ingest.intake import Intake
from edgeagent.tools.simulate.compare import simulate
from edgeagent.tools.simulate.meters import Meter
from tests.control.world import inputs, opened
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, MONDAY, Running, battery, codes
from tests.support import site

SENSORS = '[inputs.plug]\ntopic = "plug"\n[inputs.car_pct]\ntopic = "car_pct"\n' + inputs("grid", "wallbox")
KEYS = 'power_kw = 8\nmin_power_kw = 1.4\npower_input = "wallbox"\n'
KEYS += 'plugged_input = "plug"\nsoc_input = "car_pct"\n'
# 1 kWh from the charger gives 2 points.
CAR = f'{SENSORS}[loads.car]\n{KEYS}capacity_kwh = 45\ntarget_soc_pct = 70\ntarget_time = "07:00"\n'
EVENING = MONDAY - 2 * HOUR


def energy_kwh(schedule, first=0, last=None):
    return schedule.assets["car"].power_kw[first:last] @ schedule.problem.hours[first:last]


def at_home(text=CAR, now=EVENING, **live):
    home = Running(HOURLY + CHEAP_NIGHT + text, now, **{"plug": 1, "car_pct": 30, "wallbox": 0} | live)
    home.command("car")
    return home


def charge_pct(home):
    return home.plan().problem.assets["car"].soc_pct


def night(folder, faults, limit_pct=100, soc_seconds=600, soc_pct=30, car=CAR):
    meters = {"car_pct": Meter(soc_seconds), "plug": Meter(60), "grid": Meter(60), "wallbox": Meter(60)}
    text = HOURLY + CHEAP_NIGHT + car
    with opened(folder, text, EVENING, soc_pct, {"car": faults}, meters, past={}) as world:
        car = world.site.devices["car"]
        car.limit_pct = limit_pct
        log = world.run(9 * HOUR, tick=60)
        return car.soc_pct, log, {code for code, subject in world.warnings() if subject == "car"}


@pytest.mark.slow
def test_it_reaches_its_target_in_the_cheap_hours(tmp_path):
    soc_pct, log, warnings = night(tmp_path, Faults(lag_seconds=5, whole_percents=True))
    cheap = (log["at"] > MONDAY + HOUR) & (log["at"] <= MONDAY + 5 * HOUR + 120)
    assert 70 <= soc_pct < 72
    assert log["car"][~cheap].sum() / 60 < 0.5
    assert warnings == set()


@pytest.mark.slow
def test_a_car_that_takes_a_third_of_its_power_starts_early_enough(tmp_path):
    """It needs 20.5 kWh, which at 2.67 kW is 7.7 of the 9 hours."""
    assert night(tmp_path, Faults(power_share=1 / 3))[0] >= 70


@pytest.mark.slow
def test_one_reading_at_the_start_is_enough(tmp_path):
    assert night(tmp_path, Faults(), soc_seconds=1e9)[0] == approx(70, abs=1)


@pytest.mark.parametrize("soc_pct", [30, 50], ids=["trips", "never starts"])
@pytest.mark.slow
def test_a_car_that_takes_nothing_far_under_its_target_is_reported_and_offered_power(tmp_path, soc_pct):
    reached_pct, log, warnings = night(tmp_path, Faults(), limit_pct=50, soc_pct=soc_pct)
    assert (reached_pct, warnings) == (approx(50), {"not_following", "job_missed"})
    assert set(log["car mode"][-60:-1]) == {"on"}


@pytest.mark.slow
def test_a_car_that_stops_at_its_usual_limit_of_80_percent_is_done(tmp_path):
    car = CAR.replace("target_soc_pct = 70", "target_soc_pct = 90")
    assert night(tmp_path, Faults(), limit_pct=80, soc_pct=60, car=car)[::2] == (approx(80), set())


def test_coming_and_going_bring_a_new_plan_within_seconds(tmp_path):
    with opened(tmp_path, CHEAP_NIGHT + CAR, MONDAY + HOUR + 30, 30, meters={"plug": Meter(1)}) as world:
        assert world.run(120)["car"][-1] == 8
        for plugged in (False, True):
            world.site.devices["car"].plugged = plugged
            log = world.run(10, tick=2)
            assert world.schedule["loads"]["car"]["plugged"][0] is plugged
            assert plugged or log["car mode"][-1] == "off"


def test_not_even_an_override_powers_an_unplugged_car():
    home = at_home(plug=0)
    assert home.controller.override(Override(EVENING + HOUR, "car", "on"), EVENING).accepted
    assert home.plan().assets["car"].power_kw[0] == 0
    assert home.command("car").mode == "off"


def commuter(text=CAR, hour=12, **live):
    """For four weeks it was away from 08:00 to 18:00."""
    home = at_home(text, MONDAY + hour * HOUR, **live)
    day = np.r_[np.ones(8), np.zeros(10), np.ones(6)]
    home.records.series["plug"] = Series(MONDAY - 28 * DAY, HOUR, np.tile(day, 29)[: 28 * 24 + hour])
    return home


def test_while_it_is_away_it_is_expected_as_its_past_suggests():
    schedule = commuter(plug=0).plan()
    assert schedule.problem.assets["car"].present[:24].tolist() == [False] * 6 + [True] * 14 + [False] * 4
    assert energy_kwh(schedule, 13, 17) == approx(20)  # from 30 to 70 %, in the cheap night
    assert energy_kwh(schedule, 37, 41) == approx(10)  # and then a usual trip of 20 points
    assert codes(schedule) == set()


def test_the_home_battery_is_ready_for_a_car_that_is_expected():
    """Power is cheap only at noon, when the car is away."""
    noon = '[tariff.import]\nprice = 0.4\nperiods = [{ from = "12:00", to = "15:00", price = 0.1 }]\n'
    home = Running(HOURLY + noon + CAR + battery() + inputs("battery_soc"), MONDAY + 12 * HOUR, base_kw=0)
    home.live = {"plug": 0, "car_pct": 30, "battery_soc": 10}
    home.records = commuter().records
    home.command("car")
    plan = home.plan().assets["home"]
    assert (plan.soc_pct[2], plan.soc_pct[18]) == (approx(95, abs=1), approx(10, abs=1))


def test_a_car_that_has_been_away_for_days_is_not_expected():
    home = commuter(plug=0)
    home.command("car", after=3 * DAY)
    assert energy_kwh(home.plan()) == 0


def test_a_charge_from_before_the_trip_is_not_trusted():
    home = at_home(car_pct=70)
    home.command("car", after=60, plug=0)
    home.command("car", after=HOUR, plug=1)
    assert charge_pct(home) == 50
    home.command("car", after=60, car_pct=40)
    assert home.controller.wants_replan(home.snapshot)
    assert charge_pct(home) == 40
    home.command("car", after=60, plug=0)
    home.restart()
    home.command("car", after=HOUR, plug=1)
    assert charge_pct(home) == 10  # its trips use 30 points


def test_a_repeated_or_late_reading_does_not_undo_the_metered_energy():
    home = at_home(wallbox=8)
    for _ in range(12):
        home.command("car", after=300)
    assert charge_pct(home) == approx(46)
    late = {**home.snapshot.live, "car_pct": Reading(37, home.now - 1800)}
    home.controller.step(replace(home.snapshot, live=late), home.elapsed)
    del home.live["car_pct"]
    assert charge_pct(home) == approx(37 + 8)


def test_a_sleeping_car_that_reports_zero_is_not_believed():
    home = at_home(car_pct=65)
    home.command("car", after=60, car_pct=0)
    assert charge_pct(home) == 65


def test_silent_sensors_do_not_leave_it_uncharged():
    home = Running(HOURLY + CHEAP_NIGHT + CAR, EVENING)
    for after in (0, 900, 900):
        home.command("car", after)
    assert {notice.code for notice in home.controller.warnings(home.now)} == {"no_plug", "no_soc"}
    assert energy_kwh(home.plan(), 0, 9) == approx(35.25)


def test_a_request_counts_towards_the_target_and_its_cancel_leaves_the_target():
    home = at_home()
    home.controller.request("car", JobRequest("run", energy_kwh=5), home.now)
    assert energy_kwh(home.plan(), 0, 9) == approx(20.25)
    home.controller.request("car", JobRequest("cancel"), home.now)
    assert energy_kwh(home.plan(), 0, 9) == approx(20.25)
    home.controller.request("car", JobRequest("cancel"), home.now)
    assert energy_kwh(home.plan(), 0, 9) == 0


def test_a_request_takes_no_more_than_the_battery_holds():
    home = at_home(car_pct=90)
    home.controller.request("car", JobRequest("run"), home.now)
    assert energy_kwh(home.plan()) == approx(5)


def test_a_target_is_due_only_on_its_days():
    schedule = at_home(CAR + 'days = ["tue"]\n').plan()
    assert [plan.job.deadline for plan in schedule.assets["car"].jobs] == [MONDAY + 31 * HOUR]


def test_too_little_time_is_a_warning():
    assert codes(at_home(now=MONDAY + 6 * HOUR).plan()) == {("job_missed", "car")}


@pytest.mark.parametrize(
    ("payload", "value"),
    [
        (b"true", 1),
        (b"False", 0),
        (b"ON", 1),
        (b"0", 0),
        (b'"Plugged in"', 1),
        (b"not connected", 0),
        (b"C", 1),
        (b"A", 0),
        (b"2", None),
        (b"unavailable", None),
        (b"maybe", None),
    ],
)
def test_the_plug_takes_the_usual_spellings_retained_too_and_holds_for_weeks(payload, value):
    intake = Intake(site(CAR))
    intake.receive("plug", payload, True, MONDAY)
    assert intake.live(MONDAY + 14 * DAY).get("plug", (None,))[0] == value
    assert (intake.status(MONDAY)["plug"].rejected == 1) is (value is None)


def test_a_field_can_decide_whether_it_is_plugged_in():
    intake = Intake(site(CAR.replace('topic = "plug"', 'topic = "plug"\nfield = "car > `1`"')))
    for code, value in ((1, 0), (4, 1)):
        intake.receive("plug", json.dumps({"car": code}).encode(), False, MONDAY + code)
        assert intake.live(MONDAY + code)["plug"].value == value


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ('energy_kwh = 9\nsoc_input = "s"', "soc_input needs capacity_kwh"),
        ("capacity_kwh = 9", "capacity_kwh needs soc_input"),
        ('energy_kwh = 9\ntarget_soc_pct = 60\ntarget_time = "7:00"', "target_soc_pct needs soc_input"),
        ('capacity_kwh = 9\nsoc_input = "s"\ntarget_soc_pct = 60', "target_soc_pct needs target_time"),
        (
            'capacity_kwh = 9\nsoc_input = "s"\ntarget_soc_pct = 60\ntarget_time = "7:00"\n'
            'window = ["1:00", "5:00"]',
            "window.*target_soc_pct",
        ),
        ('duration_minutes = 9\nplugged_input = "p"', "plugged_input needs energy_kwh or capacity_kwh"),
        ('energy_kwh = 9\ndays = ["mon"]', "days needs a window or a target_time"),
        ("duration_minutes = 9\nworth_per_kwh = 0.1", "worth_per_kwh needs interruptible"),
        ('worth_per_kwh = 0.1\nwindow = ["1:00", "5:00"]', "window needs duration_minutes"),
    ],
)
def test_wrong_combinations_name_their_keys(keys, names):
    with pytest.raises(UserError, match=names):
        site(f"[loads.it]\npower_kw = 7\n{keys}")


@pytest.mark.slow
def test_simulate_has_it_commute_and_charge_at_night():
    load = Series(MONDAY - 14 * DAY, HOUR, np.full(17 * 24, 0.5))
    result = simulate(site(HOURLY + CHEAP_NIGHT + CAR), {"load_kw": load}, date(2026, 1, 5))
    for way in (result.agent, result.self_consumption, result.foresight):
        power_kw, soc_pct = (each["car"].reshape(3, 24) for each in (way.trace.power_kw, way.trace.level))
        assert not power_kw[:, 8:18].any()
        assert soc_pct[:, 6] == approx([70] * 3, abs=1.5)
    assert result.agent.trace.power_kw["car"].reshape(3, 24)[:, 5:].sum() < 1
    assert result.agent.bill < result.self_consumption.bill - 5  # 23 kWh at 0.10, and not at 0.40
