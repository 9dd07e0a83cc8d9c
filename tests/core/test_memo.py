import numpy as np

from edgeagent.core.memo import memoised, remembering
from edgeagent.core.series import Series


def counted(size):
    """A memoised function that gives the number of times it has run."""
    calls = []
    return memoised(size)(lambda *args: calls.append(args) or len(calls))


def test_nothing_is_kept_outside_a_run():
    runs = counted(4)
    assert [runs(1), runs(1)] == [1, 2]
    with remembering():
        assert [runs(1), runs(1)] == [3, 3]
    assert runs(1) == 4


def test_arguments_are_compared_by_their_contents():
    runs, values = counted(9), np.array([0.0, np.nan])
    with remembering():
        assert runs({"a": Series(0, 60, values)}) == runs({"a": Series(0, 60, values.copy())}) == 1
        assert runs({"a": Series(60, 60, values)}) == 2
        values[0] = 1
        assert runs({"a": Series(0, 60, values)}) == 3
        same_bytes = np.zeros(2), np.zeros((2, 1)), np.zeros(2, np.int64)
        assert list(map(runs, same_bytes)) == [4, 5, 6]


def test_the_result_that_was_used_longest_ago_is_dropped():
    runs = counted(2)
    with remembering():
        assert list(map(runs, "abacab")) == [1, 2, 1, 3, 1, 4]
