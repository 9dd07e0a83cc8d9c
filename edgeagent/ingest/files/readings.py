"""One source's rows as readings: when each was taken, and whether it is a rate, an amount or a total."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, MINUTE, Bools, Floats
from edgeagent.ingest.files import clock
from edgeagent.ingest.files.choice import Source
from edgeagent.ingest.files.hints import Hints
from edgeagent.ingest.files.labels import role_of
from edgeagent.ingest.files.spans import Spans, by_calendar, completed, lengths_from, usual
from edgeagent.ingest.files.timeline import Timeline
from edgeagent.ingest.files.values import values_of
from edgeagent.ingest.files.words import says


@dataclass(frozen=True)
class Readings:
    """Values as the file has them. A counter's spans have no length."""

    spans: Spans
    is_counter: bool
    meaning: str  # what the times were taken to mark, and why
    repeats: int  # rows that were left out because others say the same


def readings_of(
    timeline: Timeline,
    source: Source,
    hints: Hints,
    is_amount: bool,
    hold_seconds: float,
    lone_seconds: float | None,
) -> Readings:
    """`lone_seconds` is the length of a row that has no other to show it."""
    spans = _timed(timeline, source, hints)
    count = len(spans.rows)
    spans = _without_repeats(timeline, source, spans)
    if is_amount and _is_counter(timeline, source, spans.values, hints):
        times = spans.ends if timeline.ends else spans.starts
        return Readings(
            Spans(times, times, spans.values, spans.rows), True, "when it was read", count - len(times)
        )
    if timeline.ends:
        spans = _without_summaries(timeline, spans)
        return Readings(spans, False, "each row gives its start and end", count - len(spans.rows))
    times = spans.starts
    if len(times) < 2 and not (timeline.whole_days or lone_seconds):
        raise UserError("it has only one row, which does not show how long a row lasts")
    side, reason = _side(timeline, source, spans, hints)
    if side == "end" and len(times) > 1 and ((times + 1) % (5 * MINUTE) % 240 < 2).all():
        times = np.ceil(times / (5 * MINUTE)) * 5 * MINUTE  # 00:14 or 00:14:59
    hold = 0 if is_amount else hold_seconds
    if len(times) < 2:
        lengths = np.array([DAY if timeline.whole_days else lone_seconds], float)
    else:
        lengths = lengths_from(times, hold) if side == "start" else lengths_from(-times[::-1], hold)[::-1]
    other = by_calendar(times, lengths if side == "start" else -lengths, timeline.timezone)
    spans = Spans(np.minimum(times, other), np.maximum(times, other), spans.values, spans.rows)
    return Readings(spans, False, f"the {side} of each row, {reason}", count - len(times))


def _timed(timeline: Timeline, source: Source, hints: Hints) -> Spans:
    """The rows in order of time. Without a column of ends, each ends where it starts."""
    table, zone, rows = timeline.table, timeline.timezone, np.flatnonzero(source.channel.rows)
    own = table.take(source.channel.rows)
    values = values_of(own, own.columns[table.columns.index(source.column)], hints.decimal)
    starts = clock.instants(timeline.walls.take(rows), values, zone)
    if timeline.whole_days:  # where the clock changes at midnight, the day still begins
        starts = np.where(np.isnan(starts), clock.first_instants(timeline.walls.seconds[rows], zone), starts)
    skipped = np.isnan(starts)
    if (lost := skipped & (np.nan_to_num(values) != 0)).any():  # some files pad the missing hour
        advice = "If the file keeps UTC or standard time all year, pass --file-timezone, such as UTC or UTC+1"
        raise own.fault(lost.argmax(), f"clocks in {zone} skipped this time in spring. {advice}")
    rows, starts, values = rows[~skipped], starts[~skipped], values[~skipped]
    if not len(rows):
        raise UserError(f"{source} has no values")
    ends = starts
    if timeline.ends:
        ends = clock.ends_after(starts, timeline.walls.take(rows), timeline.ends.take(rows), zone)
        if timeline.whole_days:
            ends = np.where(timeline.ends.seconds[rows] == timeline.walls.seconds[rows], starts, ends)
        if np.isinf(ends).any():
            raise table.fault(rows[np.isinf(ends).argmax()], "the row does not end after it starts")
        ends = completed(starts, ends, timeline.whole_days and (ends % HOUR == starts % HOUR).all(), zone)
    return Spans(starts, ends, values, rows).take(np.lexsort((np.isnan(values), ends, starts)))


