import numpy as np

from edgeagent.tools.backtest.grouping import group


def test_planted_groups_are_found_and_numbered_by_size():
    rng = np.random.default_rng(0)
    truth = rng.permutation([0] * 30 + [1] * 12 + [2] * 3)
    assert group(rng.normal(size=(3, 48))[truth] + rng.normal(0, 0.3, (45, 48)), 3).tolist() == truth.tolist()
    assert group(np.ones((3, 48)), 5).tolist() == [0, 0, 0]
