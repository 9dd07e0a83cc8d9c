from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.calendar import Calendar, day_number
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.forecast.auto.hourly_table import by_hour
from edgeagent.forecast.days import DayGrid, DayType, day_types
from tests.forecast.simulated import AMSTERDAM
from tests.support import at

ZONES = st.sampled_from(["Europe/Amsterdam", "Australia/Sydney", "Asia/Kolkata", "America/Santiago"])


def folded(start, hours, start_minutes=0):
    series = Series(at(start), HOUR, np.arange(float(hours)))
    grid = DayGrid.covering(AMSTERDAM, series.start, series.end, HOUR, start_minutes)
    return series, grid, grid.fold(series)


def test_the_hour_skipped_in_spring_is_missing():
    series, grid, matrix = folded("2025-03-30T00:00:00+01:00", 23)
    np.testing.assert_array_equal(matrix, [[0, 1, np.nan, *range(2, 23)]])
    np.testing.assert_array_equal(grid.unfold(matrix, series.slots), series.values)


def test_the_hour_repeated_in_autumn_shares_its_cell():
    series, grid, matrix = folded("2025-10-26T00:00:00+02:00", 25)
    np.testing.assert_array_equal(matrix, [[0, 1, 2.5, *range(4, 25)]])
    np.testing.assert_array_equal(grid.unfold(matrix, series.slots)[:5], [0, 1, 2.5, 2.5, 4])


def test_a_gas_day_begins_in_the_morning():
    _, grid, matrix = folded("2025-01-07T04:00:00+01:00", 4, start_minutes=360)
    assert grid.first_day == day_number(date(2025, 1, 6))
    assert grid.start_of(1) == at("2025-01-07T06:00:00+01:00")
    np.testing.assert_array_equal(matrix.ravel()[22:26], [0, 1, 2, 3])


def test_slots_outside_the_grid_are_missing():
    series, grid, matrix = folded("2025-01-07T00:00:00+01:00", 24)
    around = grid.unfold(matrix, Slots(series.start - HOUR, HOUR, 26))
    assert np.flatnonzero(np.isnan(around)).tolist() == [0, 25]


def test_a_public_holiday_is_a_sunday():
    christmas_week = day_number(date(2025, 12, 22)) + np.arange(7)
    names = [DayType(kind).name for kind in day_types(AMSTERDAM, christmas_week)]
    assert names == ["MONDAY", "MIDWEEK", "MIDWEEK", "SUNDAY", "SUNDAY", "SATURDAY", "SUNDAY"]


@given(ZONES, st.sampled_from([300, 900, 1800]), st.integers(0, 365 * 48), st.integers(1, 400))
def test_slots_are_averaged_into_the_hour_that_the_local_clock_shows(zone, step, half_hours, count):
    calendar, start = Calendar(zone), at("2025-01-01T00:00:00+00:00") + 1800 * half_hours
    hours = [calendar.local(start + step * index).hour for index in range(count)]
    series = Series(start, step, np.array(hours, float))
    grid = DayGrid.covering(calendar, start - DAY, series.end, HOUR)
    for matrix in (grid.fold(series), by_hour(series, grid)):
        assert grid.unfold(matrix, series.slots) == pytest.approx(hours)
