"""Jobs in closed loop: progress, restarts, requests and starts by hand."""

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets import make_controller
from edgeagent.assets.load.job_book import MAX_PENDING
from edgeagent.control.frame import Halt
from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.series import Series
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, MONDAY, Running, battery, codes, load, open_jobs
from tests.support import site as settings_of

BASE = HOURLY + CHEAP_NIGHT + '[inputs.import_price]\ntopic = "prices"\n'
METER = '[inputs.plug]\ntopic = "plug"\nunit = "kW"\n'
DISH = BASE + load("dish", 2, 120, '"00:00", "12:00"')
BOILER = BASE + load("boiler", 3, 240, '"00:00", "12:00"', "interruptible = true")
ON_REQUEST = BASE + load("dish", 2, 120, None)
CAR = BASE + "[loads.car]\npower_kw = 7\nmin_power_kw = 2\nenergy_kwh = 40\n"


def ask(site, asset, action="run", **more):
    site.pass_time()
    return site.controller.request(asset, JobRequest(action, **more), site.now)


def test_a_job_runs_once_in_each_window_in_the_cheap_hours():
    assert Running(DISH).run("dish", 48, HOUR) == [1, 2, 25, 26]


def test_a_started_job_runs_on_when_later_hours_become_cheaper():
    site = Running(DISH)
    assert site.run("dish", 2, HOUR) == [1]
    site.records.series["import_price"] = Series(MONDAY + 6 * HOUR, HOUR, np.full(4, -1.0))
    assert site.run("dish", 20, HOUR) == [2]


@pytest.mark.parametrize(
    ("text", "asset", "expected"), [(BOILER, "boiler", [1, 2, 3, 4]), (DISH, "dish", [1, 2])]
)
def test_a_restart_at_any_hour_neither_repeats_nor_loses_work(text, asset, expected):
    site, on = Running(text), []
    for _ in range(14):
        on += site.run(asset, 1, HOUR)
        site.restart()
    assert on == expected


def test_two_of_four_hours_done_leave_two():
    site = Running(BOILER)
    site.run("boiler", 3)
    site.restart()
    assert site.plan().assets["boiler"].power_kw[:21].sum() == approx(6)


def test_a_start_is_in_the_state_before_its_command_goes_out():
    site = Running(DISH, MONDAY + HOUR)
    site.plan()
    before = site.controller.revision
    assert site.command("dish").mode == "on"
    assert site.controller.revision > before
    site.restart()  # killed at once, and down for the whole run
    site.now += 3 * HOUR
    assert site.run("dish", 8, HOUR) == []


def test_a_clock_that_steps_back_does_not_repeat_a_job():
    site = Running(DISH)
    site.run("dish", 4, HOUR)
    site.now = MONDAY
    assert site.run("dish", 12, HOUR) == []


def test_a_first_start_late_in_a_window_does_not_run_the_job_at_once():
    assert Running(DISH, MONDAY + 11 * HOUR).run("dish", 3, HOUR) == []


def test_a_metered_load_started_by_hand_counts_as_running():
    site = Running(
        METER.join([BASE, load("dish", 2, 120, '"00:00", "12:00"', 'power_input = "plug"')]), plug=0
    )
    site.plan()
    assert site.command("dish").mode == "off"
    assert site.command("dish", after=2, plug=1.9).mode == "off"
    assert site.command("dish", after=20).mode == "on"
    assert site.controller.wants_replan(site.snapshot)
    assert site.plan().assets["dish"].power_kw[:3] == approx([2, 2, 0], abs=0.01)
    assert site.command("dish", after=HOUR).mode == "on"
    site.now, site.live["plug"] = MONDAY + 3 * HOUR, 0
    assert site.run("dish", 9, HOUR) == []


