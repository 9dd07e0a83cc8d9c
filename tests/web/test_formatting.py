import math

import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.display import formatting
from edgeagent.display.charts import time_ticks
from tests.support import at

AMSTERDAM = Calendar("Europe/Amsterdam")


@pytest.mark.parametrize(
    ("value", "decimals", "text"),
    [
        (0, None, "0"),
        (100, None, "100"),
        (0.31234, None, "0.312"),
        (12.345, None, "12.3"),
        (12345.6, None, "12\u202f346"),
        (-1.5, 2, "\u22121.50"),
        (-0.001, 2, "0.00"),
        (None, None, "\u2013"),
        (math.nan, 1, "\u2013"),
    ],
)
def test_numbers(value, decimals, text):
    assert formatting.number(value, decimals) == text


def test_ages_and_times():
    ages = [formatting.duration(seconds).split() for seconds in (-1, 119, 120, 7300, 3 * 86400)]
    assert ages == [["0", "s"], ["119", "s"], ["2", "min"], ["2", "h"], ["3", "days"]]
    now = at("2026-01-12T23:30:00+01:00")
    times = [formatting.when(AMSTERDAM, now + hours * 3600, now) for hours in (0, 1, 25, -24, 240)]
    assert times == ["23:30", "tomorrow 00:30", "Wed 00:30", "11 Jan 23:30", "22 Jan 23:30"]


@pytest.mark.parametrize(
    ("start", "labels", "hours"),
    [
        ("2026-03-29T00:00:00+01:00", ["Sun 29", "01:00", "03:00", "04:00", "05:00"], [0, 1, 2, 3, 4]),
        ("2026-10-25T00:00:00+02:00", ["Sun 25", "01:00", "02:00", "03:00"], [0, 1, 2, 4]),
    ],
)
def test_ticks_follow_the_local_clock_through_its_changes(start, labels, hours):
    hourly = time_ticks(AMSTERDAM, at(start), at(start) + 4 * 3600)[0]
    assert [label for _, label, _ in hourly] == labels
    assert [(x - at(start)) / 3600 for x, _, _ in hourly] == hours


@pytest.mark.parametrize("days", [1, 2, 3, 7, 20, 45, 200, 365, 800, 4000, 20000])
def test_every_span_has_ticks_that_fit_a_phone(days):
    start = at("2020-02-10T13:00:00+01:00")
    assert any(2 <= len(ticks) <= 6 for ticks in time_ticks(AMSTERDAM, start, start + days * 86400))
