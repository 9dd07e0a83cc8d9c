from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.config import parse_settings
from edgeagent.cycle.schedule_message import ScheduleMessage, schedule_message
from edgeagent.plan.problem import Run
from edgeagent.plan.tariff import rate_prices
from tests.plan.sites import (
    HOUR,
    HOURLY,
    MONDAY,
    battery,
    codes,
    load,
    outlooks,
    plan,
    problem,
    solved,
    with_asset,
)
from tests.support import at

SPLIT = "interruptible = true\n"
CAR = '[loads.car]\npower_kw = 7\nmin_power_kw = 2\nwindow = ["00:00", "04:00"]\n'


def power(text, buy, name, **more):
    return solved(problem(text, buy, **more)).assets[name].power_kw


def test_a_job_of_100_minutes_is_one_piece_of_7_slots_with_the_right_energy():
    found = power(load("dish", 1.8, 100, '"00:00", "03:00"'), [0.4] * 3 + [0.1] * 7 + [0.4] * 2, "dish")
    assert found == approx([0] * 3 + [1.8] * 6 + [1.2] + [0] * 2)


def test_a_profile_puts_its_heavy_part_in_the_cheap_hour():
    text = HOURLY + "[loads.washer]\nprofile_kw = [0.2, 0.2, 2, 2]\nprofile_step_minutes = 30\n"
    text += 'window = ["0:00", "4:00"]'
    assert power(text, [0.3, 0.4, 0.1, 0.2], "washer") == approx([0, 0.2, 2, 0])


def test_a_job_follows_another_even_if_both_want_the_same_hour():
    text = (
        HOURLY
        + load("dryer", 3, 60, '"0:00", "4:00"', 'after = "washer"')
        + load("washer", 1, 60, '"0:00", "4:00"')
    )
    demand = solved(problem(text, [0.4, 0.3, 0.1, 0.2])).assets
    assert demand["washer"].power_kw == approx([0, 1, 0, 0])
    assert demand["dryer"].power_kw == approx([0, 0, 3, 0])


def test_an_interruptible_load_takes_the_cheapest_slots_and_stops_when_done():
    text = HOURLY + battery() + load("boiler", 3, 150, '"0:00", "5:00"', SPLIT)
    assert power(text, [0.1, 0.4, 0.1, 0.4, 0.11], "boiler", soc=10) == approx([3, 0, 3, 0, 1.5])


@pytest.mark.parametrize(
    ("least", "expected"),
    [
        ("", [1, 0, 1, 0, 0, 0]),
        ("min_on_minutes = 120", [0, 0, 0, 0, 1, 1]),
        ("min_off_minutes = 120", [1, 0, 0, 0, 1, 0]),
    ],
)
def test_least_times_on_and_off(least, expected):
    text = HOURLY + load("boiler", 1, 120, '"0:00", "6:00"', SPLIT + least)
    assert power(text, [0.1, 0.9, 0.11, 0.9, 0.2, 0.25], "boiler") == approx(expected)


def test_a_car_charges_between_its_least_and_highest_power():
    assert power(HOURLY + CAR + "energy_kwh = 10", [0.3, 0.1, 0.4, 0.2], "car") == approx([0, 7, 0, 3])
    assert power(HOURLY + CAR + "energy_kwh = 8", [0.2, 0.1, 0.4, 0.4], "car") == approx([2, 6, 0, 0])


def test_a_car_takes_the_solar_surplus():
    found = power(HOURLY + CAR + "energy_kwh = 7", [0.3] * 4, "car", pv_kw=[0, 3, 4, 0], sell=0.05)
    assert found == approx([0, 3, 4, 0])


def test_a_car_that_cannot_fill_gets_all_that_the_connection_gives():
    schedule = solved(
        problem(f"{HOURLY}[grid]\nimport_limit_kw = 5\n{CAR}energy_kwh = 25", [0.3] * 4, load_kw=1)
    )
    assert schedule.assets["car"].power_kw == approx([4] * 4)
    assert "9.0 kWh short" in schedule.warnings[0].message