def test_progress_comes_from_the_sub_meter_and_not_from_the_command():
    site = Running(BOILER + 'power_input = "plug"\n' + METER, plug=0)
    assert site.run("boiler", 2, HOUR) == [1]  # commanded for an hour, but it drew nothing
    assert open_jobs(site.plan().problem.assets)[0].energy_kwh == approx(12)
    site.live["plug"] = 2.9
    site.run("boiler", 1, HOUR)
    assert open_jobs(site.plan().problem.assets)[0].energy_kwh == approx(9)


def test_a_follower_waits_for_a_leader_that_overruns():
    text = BASE + METER + load("washer", 2, 60, '"1:00", "2:00"', 'power_input = "plug"')
    site = Running(text + load("dryer", 2, 60, '"1:00", "3:00"', 'after = "washer"'), MONDAY + HOUR, plug=2)
    site.plan()
    site.command("washer")
    assert site.command("dryer", after=HOUR + 30).reason == "Waiting for washer to finish"
    assert site.command("dryer", after=30, plug=0).mode == "on"


def test_a_request_is_answered_planned_and_survives_a_restart():
    site = Running(ON_REQUEST)
    assert site.run("dish", 2, HOUR) == []
    assert ask(site, "dish", id="a", earliest=MONDAY + 3 * HOUR, deadline=MONDAY + 9 * HOUR).accepted
    assert site.controller.wants_replan(site.snapshot)
    site.restart()
    assert site.run("dish", 12, HOUR) == [3, 4]
    site.restart()
    assert ask(site, "dish", id="a").accepted
    assert site.run("dish", 26, HOUR) == []


def test_a_request_in_mid_slot_can_start_at_once():
    site = Running(ON_REQUEST, MONDAY + 8 * HOUR + 600)
    ask(site, "dish", deadline=site.now + 2 * HOUR)
    assert not site.plan().warnings
    assert site.command("dish").mode == "on"


def test_a_request_takes_the_place_of_the_window_s_run():
    site = Running(DISH)
    ask(site, "dish", deadline=MONDAY + 2 * HOUR)
    assert site.run("dish", 12, HOUR) == [0, 1]


def test_a_request_for_next_week_leaves_tonight_s_alone():
    site = Running(ON_REQUEST)
    ask(site, "dish")
    ask(site, "dish", earliest=MONDAY + 120 * HOUR)
    assert site.run("dish", 6, HOUR) == [1, 2]


def test_two_requests_run_one_after_the_other():
    site = Running(ON_REQUEST)
    ask(site, "dish", id="a")
    ask(site, "dish", id="b")
    assert site.run("dish", 8, HOUR) == [1, 2, 3, 4]


@pytest.mark.parametrize(("text", "asset"), [(DISH, "dish"), (BOILER, "boiler")])
def test_cancelling_stops_a_run_and_it_does_not_come_back(text, asset):
    site = Running(text)
    assert site.run(asset, 1.5, 1800) == [1]
    assert ask(site, asset, "cancel").accepted
    assert site.run(asset, 10.5, 1800) == []


def test_a_car_gets_the_energy_asked_for():
    site = Running(CAR)
    ask(site, "car", energy_kwh=10, deadline=MONDAY + 7 * HOUR)
    site.run("car", 7)
    assert sum(row.value for row in site.drain()) == approx(10, abs=0.2)


@pytest.mark.parametrize(
    ("text", "asset", "more", "reason"),
    [
        (CAR, "car", {"energy_kwh": 41}, "at most 40 kWh"),
        (CAR, "cra", {}, 'Did you mean "car"'),
        (CAR, "car", {"deadline": MONDAY - 1}, "deadline must be after now"),
        (CAR, "car", {"deadline": MONDAY + 200 * HOUR}, "within 7 days"),
        (ON_REQUEST, "dish", {"energy_kwh": 1}, "one piece"),
        (ON_REQUEST, "dish", {"action": "cancel"}, "nothing to cancel"),
    ],
)
def test_a_request_beyond_the_config_is_refused_and_changes_nothing(text, asset, more, reason):
    site = Running(text)
    response = ask(site, asset, id="x", **more)
    assert (response.id, response.accepted) == ("x", False)
    assert reason in response.reason
    assert open_jobs(site.controller.commitments(site.now).planner_inputs) == ()


