import tracemalloc
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR, Quality, Series, Slots
from edgeagent.forecast import fit, predict
from edgeagent.forecast.errors import coverage
from edgeagent.forecast.types import Known
from edgeagent.tools.backtest.slots import Recording, backtest
from edgeagent.tools.importing import read_plain
from tests.forecast.simulated import (
    AMSTERDAM,
    START,
    assert_sound,
    changed,
    clock,
    codes,
    home,
    home_kw,
    issue,
    relative_error,
    substation,
)
from tests.support import DATA, at, needs_data

NOW = START + 60 * DAY  # a Friday


@pytest.mark.parametrize("step", [300, 900, 1800, 3600])
def test_a_week_of_habits_is_learnt_at_every_step(step):
    forecast, _ = issue(home(64, step), NOW + 13 * HOUR + step, hours=48)
    assert (forecast.model, codes(forecast)) == ("auto", [])
    assert relative_error(forecast.mean, home_kw(forecast.slots)) < 0.08


def test_daily_slots_are_forecast_too():
    hourly = substation(64)
    days = Slots(START, DAY, 64)
    site = replace(
        hourly,
        demand=hourly.demand.on(days),
        observed={"temperature": hourly.observed["temperature"].on(days)},
    )
    known = site.known_at(NOW, NOW + 3 * DAY)
    forecast = predict(fit(known), known, Slots(NOW, DAY, 3))
    assert forecast.model == "auto"
    assert relative_error(forecast.mean, site.demand.values[60:63]) < 0.06


def test_one_day_of_history_is_enough():
    forecast, _ = issue(home(3), START + DAY)
    assert (forecast.model, codes(forecast)) == ("auto", ["little_history"])
    assert relative_error(forecast.mean, home_kw(forecast.slots)) < 0.25
    assert (forecast.p90 > 1.1 * forecast.p50).all()


def test_a_new_heat_site_expects_more_demand_in_the_cold():
    site = substation(3)
    mild, _ = issue(site, START + DAY)
    site.observed["temperature"].values[24:] -= 8
    assert issue(site, START + DAY)[0].mean.mean() > mild.mean.mean() + 10  # truly 40 kW more


def test_a_timer_within_the_hour_is_kept():
    site = home(30, 900)
    site.demand.values[clock(site.demand.slots)[0] == 3.25] += 2
    forecast, _ = issue(site, START + 28 * DAY)
    assert forecast.mean[12:16] == pytest.approx([0.3, 2.3, 0.3, 0.3], rel=0.15)


@pytest.mark.parametrize("step", [900, 3600])
def test_the_band_holds_about_four_slots_in_five(step):
    site = home(90, step, noise=0.5)
    model = fit(site.known_at(NOW, NOW))
    held = []
    for now in range(NOW, NOW + 20 * DAY, 17 * HOUR):
        forecast = predict(model, site.known_at(now, now), Slots.covering(now, now + 2 * DAY, step))
        held.append(coverage(site.demand.on(forecast.slots).values, forecast.p10, forecast.p90))
    assert 0.75 < np.mean(held) < 0.87


def test_a_public_holiday_is_forecast_as_a_day_off():
    easter_monday = at("2025-04-21T00:00:00+02:00")
    site = home(110)
    assert issue(site, easter_monday)[0].mean[10:14] == pytest.approx(1, abs=0.15)
    assert issue(site, easter_monday + DAY)[0].mean[10:14] == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Amsterdam", "2025-03-30T00:00:00+01:00"),
        ("Europe/Amsterdam", "2025-10-26T00:00:00+02:00"),
        ("Australia/Adelaide", "2025-04-06T00:00:00+10:30"),
    ],
)
@pytest.mark.parametrize("days_later", [-1, 1])
def test_the_evening_peak_follows_the_local_clock_through_a_change(zone, change, days_later):
    site = home(45, 1800, start=at(change) - 40 * DAY, calendar=Calendar(zone))
    forecast, _ = issue(site, at(change) + days_later * DAY, hours=60)
    hour, _ = clock(forecast.slots, site.calendar)
    np.testing.assert_array_equal(forecast.mean > 1.25, (hour >= 18) & (hour < 20))


def test_an_absence_is_followed_and_then_forgotten():
    site = changed(home(75), NOW - 10 * DAY, NOW + 4 * DAY, lambda kw: 0.1 + kw / 100)
    assert issue(site, NOW - 7 * DAY)[0].p50.max() < 0.45
    back, _ = issue(site, NOW + 6 * DAY)
    assert relative_error(back.p50, home_kw(back.slots)) < 0.2


def test_the_latest_readings_correct_the_rest_of_the_day():
    site = substation(64)
    drift = np.convolve(np.random.default_rng(3).normal(0, 0.03, 64 * 24), np.ones(24), "same")
    site = changed(site, START, site.demand.end, lambda kw: kw * (1 + drift))
    noon = NOW + 12 * HOUR
    model = fit(site.known_at(NOW, NOW + DAY))
    plain, raised = (
        predict(model, each.known_at(noon, noon + 2 * DAY), Slots(noon, HOUR, 12))
        for each in (site, changed(site, noon - 4 * HOUR, noon, lambda kw: 1.2 * kw))
    )
    rise = raised.mean / plain.mean - 1
    assert 0.1 < rise[0] < 0.25 and 0 < rise[-1] < rise[0]
    assert plain.p90[0] - plain.p10[0] < plain.p90[-1] - plain.p10[-1]


