"""The level at which a month's peak is defended, and how often a battery changes its mode."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.load.types import Job
from edgeagent.core.series import DAY
from edgeagent.plan import planner
from tests.plan.sites import HOUR, HOURLY, LOSSLESS, MONDAY, battery, modes, plan, problem, solved, with_asset

CAR = '[loads.car]\nenergy_kwh = 20\npower_kw = 11\nwindow = ["00:00", "10:00"]\n'


def peak(per_kw):
    return f"{HOURLY}[tariff]\npeak_price_per_kw = {per_kw}\n"


def test_the_level_delivers_what_is_due_with_a_reserve():
    """20 kWh in 10 hours are 2 kW, and 2.3 with the reserve, beside the home's 1."""
    schedule = solved(problem(peak(50) + CAR, [0.1] * 2 + [0.3] * 22, load_kw=1, sure=False))
    assert (schedule.peak_target_kw(0), schedule.grid_kw.max()) == approx((3.3, 3), abs=0.01)


def test_the_peak_so_far_is_not_filled_to_the_brim():
    made = problem(peak(50) + CAR, [0.1] * 2 + [0.3] * 22, load_kw=1, sure=False, peak_so_far_kw=5.6)
    schedule = solved(made)
    assert (schedule.peak_target_kw(0), schedule.grid_kw.max()) == approx((5.6, 5), abs=0.01)


def test_a_peak_that_the_home_may_make_later_is_not_spent_now():
    load_kw = np.where(np.arange(24) == 19, 8, 1)
    assert solved(problem(peak(50) + CAR, [0.1] * 2 + [0.3] * 22, load_kw, sure=False)).peak_target_kw(0) < 4


@pytest.mark.parametrize(
    ("day", "usual_spread", "requested", "level_kw"),
    [(0, 1, False, 12.5), (20, 1, False, 3.3), (0, 0.005, False, 3.3), (0, 1, True, 3.3)],
    ids=["early in the month", "near its end", "on an unusual day", "for one request"],
)
def test_the_level_is_raised_where_the_rest_of_the_month_pays_for_it(day, usual_spread, requested, level_kw):
    """A kW more moves 2 kWh a night from 0.3 to 0.1. That earns a charge of 3 back in about nine nights."""
    start, buy = MONDAY + day * DAY, ([0.1] * 2 + [0.3] * 22) * 2
    made = problem(peak(3) + CAR, buy, 1, start=start, sure=False, usual_price_spread=usual_spread)
    if requested:
        made = with_asset(
            made, "car", jobs=(Job("#1", "extra", "car", start + DAY, start + DAY + 10 * HOUR, 20),)
        )
    assert solved(made).peak_target_kw(0) == approx(level_kw, abs=0.01)


def test_an_empty_battery_in_the_last_cheap_hour_does_not_speak_for_the_month():
    """On a whole night, 4 kW fill it. Tonight a higher level would gain 0.3 for each kW, but only once."""
    text = peak(3) + "peak_min_kw = 4\n" + battery(LOSSLESS)
    buy = np.roll(([0.1] * 4 + [0.4] * 20) * 2, -3)
    made = problem(text, buy, 1, soc=0, sure=False, usual_price_spread=1)
    assert solved(made).peak_target_kw(0) == approx(4)


def test_the_level_is_one_that_the_battery_can_hold_on_most_days():
    """Half of the days draw 6 kW for four hours. With its 10 kWh, the battery holds 3.5 kW through that."""
    heavy = np.r_[[6.0] * 4, [1.0] * 20]
    scenarios = np.array([heavy, np.ones(24)] * 3)
    made = problem(
        peak(50) + battery(LOSSLESS), [0.3] * 24, scenarios.mean(axis=0), soc=100, scenarios=scenarios
    )
    assert 3.5 <= solved(made).peak_target_kw(0) < 3.75


def test_a_level_is_defended_even_if_the_optimiser_fails(monkeypatch):
    monkeypatch.setattr(planner, "optimise", lambda *_: 1 / 0)
    schedule = plan(problem(peak(50) + CAR, [0.3] * 24, load_kw=1, sure=False))
    assert schedule.fallback and isinstance(schedule.error, ZeroDivisionError)
    assert schedule.peak_target_kw(0) == approx(1 + 1.15 * 20 / 9.5)


@pytest.mark.parametrize("more", ["", 'modes = ["self_consume", "hold", "charge"]'])
@pytest.mark.parametrize(("swing", "changes"), [(0.004, range(3)), (0.1, range(12, 25))])
def test_a_change_of_mode_has_to_pay_for_itself(more, swing, changes):
    """Its 3 kWh cover half of the quarter hours. Each dearer one gains a quarter of the swing."""
    buy = 0.3 + swing * (np.arange(24) % 2)
    text = battery(LOSSLESS + "grid_charge = false\n" + more)
    planned = modes(solved(problem(text, buy, load_kw=1, soc=30, sure=False, end_soc_pct=0)))
    assert sum(a != b for a, b in pairwise(planned)) in changes


@pytest.mark.parametrize("present", ["hold", "self_consume"])
def test_a_battery_stays_in_its_present_mode_where_either_will_do(present):
    made = problem(battery(LOSSLESS), [0.3] * 6 + [0.302] * 18, 1, soc=30, sure=False, end_soc_pct=0)
    assert modes(solved(with_asset(made, "home", mode=present)))[0] == present


def test_the_level_is_one_that_the_battery_has_the_power_to_hold():
    """It has ten times the energy for an hour at 8 kW that comes on most days, but takes off only 1 kW."""
    made = problem(peak(50) + battery(LOSSLESS, kw=1), [0.3] * 24, 2, soc=100, sure=False)
    made = replace(made, scenarios=np.tile(np.where(np.arange(24) == 18, 8.0, 2.0), (5, 1)))
    assert solved(made).peak_target_kw(0) == approx(7, abs=0.3)