def test_pending_requests_are_limited_and_the_state_stays_small():
    site = Running(ON_REQUEST)
    answers = [ask(site, "dish", id=str(n)).accepted for n in range(MAX_PENDING + 1)]
    assert answers == [True] * MAX_PENDING + [False]
    for n in range(500):  # requests that lapse unserved
        site.now += 2 * HOUR
        ask(site, "dish", id=f"later {n}", deadline=site.now + HOUR)
    assert len(str(site.controller.state())) < 5000


@pytest.mark.parametrize(
    "state", ["junk", {"loads": {"dish": {"entries": [{"what": 1}]}}}, {"ledger": [[1]]}]
)
def test_an_unreadable_state_is_reported_and_not_fatal(state):
    controller = make_controller(Running(DISH).settings, state)
    assert [notice.code for notice in controller.warnings(MONDAY)] == ["state_lost"]


@pytest.mark.parametrize(("text", "asset", "hours"), [(DISH, "dish", 2), (BOILER, "boiler", 4)])
@pytest.mark.parametrize("leap_hours", [0.5, 5])
def test_a_clock_that_leaps_a_year_and_is_put_right_leaves_no_job_stuck(text, asset, hours, leap_hours):
    site = Running(text, MONDAY + 13 * HOUR)
    site.run(asset, 1)
    site.now = MONDAY + (364 * 24 + 1) * HOUR
    assert site.run(asset, leap_hours)
    site.now = MONDAY + 14 * HOUR
    site.restart()
    assert site.run(asset, 24, HOUR) == [25, 26, 27, 28][:hours]


def away(site, minutes):
    for _ in range(minutes):
        site.now += 60
        site.controller.step(site.snapshot, site.elapsed, halt=Halt("No broker", lets_go=True))


def test_the_last_reading_of_a_sub_meter_does_not_count_through_an_outage():
    site = Running(CAR + 'power_input = "plug"\n' + METER, MONDAY + HOUR, plug=7)
    ask(site, "car", deadline=MONDAY + 20 * HOUR)
    site.plan()
    assert site.command("car").mode == "on"
    away(site, 300)
    assert open_jobs(site.plan().problem.assets)[0].energy_kwh == approx(40 - 7 / 60)


@pytest.mark.parametrize(("minutes", "warnings"), [(0, []), (60, ["job_interrupted"])])
def test_a_piece_that_an_outage_cut_is_reported(minutes, warnings):
    site = Running(DISH)
    site.run("dish", 1.5)
    away(site, minutes)
    site.run("dish", 3)
    assert [notice.code for notice in site.controller.warnings(site.now)] == warnings


@pytest.mark.parametrize("window", ['"12:00", "09:00"', None])
def test_a_follower_does_not_wait_for_the_next_day_s_leader(window):
    text = (
        BASE + load("washer", 2, 60, '"08:00", "18:00"') + load("dryer", 1, 120, window, 'after = "washer"')
    )
    site = Running(text, MONDAY + 8 * HOUR)
    assert site.run("washer", 7, HOUR) == [8]
    assert window or ask(site, "dryer").accepted
    assert site.run("dryer", 20, HOUR) == [25, 26]


def test_a_car_uses_a_slot_that_its_deadline_cuts():
    site = Running(CAR, MONDAY + 10 * HOUR + 300)
    ask(site, "car", deadline=site.now + 3000, energy_kwh=5)
    assert site.plan().warnings == site.schedule.problem.warnings
    assert site.command("car").power_kw == approx(6)  # 5 kWh in 50 minutes


def test_an_interruptible_load_runs_in_a_window_that_holds_no_whole_slot():
    site = Running(BASE + load("heater", 2, 60, '"05:30", "06:30"', "interruptible = true"))
    assert site.run("heater", 8, 900) == [5.5, 5.75, 6, 6.25]