@pytest.mark.parametrize("silent_hours", [5, 72, 24 * 50])
def test_a_meter_that_fell_silent_is_forecast_from_what_came_before(silent_hours):
    now = NOW + 30 * DAY
    forecast, _ = issue(changed(home(94, 900), now - silent_hours * HOUR, now, lambda _: np.nan), now, 48)
    assert forecast.model == "auto"
    assert relative_error(forecast.mean, home_kw(forecast.slots)) < 0.15


def test_filled_slots_and_a_wild_reading_teach_nothing():
    site = changed(home(64), NOW - 9 * DAY, NOW - 2 * DAY, lambda _: 0.5)
    quality = np.where(site.demand.values == 0.5, Quality.FILLED, Quality.MEASURED).astype(np.uint8)
    site = changed(site, NOW - 20 * DAY, NOW - 20 * DAY + HOUR, lambda _: 65535.0)
    forecast, _ = issue(replace(site, demand=replace(site.demand, quality=quality)), NOW)
    assert relative_error(forecast.mean, home_kw(forecast.slots)) < 0.12


def test_heat_follows_the_weather_forecast_for_two_days():
    forecast, actual = issue(substation(64, 900), NOW + 9 * HOUR, hours=48)
    assert relative_error(forecast.mean, actual) < 0.05  # the noise alone is 0.024


def test_the_heating_season_begins_and_ends():
    on, off = START + 30 * DAY, START + 70 * DAY
    site = changed(changed(substation(80), START, on, lambda _: 0), off, off + 10 * DAY, lambda _: 0)
    assert issue(site, on - DAY)[0].p90.max() < 0.01
    first_week, actual = issue(site, on + 3 * DAY)
    assert relative_error(first_week.p50, actual) < 0.3
    assert issue(site, off + 3 * DAY)[0].p50.mean() < 0.15 * actual.mean()


def test_the_unit_does_not_matter():
    site = substation(42)
    small, large = (
        issue(changed(site, START, NOW, lambda kw, by=by: kw * by), START + 40 * DAY)[0] for by in (1, 2**20)
    )
    assert large.mean / 2**20 == pytest.approx(small.mean, rel=1e-3)


@pytest.mark.slow
def test_a_fit_on_800_days_of_five_minute_slots_stays_within_its_memory():
    site = substation(803, 300)
    site.observed["irradiance"] = site.observed["wind"] = site.observed["temperature"]
    known = site.known_at(START + 800 * DAY, START + 803 * DAY)
    fit(replace(known, demand=known.demand.before(START + 9 * DAY)))  # imports are not the fit's
    tracemalloc.start()
    model = fit(known)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.name == "auto"
    assert peak_bytes < 15 * 2**20


@given(
    kind=st.sampled_from(["load", "heat", "pv"]),
    step=st.sampled_from([300, 900, 3600]),
    runs=st.lists(
        st.tuples(st.sampled_from([0, 0, 1e-7, 0.4, 3, 1e7, -2, np.nan, np.nan]), st.integers(1, 90)),
        max_size=6,
    ),
    start_hour=st.integers(0, 365 * 24),
    air_hours=st.none() | st.integers(0, 500),
    wait_hours=st.sampled_from([0, 0, 7, 200]),
)
@pytest.mark.slow
def test_no_history_however_odd_makes_it_fail(kind, step, runs, start_hour, air_hours, wait_hours):
    start = START + start_hour * HOUR
    values = np.array([value for value, hours in runs for _ in range(hours * HOUR // step - 1)], float)
    weather = (
        {}
        if air_hours is None
        else dict.fromkeys(
            ["temperature", "irradiance"], Series(start, step, np.full(air_hours * HOUR // step, 5.0))
        )
    )
    known = Known(Series(start, step, values), AMSTERDAM, kind, weather)
    first = known.demand.end + wait_hours * HOUR
    forecast = predict(fit(known), known, Slots.covering(first, first + 2 * DAY, step))
    assert_sound(forecast)
    assert not {"model_failed", "model_fallback"} & set(codes(forecast))
    assert forecast.model == "auto" or np.isfinite(values).sum() * step < 2 * DAY


@needs_data
@pytest.mark.slow
def test_on_a_measured_network_it_has_far_less_error_than_yesterday():
    columns = read_plain(DATA / "heat" / "heat_pulsg_66flats.csv", "Europe/Berlin")
    site = Recording(
        columns["heat_kw"], Calendar("Europe/Berlin", "DE"), "heat", {"temperature": columns["temperature_c"]}
    )
    auto, yesterday = (
        backtest(site, name, None, date(2020, 10, 10), date(2020, 10, 30)) for name in ("auto", "yesterday")
    )
    assert auto.errors.rmse < 0.8 * yesterday.errors.rmse


def test_the_repeated_hour_is_forecast_rather_than_taken_as_seen():
    again = at("2025-10-26T02:00:00+01:00")
    forecast, _ = issue(home(32, start=again - 30 * DAY), again)
    assert forecast.p10[0] < forecast.p50[0] < forecast.p90[0]
