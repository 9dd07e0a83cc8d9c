import numpy as np
import pytest

from edgeagent.forecast.errors import measure
from edgeagent.forecast.methods.hybrid import CalibrationSample
from edgeagent.tools.backtest.fleet import (
    ConsumerResult,
    MethodScore,
    standings,
    validate_hybrid,
)


def test_the_validation_group_has_no_say_in_the_calibration():
    def consumer(exact_profile):
        said = np.random.default_rng(0).uniform(1, 2, (3, 50))
        return ConsumerResult(
            sample=CalibrationSample(said[exact_profile], dict.fromkeys(range(2, 11), said))
        )

    calibrated, _, weekday_mean = validate_hybrid([consumer(1)], [consumer(0)])
    assert calibrated.weights == pytest.approx([0, 1, 0], abs=1e-6)
    assert calibrated.calibration_mape_pct == pytest.approx(0, abs=1e-6) == weekday_mean.validation_mape_pct
    assert calibrated.validation_mape_pct > 10


def test_a_large_consumer_counts_no_more_than_a_small_one():
    def consumer(**misses):
        return ConsumerResult(
            {
                name: MethodScore(measure(np.ones(2), np.ones(2) + miss), miss, 0)
                for name, miss in misses.items()
            }
        )

    table = standings([consumer(yesterday=1000, a=2000, b=100), consumer(yesterday=1, a=0.125)], "yesterday")
    assert [(row.model, row.consumers, row.wins) for row in table] == [
        ("a", 2, 1),
        ("yesterday", 2, 0),
        ("b", 1, 1),
    ]
    assert [row.mae_ratio for row in table] == pytest.approx([0.5, 1, 0.1])
