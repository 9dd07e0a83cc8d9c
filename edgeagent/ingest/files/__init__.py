"""Reads data files as people have them: plain CSV, and the exports of utilities and devices."""

from edgeagent.ingest.files.hints import Hints
from edgeagent.ingest.files.labels import role_of
from edgeagent.ingest.files.plain import Periods, read_periods, read_plain

__all__ = ["Hints", "Periods", "read_periods", "read_plain", "role_of"]