def test_a_window_that_is_too_short_is_named_and_the_rest_is_planned():
    text = HOURLY + load("dish", 2, 120, '"1:00", "2:00"') + load("pump", 1, 60, '"0:00", "4:00"')
    schedule = solved(problem(text, [0.4, 0.4, 0.4, 0.1]))
    assert schedule.assets["dish"].runs == (Run(MONDAY + HOUR, MONDAY + 3 * HOUR),)
    assert schedule.assets["pump"].power_kw == approx([0, 0, 0, 1])
    assert codes(schedule) == {("job_missed", "dish")}
    assert "window is too short" in schedule.warnings[0].message


def test_a_job_is_missed_before_the_import_limit_bends():
    schedule = solved(
        problem(
            f"{HOURLY}[grid]\nimport_limit_kw = 1.99\n" + load("dish", 2, 60, '"0:00", "2:00"'), [0.3] * 2
        )
    )
    assert schedule.grid_kw == approx([0, 0])
    assert codes(schedule) == {("job_missed", "dish")}


def test_a_job_may_lean_on_the_battery_to_keep_the_limit():
    text = f"{HOURLY}[grid]\nimport_limit_kw = 3\n{battery()}" + load("oven", 4, 60, '"2:00", "3:00"')
    schedule = solved(problem(text, [0.3] * 4, load_kw=1, soc=10, sure=False))
    assert schedule.assets["oven"].power_kw == approx([0, 0, 4, 0])
    assert schedule.grid_kw.max() < 3.001


def test_equal_input_gives_the_same_plan():
    rng = np.random.default_rng(1)
    text = battery() + load("dish", 2, 90) + load("boiler", 3, 240, more=SPLIT)
    made = problem(text, rng.uniform(0.1, 0.4, 96), rng.uniform(0, 2, 96), sure=False)
    first, second = plan(made), plan(replace(made))
    assert first.grid_kw.tolist() == second.grid_kw.tolist()
    assert first.assets["home"].commanded == second.assets["home"].commanded


@pytest.mark.parametrize(("other_price", "start_hour"), [(0.298, 2), (0.25, 0)])
def test_a_planned_job_moves_only_for_a_clear_gain(other_price, start_hour):
    made = problem(HOURLY + load("dish", 2, 60, '"0:00", "4:00"'), [other_price, 0.3, 0.3, 0.3])
    before = replace(made.assets["dish"].jobs[0], planned=(Run(MONDAY + 2 * HOUR, MONDAY + 3 * HOUR),))
    assert (
        solved(with_asset(made, "dish", jobs=(before,))).assets["dish"].runs[0].start
        == MONDAY + start_hour * HOUR
    )


@pytest.mark.parametrize(
    ("zone", "midnight", "hours", "cheap_from"),
    [
        ("Europe/Amsterdam", "2026-03-29T00:00+01:00", 23, "2026-03-29T06:00:00+02:00"),
        ("Europe/Amsterdam", "2026-10-25T00:00+02:00", 25, "2026-10-25T06:00:00+01:00"),
        ("Australia/Sydney", "2026-04-05T00:00+11:00", 25, "2026-04-05T06:00:00+10:00"),
        ("Australia/Sydney", "2026-10-04T00:00+10:00", 23, "2026-10-04T06:00:00+11:00"),
    ],
)
def test_windows_and_tariffs_follow_the_local_clock_through_its_changes(zone, midnight, hours, cheap_from):
    text = '[tariff.import]\nprice = 0.4\nperiods = [{ from = "06:00", to = "07:00", price = 0.1 }]\n'
    text += load("dish", 2, 60) + load("pump", 1, 60 * 8, '"0:00", "8:00"', SPLIT)
    settings = parse_settings(f'[site]\nname = "x"\ntimezone = "{zone}"\n{text}')
    made, calendar = problem(text, [0] * 4 * hours, start=at(midnight)), settings.site.calendar
    made = replace(
        made,
        settings=settings,
        assets=outlooks(settings, 50, made.now, made.slots.end),
        prices=replace(made.prices, buy=rate_prices(settings.tariff.import_rate, calendar, made.slots)),
    )
    saved = schedule_message(solved(made), calendar).model_dump_json()
    message = ScheduleMessage.model_validate_json(saved)
    assert [run.start for run in message.loads["dish"].runs] == [cheap_from]
    assert sum(message.loads["pump"].power_kw) / 4 == approx(min(8, hours - 16))
    assert message.model_dump_json() == saved
