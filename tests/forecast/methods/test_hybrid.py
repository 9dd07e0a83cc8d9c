import numpy as np
import pytest
from scipy.optimize import linprog

from edgeagent.forecast.methods.hybrid import CalibrationSample, calibrated, calibration_sample, profiles
from tests.forecast.methods.simulated import hourly, run


def test_the_profiles_of_the_case_worked_by_hand():
    found = profiles(np.array([[1.0, 4, 2], [1, 2, 6], [1, 3, 4]]))
    assert found == pytest.approx(np.array([[1, 3, 4], [1, 7 / 3, 14 / 3], [0.95, 3, 3.9]]))


@pytest.mark.parametrize(
    ("values", "middle"),
    [
        ([0, 0, 10], 0.25),  # zeros count in the first bin
        ([0.1 + 0.2, 0.3, 1], 0.25),  # closed on the right, within rounding
        ([0, 0, 0], 0),
        ([2, 2, 8, 8, 10], 7.5),  # of two full bins, the one nearer the mean of 6
        ([1.5, 1.5, 7.5, 7.5, 10, 0, 3.5], 1.5),  # equally near the mean of 4.5: the lower
    ],
)
def test_most_frequent_bin(values, middle):
    assert profiles(np.array(values, float)[:, None])[2, 0] == pytest.approx(middle)


def test_hours_with_equal_means_rank_by_the_clock():
    assert profiles(np.array([[1.0, 3], [3, 1]]))[1].tolist() == [3, 1]


def test_the_published_weights_join_the_profiles_of_the_same_weekday():
    days = np.full((21, 24), 50.0)
    days[::7] = np.tile([[1, 4, 2], [1, 2, 6], [1, 3, 4]], 8)
    assert run("hybrid", hourly(days))[:3] == pytest.approx([1.015, 2.8, 4.23])
    assert run("hybrid", hourly(days), weights=[1, 0, 0]) == pytest.approx(run("weekday_mean", hourly(days)))


def test_a_day_with_a_long_gap_gives_way_to_an_earlier_week_and_a_short_gap_does_not():
    days = np.repeat(np.arange(28.0), 24).reshape(28, 24)  # Mondays are 0, 7, 14 and 21
    days[21, 5:7] = np.nan
    assert run("weekday_mean", hourly(days), weeks=3) == pytest.approx(14)
    days[21, 7] = np.nan
    assert run("weekday_mean", hourly(days), weeks=3) == pytest.approx(7)


def test_yesterday_and_last_week_repeat_the_latest_value():
    days = np.repeat(np.arange(15.0), 24).reshape(15, 24)
    days[14, 6:12] = np.nan
    assert run("yesterday", hourly(days), 48).tolist() == ([14] * 6 + [13] * 6 + [14] * 12) * 2
    assert run("last_week", hourly(days), 48).tolist() == [8] * 24 + [9] * 24


@pytest.mark.parametrize("seed", range(6))
def test_calibrated_weights_match_a_linear_programme(seed):
    rng = np.random.default_rng(seed)
    actual, said = rng.uniform(1, 3, 80), rng.uniform(1, 3, (3, 80))
    said[seed % 3] = actual + (seed // 3) * (said[(seed + 1) % 3] - actual) * 0.8 + rng.normal(0, 0.1, 80)
    sample = CalibrationSample(actual, dict.fromkeys(range(2, 11), said))
    exact = linprog(
        np.r_[0, 0, 0, np.full(160, 100 / 80)],
        A_eq=np.vstack([np.c_[(said / actual).T, np.eye(80), -np.eye(80)], np.r_[1, 1, 1, np.zeros(160)]]),
        b_eq=np.ones(81),
        bounds=[(-1, 1)] * 3 + [(0, None)] * 160,
    )
    weeks, weights = calibrated([sample])
    assert sample.mape_pct(weeks, weights) == pytest.approx(exact.fun, rel=1e-8)
    assert weights == pytest.approx(exact.x[:3], abs=1e-6)


def test_calibration_takes_few_weeks_for_a_trend_and_many_for_noise():
    rising = hourly(np.repeat(np.arange(1.0, 120), 24))
    noisy = hourly(np.random.default_rng(0).normal(10, 2, 120 * 24))
    assert calibrated([calibration_sample(rising, 28)])[0] == 2
    assert calibrated([calibration_sample(noisy, 28)])[0] >= 7
    assert run("hybrid", rising, calibrate=True)[0] > run("hybrid", rising)[0]