def _without_repeats(timeline: Timeline, source: Source, spans: Spans) -> Spans:
    again = (np.diff(spans.starts) == 0) & (np.diff(spans.ends) == 0)
    clash = again & (np.diff(spans.values) != 0) & ~np.isnan(spans.values[1:])
    # A sensor that reports when it likes can do so twice in a second.
    if clash.any() and (timeline.ends or np.mean(spans.starts % MINUTE == 0) > 0.5):
        first, second = spans.rows[clash.argmax() :][:2]
        texts = " and ".join(f'"{source.column.text(row)}"' for row in (first, second))
        raise timeline.table.fault(
            second,
            f"its time is that of line {timeline.table.lines[first]}, but the values differ: {texts}. "
            "Delete one, choose one series with --rows, or name the right column with --time-column",
        )
    return spans.take(np.append(True, ~again))


def _without_summaries(timeline: Timeline, spans: Spans) -> Spans:
    """Without rows that sum up shorter ones, such as a day's total among its quarter hours."""
    lengths = spans.ends - spans.starts
    by_start = np.lexsort((-lengths, spans.starts))
    spans, lengths = spans.take(by_start), lengths[by_start]
    holds_next = (spans.ends[1:] <= spans.ends[:-1]) & (2 * lengths[1:] <= lengths[:-1])
    spans = spans.take(np.append(~holds_next, True))
    if (overlap := spans.starts[1:] < spans.ends[:-1]).any():
        first, second = spans.rows[overlap.argmax() :][:2]
        raise timeline.table.fault(second, f"its time overlaps that of line {timeline.table.lines[first]}")
    return spans


def _is_counter(timeline: Timeline, source: Source, values: Floats, hints: Hints) -> bool:
    """A counter keeps rising, in steps that are small beside its level."""
    if hints.counter is not None:
        return hints.counter
    known = values[~np.isnan(values)]
    changes = np.diff(known[known != 0])
    rises, falls = changes[changes > 0], changes[changes < 0]
    if says(source.label, "counter") and len(rises) >= 3 * len(falls):
        return True
    if not len(rises) or len(rises) < 4 * len(falls):
        return False
    level = np.median(known) / np.median(rises)
    sure = level > 500 and len(rises) > 9 * len(falls)
    if timeline.ends or role_of(source.column.name):  # these say that each row is an amount
        doubtful = sure and len(rises) >= 24
    elif sure:
        return True
    else:
        doubtful = len(rises) >= 12 or (level > 20 and not len(falls))
    if doubtful:
        raise UserError(
            f"{source} keeps rising. Pass --counter if it is a running total, "
            "or --no-counter if each row has its own amount"
        )
    return False


def _side(timeline: Timeline, source: Source, spans: Spans, hints: Hints) -> tuple[str, str]:
    """Whether times mark starts or ends, and how that is known."""
    if hints.stamps:
        return hints.stamps, "from --stamps"
    if timeline.side:
        return timeline.side, "as the file says"
    names = [column.name.lower() for column in timeline.table.columns]
    if "time" in names and (role_of(source.column.name) or names == ["time", "value", "quality"]):
        return "start", "as in every plain file"
    if timeline.whole_days or len(spans.starts) < 2:
        return "start", "as a date does"
    times = spans.starts
    step = usual(np.diff(times[:10]))
    written = timeline.walls.seconds[spans.rows]
    if step >= 5 * MINUTE and _last_tick(written + MINUTE, step).all():
        return "end", "since they fall just before round times"
    for first, last in (
        written[[0, -1]] % DAY,
        (times[[0, -1]] + clock.offsets_at(times[[0, -1]], timeline.site_timezone)) % DAY,
    ):
        if first == 0 and last != 0:
            return "start", "since the file begins at midnight"
        if first == step and (last == 0 or times[-1] - times[0] > 2 * DAY):
            return "end", "since the file begins one step after midnight"
    return "start", "by assumption: pass --stamps end if that is wrong"


def _last_tick(seconds: Floats, step: float) -> Bools:
    return np.isin(seconds % min(step, HOUR), (0, 59))
