"""Which columns give each row's time."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from edgeagent.core.errors import UserError
from edgeagent.tools.importing import stamps
from edgeagent.tools.importing.table import Column, Table
from edgeagent.tools.importing.words import says

Kind = Literal["stamp", "date", "clock"]
Side = Literal["start", "end"]


@dataclass(frozen=True)
class Moment:
    """A date with its time of day, in one column or two. `numbered` times count the day's hours or slots."""

    date: Column
    clock: Column | None = None
    numbered: bool = False
    borrows_date: bool = False  # from the start, so a row that passes midnight ends on the next day

    @property
    def columns(self) -> list[Column]:
        return [self.date, self.clock] if self.clock else [self.date]

    @property
    def side(self) -> Side | None:
        """Whether the header calls it a start or an end."""
        for column in reversed(self.columns):
            start, end = says(column.name, "start"), says(column.name, "end")
            if start != end:
                return "start" if start else "end"
        return None

    def __str__(self) -> str:
        return " and ".join(map(str, self.columns))


def texts_of(column: Column) -> list[str]:
    """A time column's texts, with whatever only the whole column can settle written out."""
    head = column.texts[:60]
    if 2 * sum(map(stamps.is_numeric_stamp, head)) >= sum(text[:1].isdigit() for text in head) > 0:
        return stamps.from_numbers(column.texts)
    tail = re.compile(r"(?<=:\d\d)-(\d\d?:\d\d)$")
    if len({match[1] for match in map(tail.search, head) if match}) > 2:  # ranges, not offsets
        return [tail.sub(r" - \1", text) for text in column.texts]
    return column.texts


def moments_of(table: Table, wanted: str | None) -> list[Moment]:
    """Every way in which the table gives a time, from left to right."""
    chosen = table.named(wanted, "--time-column") if wanted else None
    kinds = {column: kind for column in table.columns if (kind := _kind(column))}
    if not {"stamp", "date"} & set(kinds.values()) or (chosen and chosen not in kinds):
        kinds |= _numeric_time(table, chosen)
    moments = _paired(table, kinds)
    if chosen:
        moments = [moment for moment in moments if chosen in moment.columns]
    if not moments:
        raise UserError(
            f"--time-column: {chosen} holds no dates, or is in a form that is not known"
            if chosen
            else "found no column of dates. Name it with --time-column"
        )
    return moments


def start_and_end(moments: list[Moment]) -> tuple[Moment, Moment | None]:
    """The moment that times the rows, and a second one that ends them."""
    variety = {moment: max(len(column.texts) for column in moment.columns) for moment in moments}
    # Such as the day of the download, or the date beside a full stamp.
    varied = [moment for moment in moments if 2 * variety[moment] >= max(variety.values())]
    first = min(
        varied, key=lambda moment: (moment.side != "start", moment.side == "end", not _is_utc(moment))
    )
    ends = [moment for moment in varied if moment.side == "end" != first.side]
    if not ends and len(varied) == 2 and not any(map(_is_utc, varied)) and _follows(*varied):
        return varied[0], varied[1]
    return first, min(ends, key=lambda end: _is_utc(end) != _is_utc(first), default=None)


def _kind(column: Column) -> Kind | None:
    found = [stamps.parse(text)[:1] for text in column.sample()]
    kinds = Counter((stamp.date is not None, stamp.seconds is not None) for one in found for stamp in one)
    if 2 * kinds.total() < len(found) or not kinds:
        return None
    return "stamp" if kinds[True, True] else "date" if kinds[True, False] else "clock"


def _numeric_time(table: Table, chosen: Column | None) -> dict[Column, Kind]:
    """A column of Unix times or day counts. They look like readings, so the header must agree."""
    named = [column for column in table.columns if says(column.name, "time", "start", "end")]
    for column in [chosen] if chosen else named or table.columns[:1]:
        sample = column.sample()
        hits = [
            text for text in sample if stamps.is_numeric_stamp(text) and (named or chosen or len(text) > 7)
        ]
        if hits and 2 * len(hits) >= len(sample):
            return {column: "stamp" if len(stamps.from_numbers(hits)[0]) > 10 else "date"}
    return {}


def _paired(table: Table, kinds: dict[Column, Kind]) -> list[Moment]:
    clocks = [column for column in table.columns if kinds.get(column) == "clock"]
    dated = [column for column in table.columns if kinds.get(column) in ("stamp", "date")]
    days = [column for column in dated if kinds[column] == "date" or _all_midnight(column)]
    moments = [Moment(column) for column in dated if column not in days]
    if not days:  # "2024-01-01 00:00;00:15" ends at a time of the same day
        return moments + [Moment(dated[0], clock, borrows_date=True) for clock in clocks if dated]
    for place, clock in enumerate(clocks):
        if len(days) == len(clocks):
            moments.append(Moment(days[place], clock))
        else:
            day = max(days, key=lambda day: (len(day.texts), -day.number))
            moments.append(Moment(day, clock, borrows_date=place > 0))
    if not clocks:
        hours = next((column for column in table.columns if _counts_slots(column)), None)
        moments += [Moment(day, hours, numbered=hours is not None) for day in days]
    return sorted(moments, key=lambda moment: moment.columns[-1].number)


def _all_midnight(column: Column) -> bool:
    texts = stamps.from_numbers([*column.sample(), *column.texts[:30]])
    return not any(stamp.seconds for text in texts for stamp in stamps.parse(text))


def _counts_slots(column: Column) -> bool:
    """Such as hours 1 to 24, or quarter hours 1 to 96."""
    counts = {int(text) for text in column.texts if text.isdecimal() and len(text) < 4}
    if not says(column.name, "hour") or len(counts) < 2 or max(counts) > 100:
        return False
    return max(counts) - min(counts) <= len(counts) and len(column.distinct()) < len(counts) + 5


def _is_utc(moment: Moment) -> bool:
    """Whether it needs no zone: such a column is safer than the local time beside it."""
    found = (stamp for column in moment.columns for text in column.texts[:5] for stamp in stamps.parse(text))
    return any(stamp.zone for stamp in found) or "utc" in str(moment).lower()


def _follows(first: Moment, second: Moment) -> bool:
    """Whether the second time of each row is the first time of the next row, or the one before."""
    one, other = first.columns[-1], second.columns[-1]
    rows = range(min(30, len(one.codes) - 1))
    hits = sum(
        other.text(n) == one.text(n + 1) != one.text(n) or other.text(n + 1) == one.text(n) != other.text(n)
        for n in rows
    )
    return 2 * hits > len(rows)
