import random

import numpy as np
import pytest

from edgeagent.core.errors import UserError
from edgeagent.core.series import Series, SlotRow
from edgeagent.history import CorruptHistory, History
from edgeagent.history.recovery import back_up, salvage, set_aside, verify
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


@pytest.mark.parametrize("seed", range(6))
def test_random_damage_never_saves_a_wrong_value(path, seed):
    pick = random.Random(seed)
    for _ in range(10):
        overwrite(path, pick.randrange(9 * 4096, path.stat().st_size), pick.randbytes(600))
    assert share_saved(path) > 0.5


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
