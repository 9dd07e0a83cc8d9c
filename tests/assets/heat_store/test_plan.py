"""The tank holds 1 kWh for each degree, from 40 to 50, and keeps a quarter of an hour's demand in hand."""

import math

from pytest import approx

from tests.plan.sites import HOURLY, TANK, codes, load, problem, solved, with_tank

DRAWN = HOURLY + TANK + "daily_draw_kwh = 1\n"


def test_it_heats_in_the_cheap_hour_for_the_dear_ones():
    schedule = solved(
        with_tank(problem(DRAWN + "min_on_minutes = 0", [0.1, 0.4, 0.4, 0.1]), 40, [0, 1, 2, 0])
    )
    assert schedule.assets["tank"].power_kw == approx([3.5, 0, 0, 0])
    assert schedule.assets["tank"].temperature_c == approx([43.5, 42.5, 40.5, 40.5])
    assert schedule.grid_kw == approx([3.5, 0, 0, 0])


def test_it_keeps_enough_for_a_high_demand_day():
    made = with_tank(problem(DRAWN, [0.1, 0.4, 0.1, 0.1]), 40, [0, 1, 0, 0], high_kw=[0, 7, 0, 0])
    assert solved(made).assets["tank"].temperature_c[0] == approx(44)  # full power beforehand


def test_a_tank_that_starts_too_cold_recovers_at_any_price():
    schedule = solved(with_tank(problem(DRAWN, [0.9, 0.9, 0.1, 0.1]), 34, 0))
    assert schedule.assets["tank"].temperature_c[:2] == approx([38, 40])
    assert codes(schedule) == {("store_cold", "tank")}
    assert "warm again by Mon 02:00" in schedule.warnings[0].message


def test_standing_loss_follows_newton_s_law_of_cooling():
    made = with_tank(problem(DRAWN + "loss_kwh_per_day = 7.2", [0.3] * 10), 50, 0)  # 0.01 kW for each degree
    assert solved(made).assets["tank"].temperature_c[-1] == approx(20 + 30 * math.exp(-0.1))


def test_a_heat_pump_runs_when_it_is_mild():
    text = DRAWN + 'source = "heat_pump"\ncop = [[0, 2], [10, 4]]'
    made = with_tank(problem(text, [0.3, 0.3, 0.3]), 40, [0, 0, 4], cop=[2, 4, 2])
    assert solved(made).assets["tank"].power_kw == approx([0, 1.25, 0], abs=0.1)


def test_network_heat_has_its_own_price_and_limit_and_is_no_import():
    text = DRAWN + 'source = "network"\ntariff = { price = 0.1 }'
    schedule = solved(with_tank(problem(text, [0.3] * 4), 40, [0, 0, 6, 0], price=[0.05, 0.1, 0.2, 0.05]))
    assert schedule.assets["tank"].power_kw == approx([4, 3.5, 0, 0])
    assert schedule.grid_kw == approx([0] * 4)
    assert schedule.cost == approx(0.55)


def test_comfort_comes_before_a_job():
    text = f"{DRAWN}[grid]\nimport_limit_kw = 4\n" + load("dish", 2, 60, '"0:00", "1:00"')
    schedule = solved(with_tank(problem(text, [0.3] * 2), 40, 4))
    assert schedule.assets["tank"].power_kw == approx([4, 4])
    assert codes(schedule) == {("job_missed", "dish")}
