import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing

from edgeagent.forecast.methods.ets import _aicc
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.methods.recursion import Recursion, SmoothingRates, SmoothingState
from edgeagent.forecast.registry import make_method
from edgeagent.forecast.types import CannotForecast
from tests.forecast.methods.simulated import hourly, run

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())


def series(name):
    return PeriodHistory(
        np.array(REFERENCE["series"][name]["values"], float), REFERENCE["series"][name]["season"]
    )


def case_id(case):
    return f"{case['series']}-{case['method']}"


def one_step_errors(model, past, **options):
    """Of a fit on the whole series, through the calls that a backtest uses."""
    method = make_method(model, options)
    fitted, periods = method.fit_periods(past), range(past.season, len(past.values))
    said = [
        method.predict_periods(fitted, PeriodHistory(past.values[:end], past.season), 1)[0] for end in periods
    ]
    return past.values[past.season :] - said


def simulated(length, season, trend=0.0, additive=0.0, relative=0.0, noise=1.0, seed=0):
    wave = np.resize(np.sin(2 * np.pi * np.arange(season) / season), length)
    line = (100 + trend * np.arange(length)) * (1 + relative * wave) + additive * wave
    return line + np.random.default_rng(seed).normal(0, noise, length)


@pytest.mark.parametrize("case", REFERENCE["printed"], ids=case_id)
def test_the_forecasts_printed_in_the_sources(case):
    past = series(case["series"])
    method = make_method(f"hw_{case['method']}", {"scaled_season": True} if case.get("scaled_season") else {})
    sets = np.array([[case[name] for name in ("alpha", "beta", "gamma", "delta") if name in case]], float)
    start = method.recursion.start(past.values, past.season)
    said = method.recursion.run(past.values[past.season :], method.rates(sets), start)[0][0]
    printed = case["printed_forecasts"]
    assert said[: len(printed)] == pytest.approx(printed, abs=case["tolerance"])


@pytest.mark.parametrize("case", REFERENCE["recomputed_optima"], ids=case_id)
def test_a_fit_reaches_the_least_mse(case):
    errors = one_step_errors(f"hw_{case['method']}", series(case["series"]))
    assert np.mean(errors**2) == pytest.approx(case["least_mse"], rel=0.005)


@pytest.mark.parametrize("season", [7, 52, 96])
def test_additive_matches_statsmodels_one_step_and_many_ahead(season):
    values, method = simulated(5 * season + 3, season, 0.1, 20), make_method("hw_additive")
    start = method.recursion.start(values, season)
    theirs = ExponentialSmoothing(
        values[season:],
        trend="add",
        seasonal="add",
        seasonal_periods=season,
        initialization_method="known",
        initial_level=start.level.item(),
        initial_trend=start.trend.item(),
        initial_seasonal=start.season[0],
    ).fit(smoothing_level=0.3, smoothing_trend=0.1, smoothing_seasonal=0.4 * (1 - 0.3), optimized=False)
    parameters = np.array([0.3, 0.1, 0.4])
    said = method.recursion.run(values[season:], method.rates(parameters[None]), start)[0][0]
    assert said == pytest.approx(theirs.fittedvalues)
    assert method.with_rates(parameters, PeriodHistory(values, season), season - 1) == pytest.approx(
        theirs.forecast(season - 1)
    )


def test_day_ahead_forecasts_within_a_fit_are_those_issued_each_midnight():
    values, method = simulated(96 * 5, 96, 0.01, 20), make_method("hw_additive")
    parameters, start = np.array([0.1, 0.01, 0.4]), method.recursion.start(values, 96)
    said = method.recursion.run(values[96:], method.rates(parameters[None]), start, issue_every=96)[0][0]
    assert said[-96:] == pytest.approx(method.with_rates(parameters, PeriodHistory(values[:-96], 96), 96))


def test_beyond_a_season_the_last_one_repeats():
    said = make_method("hw_additive").with_rates(
        np.full(3, 0.5), PeriodHistory(np.tile([1.0, 5, 3], 3), 3), 7
    )
    assert said == pytest.approx([1, 5, 3, 1, 5, 3, 1])


@pytest.mark.parametrize("model", ["hw_additive", "hw_multiplicative", "hw_modified", "hw_extended"])
def test_each_option_improves_what_it_is_meant_to(model):
    past = series("ljubljana_coal_t")
    usual, actual = one_step_errors(model, past), past.values[12:]
    assert np.abs(one_step_errors(model, past, loss="mape") / actual).mean() < np.abs(usual / actual).mean()
    assert np.mean(one_step_errors(model, past, fit_start=True) ** 2) < 0.9 * np.mean(usual**2)
    for bounds in ([0, 2], [-2, 2]):
        assert np.mean(one_step_errors(model, past, bounds=bounds) ** 2) <= np.mean(usual**2) * (1 + 1e-9)


