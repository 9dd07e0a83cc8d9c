"""Turns a column's rows into readings, each with the interval that it stands for."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, MINUTE, Bools, Floats
from edgeagent.core.units import Unit
from edgeagent.tools.importing import local_time
from edgeagent.tools.importing.detection import ROUND_SECONDS, detect_side, is_counter, just_before_round
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.selection import ValueColumn
from edgeagent.tools.importing.spans import Spans, add_by_calendar, lower_median, row_lengths
from edgeagent.tools.importing.timeline import Timeline
from edgeagent.tools.importing.values import values_of

_NO_VALUE_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -99999)
_ROWS_PER_CORRECTION = 1000  # more clashes than one in so many rows are a fault, not corrections


@dataclass(frozen=True)
class ColumnReadings:
    """A column's values in the file's unit, with their intervals. A counter's intervals have no length."""

    spans: Spans
    is_counter: bool
    time_meaning: str  # what the times were taken to mark, and why
    left_out: dict[str, int]  # how many rows, by the cause in words
    warning: str | None

    @property
    def row_seconds(self) -> Floats:
        """The length of each row, or for a counter the time from each reading to the next."""
        return np.diff(self.spans.starts) if self.is_counter else self.spans.ends - self.spans.starts


def readings_of(
    timeline: Timeline,
    source: ValueColumn,
    hints: Hints,
    unit: Unit | None,
    hold_seconds: float,
    single_row_seconds: int | None,
    beside_counter: bool = False,
) -> ColumnReadings:
    """The column's readings in order of time, without repeated rows.

    Values without a unit are amounts. `single_row_seconds` is how long the row of a file with only one row
    lasts.
    """
    rows, left_out = _rows_in_time_order(timeline, source, hints, unit)
    spans, warning = _without_repeats(timeline, source, rows)
    left_out["repeats left out"] = len(rows.rows) - len(spans.rows)
    is_amount = unit is None or unit.is_amount
    counter = is_amount and (
        is_counter(timeline, source, spans, beside_counter) if hints.counter is None else hints.counter
    )
    if counter:
        spans, meaning = spans._replace(starts=spans.ends), "when it was read"
    elif timeline.ends:
        spans, meaning = _without_summaries(timeline, spans), "each row gives its start and end"
    else:
        spans = _at_own_step(spans)
        side, reason = (
            (hints.stamps, "from --stamps") if hints.stamps else detect_side(timeline, source, spans)
        )
        spans = _as_intervals(timeline, spans, side, 0 if is_amount else hold_seconds, single_row_seconds)
        meaning = f"the {side} of each row, {reason}"
    return ColumnReadings(spans, counter, meaning, left_out, warning)


def _rows_in_time_order(
    timeline: Timeline, source: ValueColumn, hints: Hints, unit: Unit | None
) -> tuple[Spans, dict[str, int]]:
    """The rows in order of time, and what is left out. Without a column of ends, each ends at its start."""
    table, zone, rows = timeline.table, timeline.timezone, np.flatnonzero(source.group.rows)
    own = table.take(source.group.rows)
    values = values_of(own, own.columns[table.columns.index(source.column)], hints.decimal, unit)
    left_out = _take_out_codes(values)
    starts = local_time.instants(timeline.times.take(rows), values, zone)
    if timeline.whole_days:  # where the clock changes at midnight, the day still begins
        starts = np.where(
            np.isnan(starts), local_time.first_instants(timeline.times.seconds[rows], zone), starts
        )
    skipped = np.isnan(starts)
    lost = skipped & (np.nan_to_num(values) != 0)  # some files pad the missing hour
    if lost.any() and _are_strays(timeline.times.seconds[rows], starts, lost):
        left_out[f"left out at a time that {zone} skipped in spring"] = int(lost.sum())
    elif lost.any():
        advice = "If the file keeps UTC or standard time all year, pass --file-timezone, such as UTC or UTC+1"
        raise own.error_at(lost.argmax(), f"clocks in {zone} skipped this time in spring. {advice}")
    rows, starts, values = rows[~skipped], starts[~skipped], values[~skipped]
    if not len(rows):
        raise UserError(f"{source} has no values")
    ends = starts
    if timeline.ends:
        ends = local_time.ends_after(starts, timeline.times.take(rows), timeline.ends.take(rows), zone)
        if np.isinf(ends).any():
            raise table.error_at(rows[np.isinf(ends).argmax()], "the row does not end after it starts")
    # Of rows with the same time, the last one that has a value comes last.
    return Spans(starts, ends, values, rows).take(np.lexsort((~np.isnan(values), ends, starts))), left_out


