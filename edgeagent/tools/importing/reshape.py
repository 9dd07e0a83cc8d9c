"""Reshapes tables to one row for each time: those with times across the top, or side by side."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.tools.importing import limits, timestamps
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.labels import mentions
from edgeagent.tools.importing.table import CellTable, Column, list_columns

_SLOTS_A_DAY = (24, 25, 48, 50, 96, 100)
_BARE_CLOCK = re.compile(r"^([01]\d|2[0-4])\.?(00|15|30|45)$")
_HOUR_RANGE = re.compile(r"^([012]?\d)\s?[-\u2013]\s?([012]?\d)$")


def choose_side_by_side(table: CellTable, wanted: list[str], hints: Hints) -> CellTable:
    """One of several tables that stand side by side, or the table itself if there is only one.

    It is the one with the wanted column, or else the one that has the same data in the finest steps.
    """
    times = [column for column in table.columns if mentions(column.name, "time", "start")]
    starts = [table.columns.index(column) for column in times if column.name == times[0].name]
    if len(starts) < 2 or min(np.diff(starts)) < 2:
        return table
    blocks = [table.columns[first:end] for first, end in pairwise([*starts, None])]
    filled = [np.any([column.where(bool) for column in block], axis=0) for block in blocks]
    sizes = [int(rows.sum()) for rows in filled]
    names = [*wanted, *filter(None, [hints.time_column])]
    asked = {column for name in names for column in table.find(name)}
    fitting = [n for n, block in enumerate(blocks) if asked & set(block)] or range(len(blocks))
    best = max(fitting, key=lambda n: sizes[n])
    if any(4 * sizes[n] > sizes[best] for n in fitting if n != best):
        choices = list_columns([block[-1] for block in blocks])
        raise UserError(f"it has {len(blocks)} tables side by side. Choose one with --column: {choices}")
    return replace(table, columns=blocks[best]).take(filled[best])


def wide_to_long(table: CellTable) -> CellTable:
    """The table with a row for each time, if it has a column for each time. Otherwise it is unchanged."""
    times = _times_across(table)
    others = [column for column in table.columns if column not in times]
    if not times or any(s.seconds for c in others for text in c.texts[:5] for s in timestamps.parse(text)):
        return table  # numbered meters beside a full time
    rows, width = len(table.lines), len(times)
    if rows * width > limits.MAX_ROWS:
        raise limits.too_large(f"more than {limits.MAX_ROWS:,} readings")
    first_codes = np.cumsum([0, *(len(column.texts) for column in times)])[:-1]
    codes = (np.array([column.codes for column in times]).T + first_codes).ravel().astype(np.int32)
    after = table.columns[-1].number
    slots = np.tile(np.arange(width, dtype=np.int32), rows)
    columns = [
        *(
            replace(c, codes=c.codes.repeat(width))
            for c in others
            if not mentions(c.name, "total", "summary")
        ),
        Column("time in the header", after + 1, list(times.values()), slots),
        Column("value", after + 2, [text for column in times for text in column.texts], codes),
    ]
    # The columns for autumn's extra hour are empty on all other days.
    spare = (slots >= width - width % 24) & ~columns[-1].where(bool)
    header_again = table.columns[0].where(lambda text: text == table.columns[0].name != "").repeat(width)
    return replace(table, columns=columns, lines=table.lines.repeat(width)).take(~spare & ~header_again)


def _times_across(table: CellTable) -> dict[Column, str]:
    """The columns that are named for a time, or numbered through the day, and that time or number."""
    timed = {column: found[0] for column in table.columns if (found := timestamps.parse(column.name))}
    if len(timed) >= (4 if all(stamp.date for stamp in timed.values()) else 20):
        return {column: column.name for column in timed}
    counted = {c: m[1] for c in table.columns if (m := re.fullmatch(r"\D{0,8}?0*(\d{1,3})", c.name))}
    counts = [int(text) for text in counted.values()]
    in_turn = len(counts) in _SLOTS_A_DAY and counts[0] < 2 and set(np.diff(counts)) == {1}
    return counted if in_turn else {}


def with_colons_in_times(table: CellTable) -> CellTable:
    """The table with times such as "0015", "00.15" or "00 - 01" written with colons, as clocks are."""
    columns = []
    for column in table.columns:
        texts = [text for text in column.texts if text[:1].isdigit()] if mentions(column.name, "time") else []
        is_clock = len(texts) > 1 and all(_BARE_CLOCK.fullmatch(text) for text in texts)
        written = (_BARE_CLOCK.sub(r"\1:\2", text) for text in column.texts)
        if is_hours := _holds_hour_ranges(column):
            written = (_HOUR_RANGE.sub(r"\1:00 - \2:00", text) for text in column.texts)
        columns.append(replace(column, texts=list(written)) if is_clock or is_hours else column)
    return replace(table, columns=columns)


def _holds_hour_ranges(column: Column) -> bool:
    ranges = [_HOUR_RANGE.fullmatch(text) for text in column.texts[:60] if text[:1].isdigit()]
    return len(ranges) > 1 and all(each and (int(each[2]) - int(each[1])) % 24 in (1, 2) for each in ranges)
