"""The tables of each format. This is loaded only to make or migrate a database, which saves 2 MiB."""

import sqlite3

from edgeagent.core.imports import stand_ins

# sqlite-utils imports pandas wherever that is installed, which would double the daemon's memory.
with stand_ins({"pandas": None}):
    from sqlite_utils import Database, Migrations

migrations = Migrations("edgeagent")


def migrate(connection: sqlite3.Connection) -> None:
    migrations.apply(Database(connection, execute_plugins=False))


@migrations()
def format_1(db: Database) -> None:
    # A block is one series on one UTC day. Rows are made in time order, so all of today's share a
    # few pages, and a commit writes only those.
    db.table("blocks").create(
        {"series": str, "day": int, "step_seconds": int, "means": bytes, "qualities": bytes, "crc32": int}
    ).create_index(["series", "day", "step_seconds"], unique=True)
    db.table("days").create(
        {"series": str, "date": str, "mean": float, "hours": float}, pk=("series", "date")
    )
    db.table("documents").create({"kind": str, "key": str, "json": str}, pk=("kind", "key"))
    db.execute("PRAGMA user_version = 1")
