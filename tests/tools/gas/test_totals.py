from datetime import date, timedelta

import numpy as np
import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.series import Series
from edgeagent.tools.gas.totals import Totals
from tests.support import at

BERLIN = Calendar("Europe/Berlin")


def test_a_days_total_has_its_own_number_of_hours_and_the_gas_day_moves_the_long_one():
    demand = Series(at("2024-10-25T00:00+02:00"), 900, np.full(4 * 97, 2.0))
    assert Totals.of_slots(demand, {}, BERLIN).amounts.tolist() == [48, 48, 50, 48]
    gas = Totals.of_slots(demand, {}, BERLIN, start_minutes=360)
    assert (gas.first, gas.amounts.tolist()) == (date(2024, 10, 25), [48, 50, 48])


def test_a_short_gap_is_scaled_up_and_a_long_one_leaves_the_day_missing():
    values = np.ones(72)
    values[2:5] = values[30:40] = np.nan
    days = Totals.of_slots(Series(at("2024-01-01T00:00+01:00"), 3600, values), {}, BERLIN)
    np.testing.assert_equal(days.amounts, [24, np.nan, 24])


def test_periods_cut_off_at_the_ends_are_left_out():
    days = Totals("day", date(2024, 1, 3), np.ones(110), {"temperature": np.full(130, 4.0)})
    months, weeks = days.by("month"), days.by("week")
    assert (months.first, months.amounts.tolist()) == (date(2024, 2, 1), [29, 31])
    assert months.weather["temperature"][:3].tolist() == [4, 4, 4]  # weather runs on past the demand
    assert (weeks.first, weeks.amounts.tolist()) == (date(2024, 1, 8), [7] * 15)


@pytest.mark.parametrize(
    ("starts", "period"),
    [
        (["2024-02-28", "2024-02-29", "2024-03-02"], "day"),
        (["2024-01-07", "2024-01-14", "2024-01-28"], "week"),
        (["2023-12-31", "2024-01-31", "2024-03-31"], "month"),
        (["2023-10-01", "2024-01-01", "2024-07-01"], "quarter"),
    ],
)
def test_a_row_that_is_left_out_is_missing(starts, period):
    rows = Totals.of_rows(list(map(date.fromisoformat, starts)), np.array([1.0, 2, 3]), {})
    assert rows.period == period
    np.testing.assert_equal(rows.amounts, [1, 2, np.nan, 3])


@pytest.mark.parametrize("gaps", [[], [60, 61], [10, 10], [0, 1, 1], [1, 30, 31, 30]])
def test_other_rows_are_refused(gaps):
    starts = [date(2024, 1, 1) + timedelta(int(offset)) for offset in np.cumsum([0, *gaps])]
    with pytest.raises(UserError, match="days, weeks, months or quarters"):
        Totals.of_rows(starts, np.ones(len(starts)), {})


def test_the_weather_ahead_is_as_forecast_where_that_is_recorded():
    weather = {"temperature": np.array([1.0, 2, 3]), "temperature_forecast": np.array([7.0, 8, 9])}
    past = Totals("day", date(2024, 1, 1), np.ones(3), weather).past(2, 1, BERLIN)
    assert past.weather["temperature"].tolist() == [1, 2, 9]
