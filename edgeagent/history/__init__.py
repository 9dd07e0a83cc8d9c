"""Stores slots, daily means and JSON documents in SQLite."""

from edgeagent.history.database import CorruptHistory
from edgeagent.history.store import History

__all__ = ["CorruptHistory", "History"]
