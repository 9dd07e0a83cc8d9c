"""Detects whether a file's values are running totals, and whether its times are starts or ends."""

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, MINUTE, Floats
from edgeagent.tools.importing import local_time
from edgeagent.tools.importing.counter_beside import side_shown
from edgeagent.tools.importing.labels import mentions, role_of
from edgeagent.tools.importing.selection import ValueColumn
from edgeagent.tools.importing.spans import Spans, lower_median
from edgeagent.tools.importing.time_columns import Side
from edgeagent.tools.importing.timeline import Timeline

ROUND_SECONDS = 5 * MINUTE


class UndecidedCounterError(UserError):
    """The values could be running totals or amounts."""


def is_counter(timeline: Timeline, source: ValueColumn, spans: Spans, beside_counter: bool) -> bool:
    """Whether the values are running totals: they keep rising, in steps that are small beside their level.

    Raises UndecidedCounterError if they could be either totals or amounts.
    """
    _, times, known, _ = spans.take(np.nan_to_num(spans.values) != 0)  # a meter reads 0 while it starts up
    changes = np.diff(known)
    rises, falls = changes[changes > 0], np.count_nonzero(changes < 0)
    if mentions(source.label, "counter") and len(rises) >= 3 * falls:
        return True
    if beside_counter and len(known) and not falls:
        return True
    has_amounts = timeline.ends or role_of(source.column.name)  # both say that each row has its own
    if not has_amounts and len(known) >= 24 and not changes.any() and known[0] > 100:
        raise _ambiguity_error(f"{source} never changes")
    if not len(rises) or len(rises) < 3 * falls:
        return False
    restarts = not (has_amounts or timeline.side) and _restarts_daily(times, known)
    if restarts and len(rises) >= 5 * falls >= 10:
        return True
    level = np.median(known) / np.median(rises)
    # It may dip and return, and now and then be replaced.
    rising = 50 * falls <= len(rises) or np.mean(known == np.maximum.accumulate(known)) >= 0.8
    if has_amounts:
        doubtful = rising and level > (500 if len(rises) >= 24 else 5000)
    elif rising and (level > 500 or (len(rises) >= 96 and np.ptp(rises) > np.median(rises) / 4)):
        return True
    else:
        doubtful = restarts or level > 500 or (rising and (len(rises) >= 12 or level > 20))
    if doubtful:
        raise _ambiguity_error(f"{source} keeps rising")
    return False


def _restarts_daily(times: Floats, values: Floats) -> bool:
    """Whether it falls at most once a day, and then nearly to nothing, as a day's yield so far does."""
    falls = np.flatnonzero(np.diff(values) < 0) + 1
    if not len(falls) or len(values) < 12 or lower_median(np.diff(times)) > HOUR:
        return False
    return bool(
        (np.diff(times[falls]) > DAY / 2).all() and np.median(values[falls] / values[falls - 1]) < 0.25
    )


def _ambiguity_error(finding: str) -> UndecidedCounterError:
    advice = "Pass --counter if it is a running total, or --no-counter if each row has its own amount"
    return UndecidedCounterError(f"{finding}. {advice}")


def detect_side(timeline: Timeline, source: ValueColumn, spans: Spans) -> tuple[Side, str]:
    """Whether the times mark starts or ends, and the reason in words."""
    if timeline.side:
        return timeline.side, "as the file says"
    names = [column.name.lower() for column in timeline.table.columns]
    if "time" in names and (role_of(source.column.name) or names == ["time", "value", "quality"]):
        return "start", "as in every plain file"
    for column in timeline.table.columns:
        is_total = column is not source.column and mentions(column.name, "counter")
        if is_total and (side := side_shown(timeline, source.column, column)):
            return side, f"as the running total in {column} shows"
    times = spans.starts
    if timeline.whole_days:
        return "start", "as a date does"
    if just_before_round(times):
        return "end", "since they fall just before round times"
    step = lower_median(np.diff(times[:10])) if len(times) > 1 else None
    edges = times[[0, -1]]
    as_written = timeline.times.seconds[spans.rows[[0, -1]]]
    for first, last in (
        as_written % DAY,
        (edges + local_time.offsets_at(edges, timeline.site_timezone)) % DAY,
    ):
        if first == 0 and last != 0:
            return "start", "since the file begins at midnight"
        if first == step and (last == 0 or np.ptp(edges) > 2 * DAY):
            return "end", "since the file begins one step after midnight"
    return "start", "by assumption: pass --stamps end if that is wrong"


def just_before_round(times: Floats) -> bool:
    """Whether all times are a minute or a second before a round time, such as 00:14 or 00:59:59."""
    return len(times) > 2 and bool(np.isin(-times % ROUND_SECONDS, (1, MINUTE)).all())
