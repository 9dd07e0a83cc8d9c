"""Wrong weather forecasts, unusual days and snow, on simulated sites."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.forecast import fit, predict
from edgeagent.forecast.feed_bias import without_bias
from edgeagent.forecast.steps import unstepped
from edgeagent.forecast.types import Known
from edgeagent.tools.backtest.slots import Recording, backtest
from tests.support import at

UTC, START = Calendar("UTC"), at("2026-01-05T00:00+00:00")
HOURS = np.arange(100 * 24)


def hourly(values):
    return Series(START, HOUR, np.asarray(values, float))


def drifting(seed, memory):
    """Noise with a deviation of 1, of which each hour keeps a share of the last."""
    values = np.convolve(np.random.default_rng(seed).normal(size=len(HOURS)), memory ** np.arange(300))
    return values[: len(HOURS)] / values[: len(HOURS)].std()


def next_day(known):
    return predict(fit(known), known, Slots(known.demand.end, HOUR, 24))


AIR_C = 3 + 4 * drifting(1, 0.98) + 2 * np.sin(HOURS * np.pi / 12)
HEAT_KW = 10 * (17 - AIR_C) * (1 + 0.02 * drifting(2, 0))
FEED_C = AIR_C + 2 + 1.3 * drifting(3, 0.9)
TOWN = Recording(
    hourly(HEAT_KW), UTC, "heat", {"temperature": hourly(AIR_C)}, {"temperature": hourly(FEED_C)}
)


def test_the_feed_is_corrected_by_the_sensor_s_past():
    sun = 300 * np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0)
    site = replace(
        TOWN,
        observed={"temperature": hourly(AIR_C), "irradiance": hourly(sun)},
        forecasts={"temperature": hourly(AIR_C + 2), "irradiance": hourly(1.25 * sun)},
    )
    weather = without_bias(site.known_at(START + 60 * DAY, START + 61 * DAY)).weather
    assert weather["temperature"].values[-24:] == approx(AIR_C[60 * 24 : 61 * 24], abs=0.1)
    assert weather["irradiance"].values[-24:] == approx(sun[:24], abs=2)


@pytest.mark.slow
def test_bands_hold_the_weather_forecast_s_own_error_and_a_sensor_helps():
    first = UTC.date_of(START + 50 * DAY)
    both, alone = (backtest(each, first=first, refit_days=7) for each in (TOWN, replace(TOWN, observed={})))
    assert 0.7 < both.coverage < 0.9  # errors that drift for days make 50 days a small sample
    assert both.median_errors.mae < alone.median_errors.mae


def test_with_no_stored_forecasts_the_band_allows_for_a_usual_error():
    """1.7 degrees are 17 kW. The site's own noise is a fifth of that."""
    new_feed = np.where(HOURS >= 99 * 24, AIR_C, np.nan)
    made = next_day(
        replace(TOWN, forecasts={"temperature": hourly(new_feed)}).known_at(
            START + 99 * DAY, START + 100 * DAY
        )
    )
    assert (made.p90 - made.p50)[6:].mean() == approx(17, abs=4)
    assert made.warnings == ()


def home_kw():
    evening = 1.2 * np.exp(-((HOURS % 24 - 19) ** 2) / 4.5)
    return (0.4 + evening) * np.random.default_rng(4).gamma(8, 1 / 8, len(HOURS))


@pytest.mark.parametrize(("kw", "hours"), [(7.5, 4), (3.7, 8), (22, 1)])
def test_one_unmetered_charge_is_not_expected_again(kw, hours):
    usual, charged = (
        next_day(Known(hourly(home_kw() + add * (len(HOURS) - hours <= HOURS)), UTC)) for add in (0, kw)
    )
    assert charged.mean.sum() < usual.mean.sum() + 3


def test_a_charge_every_night_is_learnt_within_two_weeks():
    new_habit = 7.0 * ((HOURS >= 86 * 24) & (HOURS % 24 < 4))
    assert next_day(Known(hourly(home_kw() + new_habit), UTC)).mean[:4].mean() > 5


@pytest.mark.parametrize(("back_days", "right_kwh"), [(1, 14.1), (0, 3.6)])
def test_the_day_after_a_return_is_a_usual_one(back_days, right_kwh):
    away = (HOURS >= 85 * 24) & ((100 - back_days) * 24 > HOURS)
    made = next_day(Known(hourly(np.where(away, 0.15 * home_kw() ** 0.05, home_kw())), UTC))
    assert made.mean.sum() == approx(right_kwh, abs=1.5)


def panels(covered):
    """The last day is the one to forecast, and the feed promises sun for it."""
    clearness = np.r_[np.random.default_rng(5).uniform(0.3, 1, 99), 0.9][HOURS // 24]
    feed_kw = 4 * np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0).round(9) * clearness
    output = hourly(np.where(np.isin(HOURS // 24, covered), 0, feed_kw * (1 + 0.1 * drifting(6, 0.8))))
    site = Recording(output, UTC, "pv", forecasts={"pv": hourly(feed_kw)})
    return site, feed_kw[-24:].sum()


@pytest.mark.parametrize(("covered", "share"), [([96, 97, 98], 0.22), ([98], 0.4), ([95, 96, 97], 1)])
def test_snow_is_expected_to_stay_and_is_forgotten_once_it_has_gone(covered, share):
    site, promised_kwh = panels(covered)
    made = next_day(site.known_at(START + 99 * DAY, START + 100 * DAY))
    assert made.mean.sum() / promised_kwh == approx(share, rel=0.15)
    assert [each.code for each in made.warnings] == ["pv_covered"] * (share < 1)


def test_an_irradiance_sensor_does_not_change_a_pv_forecast():
    site, _ = panels([])
    site = replace(site, forecasts={"irradiance": hourly(200 * site.forecasts["pv"].values)})
    sensed = replace(site, observed={"irradiance": hourly(200 * site.demand.values)})
    alone, both = (next_day(each.known_at(START + 99 * DAY, START + 100 * DAY)) for each in (site, sensed))
    assert (both.mean, both.p90) == (approx(alone.mean), approx(alone.p90))


@pytest.mark.parametrize("minutes", [60, 30])
def test_steps_become_the_sun_s_curve_with_the_same_means(minutes):
    curve = np.sin((np.arange(288) + 0.5 - 72) * np.pi / 144).clip(0) ** 2
    means = curve.reshape(-1, minutes // 5).mean(axis=1)
    found, untouched = unstepped(np.array([np.repeat(means, minutes // 5), curve]), 300)
    assert found == approx(curve, abs=0.02)
    assert found.reshape(len(means), -1).mean(axis=1) == approx(means)
    assert untouched.tolist() == curve.tolist()