def test_a_second_request_says_that_it_adds_to_the_first():
    site = Running(CAR)
    answers = [ask(site, "car", id=name, energy_kwh=10).reason for name in "ab"]
    assert ["in addition to 1 more" in answer for answer in answers] == [False, True]


def test_a_piece_that_an_override_starts_is_planned_once():
    site = Running(DISH, MONDAY + 8 * HOUR)
    site.plan()
    site.controller.override(Override(site.now + 3 * HOUR, "dish", "on"), site.now)
    site.command("dish")
    assert site.plan().assets["dish"].power_kw[:4] == approx([2, 2, 2, 0])


def test_a_car_gets_a_last_bit_that_is_less_than_a_slot_at_its_least_power():
    car = '[loads.car]\npower_kw = 11\nenergy_kwh = 44.5\nmin_power_kw = 4.1\nwindow = ["20:00", "07:00"]'
    first = Running(CHEAP_NIGHT + car, MONDAY - 5 * HOUR).plan().assets["car"].jobs[0]
    assert first.power_kw.sum() / 4 == approx(44.5)


NIGHTLY_CAR = CAR.replace("40", "14") + 'window = ["00:00", "07:00"]\n'


@pytest.mark.parametrize("restart", [False, True])
def test_a_cancelled_request_gives_the_window_its_run_back(restart):
    site = Running(NIGHTLY_CAR, MONDAY - HOUR)
    asked = ask(site, "car", id="a", energy_kwh=5, deadline=MONDAY + 3 * HOUR)
    assert "in place of the usual run due by 2026-01-05T07:00" in asked.reason
    if restart:
        site.restart()
    assert "due by 2026-01-05T07:00:00+01:00 is planned again" in ask(site, "car", "cancel", id="a").reason
    assert site.plan().assets["car"].power_kw[:8].sum() == approx(14)


def test_what_a_cancelled_request_delivered_counts_for_the_window():
    site = Running(NIGHTLY_CAR)
    ask(site, "car", deadline=MONDAY + 2 * HOUR)
    site.run("car", 1)
    ask(site, "car", "cancel")
    assert site.plan().assets["car"].power_kw[:7].sum() == approx(7)


def test_a_second_request_takes_over_the_window_s_place_from_a_cancelled_one():
    site = Running(NIGHTLY_CAR, MONDAY - HOUR)
    for name in "ab":
        ask(site, "car", id=name, energy_kwh=5, deadline=MONDAY + 7 * HOUR)
    assert "another request now takes the place" in ask(site, "car", "cancel", id="a").reason
    assert site.plan().assets["car"].power_kw[:8].sum() == approx(5)
    ask(site, "car", "cancel", id="b")
    assert site.plan().assets["car"].power_kw[:8].sum() == approx(14)


def test_a_piece_that_had_started_is_not_run_again_when_its_request_is_cancelled():
    site = Running(DISH)
    ask(site, "dish", deadline=MONDAY + 2 * HOUR)
    assert site.run("dish", 1, HOUR) == [0]
    assert "does not come back" in ask(site, "dish", "cancel").reason
    assert site.run("dish", 11, HOUR) == []


def test_cancelling_a_refused_request_leaves_the_others():
    site = Running(CAR)
    ask(site, "car", id="trip", energy_kwh=10)
    assert not ask(site, "car", id="big", energy_kwh=99).accepted
    assert not ask(site, "car", "cancel", id="big").accepted
    assert site.plan().assets["car"].power_kw.sum() == approx(10)
    assert ask(site, "car", id="big", energy_kwh=20).accepted  # put right, it may be sent again
    assert ask(site, "car", "cancel", id="big").accepted
    assert site.plan().assets["car"].power_kw.sum() == approx(10)