def _take_out_codes(values: Floats) -> dict[str, int]:
    """Set figures such as -999 to NaN, if no true value comes near them."""
    is_code = np.isin(values, _NO_VALUE_CODES)
    lowest = np.fmin.reduce(values[~is_code], initial=0)
    found = {code: int((values == code).sum()) for code in _NO_VALUE_CODES if code < 2 * lowest}
    values[np.isin(values, list(found))] = np.nan
    return {f"with {code:g} for no value": count for code, count in found.items()}


def _are_strays(local: Floats, starts: Floats, lost: Bools) -> bool:
    """Whether these rows of the hour that spring skips are stray ones, and the file keeps local time.

    A file in another clock has all of that hour's rows, and repeats no hour in autumn.
    """
    if (np.diff(np.sort(local[lost])) < DAY).any():
        return False
    stamps = np.unique(local)
    repeats_in_autumn = len(np.unique(starts[~np.isnan(starts)])) > len(np.unique(local[~np.isnan(starts)]))
    return repeats_in_autumn or (len(stamps) > 2 and lower_median(np.diff(stamps)) <= HOUR / 2)


def _without_repeats(timeline: Timeline, source: ValueColumn, spans: Spans) -> tuple[Spans, str | None]:
    """The last row for each time, and a warning if a few repeats differ. Raises UserError if many do."""
    again = (np.diff(spans.starts) == 0) & (np.diff(spans.ends) == 0)
    clash = again & (spans.values[1:] != spans.values[:-1]) & ~np.isnan(spans.values[:-1])
    kept = spans.take(np.append(~again, True))
    # A sensor that reports at irregular times can do so twice in a second.
    if not clash.any() or not (timeline.ends or np.mean(spans.starts % MINUTE == 0) > 0.5):
        return kept, None
    first, second = spans.rows[clash.argmax() :][:2]
    texts = " and ".join(f'"{source.column.text(row)}"' for row in (first, second))
    fault = f"its time is that of line {timeline.table.lines[first]}, but the values differ: {texts}"
    if clash.sum() * _ROWS_PER_CORRECTION > len(kept.rows):
        advice = "Delete one, choose one series with --rows, or name the right column with --time-column"
        raise timeline.table.error_at(second, f"{fault}. {advice}")
    return (
        kept,
        f"line {timeline.table.lines[second]}: {fault}. The later row counts ({clash.sum()} such in all)",
    )


def _without_summaries(timeline: Timeline, spans: Spans) -> Spans:
    """The spans without rows that sum up shorter ones, such as a day's total among its quarter hours."""
    lengths = spans.ends - spans.starts
    by_start = np.lexsort((-lengths, spans.starts))
    spans, lengths = spans.take(by_start), lengths[by_start]
    holds_next = (spans.ends[1:] <= spans.ends[:-1]) & (2 * lengths[1:] <= lengths[:-1])
    spans = spans.take(np.append(~holds_next, True))
    if (overlap := spans.starts[1:] < spans.ends[:-1]).any():
        first, second = spans.rows[overlap.argmax() :][:2]
        raise timeline.table.error_at(second, f"its time overlaps that of line {timeline.table.lines[first]}")
    return spans


def _at_own_step(spans: Spans) -> Spans:
    """The spans without the empty rows of a column with a longer step than its table, such as hourly gas."""
    known = np.flatnonzero(~np.isnan(spans.values))
    strides = np.diff(known)
    is_regular = len(strides) > 3 and strides.min() > 1 and np.mean(strides == strides.min()) > 0.9
    return spans.take(known) if is_regular else spans


def _as_intervals(
    timeline: Timeline, spans: Spans, side: str, hold_seconds: float, single_row_seconds: int | None
) -> Spans:
    """The rows with both a start and an end, where the file gives only the one that `side` names."""
    times = spans.starts
    if side == "end" and just_before_round(times):
        times = np.unique(np.ceil(times / ROUND_SECONDS) * ROUND_SECONDS)
        times = times if len(times) == len(spans.starts) else spans.starts
    if len(times) > 1:
        ahead = side == "start"
        lengths = row_lengths(times, hold_seconds) if ahead else row_lengths(-times[::-1], hold_seconds)[::-1]
    elif timeline.has_only_dates or single_row_seconds:
        lengths = np.array([DAY if timeline.has_only_dates else single_row_seconds], float)
    else:
        raise UserError("it has only one row, which does not show how long a row lasts")
    other = add_by_calendar(times, lengths if side == "start" else -lengths, timeline.timezone)
    return Spans(np.minimum(times, other), np.maximum(times, other), spans.values, spans.rows)
