"""Seeded fuzzing. HYPOTHESIS_PROFILE=fuzz runs it for long."""

import contextlib
import csv
import io
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from edgeagent.core.errors import UserError
from edgeagent.tools.importing import numbers, timestamps
from tests.tools.importing.test_shapes import SAME_HOUR

reuses_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

FORMATS = ["%FT%T%z", "%F %R", "%d.%m.%Y %R", "%d/%m/%Y %T", "%m/%d/%Y %I:%M %p", "%d %b %Y %R", "%Y%m%d%H%M"]
SPLINTERS = [
    *'",;\t\n-:./ \0#eE',
    "24:00",
    "1e308",
    "9" * 12,
    "kWh",
    "Total",
    "\u0663",
    "\xb2",
    "2024-10-27 02:00",
]
HINTS = st.fixed_dictionaries(
    {},
    optional={
        "unit": st.sampled_from(["kWh", "W"]),
        "counter": st.booleans(),
        "stamps": st.sampled_from(["start", "end"]),
        "dates": st.sampled_from(timestamps.ORDERS),
        "decimal": st.sampled_from(["point", "comma"]),
        "file_timezone": st.sampled_from(["UTC-3", "America/Santiago"]),
        "time_column": st.sampled_from("123"),
        "columns": st.lists(st.sampled_from("1234"), max_size=2),
    },
)


@reuses_file
@given(
    first=st.one_of(
        st.integers(440_000, 490_000), st.sampled_from([475_500, 480_540])
    ),  # or near a clock change
    watts=st.lists(st.integers(0, 999), min_size=30, max_size=60),
    form=st.sampled_from(FORMATS),
    separator=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    is_end=st.booleans(),
    newest_first=st.booleans(),
)
@pytest.mark.slow
def test_what_is_written_in_any_dialect_reads_back(
    read, first, watts, form, separator, comma, encoding, is_end, newest_first
):
    times = [
        datetime.fromtimestamp((first + n + is_end) * 3600, ZoneInfo("Europe/Amsterdam"))
        for n in range(len(watts))
    ]
    rows = [
        (f"{at:{form}}", f"{w / 1000:.3f}".replace(".", "," if comma else "."))
        for at, w in zip(times, watts, strict=True)
    ]
    header = ["Ende" if is_end else "Beginn", "Zähler (kW)"]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(
        [header, *rows[:: -1 if newest_first else 1]]
    )
    assert read(text.getvalue().encode(encoding), step=60) == (first * 3600, [w / 1000 for w in watts])


@reuses_file
@given(
    st.lists(st.tuples(st.integers(1, 7200), st.integers(0, 900)), min_size=1, max_size=30),
    st.sampled_from([5, 60]),
)
def test_energy_is_kept_however_rows_cut_across_slots(understand, pieces, step):
    pieces = [(2 * seconds, wh) for seconds, wh in pieces]  # an odd length could be a last second
    pieces.append((3600 - sum(seconds for seconds, _ in pieces) % 3600, 5))
    edges = [
        datetime.fromtimestamp(1_704_067_200 + s, UTC)
        for s in np.cumsum([0, *(s for s, _ in pieces)]).tolist()
    ]
    lines = "".join(f"{edges[n]},{edges[n + 1]},{wh}\n" for n, (_, wh) in enumerate(pieces))
    series = understand("From,To,Wh\n" + lines, step=step, counter=False).series
    assert series.values.sum() * step / 60 == pytest.approx(sum(wh for _, wh in pieces) / 1000)


@reuses_file
@given(
    st.sampled_from(sorted(SAME_HOUR.values())),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.sampled_from(["", *SPLINTERS])), max_size=5),
    HINTS,
    st.sampled_from(["load", "grid", "gas", "spot_price"]),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(understand, text, edits, hints, role):
    for where, length, splinter in edits:
        place = int(where * len(text))
        text = text[:place] + splinter + text[place + length :]
    with contextlib.suppress(UserError):
        assert not np.isinf(understand(text, role=role, step=60, **hints).series.values).any()


@reuses_file
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\3\4", b"time,load_kw\n2024-01-15,"]), st.binary(max_size=200))
def test_any_bytes_are_read_or_refused(understand, start, rest):
    with contextlib.suppress(UserError):
        assert len(understand(start + rest).series.values)


@given(
    st.lists(st.sampled_from([*SPLINTERS, *"0123456789TZ+", "2024", "Jan", "PM", "W01"]), max_size=14).map(
        "".join
    )
)
def test_any_cell_is_a_stamp_a_number_or_neither(text):
    for stamp in timestamps.parse(text):
        assert stamp.seconds is None or 0 <= stamp.seconds <= 25 * 3600
        assert stamp.date is None or all(
            (timestamps.day_of(stamp.date, order) or 365) >= 365 for order in timestamps.ORDERS
        )
    if found := numbers.split(text):
        assert all(np.isfinite(numbers.value_of(found[0], mark) or 0) for mark in ("point", "comma"))
