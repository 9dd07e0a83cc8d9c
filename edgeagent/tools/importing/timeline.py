"""Builds a file's timeline: each row's local time, its end if given, and the time zone."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, MINUTE, Floats, Ints
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.legend import description_of
from edgeagent.tools.importing.local_time import LocalTimes, zone_named
from edgeagent.tools.importing.table import CellTable
from edgeagent.tools.importing.time_columns import Side, TimeColumns, find_time_columns, start_and_end
from edgeagent.tools.importing.time_reader import ORDER_NAMES, LocalTimeReader
from edgeagent.tools.importing.timestamps import offset_of


@dataclass(frozen=True)
class Timeline:
    """A table's rows of data with their times, and what is known about those times."""

    table: CellTable  # only its rows of data
    times: LocalTimes
    ends: LocalTimes | None
    has_only_dates: bool
    side: Side | None  # whether `times` are starts or ends, if the file says so
    timezone: str  # of the times that have no offset
    site_timezone: str
    time_column_numbers: frozenset[int]
    facts: dict[str, str]  # how the times were read, for the import's report
    undated_lines: Ints  # totals, notes and repeated headers, which are left out

    @property
    def whole_days(self) -> bool:
        return not (self.times.seconds % DAY).any()


def timeline_of(table: CellTable, timezone: str, hints: Hints) -> Timeline:
    candidates = find_time_columns(table, hints.time_column)
    start, end = start_and_end(candidates)
    header = " ".join([str(start), *(description_of(table, column) for column in start.columns)])
    named = hints.file_timezone or zone_named(header, table.titles)
    fixed = offset_of(named) if named else None
    zone = "UTC" if fixed is not None else named or timezone
    reader = LocalTimeReader(table, start, end, zone, hints.dates)
    times, ends = reader.read()
    facts = {
        "time": str(start)
        + (f", to {end}" if end else "")
        + (f", {ORDER_NAMES[reader.order]}" if reader.order else ""),
        "zone": _zone_fact(times, named, timezone, hints),
    }
    undated = table.lines[~reader.is_data]
    if ends:
        ends = ends._replace(seconds=_exclusive_ends(times.seconds, ends.seconds))
    if fixed is not None:
        for found in filter(None, [times, ends]):
            found.offsets[np.isnan(found.offsets)] = fixed
    side = "start" if ends else start.side or ("end" if reader.ends_days else None)
    candidates += _all_time_columns(table) if hints.time_column else []
    used = frozenset(column.number for time in candidates for column in time.columns)
    data = table.take(reader.is_data)
    return Timeline(data, times, ends, reader.has_only_dates, side, zone, timezone, used, facts, undated)


def _zone_fact(times: LocalTimes, named: str | None, timezone: str, hints: Hints) -> str:
    if not np.isnan(times.offsets).any():
        return "as each time says"
    if named:
        return f"{named}, {'from --file-timezone' if hints.file_timezone else 'as the file says'}"
    return f"{timezone}, since the file names none (--file-timezone)"


def _all_time_columns(table: CellTable) -> list[TimeColumns]:
    try:
        return find_time_columns(table, None)
    except UserError:
        return []


def _exclusive_ends(starts: Floats, ends: Floats) -> Floats:
    """The ends, with those that name the last second, minute or day of a row moved to just after it."""
    if not (starts % DAY).any() and not (ends % DAY).any():
        is_last_day = (ends == starts).any() or np.isin(ends + DAY, starts).sum() > np.isin(
            ends, starts
        ).sum()
        return ends + DAY if is_last_day else ends
    for tick, grain in ((1, MINUTE), (MINUTE, 5 * MINUTE)):
        if np.mean(np.floor(ends - starts) % grain == grain - tick) > 0.9:
            whole: Floats = starts + np.ceil((ends - starts) / grain) * grain
            return whole
    return ends
