"""Meters that give only totals, meters that see power sent back, and PV on its first day. All simulated."""

import numpy as np
import pytest
from pytest import approx

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR, Quality, Series, Slots
from edgeagent.forecast import fit, predict
from edgeagent.forecast.types import Known
from edgeagent.tools.gas.nomination import nominate
from tests.support import at

UTC, START = Calendar("UTC"), at("2026-05-04T00:00Z")
HOURS = np.arange(32 * 24)
CLEAR = np.sin((HOURS % 24 - 5.5) * np.pi / 12).clip(0) ** 2


def forecast(known, model="auto", hours=24):
    made = predict(fit(known, model), known, Slots(known.demand.end, HOUR, hours))
    return made, [each.code for each in made.warnings]


def daily_totals(kind):
    means = np.random.default_rng(0).uniform(2.4, 2.6, 30).repeat(24)
    return Known(Series(START, HOUR, means, np.full(len(means), Quality.FILLED, np.uint8)), UTC, kind)


@pytest.mark.parametrize(("kind", "night_kw"), [("feeder", 2.5), ("load", 1.5), ("pv", 0)])
def test_daily_totals_are_forecast_on_a_stated_shape(kind, night_kw):
    made, codes = forecast(daily_totals(kind))
    assert (made.mean.sum(), codes) == (approx(60, rel=0.04), ["totals_only"])
    assert made.mean[2] == approx(night_kw, abs=0.15)


def test_daily_totals_can_be_nominated():
    day = UTC.date_of(START + 31 * DAY)
    assert nominate(daily_totals("gas"), day).total.mean == approx(60, rel=0.04)


def test_one_long_gap_does_not_flatten_a_shape_that_was_measured():
    values = np.where(HOURS < 6 * 24, 1 + 2 * (HOURS % 24 == 19), 1.083)
    quality = np.where(HOURS < 6 * 24, 0, Quality.FILLED).astype(np.uint8)
    made, codes = forecast(Known(Series(START, HOUR, values, quality), UTC, "feeder"))
    assert (made.mean[19], codes) == (approx(3, abs=0.3), ["readings_stale"])


@pytest.mark.parametrize("model", ["auto", "weekday_mean", "hw_additive"])
@pytest.mark.parametrize("kind", ["load", "feeder"])
@pytest.mark.parametrize("tomorrow", [0.2, 1])
def test_net_demand_follows_the_sun_below_zero(model, kind, tomorrow):
    sun = 800 * CLEAR * np.r_[np.random.default_rng(1).uniform(0.2, 1, 30), tomorrow, 1].repeat(24)
    net_kw = 90 * np.random.default_rng(2).uniform(0.95, 1.05, len(sun)) - 0.5 * sun
    known = Known(Series(START, HOUR, net_kw[:720]), UTC, kind, {"irradiance": Series(START, HOUR, sun)})
    made, codes = forecast(known, model)
    assert (made.mean, codes) == (approx(net_kw[720:744], abs=15), [])


def test_a_home_that_is_negative_at_night_is_not_taken_to_send_back():
    made, codes = forecast(Known(Series(START, HOUR, CLEAR - 0.4), UTC, "load"))
    assert (made.p10.min(), codes) == (0, ["negative_demand"])


@pytest.mark.parametrize(("first", "issued"), [(13, 23), (10, 24 + 2)])
def test_the_first_hours_scale_the_irradiance_feed_for_the_hours_not_seen(first, issued):
    output, feed = Series(START, HOUR, 6 * CLEAR), Series(START, HOUR, 700 * CLEAR)
    known = Known(
        output.between(START + first * HOUR, START + issued * HOUR), UTC, "pv", {"irradiance": feed}
    )
    made, codes = forecast(known)
    assert made.mean == approx(6 * CLEAR[issued : issued + 24], abs=0.3)
    assert codes in (["no_history"], ["little_history"])


def test_the_first_slot_of_a_new_register_is_not_taken_for_a_total():
    first = Series(START, HOUR, np.array([40.0]), np.array([Quality.FILLED], np.uint8))
    assert "totals_only" not in forecast(Known(first, UTC, "heat"))[1]
