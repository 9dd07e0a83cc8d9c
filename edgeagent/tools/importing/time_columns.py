"""Finds the columns that give each row's time."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from edgeagent.core.errors import UserError
from edgeagent.tools.importing import timestamps
from edgeagent.tools.importing.labels import mentions
from edgeagent.tools.importing.table import CellTable, Column

Kind = Literal["stamp", "date", "clock"]
Side = Literal["start", "end"]


@dataclass(frozen=True)
class TimeColumns:
    """The one or two columns that give a date and its time of day."""

    date: Column
    clock: Column | None = None
    numbered: bool = False  # `clock` counts the day's hours or slots
    borrows_date: bool = False  # an end with the start's date; past midnight, it is on the next day

    @property
    def columns(self) -> list[Column]:
        return [self.date, self.clock] if self.clock else [self.date]

    @property
    def side(self) -> Side | None:
        """Whether the header calls it a start or an end."""
        for column in reversed(self.columns):
            start, end = mentions(column.name, "start"), mentions(column.name, "end")
            if start != end:
                return "start" if start else "end"
        return None

    def __str__(self) -> str:
        return " and ".join(map(str, self.columns))


def texts_of(column: Column) -> list[str]:
    """A time column's texts, rewritten where only the whole column shows what they mean.

    Numeric times are written out, and ranges are told from UTC offsets.
    """
    head = column.texts[:60]
    if 2 * sum(map(timestamps.is_numeric_stamp, head)) >= sum(text[:1].isdigit() for text in head) > 0:
        return timestamps.from_numbers(column.texts)
    tail = re.compile(r"(?<=:\d\d)-(\d\d?:\d\d)$")
    if len({match[1] for match in map(tail.search, head) if match}) > 2:  # ranges, not offsets
        return [tail.sub(r" - \1", text) for text in column.texts]
    return column.texts


def find_time_columns(table: CellTable, wanted: str | None) -> list[TimeColumns]:
    """Every way in which the table gives a time, from left to right."""
    chosen = table.named(wanted, "--time-column") if wanted else None
    kinds = {column: kind for column in table.columns if (kind := _kind(column))}
    if not {"stamp", "date"} & set(kinds.values()) or (chosen and chosen not in kinds):
        kinds |= _numeric_time(table, chosen)
    candidates = _pair_dates_with_times(table, kinds)
    if chosen:
        candidates = [time for time in candidates if chosen in time.columns]
    if not candidates:
        raise UserError(
            f"--time-column: {chosen} holds no dates, or is in a form that is not known"
            if chosen
            else "found no column of dates. Name it with --time-column"
        )
    return candidates


def start_and_end(candidates: list[TimeColumns]) -> tuple[TimeColumns, TimeColumns | None]:
    """The columns that give each row's time, and those that give its end, if any."""
    variety = {time: max(len(column.texts) for column in time.columns) for time in candidates}
    # Leave out columns that vary little, such as the day of the download or a date beside a full timestamp.
    varied = [time for time in candidates if 2 * variety[time] >= max(variety.values())]
    first = min(varied, key=lambda time: (time.side != "start", time.side == "end", not _is_utc(time)))
    ends = [time for time in varied if time.side == "end" != first.side]
    if not ends and len(varied) == 2 and not any(map(_is_utc, varied)) and _follows(*varied):
        return varied[0], varied[1]
    return first, min(ends, key=lambda end: _is_utc(end) != _is_utc(first), default=None)


def _kind(column: Column) -> Kind | None:
    found = [timestamps.parse(text)[:1] for text in column.sample()]
    kinds = Counter((stamp.date is not None, stamp.seconds is not None) for one in found for stamp in one)
    if 2 * kinds.total() < len(found) or not kinds:
        return None
    return "stamp" if kinds[True, True] else "date" if kinds[True, False] else "clock"


def _numeric_time(table: CellTable, chosen: Column | None) -> dict[Column, Kind]:
    """The column of Unix times or day counts, if any. They look like readings, so the header must agree."""
    named = [column for column in table.columns if mentions(column.name, "time", "start", "end")]
    days = [column for column in table.columns if all(map(timestamps.is_compact_date, column.sample()))]
    for column in [chosen] if chosen else [*(named or table.columns[:1]), *days]:
        sample = column.sample()
        hits = [
            text
            for text in sample
            if timestamps.is_numeric_stamp(text) and (named or chosen or len(text) > 7)
        ]
        if hits and 2 * len(hits) >= len(sample):
            return {column: "stamp" if len(timestamps.from_numbers(hits)[0]) > 10 else "date"}
    return {}


def _pair_dates_with_times(table: CellTable, kinds: dict[Column, Kind]) -> list[TimeColumns]:
    clocks = [column for column in table.columns if kinds.get(column) == "clock"]
    dated = [column for column in table.columns if kinds.get(column) in ("stamp", "date")]
    days = [column for column in dated if kinds[column] == "date" or _all_midnight(column)]
    candidates = [TimeColumns(column) for column in dated if column not in days]
    if not days:  # "2024-01-01 00:00;00:15" ends at a time of the same day
        return candidates + [TimeColumns(dated[0], clock, borrows_date=True) for clock in clocks if dated]
    for place, clock in enumerate(clocks):
        if len(days) == len(clocks):
            candidates.append(TimeColumns(days[place], clock))
        else:
            day = max(days, key=lambda day: (len(day.texts), -day.number))
            candidates.append(TimeColumns(day, clock, borrows_date=place > 0))
    if not clocks:
        hours = next((column for column in table.columns if _counts_slots(column)), None)
        candidates += [TimeColumns(day, hours, numbered=hours is not None) for day in days]
    return sorted(candidates, key=lambda time: time.columns[-1].number)


def _all_midnight(column: Column) -> bool:
    texts = timestamps.from_numbers([*column.sample(), *column.texts[:30]])
    return not any(stamp.seconds for text in texts for stamp in timestamps.parse(text))


def _counts_slots(column: Column) -> bool:
    """Whether the column numbers the slots of a day, such as hours 1 to 24 or quarter hours 1 to 96."""
    counts = {int(text) for text in column.texts if text.isdecimal() and len(text) < 4}
    if not mentions(column.name, "hour") or len(counts) < 2 or max(counts) > 100:
        return False
    return max(counts) - min(counts) <= len(counts) and len(column.distinct()) < len(counts) + 5


def _is_utc(time: TimeColumns) -> bool:
    """Whether the times are in UTC or carry a zone. Such a column is safer than a local time beside it."""
    found = (
        stamp for column in time.columns for text in column.texts[:5] for stamp in timestamps.parse(text)
    )
    return any(stamp.zone for stamp in found) or "utc" in str(time).lower()


def _follows(first: TimeColumns, second: TimeColumns) -> bool:
    """Whether the second time of each row is the first time of the next row, or the one before."""
    one, other = first.columns[-1], second.columns[-1]
    rows = range(min(30, len(one.codes) - 1))
    hits = sum(
        other.text(n) == one.text(n + 1) != one.text(n) or other.text(n + 1) == one.text(n) != other.text(n)
        for n in rows
    )
    return 2 * hits > len(rows)
