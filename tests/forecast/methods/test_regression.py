from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import approx_fprime
from scipy.signal import lfilter

from edgeagent.core.calendar import Calendar
from edgeagent.forecast.methods import linear, neural
from edgeagent.forecast.methods.hourly import random_walk_filter
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.registry import make_method
from edgeagent.forecast.types import CannotForecast
from tests.forecast.methods.simulated import air, hourly, run

ROLES = ["temperature", "irradiance", "wind", "humidity"]
BY_WEEKDAY = np.array([50, 40, 40, 40, 35, 20, 10])


def slow(hours, share):
    flat = hours.ravel()
    return lfilter([share], [1, share - 1], flat, zi=[(1 - share) * flat[0]])[0].reshape(hours.shape)


def flat_days(means):
    return np.repeat(means, 24).reshape(-1, 24)


@pytest.mark.parametrize("share", linear.FILTERS)
def test_filtered_temperature_matches_scipy(share):
    assert linear.filtered(air(9), share) == pytest.approx(slow(air(9), share))


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_mr_matches_statsmodels_and_feeds_its_forecasts_back(count):
    rng = np.random.default_rng(count)
    weather, demand = rng.uniform(-8, 8, (62, 4)), np.full(60, 2e9)
    for t in range(1, 60):
        demand[t] = 1e9 + 0.5 * demand[t - 1] + 1e7 * (weather[t] @ [-5, -1, 1, 1] + rng.normal())
    theirs = (
        sm.OLS(demand[1:] / 1e9, np.c_[np.ones(59), weather[1:60, :count], demand[:-1] / 1e9]).fit().params
    )
    first = theirs @ np.r_[1, weather[60, :count], demand[-1] / 1e9]
    second = theirs @ np.r_[1, weather[61, :count], first]
    method, past = (
        make_method(f"mr{count}"),
        PeriodHistory(demand, 52, dict(zip(ROLES, weather.T, strict=True))),
    )
    assert method.predict_periods(method.fit_periods(past), past, 2) / 1e9 == pytest.approx([first, second])


def test_mr_names_the_weather_that_it_lacks():
    with pytest.raises(CannotForecast, match="needs irradiance"):
        run("mr2", hourly(np.ones((20, 24)), {"temperature": air(22)}))


def test_summer_demand_does_not_follow_the_temperature():
    outside = np.r_[np.linspace(-5, 28, 40), 0, 25]
    method, past = (
        make_method("temperature"),
        PeriodHistory(5 + 2 * np.maximum(16 - outside[:40], 0), 12, {"temperature": outside}),
    )
    assert method.predict_periods(method.fit_periods(past), past, 2) == pytest.approx([37, 5])


def test_what_today_has_brought_so_far_moves_tomorrow():
    outside, means = air(43), np.full(41, 40.0)
    for day in range(1, 41):
        means[day] = 20 + 0.5 * means[day - 1] - outside[day].mean()
    demand = flat_days(means).ravel()[:-12]
    usual = run("mr1", hourly(demand, {"temperature": outside}))
    demand[-12:] += 8  # today's mean is 4 higher
    assert run("mr1", hourly(demand, {"temperature": outside})) - usual == pytest.approx([0] * 12 + [2] * 12)


def test_regression_hw_learns_the_week_that_the_regression_misses():
    outside = air(71)
    truth = flat_days(np.resize(BY_WEEKDAY, 71) + 20 - 2 * outside.mean(axis=1))
    known = hourly(truth[:70], {"temperature": outside})
    assert np.abs(run("temperature", known) - truth[70]).mean() > 10
    assert run("regression_hw", known) == pytest.approx(truth[70], abs=4)


@pytest.mark.parametrize(
    ("model", "options", "felt"),
    [
        ("daily_mean", {}, lambda t: np.roll(t.ravel(), 6).reshape(t.shape).mean(axis=1)),
        ("daily_mean", {"mean": "three_point"}, lambda t: (t[:, 7] + t[:, 14] + 2 * t[:, 21]) / 4),
        ("daily_min_max", {}, lambda t: t.min(axis=1) + 0.3 * t.max(axis=1)),
        ("daily_three_point", {}, lambda t: t[:, 7] - 0.2 * t[:, 14] + 0.5 * t[:, 21]),
    ],
)
def test_daily_models_recover_the_law_that_made_the_data(model, options, felt):
    outside = air(147) - 4
    shape = 1 + 0.5 * np.cos(2 * np.pi * np.arange(24) / 24)
    truth = (np.resize(BY_WEEKDAY, 147) * (1 - 0.04 * felt(slow(outside, 0.25))))[:, None] * shape
    truth[0] = np.nan
    known = hourly(truth[:140], {"temperature": outside})
    assert make_method(model, options).fit(known)["filter"] == 0.25
    assert run(model, known, 7 * 24, **options) == pytest.approx(truth[140:].ravel(), rel=1e-4)


