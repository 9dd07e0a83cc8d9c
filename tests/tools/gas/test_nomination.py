from datetime import date

import numpy as np
import pytest

from edgeagent.core.series import DAY, Series
from edgeagent.forecast.types import Known
from edgeagent.tools.gas.nomination import nominate
from tests.heat_site import AMSTERDAM
from tests.support import at

NOON = at("2024-02-14T12:00+01:00")
TOMORROW = date(2024, 2, 15)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-30", 23), ("2024-03-31", 24), ("2024-10-26", 25)])
def test_a_gas_day_has_as_many_rows_as_hours(day, hours):
    day = date.fromisoformat(day)
    demand = Series(AMSTERDAM.instant(day) - 30 * DAY, 900, np.full(29 * 96 + 50, 4.0))
    made = nominate(Known(demand, AMSTERDAM, "gas", day_start_minutes=360), day, "yesterday")
    assert (len(made.hours), made.total.mean) == (hours, 4 * hours)
    assert AMSTERDAM.local(made.start).hour == AMSTERDAM.local(made.slots.end).hour == 6


def test_the_totals_bounds_know_that_the_hours_errors_cancel():
    demand = Series(NOON - 120 * DAY, 3600, np.random.default_rng(0).normal(50, 5, 120 * 24))
    made = nominate(Known(demand, AMSTERDAM, "gas", day_start_minutes=360), TOMORROW, "average")
    assert made.total.p90 - made.total.mean == pytest.approx(1.28 * 5 * np.sqrt(24), rel=0.3)