@pytest.mark.parametrize(("energy_kwh", "left_kwh"), [(22, 15), (10, 3), (5, 0)])
def test_a_new_energy_in_the_config_holds_for_the_run_that_has_begun(energy_kwh, left_kwh):
    site = Running(NIGHTLY_CAR)
    assert site.run("car", 2, HOUR) == [1]  # 7 of its 14 kWh
    site.plan()
    site.settings = settings_of(NIGHTLY_CAR.replace("14", str(energy_kwh)))
    site.controller.reconfigure(site.settings)
    assert site.plan().assets["car"].power_kw[:5].sum() == approx(left_kwh)


def on_spot_prices(window):
    spot = '[inputs.spot_price]\ntopic = "spot"\n[tariff.import]\nprice = 0.2\nspot_factor = 1\n'
    site = Running(HOURLY + spot + load("dish", 2, 120, window))
    site.plan()
    return site


def test_a_piece_does_not_start_on_a_plan_made_just_before_the_first_prices():
    site = on_spot_prices('"00:00", "06:00"')
    assert site.command("dish").reason == "Waiting for the first prices and readings"
    site.records.series["spot_price"] = Series(MONDAY, HOUR, np.array([0.3, 0.3, 0.3, 0.1, 0.1, 0.3]))
    assert site.run("dish", 6, HOUR) == [3, 4]


def test_a_piece_waits_only_a_little_for_prices_and_only_if_it_has_the_time():
    site = on_spot_prices('"00:00", "06:00"')
    assert [site.command("dish", after).mode for after in (0, 299, 1)] == ["off", "off", "on"]
    assert on_spot_prices('"00:00", "02:00"').command("dish").mode == "on"


def test_a_piece_waits_for_the_first_reading_of_another_asset():
    soc = '[inputs.battery_soc]\ntopic = "soc"\n'
    site = Running(DISH + soc + battery(), MONDAY + HOUR)
    site.plan()
    assert site.command("dish").reason == "Waiting for the first prices and readings"
    site.live["battery_soc"] = 10
    site.plan()
    assert "Waiting for the first" not in site.command("dish").reason


def test_the_reason_for_a_run_says_what_its_price_leaves_out():
    text = (
        HOURLY
        + "[tariff]\npeak_price_per_kw = 0.01\n"
        + CHEAP_NIGHT
        + load("dish", 2, 120, '"00:00", "02:00"')
    )
    site = Running(text)
    site.plan()
    assert site.command("dish").reason == (  # an hour at 0.40 and one at 0.10
        "Running at 0.250 per kWh on average, the cheapest time before Mon 02:00, counting the peak fee"
    )


def test_a_first_start_late_in_a_window_gives_a_car_what_still_fits():
    site = Running(NIGHTLY_CAR, MONDAY + 6 * HOUR)
    assert site.plan().assets["car"].power_kw[0] == approx(7)
    assert ("job_missed", "car") in codes(site.schedule)


def test_a_lower_daily_amount_does_not_cap_a_request():
    site = Running(NIGHTLY_CAR, MONDAY - HOUR)
    assert ask(site, "car", "set", energy_kwh=5).accepted
    assert ask(site, "car", energy_kwh=12, deadline=MONDAY + 7 * HOUR).accepted
    site.restart()
    assert site.plan().assets["car"].power_kw[:8].sum() == approx(12)
    assert "at most 14 kWh" in ask(site, "car", energy_kwh=15).reason


@pytest.mark.parametrize("restarts", [False, True])
def test_a_job_that_ends_short_is_reported_for_half_a_day(restarts):
    site = Running(NIGHTLY_CAR)
    assert site.run("car", 2, HOUR) == [1]
    site.controller.override(Override(MONDAY + 8 * HOUR, "car", "off"), site.now)
    site.command("car")
    if restarts:
        site.restart()
    site.command("car", after=6 * HOUR + 60)
    if restarts:
        site.restart()
    assert [each.message[:43] for each in site.controller.warnings(site.now)] == [
        "The run due by Mon 07:00 fell 7.0 kWh short"
    ]
    assert site.controller.warnings(site.now + 12 * HOUR) == []
