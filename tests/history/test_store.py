import importlib.util
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Quality, Series, SlotRow, Slots
from edgeagent.history import History
from edgeagent.history.retention import prune
from tests.support import at

START = at("2026-10-20T00:00Z")
AMSTERDAM = Calendar("Europe/Amsterdam")


@pytest.fixture
def history(tmp_path):
    with History(tmp_path / "history.db", 900, write=True) as opened:
        yield opened


@given(st.lists(st.tuples(st.integers(0, 300), st.floats(-1e6, 1e6), st.sampled_from(Quality)), max_size=30))
@pytest.mark.slow
def test_the_last_row_written_to_a_slot_reads_back(tmp_path_factory, rows):
    with History(tmp_path_factory.mktemp("h") / "h.db", 900, write=True) as history:
        history.write(SlotRow("load", START + 900 * n, value, quality) for n, value, quality in rows)
        got = history.read("load", Slots(START, 900, 301))
    found = {n: (got.values[n], got.qualities[n]) for n in np.flatnonzero(~np.isnan(got.values))}
    assert found == {n: (value, quality) for n, value, quality in rows}


def test_gaps_in_a_series_leave_stored_slots_alone(history):
    history.write_series("load", Series(START, 900, np.array([1.0, 2.0])))
    history.write_series("load", Series(START, 900, np.array([np.nan, 5.0, 6.0])))
    assert list(history.read_all("load").values) == [1, 5, 6]


def test_a_failed_transaction_stores_nothing(history):
    with pytest.raises(ZeroDivisionError), history.atomic():
        history.write([SlotRow("load", START, 1)])
        history.put("state", "x", 1 / 0)
    assert history.names() == []


def test_changing_the_step_loses_nothing(history):
    history.write_series("load", Series(START, 900, np.array([1.0, 2.0, 3.0, 6.0])))
    with History(history.path, 3600, write=True) as hourly:
        hourly.write([SlotRow("load", START + 3600, 7)])
        assert list(hourly.read_all("load").values) == [3, 7]
    assert list(history.read_all("load").values) == [1, 2, 3, 6, 7, 7, 7, 7]


def test_reading_creates_no_file(tmp_path):
    with History(tmp_path / "none.db", 900) as history:
        assert history.names() == []
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("write", [False, True])
def test_a_newer_format_is_refused(history, write):
    history.sql("PRAGMA user_version = 99")
    with pytest.raises(UserError, match="format 99, from a newer edgeagent"):
        History(history.path, 900, write)


def test_another_programs_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE theirs (x)")
    before = (tmp_path / "other.db").read_bytes()
    with pytest.raises(UserError, match="another program's"):
        History(tmp_path / "other.db", 900, write=True)
    assert (tmp_path / "other.db").read_bytes() == before


def test_pruning_keeps_daily_means_through_a_clock_change(history):
    history.write_series("heat", Series(START, 900, np.full(12 * 96, 2.0)))
    before = history.daily("heat", AMSTERDAM)
    for day in range(4, 13):
        prune(history, AMSTERDAM, 3, START + day * DAY)
    assert history.read_all("heat").start == START + 9 * DAY
    assert history.daily("heat", AMSTERDAM) == before
    assert before[date(2026, 10, 25)] == (2, 25)


def test_pruning_months_at_once_keeps_every_daily_mean(history):
    history.write_series("heat", Series(START, 900, np.random.default_rng(0).uniform(0, 9, 100 * 96)))
    before = history.daily("heat", AMSTERDAM)
    prune(history, AMSTERDAM, 3, START + 100 * DAY)
    assert history.read_all("heat").start == START + 97 * DAY
    assert history.daily("heat", AMSTERDAM) == before


def test_a_clock_years_ahead_prunes_nothing(history):
    history.write_series("heat", Series(START, 900, np.ones(5 * 96)))
    history.write([SlotRow("heat", START + 4000 * DAY, 1)])
    prune(history, AMSTERDAM, 10, START + 4000 * DAY)
    assert history.read_all("heat").start == START


@pytest.mark.slow
def test_pandas_stays_out_of_the_process_and_importable():
    if not importlib.util.find_spec("pandas"):
        pytest.skip("pandas is not installed")
    code = "import sys, edgeagent.history.migrations; assert 'pandas' not in sys.modules; import pandas"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
