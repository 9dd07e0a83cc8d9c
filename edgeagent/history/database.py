"""Opens the SQLite file, checks its format version, and migrates older formats."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from sqlite3 import Connection

from edgeagent.core.errors import UserError

FORMAT_VERSION = 1
APPLICATION_ID = 0x45444745  # "EDGE"
BUSY_SECONDS = 20
COLUMNS = {
    "blocks": ("series", "day", "step_seconds", "means", "qualities", "crc32"),
    "days": ("series", "date", "mean", "hours"),
    "documents": ("kind", "key", "json"),
}
_DAMAGE_TEXT = "unsupported file format|decode"  # damage without its own error code
_UNREADABLE = (sqlite3.SQLITE_IOERR_READ, 8458)  # the second is SQLITE_IOERR_CORRUPTFS, for a bad sector
# With exclusive locking, SQLite keeps the WAL's index in memory. `immutable` would leave the WAL unread.
_UNSHARED = "mode=ro&vfs=unix-none"


class CorruptHistory(UserError):
    """The file is damaged."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}). `edgeagent run` sets it aside and saves what can be read"
        )
        self.cause = cause


@contextmanager
def translated_errors(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into CorruptHistory, or OSError for a full, read-only or busy disk."""
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", 0)
        is_damage = code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or code in _UNREADABLE
        if is_damage or re.search(_DAMAGE_TEXT, str(error)):
            raise CorruptHistory(path, error) from error
        raise OSError(f"cannot use {path}: {error}") from error


@contextmanager
def transaction(db: Connection) -> Iterator[None]:
    """A write transaction, or a part of the one that is open.

    It takes the write lock at once, because a transaction that has already read cannot wait for that lock.
    """
    if db.in_transaction:
        yield
        return
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.commit()
    except BaseException:
        db.rollback()
        raise


def open_for_writing(path: Path) -> Connection:
    """The database at the current format, created if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    is_new = not path.exists()
    db = _connect(path, "mode=rwc")
    with _closed_on_error(db):
        if is_new:
            give_to_folder_owner(path)
        version = _format_version(db, path)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # survives a power cut; cheap at one commit a minute
        db.execute("PRAGMA journal_size_limit = 8388608")
        if version < FORMAT_VERSION:
            with transaction(db):
                _migrate(db)
    return db


def give_to_folder_owner(path: Path) -> None:
    """If root has made this file in another user's folder, make it that user's.

    After `sudo edgeagent import`, the service must still be able to write its database. SQLite then
    gives the WAL files the same owner.
    """
    if os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(OSError):  # a file system without owners
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def open_for_reading(path: Path) -> Connection:
    """The database, or an empty one in memory if there is none yet."""
    if path.exists():
        try:
            db, version = _connect_with_version(path, "mode=ro")
        except sqlite3.OperationalError:  # WAL needs a file beside it, which a read-only or full disk refuses
            db, version = _connect_with_version(path, _UNSHARED if _has_wal(path) else "immutable=1")
        if version == FORMAT_VERSION:
            return db
        db.close()
        if version:
            return open_for_writing(path)
    db = sqlite3.connect(":memory:", check_same_thread=False)
    _migrate(db)
    return db


def _migrate(db: Connection) -> None:
    from edgeagent.history.migrations import migrate

    migrate(db)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")


def _columns(db: Connection, table: str) -> tuple[str, ...]:
    return tuple(name for (name,) in db.execute("SELECT name FROM pragma_table_info(?)", (table,)))


def _has_wal(path: Path) -> bool:
    wal = Path(f"{path.resolve()}-wal")
    return wal.exists() and wal.stat().st_size > 0


def _connect_with_version(path: Path, mode: str) -> tuple[Connection, int]:
    db = _connect(path, mode)
    with _closed_on_error(db):
        return db, _format_version(db, path)


def _connect(path: Path, mode: str) -> Connection:
    uri = f"{path.absolute().as_uri()}?{mode}"
    connection = sqlite3.connect(uri, timeout=BUSY_SECONDS, uri=True, check_same_thread=False)
    if mode == _UNSHARED:
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


@contextmanager
def _closed_on_error(db: Connection) -> Iterator[None]:
    try:
        yield
    except BaseException:
        db.close()
        raise


def _format_version(db: Connection, path: Path) -> int:
    """The format version, or 0 for an empty file. Raises UserError for a newer or a foreign database."""
    db.execute("PRAGMA cache_size = -512")  # KiB; the system's page cache does the rest
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    has_our_tables = all(_columns(db, name) == columns for name, columns in COLUMNS.items())
    if tables and application != APPLICATION_ID and not has_our_tables:
        raise UserError(f"{path} is another program's database; set history.path to a new file")
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has format {version}, from a newer edgeagent, and this one reads up to format "
            f"{FORMAT_VERSION}. Upgrade edgeagent, or restore a backup"
        )
    if tables and not (application == APPLICATION_ID and version > 0 and has_our_tables):
        raise CorruptHistory(path, "its header or its list of tables is wrong")
    return int(version)
