from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgeagent.core.calendar import Calendar, day_number, weekdays
from tests.support import at


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_a_day_at_a_clock_change(day, hours):
    calendar = Calendar("Europe/Amsterdam")
    assert calendar.instant(day, 1440) - calendar.instant(day) == hours * 3600


@pytest.mark.parametrize(
    "zone", ["Europe/London", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Santiago"]
)
def test_wall_clock_agrees_with_zoneinfo(zone):
    instants = np.arange(at("2024-01-01T00:00Z"), at("2026-06-01T00:00Z"), 1800)
    expected = [datetime.fromtimestamp(t, ZoneInfo(zone)).replace(tzinfo=UTC).timestamp() for t in instants]
    np.testing.assert_array_equal(Calendar(zone).wall_seconds(instants), expected)


def test_regional_holidays_and_weekdays():
    epiphany = np.array([day_number(date(2026, 1, 6))])
    assert Calendar("Europe/Berlin", "DE-BY").holidays(epiphany)[0]
    assert not Calendar("Europe/Berlin", "DE").holidays(epiphany)[0]
    assert weekdays(epiphany)[0] == 1


@pytest.mark.parametrize(
    ("zone", "minutes"),
    [("Europe/Amsterdam", 60), ("Asia/Kolkata", 30), ("Asia/Kathmandu", 15), ("Australia/Lord_Howe", 30)],
)
def test_the_longest_slot_within_a_local_hour(zone, minutes):
    january_2026 = 1_768_000_000  # when Lord Howe is a whole 11 hours ahead, for the summer
    assert Calendar(zone).hour_step_seconds(january_2026) == 60 * minutes


@pytest.mark.parametrize(
    ("zone", "instant", "offset_hours"),
    [
        ("Europe/Amsterdam", 1761440399, 2),  # the last second of summer time, on 26 October 2025
        ("Europe/Amsterdam", 1761440400, 1),
        ("America/St_Johns", 1767225600, -3.5),
    ],
)
def test_one_instant_is_read_on_the_local_clock(zone, instant, offset_hours):
    assert Calendar(zone).wall_second(instant) == instant + 3600 * offset_hours
