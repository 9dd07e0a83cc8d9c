"""Reads data files as people have them: plain CSV, and the exports of utilities and devices.

`data_file.py` takes a file through these steps:

1. `table.py` reads its cells, and `reshape.py` gives it one row for each time.
2. `timeline.py` finds each row's local time.
3. `selection.py` chooses the columns and rows that hold the wanted series.
4. `unit_search.py` finds their unit, and `readings.py` their values and intervals.
5. `spans.py` averages the intervals into slots.

`input_series.py` reads one input's series, which `history_import.py` stores. `whole_file.py` reads all of a
file's series. `history_export.py` reads a stored series back.
"""

from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.labels import role_of
from edgeagent.tools.importing.whole_file import Periods, read_periods, read_plain

__all__ = ["Hints", "Periods", "read_periods", "read_plain", "role_of"]
