import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.series import Quality, Series, Slots, median, quantiles_of

NAN = np.nan
STEPS = st.sampled_from([300, 900, 1800, 3600])


def test_slots_cover_a_span_from_the_slot_that_holds_its_start():
    assert Slots.covering(1000, 2701, 900) == Slots(900, 900, 3)


def test_longer_slots_are_repeated_and_the_unknown_is_missing():
    finer = Series(3600, 3600, np.array([1.0, 2.0])).on(Slots(1800, 1800, 6))
    np.testing.assert_array_equal(finer.values, [NAN, 1, 1, 2, 2, NAN])


def test_shorter_slots_are_averaged_and_a_part_is_marked():
    hours = Series(0, 1800, np.array([1, 3, 5, NAN, NAN, NAN])).at_step(3600)
    np.testing.assert_array_equal(hours.values, [2, 5, NAN])
    assert list(hours.qualities[:2]) == [Quality.MEASURED, Quality.PARTIAL]


def test_slots_that_straddle_are_weighted_by_time():
    assert Series(900, 3600, np.array([4.0, 8.0])).on(Slots(3600, 3600, 1)).values[0] == 7


def test_between_keeps_only_whole_slots():
    part = Series(0, 900, np.arange(6.0)).between(1, 3599)
    assert (part.start, list(part.values)) == (900, [1, 2])


def test_filled_slots_can_be_left_out():
    series = Series(0, 900, np.array([1.0, 2.0, 3.0]), np.array([0, 2, 1], np.uint8))
    np.testing.assert_array_equal(series.without_filled().values, [1, NAN, 3])


@given(STEPS, STEPS, st.lists(st.floats(0, 100), min_size=12, max_size=12))
def test_changing_the_step_keeps_the_energy(step, other, values):
    series = Series(7200, step, np.array(values))
    assert series.at_step(other).values.sum() * other == pytest.approx(sum(values) * step)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20).map(np.array))
def test_quantiles_are_numpy_s(values):
    levels = [0, 0.1, 0.9, 1]
    assert quantiles_of(values, levels) == pytest.approx(np.quantile(values, levels), abs=1e-6)
    assert median(values) == pytest.approx(np.median(values), abs=1e-6)
