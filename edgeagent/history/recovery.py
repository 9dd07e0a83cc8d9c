"""Backs up the database, checks it for damage, and salvages the readable rows of a damaged one."""

import glob
import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Slots
from edgeagent.history import blocks
from edgeagent.history.database import CorruptHistory
from edgeagent.history.store import History

_PAGE_BYTES = 4096
_UNSAVED = ".unsaved"  # the suffix of an empty file that marks a damaged database as not yet salvaged
_GIVE_UP_AFTER = 50_000  # consecutive rows that cannot be read


def verify(history: History) -> None:
    """Raise CorruptHistory unless SQLite finds its own structure sound."""
    [(verdict,)] = history.sql("PRAGMA quick_check(1)")
    if verdict != "ok":
        raise CorruptHistory(history.path, verdict.splitlines()[-1])


def back_up(history: History, target: Path) -> None:
    """Write a consistent, compact copy, even while the daemon writes. It appears whole or not at all."""
    if target.exists():
        raise UserError(f"{target} exists already; a backup never replaces a file")
    if not target.absolute().parent.is_dir():
        raise UserError(f"there is no folder {target.parent}")
    with tempfile.TemporaryDirectory(dir=target.absolute().parent) as folder:
        copy = Path(folder, "copy.db")
        history.sql("VACUUM INTO ?", str(copy))
        with History(copy, history.step_seconds) as written:
            verify(written)
        with copy.open("rb") as file:
            os.fsync(file.fileno())
        copy.rename(target)


def set_aside(path: Path) -> Path:
    """Rename a damaged database and its WAL, and return the new path. Close all connections first."""
    aside = next(name for n in count(1) if not (name := Path(f"{path}.corrupt-{n}")).exists())
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    with suppress(OSError):
        Path(f"{aside}{_UNSAVED}").touch()
    return aside


def awaiting_salvage(path: Path) -> list[Path]:
    """The damaged files that are set aside but not yet salvaged, for example because the disk was full."""
    return [
        mark.with_suffix("") for mark in path.parent.glob(f"{glob.escape(path.name)}.corrupt-*{_UNSAVED}")
    ]


def salvage(damaged: Path, into: History) -> int:
    """Copy each readable, valid row into a history, and return their number. What it has already stays."""
    saved = 0
    with tempfile.TemporaryDirectory(dir=damaged.parent) as folder:
        copy = Path(folder, "copy.db")
        for suffix in ("", "-wal"):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{damaged}{suffix}", f"{copy}{suffix}")
        if not _has_schema(copy):
            _replace_first_page(copy, Path(folder, "empty.db"))
        with closing(sqlite3.connect(copy)) as source, into.atomic():
            for table, is_sound in _ROW_CHECKS.items():
                for row in _readable_rows(source, table):
                    if _passes(is_sound, row):
                        into.sql(f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", *row)
                        saved += 1
                        if table == "blocks" and into.sql("SELECT changes()") == [(0,)]:
                            _merge(row, into)
    Path(f"{damaged}{_UNSAVED}").unlink(missing_ok=True)
    return saved


def _merge(block: blocks.Block, into: History) -> None:
    """Use a salvaged block to fill the gaps in a day that the new database already has."""
    day = Slots.covering(block[1] * DAY, (block[1] + 1) * DAY, into.step_seconds)
    into.write_series(block[0], into.read(block[0], day).or_else(blocks.unpack([block], day)))


_ROW_CHECKS: dict[str, Callable[[Any], object]] = {
    "blocks": blocks.is_intact,
    "days": lambda row: date.fromisoformat(row[1]) and 0 < row[3] <= 25 and float(row[2]) == row[2],
    "documents": lambda row: json.loads(row[2]) is not None,
}


def _passes(check: Callable[[Any], object], row: Any) -> bool:
    try:
        return bool(check(row))
    except (ValueError, TypeError):
        return False


def _has_schema(path: Path) -> bool:
    with closing(sqlite3.connect(path)) as source:
        try:
            source.execute("SELECT * FROM blocks LIMIT 0")
        except (sqlite3.Error, ValueError):
            return False
    return True


def _replace_first_page(path: Path, empty: Path) -> None:
    """Give a file the header and schema of an empty database, whose tables start on the same pages."""
    History(empty, 900, write=True).close()
    page = bytearray(empty.read_bytes()[:_PAGE_BYTES])
    page[28:32] = bytes(4)  # the page count: 0 makes SQLite go by the file's size
    with path.open("r+b") as file:
        file.write(page)


def _readable_rows(source: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    """Rows one at a time by row id, stepping over those on damaged pages."""
    after = failures = 0
    while failures < _GIVE_UP_AFTER:
        try:
            query = f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT 1"
            row = source.execute(query, [after]).fetchone()
        except (sqlite3.Error, ValueError):
            after, failures = after + 1, failures + 1
            continue
        if row is None:
            return
        yield row[1:]
        after, failures = max(after + 1, row[0]), 0
