import numpy as np
import pytest
from scipy.optimize import minimize
from statsmodels.tsa.holtwinters import Holt, SimpleExpSmoothing

from edgeagent.forecast.methods.nonseasonal import holt
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.registry import make_method
from tests.forecast.methods.simulated import hourly, run

WALK = 50 + np.random.default_rng(1).normal(0.3, 1, 60).cumsum() + np.random.default_rng(2).normal(0, 1.5, 60)


def ahead(model, values, coefficients=None, horizon=1, **options):
    method, past = make_method(model, options), PeriodHistory(np.array(values, float), 12)
    given = {name: np.atleast_1d(value) for name, value in (coefficients or {}).items()}
    return method.predict_periods(given or method.fit_periods(past), past, horizon)


def test_averages_by_hand_pass_over_gaps():
    values = [2, 4, 6, np.nan, 8, 13, np.nan]
    assert ahead("naive", values) == 13
    assert ahead("average", values) == 6.6
    assert ahead("moving_average", values) == 9
    assert ahead("moving_average", values, order=4) == 7.75
    assert ahead("weighted_average", values, {"weights": [0.25, 0.25, 0.5]}) == 10


def test_croston_by_hand():
    # Sizes 4, 6, 2 smooth to 4, 5, 3.5, and gaps 2, 3, 1 to 2, 2.5, 1.75.
    assert ahead("croston", [0, 4, 0, 0, 6, 2, 0], {"alpha": 0.5}) == 2
    assert ahead("croston", [0, 0, 0]) == 0


@pytest.mark.parametrize("order", [3, 5])
def test_fitted_weights_match_a_general_solver(order):
    runs = np.lib.stride_tricks.sliding_window_view(WALK, order + 1)
    solved = minimize(
        lambda weights: np.mean((runs[:, :-1] @ weights - runs[:, -1]) ** 2),
        np.full(order, 1 / order),
        bounds=[(0, 1)] * order,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    )
    found = make_method("weighted_average", {"order": order}).fit_periods(PeriodHistory(WALK, 12))
    assert found["weights"] == pytest.approx(solved.x, abs=1e-4)


def test_ses_matches_statsmodels():
    theirs = SimpleExpSmoothing(WALK, initialization_method="known", initial_level=WALK[0]).fit()
    assert ahead("ses", WALK, {"alpha": theirs.params["smoothing_level"]}) == pytest.approx(
        theirs.forecast(1)
    )
    assert ahead("ses", WALK) == pytest.approx(theirs.forecast(1), rel=1e-3)


def test_holt_matches_statsmodels():
    model = Holt(
        WALK[1:], initialization_method="known", initial_level=WALK[0], initial_trend=WALK[1] - WALK[0]
    )
    given = model.fit(smoothing_level=0.4, smoothing_trend=0.2, optimized=False)
    assert ahead("holt", WALK, {"alpha": 0.4, "beta": 0.2}, horizon=5) == pytest.approx(given.forecast(5))
    ours = make_method("holt").fit_periods(PeriodHistory(WALK, 12))
    assert holt(WALK[:, None], ours["alpha"][None], ours["beta"][None])[2] <= model.fit().sse * 1.005


def test_each_time_of_day_is_its_own_sequence():
    lines = 5 + np.arange(13)[:, None] * np.arange(24.0)
    known = hourly(lines.ravel()[: 10 * 24 + 9])  # issued at 09:00
    assert run("holt", known, 48) == pytest.approx(lines.ravel()[10 * 24 + 9 :][:48])
    assert run("moving_average", known) == pytest.approx(np.r_[lines[8, 9:], lines[9, :9]])
