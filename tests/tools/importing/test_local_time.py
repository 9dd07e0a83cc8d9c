"""Local times through both clock changes. The expected instants come from itertools import pairwise
from zoneinfo."""

from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from edgeagent.core.errors import UserError
from tests.support import at

CHANGES = [
    ("Europe/Amsterdam", "2024-03-31"),
    ("Europe/Amsterdam", "2024-10-27"),
    ("America/New_York", "2024-11-03"),
    ("Australia/Sydney", "2024-04-07"),
    ("Australia/Sydney", "2024-10-06"),
]


def day_of(zone, day, minutes):
    """Each row's start, end and value. The values all differ, so a row in the wrong place shows."""
    first = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    edges = range(
        int(first.timestamp()), int(first.replace(hour=23, minute=59).timestamp()) + 61, minutes * 60
    )
    local = [datetime.fromtimestamp(edge, first.tzinfo) for edge in edges]
    return [(start, end, 1 + n * 37 % 101) for n, (start, end) in enumerate(pairwise(local))]


def in_old_offset(start, end):
    return end.astimezone(start.fromisoformat(start.isoformat()).tzinfo)


def wall(moment):
    return f"{moment:%F %R}"


WRITERS = {
    "starts": lambda rows: ["Start,kW", *(f"{wall(s)},{v}" for s, _, v in rows)],
    "ends": lambda rows: ["When,kW", *(f"{wall(e)},{v}" for _, e, v in rows)],
    "ends by the clock of the start": lambda rows: [
        "End,kW",
        *(f"{wall(in_old_offset(s, e))},{v}" for s, e, v in rows),
    ],
    "newest first": lambda rows: ["Start,kW", *(f"{wall(s)},{v}" for s, _, v in rows[::-1])],
    "interleaved": lambda rows: [
        "From,To,kW",
        *(f"{wall(s)},{wall(e)},{v}" for s, e, v in sorted(rows, key=lambda row: wall(row[0]))),
    ],
    "clocks of one date": lambda rows: ["Date,From,To,kW", *(f"{s:%F,%R},{e:%R},{v}" for s, e, v in rows)],
    "ranges": lambda rows: ["Date,Time,kW", *(f"{s:%F,%R}-{in_old_offset(s, e):%R},{v}" for s, e, v in rows)],
    "each row twice": lambda rows: ["Start,kW", *(f"{wall(s)},{v}" for s, _, v in rows for _ in range(2))],
    "the file twice": lambda rows: ["Start,kW", *(f"{wall(s)},{v}" for s, _, v in rows * 2)],
    "numbered": lambda rows: ["Date,Period,kW", *(f"{s:%F},{n},{v}" for n, (s, _, v) in enumerate(rows, 1))],
    "zone letters": lambda rows: ["Start,kW", *(f"{wall(s)} {s:%Z},{v}" for s, _, v in rows)],
    "two registers": lambda rows: [
        "Start,Flow,kW",
        *(f"{wall(s)},{flow}" for s, _, v in rows for flow in (f"import,{v}", "export,0")),
    ],
}


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("writer", WRITERS)
def test_every_row_lands_in_its_slot(read, writer, zone, day, minutes):
    rows = day_of(zone, day, minutes)
    found = read("\n".join(WRITERS[writer](rows)), zone=zone, step=minutes)
    assert found == (rows[0][0].timestamp(), [value for *_, value in rows])


def test_equal_values_in_the_repeated_hour_are_both_kept(read):
    lines = "".join(f"2024-10-27 {hour}:00,1\n" for hour in ("01", "02", "02", "03"))
    assert read("time,load_kwh\n" + lines, step=60) == (at("2024-10-27T01:00+02:00"), [1] * 4)


def test_a_missing_hour_that_is_padded_is_passed_over(read):
    lines = "".join(f"2024-03-31 0{hour}:00,{value}\n" for hour, value in enumerate([1, 2, 0, 3]))
    assert read("time,load_kw\n" + lines, step=60) == (at("2024-03-31T00:00+01:00"), [1, 2, 3])


def test_readings_in_the_missing_hour_show_that_the_file_has_another_clock(read):
    lines = "time,load_kw\n" + "".join(f"2024-03-31 0{hour}:00,{hour + 1}\n" for hour in range(4))
    with pytest.raises(UserError, match=r"line 4: clocks in Europe/Amsterdam skipped.*--file-timezone"):
        read(lines)
    assert read(lines, step=60, file_timezone="UTC+1") == (at("2024-03-31T00:00+01:00"), [1, 2, 3, 4])


def test_days_of_23_and_25_hours_keep_their_totals(read):
    assert read("date,kWh\n2024-03-30,24\n2024-03-31,23\n", step=60)[1] == [1] * 47
    assert read("date,kWh\n2024-10-27,25\n2024-10-28,24\n", step=60)[1] == [1] * 49
