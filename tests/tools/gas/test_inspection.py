from datetime import date

import numpy as np
import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import Quality, Series
from edgeagent.tools.gas.inspection import inspect_slots, shifts
from edgeagent.tools.gas.totals import Totals
from tests.support import at

BERLIN = Calendar("Europe/Berlin")
START = at("2024-10-01T00:00+02:00")


def test_each_planted_fault_is_found_and_only_short_gaps_are_mended():
    values = np.tile(1 + 4 * (np.arange(24) == 18), 20) + np.random.default_rng(0).uniform(0, 0.3, 480)
    values[49:53], values[100:103], values[150], values[200] = [1, np.nan, np.nan, 1.3], np.nan, -1, 900
    values[243], values[300:330] = 5, 1.1  # usual at 18:00, but this is 03:00
    found = inspect_slots(Series(START, 3600, values), BERLIN)
    runs = [(one.fault, (one.start - START) // 3600, (one.end - one.start) // 3600) for one in found.findings]
    assert runs == [
        *[("gap", 50, 2), ("gap", 100, 3), ("negative", 150, 1), ("too_high", 200, 1)],
        *[("stuck", 300, 30), ("atypical", 243, 1)],
    ]
    assert found.counts == {"measured": 475, "partial": 0, "filled": 0, "missing": 5}
    assert found.mended.values[50:52] == pytest.approx([1.1, 1.2])
    assert found.mended.qualities[[49, 50, 200]].tolist() == [
        Quality.MEASURED,
        Quality.FILLED,
        Quality.FILLED,
    ]
    assert np.isnan(found.mended.values[100:103]).all()
    assert found.mended.values[243] == 5


def test_days_of_hourly_readings_among_quarter_hours_are_counted():
    values = np.random.default_rng(0).uniform(1, 2, 96 * 10)
    values[: 96 * 3] = values[: 96 * 3 : 4].repeat(4)
    assert inspect_slots(Series(START, 900, values), BERLIN).coarse_days == 3


def test_a_new_unit_is_a_lasting_change_but_winter_is_not():
    rng = np.random.default_rng(0)
    air = 10 + 10 * np.cos(2 * np.pi * np.arange(365) / 365) + rng.normal(0, 2, 365)
    heat = 10 + 8 * np.maximum(16 - air, 0) + rng.normal(0, 1, 365)
    assert shifts(Totals("day", date(2023, 7, 1), heat, {"temperature": air})) == []
    heat[200:] *= 1000
    assert [shift.day for shift in shifts(Totals("day", date(2023, 7, 1), heat, {"temperature": air}))] == [
        date(2024, 1, 17)
    ]
    load = rng.normal(10, 1, 200) * np.where(np.arange(200) < 100, 1, 1000)
    [shift] = shifts(Totals("day", date(2024, 1, 1), load))
    assert (shift.day, shift.of, shift.ratio) == (date(2024, 4, 10), "mean", pytest.approx(1000, rel=0.1))
