"""The search for a device's best slots, against trying every pattern."""

from itertools import groupby, product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from edgeagent.plan.least_times import LeastTimes

SLOTS = 9


def keeps_least_times(pattern, least_on, least_off, was_on):
    """The horizon may cut the last stretch short, and the first may go on from before it."""
    stretches = [(on, len(list(slots))) for on, slots in groupby(pattern)]
    checked = stretches[1 if stretches[0][0] == was_on else 0 : -1]
    return all(length >= (least_on if on else least_off) for on, length in checked)


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 3), st.integers(1, 6), st.booleans())
def test_the_best_slots_are_those_of_the_best_pattern(seed, least_on, least_off, count, was_on):
    rng = np.random.default_rng(seed)
    score = np.where(rng.random(SLOTS) < 0.15, -np.inf, rng.normal(size=SLOTS))
    fitting = [
        (sum(pattern), total)
        for pattern in product((False, True), repeat=SLOTS)
        if sum(pattern) <= count and keeps_least_times(pattern, least_on, least_off, was_on)
        if (total := score[list(pattern)].sum()) > -np.inf
    ]
    least = LeastTimes(900.0 * np.arange(SLOTS + 1), 900 * least_on, 900 * least_off, was_on)
    on = least.best_slots(score, count, np.zeros(SLOTS, bool))
    assert keeps_least_times(on.tolist(), least_on, least_off, was_on)
    assert (on.sum(), score[on].sum()) == approx(max(fitting))