def test_the_day_type_changes_with_the_gas_day_and_a_holiday_is_a_sunday():
    demand = np.roll(flat_days(np.resize(BY_WEEKDAY, 91)).ravel(), 6)  # the 92nd day is Easter Monday
    known = hourly(demand, {"temperature": air(94)}, day_start_minutes=360)
    assert run("daily_mean", known) == pytest.approx([10] * 6 + [50] * 18)
    demand[:30] = demand[88 * 24 + 6 :][:24] = 10  # New Year's Day and Good Friday
    known = replace(hourly(demand, {"temperature": air(94)}, Calendar("UTC", "DE")), day_start_minutes=360)
    assert run("daily_mean", known) == pytest.approx(10)


def test_by_day_type_is_least_squares_for_each_type():
    rng = np.random.default_rng(0)
    inputs, demand, types = rng.normal(5, 3, (80, 3)), rng.normal(9, 2, 80), np.arange(80) % 5
    coefficients, squares = linear.fit_by_day_type(inputs, demand, types)
    fits = [sm.OLS(demand[types == kind], sm.add_constant(inputs[types == kind])).fit() for kind in range(5)]
    assert coefficients == pytest.approx(np.array([fit.params for fit in fits]))
    assert squares == pytest.approx(sum(fit.ssr for fit in fits))


def lagged_building(days):
    outside = air(days)
    by_type = np.roll(flat_days(np.resize(BY_WEEKDAY, days)), 3)  # the type changes at 03:00
    return 30 + by_type + np.arange(24) - outside - np.roll(outside, 3), outside


def test_hourly_lags_recovers_the_law_and_stays_sane_on_two_weeks():
    truth, outside = lagged_building(202)
    known = hourly(truth[:200], {"temperature": outside})
    assert run("hourly_lags", known, 48) == pytest.approx(truth[200:].ravel(), abs=2)
    noisy = truth[:15] + np.random.default_rng(0).normal(0, 2, (15, 24))
    assert np.abs(run("hourly_lags", hourly(noisy, {"temperature": outside})) - truth[15]).mean() < 4


def test_kalman_follows_a_change_that_the_regression_averages_away():
    truth, outside = lagged_building(121)
    truth[110:] += 20
    known = hourly(truth[:120], {"temperature": outside})
    missed = {model: np.abs(run(model, known) - truth[120]).mean() for model in ("hourly_lags", "kalman")}
    assert missed["kalman"] < missed["hourly_lags"] / 3


def test_the_filter_matches_statsmodels():
    rng = np.random.default_rng(0)
    inputs, seen, steps = rng.normal(size=(40, 3)), rng.normal(size=40), np.array([0.1, 0.02, 0.3])
    seen[10:13] = np.nan
    theirs = sm.tsa.statespace.MLEModel(
        seen, 3, initialization="known", initial_state=np.zeros(3), initial_state_cov=2 * np.eye(3)
    )
    theirs["design"], theirs["obs_cov"], theirs["state_cov"] = (
        inputs.T[None].copy(),
        np.eye(1),
        np.diag(steps),
    )
    theirs["transition"] = theirs["selection"] = np.eye(3)
    ours = random_walk_filter(inputs[:, None], seen[:, None], steps, np.full(3, 2.0))
    assert ours[:, 0] == pytest.approx(theirs.ssm.filter().forecasts[0])


@pytest.mark.parametrize("direct", [True, False])
def test_the_networks_gradient_matches_finite_differences(direct):
    rng, net = np.random.default_rng(0), neural.Neural(hidden=3, direct=direct)
    inputs, target, weights = rng.normal(size=(20, 4)), rng.normal(size=20), rng.normal(size=19)

    def loss(weights):
        return (
            np.sum((net.output(inputs, weights)[0] - target) ** 2) + neural._DECAY * weights @ weights
        ) / 2

    assert net.gradient(inputs, target, weights) == pytest.approx(approx_fprime(weights, loss), abs=1e-4)


def test_rprop_is_indifferent_to_the_size_of_the_gradient():
    found = neural.rprop(lambda weights: np.array([1e-6, 1e6]) * (weights - [3, -2]), np.zeros(2), 100)
    assert found == pytest.approx([3, -2], abs=1e-4)


def test_the_network_learns_and_is_the_same_for_a_seed():
    truth, outside = lagged_building(92)
    known = hourly(truth[:90], {"temperature": outside})
    said = run("neural", known, 48)
    assert (
        np.abs(said - truth[90:].ravel()).mean()
        < 0.5 * np.abs(run("last_week", known, 48) - truth[90:].ravel()).mean()
    )
    assert said.tolist() == run("neural", known, 48).tolist() != run("neural", known, 48, seed=1).tolist()
