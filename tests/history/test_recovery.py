import errno
import os
import random
import shutil

import numpy as np
import pytest

from edgeagent.core.errors import UserError
from edgeagent.core.series import Series, SlotRow
from edgeagent.history import CorruptHistory, History
from edgeagent.history.recovery import back_up, is_damaged, salvage, set_aside, verify
from tests.support import at

LOAD = Series(at("2026-01-01T00:00Z"), 900, np.arange(200 * 96.0))


@pytest.fixture
def path(tmp_path):
    with History(tmp_path / "history.db", 900, write=True) as history:
        history.write_series("load", LOAD)
        history.put("state", "job", {"done": True})
    return history.path


def overwrite(path, offset, junk):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(junk)


def share_saved(path):
    damaged = path.read_bytes()
    aside = set_aside(path)
    with History(path, 900, write=True) as history:
        salvage(aside, history)
        saved = history.read("load", LOAD.slots).values
    known = ~np.isnan(saved)
    np.testing.assert_array_equal(saved[known], LOAD.values[known])
    assert aside.read_bytes() == damaged
    return known.mean()


def test_a_ruined_header_loses_nothing(path):
    overwrite(path, 0, b"x" * 4096)
    with pytest.raises(CorruptHistory):
        History(path, 900)
    assert share_saved(path) == 1


def test_a_ruined_page_loses_only_its_own_days(path):
    overwrite(path, 30 * 4096, b"x" * 4096)
    with History(path, 900) as history, pytest.raises(CorruptHistory):
        verify(history)
    assert 0.95 < share_saved(path) < 1


def test_a_cut_file_keeps_its_first_part(path):
    path.write_bytes(path.read_bytes()[: 40 * 4096])
    assert share_saved(path) > 0.4


def test_a_flipped_bit_in_a_value_is_noticed(path):
    overwrite(path, path.read_bytes().index(np.float64(5000).tobytes()), b"\x01")
    with History(path, 900) as history, pytest.raises(CorruptHistory, match="checksum"):
        history.read_all("load")
    assert share_saved(path) == 199 / 200


@pytest.mark.parametrize("seed", range(25))
def test_damaged_pages_lose_only_the_days_on_them(path, seed, monkeypatch):
    """A day's page is found by its bytes. A page is zeroed, overwritten with junk, or cannot be read."""
    pick, raw = random.Random(seed), path.read_bytes()
    pages = set(pick.sample(range(len(raw) // 4096), pick.randint(1, 12))) | set(
        range(pick.choice([0, 1, 4]))
    )
    unreadable, read = {page for page in pages if pick.random() < 0.3}, os.pread
    for page in pages - unreadable:
        overwrite(path, page * 4096, pick.choice([bytes(4096), pick.randbytes(4096)]))

    def pread(descriptor, size, offset):
        if offset // 4096 in unreadable:
            raise OSError(errno.EIO, "Input/output error")
        return read(descriptor, size, offset)

    monkeypatch.setattr(os, "pread", pread)
    days = [raw.index(day.tobytes()) // 4096 for day in LOAD.values.reshape(200, 96)]
    assert share_saved(path) >= sum(page not in pages for page in days) / 200


def test_long_documents_and_what_is_only_in_the_log_are_saved_as_last_committed(path, tmp_path):
    with History(path, 900, write=True) as history:
        history.put("model", "load", list(range(9000)))
        history.put("state", "job", {"done": False})
        with history.atomic():
            history.sql("INSERT INTO days VALUES ('load', '2020-01-01', 3, 23.5)")
        for suffix in ("", "-wal"):
            shutil.copy(f"{path}{suffix}", tmp_path / f"copy.db{suffix}")
    overwrite(tmp_path / "copy.db", 0, bytes(4 * 4096))
    with History(tmp_path / "new.db", 900, write=True) as new:
        salvage(tmp_path / "copy.db", new)
        assert (new.get("model", "load"), new.get("state", "job")) == (list(range(9000)), {"done": False})
        assert new.sql("SELECT * FROM days") == [("load", "2020-01-01", 3, 23.5)]


@pytest.mark.parametrize(("offset", "byte"), [(68, b"\x44"), (63, b"\0")], ids=["application", "version"])
def test_a_flipped_bit_in_the_header_is_damage(path, offset, byte):
    overwrite(path, offset, byte)
    assert is_damaged(path, 900)
    assert share_saved(path) == 1


def test_a_backup_holds_what_is_committed_and_replaces_no_file(path, tmp_path):
    with History(path, 900, write=True) as writer, writer.atomic(), History(path, 900) as reader:
        writer.write([SlotRow("uncommitted", LOAD.start, 1)])
        back_up(reader, tmp_path / "copy.db")
        with pytest.raises(UserError, match="exists"):
            back_up(reader, tmp_path / "copy.db")
    with History(tmp_path / "copy.db", 900) as copy:
        assert (copy.names(), copy.get("state", "job")) == (["load"], {"done": True})
        np.testing.assert_array_equal(copy.read_all("load").values, LOAD.values)


def test_a_late_salvage_fills_the_gaps_of_a_day_that_has_been_begun_again(path):
    aside = set_aside(path)
    with History(path, 900, write=True) as history:
        history.write([SlotRow("load", LOAD.start + 900, -1)])
        salvage(aside, history)
        assert history.read_all("load").values[:3].tolist() == [0, -1, 2]
