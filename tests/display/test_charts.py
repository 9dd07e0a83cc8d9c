import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.display.charts import time_ticks
from tests.support import at

AMSTERDAM = Calendar("Europe/Amsterdam")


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
