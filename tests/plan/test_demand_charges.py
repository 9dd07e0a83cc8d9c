"""Each form of demand charge: a month's bill worked out by hand, and the plans that it leads to."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.core.calendar import day_number
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.cycle.peaks import peaks_so_far
from edgeagent.plan.demand_charge import demand_charge
from edgeagent.plan.problem import PeaksSoFar
from tests.memory_records import MemoryRecords
from tests.plan.sites import HOUR, HOURLY, LOSSLESS, MONDAY, battery, problem, solved
from tests.support import at, site

JANUARY = Slots(at("2026-01-01T00:00+01:00"), 900, 31 * 96)
WORKING_HOURS = '[{ from = "07:00", to = "19:00", days = ["mon", "tue", "wed", "thu", "fri"] }]'
BANDS = "peak_steps = [[2, 125], [5, 190], [10, 300]]\n"
TODAY = day_number(site("").site.calendar.date_of(MONDAY))


def january_kw():
    """1 kW, but for these quarters of an hour. The 5th is a Monday."""
    grid_kw = np.ones(JANUARY.count)
    for start, powers_kw in {
        "05T08:00": [13],  # an hour of 4
        "05T17:00": [5, 5, 5, 5],  # an hour of 5 on the same day
        "06T18:45": [9, 7],  # hours of 3 and 2.5, and half hours of 5 and 4
        "07T02:00": [8, 8, 8, 8],  # at night
        "10T12:00": [7, 7, 7, 7],  # on a Saturday
        "12T12:00": [-6, -6, 5, 3],  # an hour of 2, since export does not count
    }.items():
        first = JANUARY.index(at(f"2026-01-{start}+01:00"))
        grid_kw[first : first + len(powers_kw)] = powers_kw
    return grid_kw


@pytest.mark.parametrize(
    ("keys", "bill"),
    [
        ("peak_price_per_kw = 4.5\npeak_min_kw = 2.5", 4.5 * 13),
        ("peak_price_per_kw = 4.5\npeak_min_kw = 15", 4.5 * 15),
        ("peak_price_per_kw = 10\npeak_minutes = 60", 10 * 8),
        (
            'peak_price_per_kw = 11\npeak_minutes = 30\npeak_periods = [{ from = "18:00", to = "21:00" }]',
            11 * 5,
        ),
        (
            f"peak_price_per_kw = 81\npeak_minutes = 60\npeak_count = 3\npeak_periods = {WORKING_HOURS}",
            27 * 10,
        ),
        ("peak_price_per_kw = 3\npeak_minutes = 60\npeak_count = 3", 8 + 7 + 5),
        (f"{BANDS}peak_minutes = 60\npeak_count = 3", 300),  # 6.7 kW
        (f"{BANDS}peak_minutes = 60\npeak_count = 5", 190),  # just 5 kW
        (BANDS, 300),  # above the last band
    ],
)
def test_a_month_s_bill(keys, bill):
    assert demand_charge(site(f"[tariff]\n{keys}"), JANUARY, january_kw()) == approx(bill)


def test_parts_of_two_months_pay_their_parts():
    slots = Slots(at("2026-01-31T00:00+01:00"), 900, 3 * 96)
    grid_kw = np.repeat([2.0, 3.0, 5.0], 96)
    settings = site("[tariff]\npeak_price_per_kw = 10\npeak_count = 3")
    assert demand_charge(settings, slots, grid_kw) == approx(20 / 31 + 40 * 2 / 28)


def test_the_history_gives_each_day_s_peak_and_the_open_interval():
    settings = site(
        '[tariff]\npeak_price_per_kw = 1\npeak_minutes = 60\n[inputs.grid]\ntopic = "g"\nunit = "kW"'
    )
    records = MemoryRecords(900)
    records.series["grid"] = Series(JANUARY.start, 900, january_kw())
    peaks = peaks_so_far(settings, records, at("2026-01-07T02:30+01:00"))
    assert list(peaks.daily_kw.values()) == [1, 1, 1, 1, 5, 3, 4]
    assert (peaks.interval_kwh, peaks.interval_hours) == (4, 0.5)


def car(kwh, closes="04:00", kw=11):
    return f'[loads.car]\nenergy_kwh = {kwh}\npower_kw = {kw}\nwindow = ["00:00", "{closes}"]\n'


def test_an_hourly_mean_allows_a_high_quarter():
    text = "[tariff]\npeak_price_per_kw = 10\npeak_min_kw = 3\npeak_minutes = 60\n" + car(10)
    power_kw = solved(problem(text, [0.1, 0.3, 0.3, 0.3] * 4, load_kw=0.5)).assets["car"].power_kw
    assert power_kw == approx([10, 0, 0, 0] * 4, abs=0.01)


def test_what_an_hour_has_left_unspent_is_planned_for_its_last_quarter():
    """The hour may have 3 kWh. Its first three quarters took 0.5, and the home takes 0.125 more."""
    text = "[tariff]\npeak_price_per_kw = 10\npeak_min_kw = 3\npeak_minutes = 60\n" + car(4)
    made = problem(text, [0.1] + [0.3] * 12, load_kw=0.5, start=MONDAY + 2700)
    assert solved(replace(made, peaks=PeaksSoFar({}, 0.5, 0.75))).assets["car"].power_kw[0] == approx(9.5)


@pytest.mark.parametrize("sure", [True, False])
def test_a_battery_shaves_the_peak_period_and_fills_fast_outside_it(sure):
    keys = 'peak_price_per_kw = 10\npeak_min_kw = 1\npeak_periods = [{ from = "02:00", to = "06:00" }]\n'
    made = problem(
        f"{HOURLY}[tariff]\n{keys}{battery(LOSSLESS)}", [0.3] * 6, [0, 0, 3, 3, 3, 3], soc=0, sure=sure
    )
    grid_kw = solved(made).grid_kw
    assert grid_kw[2:].max() < 1.01
    assert grid_kw[:2].sum() > 7.99


@pytest.mark.parametrize(
    ("earlier_kw", "today_kw", "power_kw"), [([9, 6, 4], 0, 4), ([9, 6, 4], 7, 7), ([9, 8, 7], 2, 7)]
)
def test_a_day_may_reach_the_lowest_peak_that_counts_or_its_own(earlier_kw, today_kw, power_kw):
    made = problem(
        f"{HOURLY}[tariff]\npeak_price_per_kw = 30\npeak_count = 3\n{car(12)}", [0.1, 0.3, 0.3, 0.3]
    )
    daily_kw = {TODAY - 1 - back: kw for back, kw in enumerate(earlier_kw)} | {TODAY: today_kw}
    schedule = solved(replace(made, peaks=PeaksSoFar(daily_kw)))
    assert (schedule.grid_kw[0], schedule.peak_target_kw(0)) == approx((power_kw, power_kw))


@pytest.mark.parametrize(("kwh", "next_fee", "first_kw"), [(16, 22, 5), (16, 20.5, 10), (24, 90, 10)])
def test_a_higher_band_is_taken_where_it_pays_or_is_needed(kwh, next_fee, first_kw):
    """The higher band moves 5 kWh to the cheap hour, which saves 1."""
    text = f"{HOURLY}[tariff]\npeak_steps = [[2, 10], [5, 20], [10, {next_fee}], [15, 99]]\n{car(kwh)}"
    assert solved(problem(text, [0.1, 0.3, 0.3, 0.3])).grid_kw[0] == approx(first_kw)


def test_one_high_day_leaves_the_others_less_of_a_band():
    """With 7 kW on one day, two more at 4 kW make a mean of 5."""
    text = f"{HOURLY}[tariff]\n{BANDS}peak_count = 3\n{car(12)}"
    made = replace(problem(text, [0.1, 0.3, 0.3, 0.3]), peaks=PeaksSoFar({TODAY - 1: 7}))
    assert solved(made).grid_kw[0] == approx(4)


def test_a_new_month_starts_afresh():
    start = at("2026-02-01T00:00+01:00") - DAY
    text = f"{HOURLY}[tariff]\npeak_price_per_kw = 30\n{car(12)}"
    schedule = solved(problem(text, [0.1] + [0.3] * 23 + [0.1] + [0.3] * 3, start=start, peak_so_far_kw=8))
    assert schedule.grid_kw[[0, DAY // HOUR]] == approx([8, 3])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"[tariff]\npeak_price_per_kw = 1\n{BANDS}", "either peak_price_per_kw or peak_steps"),
        ("[tariff]\npeak_count = 3", "peak_count needs peak_price_per_kw or peak_steps"),
        ("[tariff]\npeak_steps = [[5, 20], [2, 30]]", "both rise"),
        (f"{HOURLY}[tariff]\n{BANDS}peak_minutes = 30", r"peak_minutes \(30\).*site.step_minutes \(60\)"),
        (f"[tariff]\n{BANDS}peak_periods = [{{ price = 2 }}]", "price"),
    ],
)
def test_keys_that_do_not_fit_are_refused(text, words):
    with pytest.raises(UserError, match=words):
        site(text)
