"""Reads data files as people have them: plain CSV, and the exports of utilities and devices."""

from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.labels import role_of
from edgeagent.tools.importing.plain import Periods, read_periods, read_plain

__all__ = ["Hints", "Periods", "read_periods", "read_plain", "role_of"]
