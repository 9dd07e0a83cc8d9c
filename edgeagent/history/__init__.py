"""Slots, daily means and state in SQLite."""

from edgeagent.history.database import CorruptHistory
from edgeagent.history.store import History

__all__ = ["CorruptHistory", "History"]
