import math

import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.display import formatting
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
