"""The daemon's access to the history. Changes wait in memory for one writer, even while the disk fails."""

import fcntl
import json
import logging
import os
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from edgeagent.core.errors import Notice, UserError
from edgeagent.core.records import overlay
from edgeagent.core.series import Series, SlotRow, Slots
from edgeagent.history import CorruptHistory, History
from edgeagent.history.database import give_to_folder_owner
from edgeagent.history.recovery import awaiting_salvage, salvage, set_aside, verify
from edgeagent.history.retention import prune
from edgeagent.history.store import encode_document
from edgeagent.settings import Settings

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_WAITING_ROWS = 60_000  # a month of a typical home; beyond this, the oldest rows are dropped
MAX_REPAIRS = 5  # per run; without a limit, a failing SD card would fill up with damaged copies


class Storage:
    """The stored series, with the rows that are not committed yet. Only the writer thread may `commit`.

    Reading never raises. What cannot be read from the disk counts as missing.
    """

    def __init__(self, settings: Settings) -> None:
        """Raises UserError for a database that is in use, newer than this program, or not ours."""
        self.outside_changes = 0  # rises when an import or a repair has changed the past
        self._settings = settings
        self._path = settings.history.path
        self._file_lock = _DatabaseLock(self._path)
        self._memory_lock, self._reader_lock = threading.Lock(), threading.Lock()
        self._rows: dict[str, dict[int, SlotRow]] = {}
        self._documents: dict[tuple[str, str], str] = {}
        self._names: set[str] = set()
        self._reader: History | None = None
        self._writer: History | None = None
        self._data_version: object = None
        self._damage: CorruptHistory | None = None
        self._repairs = 0
        self._fault: Notice | None = None
        self._repair_notice: Notice | None = None
        self._to_salvage = [aside for aside in awaiting_salvage(self._path) if aside.exists()]
        try:
            self._with_writer(verify)
            self._retry_salvage()
        except UserError:
            self.close()
            raise

    def reconfigure(self, settings: Settings) -> None:
        """Take new settings, which must have the same database and step."""
        self._settings = settings

    def warnings(self) -> list[Notice]:
        return [notice for notice in (self._fault, self._repair_notice) if notice]

    def names(self) -> list[str]:
        with self._memory_lock:
            return sorted(self._names | self._rows.keys())

    def read(self, name: str, slots: Slots) -> Series:
        with self._memory_lock:  # before the disk, or a commit between the two reads could hide rows
            waiting = list(self._rows.get(name, {}).values())
        stored = self._from_disk(lambda history: history.read(name, slots)) or Series.missing(slots)
        return overlay(stored, waiting) if waiting else stored

    def get(self, kind: str, key: str) -> Any:
        """A document, queued or committed, or None."""
        with self._memory_lock:
            if (text := self._documents.get((kind, key))) is not None:
                return json.loads(text)
        return self._from_disk(lambda history: history.get(kind, key))

    def items(self, kind: str) -> dict[str, Any]:
        """The committed documents of one kind, by key."""
        return self._from_disk(lambda history: history.items(kind)) or {}

    def add(self, rows: Iterable[SlotRow], documents: dict[tuple[str, str], Any] | None = None) -> None:
        """Queue rows, and documents by (kind, key). What one call adds is committed in one transaction."""
        texts = {key: encode_document(value) for key, value in (documents or {}).items()}
        with self._memory_lock:
            for row in rows:
                self._rows.setdefault(row.series, {})[row.start] = row
            self._documents |= texts

    def commit(self) -> None:
        """Write all that is queued. After a failure it stays queued, up to `MAX_WAITING_ROWS`."""
        with self._memory_lock:
            rows = [row for series in self._rows.values() for row in series.values()]
            documents = dict(self._documents)

        def write(history: History) -> None:
            with history.atomic():
                history.write(rows)
                for (kind, key), text in documents.items():
                    history.put_text(kind, key, text)
            self._detect_imports(history)

        if self._with_writer(write):
            self._forget(rows, documents)
        else:
            self._forget(sorted(rows, key=lambda row: row.start)[:-MAX_WAITING_ROWS], {})

    def prune(self, now: float) -> None:
        calendar, keep_days = self._settings.site.calendar, self._settings.history.keep_days
        self._with_writer(lambda history: prune(history, calendar, keep_days, now))
        self._retry_salvage()

    def close(self) -> None:
        self._disconnect()
        self._file_lock.release()

    def _forget(self, rows: list[SlotRow], documents: dict[tuple[str, str], str]) -> None:
        """Drop these from memory, unless they have been replaced meanwhile."""
        with self._memory_lock:
            self._names |= self._rows.keys()
            for row in rows:
                if self._rows[row.series].get(row.start) is row:
                    del self._rows[row.series][row.start]
            self._rows = {name: dict(waiting) for name, waiting in self._rows.items() if waiting}
            self._documents = {
                key: text for key, text in self._documents.items() if documents.get(key) is not text
            }

    def _from_disk(self, read: Callable[[History], T]) -> T | None:
        with self._reader_lock:
            try:
                self._reader = self._reader or History.open(self._settings)
                return read(self._reader)
            except CorruptHistory as damage:
                self._damage = damage
            except (OSError, UserError):
                pass  # the writer meets the same fault, and reports it
        return None

    def _with_writer(self, work: Callable[[History], None]) -> bool:
        """Run `work` on the writing connection, and return whether it succeeded. Repairs a damaged file."""
        try:
            self._file_lock.acquire()
            try:
                if self._damage:
                    raise self._damage
                work(self._open_writer())
            except CorruptHistory as damage:
                self._damage = damage
                if self._repairs >= MAX_REPAIRS:
                    raise
                self._repair(damage)
                work(self._open_writer())
        except (OSError, CorruptHistory) as error:
            self._disconnect()
            self._refresh_names()
            self._fault = Notice(
                "history_unwritable",
                "history",
                f"History cannot be written ({error}). Control goes on from memory, and writing resumes by "
                "itself. Check that the disk is neither full nor read-only, and the folder's owner.",
            )
            return False
        self._fault = None
        return True

    def _open_writer(self) -> History:
        if self._writer is None:
            # A reader that was opened before the file could be written would never see what is written now.
            with self._reader_lock:
                self._close_connections()
                self._writer = History.open(self._settings, write=True)
            self._data_version = self._writer.sql("PRAGMA data_version")
            self._refresh_names()
        return self._writer

    def _detect_imports(self, history: History) -> None:
        if (version := history.sql("PRAGMA data_version")) != self._data_version:
            self._data_version = version
            self._refresh_names()
            self.outside_changes += 1

    def _refresh_names(self) -> None:
        names = self._from_disk(History.names) or []
        with self._memory_lock:
            self._names.update(names)

    def _repair(self, damage: CorruptHistory) -> None:
        log.error("%s", damage)
        with self._reader_lock:
            self._close_connections()
            aside = set_aside(self._path)
            self._damage = None
            self._repairs += 1
        self._to_salvage.append(aside)
        self._salvage()

    def _retry_salvage(self) -> None:
        if self._to_salvage:
            self._with_writer(lambda _history: self._salvage())

    def _salvage(self) -> None:
        """Copy what is readable out of the damaged files.

        That needs room for two more copies, so on a full disk it is tried again later.
        """
        for aside in list(self._to_salvage):
            try:
                outcome = f"{salvage(aside, self._open_writer())} of its records were saved into a new one"
                self._to_salvage.remove(aside)
            except (OSError, CorruptHistory) as error:
                outcome = f"nothing could be saved from it yet ({error}). That is tried again every few hours"
            self._refresh_names()
            self.outside_changes += 1
            self._repair_notice = Notice(
                "history_damaged",
                "history",
                f"The database was damaged. It is now {aside.name}, and {outcome}. The storage may be "
                "failing or full: check it, or restore a backup. Once it is saved, a restart clears this.",
            )

    def _disconnect(self) -> None:
        with self._reader_lock:
            self._close_connections()

    def _close_connections(self) -> None:
        for history in (self._reader, self._writer):
            if history:
                history.close()
        self._reader = self._writer = None


class _DatabaseLock:
    """An advisory lock on a file beside the database, so that only one daemon uses it.

    The system releases the lock when the process ends, even after a crash.
    """

    def __init__(self, database: Path) -> None:
        self._database = database
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Raises UserError if another daemon has it, and OSError if the disk allows no lock file."""
        if self._descriptor is not None:
            return
        path = Path(f"{self._database.resolve()}.lock")
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o644)
        give_to_folder_owner(path)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise UserError(
                f"another edgeagent is already running on {self._database}. Stop it first, "
                "or give this one its own history.path"
            ) from None
        self._descriptor = descriptor

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