def test_wide_bounds_are_used_where_they_help_but_never_to_diverge():
    shocks = np.random.default_rng(0).normal(0, 1, 301)
    values = 100 + np.cumsum(shocks[1:] + 0.6 * shocks[:-1])  # each change carries on, so overshooting pays
    method = make_method("hw_additive", {"bounds": [-2, 2]})
    fitted = method.fit_periods(PeriodHistory(values, 4))
    assert fitted["alpha"] > 1.1
    assert method.predict_periods(
        fitted, PeriodHistory(np.r_[values, values[::-1], values], 4), 1
    ) == pytest.approx(values[-1], abs=10)


def test_extended_is_no_worse_than_the_two_that_it_contains():
    for name in ("komen_nights", "medvode_nights", "logatec_nights"):
        mse = {
            m: np.mean(one_step_errors(f"hw_{m}", series(name)) ** 2)
            for m in ("additive", "modified", "extended")
        }
        assert mse["extended"] <= 1.005 * min(mse["additive"], mse["modified"])


def test_it_refuses_zeros_when_multiplicative_and_a_single_season():
    with pytest.raises(CannotForecast, match="above zero"):
        make_method("hw_multiplicative").fit_periods(series("komenda_nights"))
    with pytest.raises(CannotForecast, match=r"two seasons of history \(24 periods\)"):
        make_method("hw_additive").fit_periods(PeriodHistory(np.ones(23), 12))


@pytest.mark.parametrize(("weekend", "season"), [(0, 24), (30, 168)])
def test_the_season_is_a_day_or_a_week_whichever_forecasts_better(weekend, season):
    days = simulated(24 * 33, 24, additive=20, noise=3).reshape(-1, 24) + weekend * (
        np.arange(33)[:, None] % 7 > 4
    )
    assert len(make_method("hw_additive").fit(hourly(days))["season"]) == season
    for options in ({}, {"fit_start": True, "loss": "mape", "bounds": [0, 2]}):
        assert run("hw_additive", hourly(days), **options).mean() == pytest.approx(
            100 + weekend, abs=3
        )  # Saturday


@pytest.mark.parametrize("error", ["add", "mul"])
@pytest.mark.parametrize("kind", ["add", "mul"])
def test_damped_ets_and_its_likelihood_match_statsmodels(error, kind):
    values, recursion = simulated(60, 6, 1, relative=0.2), Recursion(kind == "mul", state_space=True)
    level, trend, season = recursion.start(values, 6)
    with warnings.catch_warnings(action="ignore"):
        theirs = ETSModel(
            values[6:], error, "add", True, kind, 6, "known", level.item(), trend.item(), season[0]
        ).smooth([0.3, 0.3 * 0.2, 0.1, 0.9])
    rates = SmoothingRates(*np.array([0.3, 0.2, 0.1, 0.3, 0.9, 1])[:, None, None])
    said = recursion.run(values[6:], rates, SmoothingState(level, 0.9 * trend, season))[0]
    # statsmodels measures a multiplicative season against the updated level, which differs in second order.
    assert said[0] == pytest.approx(theirs.fittedvalues, rel=1e-9 if kind == "add" else 2e-3)
    aicc = _aicc(values[6:], theirs.fittedvalues[None], np.array([[error == "mul", 1, 1, 1.0]]))
    assert aicc + 54 * (1 + np.log(2 * np.pi)) == pytest.approx(-2 * theirs.llf + 2 * 6 * 54 / (54 - 7))


@pytest.mark.parametrize(
    ("shape", "has_trend", "has_season", "multiplicative"),
    [
        ({}, 0, 0, 0),
        ({"trend": 2}, 1, 0, 0),
        ({"trend": 2, "additive": 30}, 1, 1, 0),
        ({"trend": 2, "relative": 0.3}, 1, 1, 1),
    ],
)
def test_ets_finds_the_form_of_simulated_series(shape, has_trend, has_season, multiplicative):
    fitted = make_method("ets").fit_periods(PeriodHistory(simulated(144, 12, **shape), 12))
    assert (fitted["has_trend"], fitted["has_season"], fitted["form"][0]) == (
        has_trend,
        has_season,
        multiplicative,
    )


def test_ets_does_without_a_season_on_a_short_series():
    method, past = make_method("ets"), PeriodHistory(10 + 3 * np.arange(15.0), 12)
    assert method.predict_periods(method.fit_periods(past), past, 2) == pytest.approx([55, 58])
