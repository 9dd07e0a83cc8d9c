import math

import numpy as np
import pytest

from edgeagent.forecast.errors import coverage, measure


def test_every_measure_of_a_case_solved_by_hand():
    errors = measure(np.array([10.0, 20, 40]), np.array([12.0, 15, 40]), capacity=50)  # errors -2, 5, 0
    assert (errors.count, errors.zeros) == (3, 0)
    assert (errors.me, errors.mae, errors.mse) == pytest.approx((1, 7 / 3, 29 / 3))
    assert errors.rmse == pytest.approx(3.1091, abs=1e-4)
    assert (errors.mpe_pct, errors.mape_pct, errors.marne_pct) == pytest.approx((5 / 3, 15, 14 / 3))
    assert errors.theil_u1 == pytest.approx(3.1091 / (25.6190 + 26.4575), abs=1e-5)
    assert errors.theil_u2 == pytest.approx(math.sqrt(0.25 / 2))


def test_repeating_the_previous_value_has_a_u2_of_one():
    actual = np.array([3.0, 5, 4, 9, 2])
    assert measure(actual, np.array([np.nan, *actual[:-1]])).theil_u2 == pytest.approx(1)


def test_gaps_are_left_out_and_zeros_only_of_the_relative_measures():
    errors = measure(np.array([0.0, np.nan, 10, 8]), np.array([1.0, 5, 7, np.nan]))
    assert (errors.count, errors.zeros, errors.mae) == (2, 1, 2)
    assert (errors.mape_pct, errors.marne_pct) == pytest.approx((30, 20))


def test_measures_that_the_data_leaves_undefined_are_nan():
    assert math.isnan(measure(np.zeros(0), np.zeros(0)).mae)
    still = measure(np.zeros(3), np.zeros(3))
    assert still.mae == 0
    assert np.isnan([still.mape_pct, still.marne_pct, still.theil_u1, still.theil_u2]).all()


def test_coverage_counts_only_periods_with_demand():
    assert coverage(np.array([0.0, 0, 1, 3, np.nan]), np.zeros(5), np.full(5, 2.0)) == 0.5
