"""Works out the interval that each row stands for, and averages the intervals into slots."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Quality, Series, Slots
from edgeagent.tools.importing import local_time

_NEIGHBOURS = 4  # on each side: a step must last five rows to count as a step, not as gaps
_MAX_JITTER = 1.5
_MONTH_OR_QUARTER_DAYS = (*range(28, 32), *range(89, 93))


class Spans(NamedTuple):
    """Values with their intervals, in order of time. `rows` are their positions in the table."""

    starts: Floats
    ends: Floats
    values: Floats
    rows: Ints

    def take(self, kept: Bools | Ints) -> "Spans":
        return Spans(self.starts[kept], self.ends[kept], self.values[kept], self.rows[kept])


def lower_median(lengths: Floats) -> float:
    """The median, or the smaller of the two middle values."""
    return float(np.partition(lengths, (len(lengths) - 1) // 2)[(len(lengths) - 1) // 2])


def row_lengths(times: Floats, hold_seconds: float) -> Floats:
    """The seconds that each row lasts: until the next row, unless rows are missing in between.

    `times` must rise, and there must be at least two. The step may change along the file. Samples that come
    at irregular times hold for `hold_seconds`.
    """
    gaps = np.diff(times)
    step = lower_median(gaps)
    if (gaps == step).all():
        return np.full(len(times), step)
    windows = sliding_window_view(np.pad(gaps, _NEIGHBOURS, constant_values=step), 2 * _NEIGHBOURS + 1)
    steps = np.partition(windows, _NEIGHBOURS, axis=1)[:, _NEIGHBOURS]
    unbroken = gaps <= _MAX_JITTER * steps
    # Before a gap, a row is as long as the last one that had a row after it.
    latest = np.maximum.accumulate(np.where(unbroken, np.arange(len(gaps)), unbroken.argmax()))
    reach = np.where(unbroken, gaps, steps[latest])
    off_grid = np.minimum(gaps % step, -gaps % step) > 1 + step / 50
    if np.mean(off_grid & (np.abs(gaps - steps) > 1 + steps / 50)) > 0.1:
        reach = np.maximum(reach, hold_seconds)
    return np.append(np.minimum(reach, gaps), steps[latest[-1]])


def add_by_calendar(times: Floats, lengths: Floats, timezone: str) -> Floats:
    """`times + lengths`, where days and months are as long as the local calendar has them."""
    found: Floats = times + lengths
    long = np.flatnonzero((np.abs(lengths) >= DAY - HOUR) & ~np.isin(found, times))
    local = times[long] + local_time.offsets_at(times[long], timezone)
    all_local = times + local_time.offsets_at(times, timezone) if len(long) else times
    if not len(long) or np.ptp(all_local % DAY):
        return found
    days = np.round(lengths[long] / DAY)
    dates = (local // DAY).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month_later = (months + np.round(days / 30.4).astype(int)).astype("datetime64[D]") + (dates - months)
    monthly = np.isin(np.abs(days), _MONTH_OR_QUARTER_DAYS) & (np.ptp(dates - months) == 0)
    days = np.where(monthly, (month_later - dates).astype(float), days)
    found[long] = local_time.first_instants(local + days * DAY, timezone)
    return found


def on_slots(parts: list[Spans], slots: Slots, filled_beyond: float) -> Series:
    """The mean in each slot of rates that hold over spans. Parts add up where they overlap."""
    starts, ends, rates, _ = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    known = ~np.isnan(rates)
    starts, ends = ((edges[known] - slots.start) / slots.step_seconds for edges in (starts, ends))
    if slots.step_seconds >= DAY:  # a day of 23 or 25 hours still has one slot
        starts, ends = (np.where(abs(e - np.round(e)) < 0.05, np.round(e), e) for e in (starts, ends))
    total = _weighted_sums(starts, ends, rates[known], slots.count)
    long = (ends - starts) * slots.step_seconds > max(filled_beyond, slots.step_seconds)
    filled = _weighted_sums(starts[long], ends[long], np.ones(long.sum()), slots.count) > 0
    order = np.argsort(starts, kind="stable")
    reached = np.maximum.accumulate(ends[order])
    fresh = np.maximum(starts[order], np.append(-np.inf, reached)[:-1])
    covered = _weighted_sums(fresh, reached, np.ones(len(order)), slots.count)
    values = np.divide(total, covered, out=np.full(slots.count, np.nan), where=covered > 1e-6)
    quality = np.select([filled, covered < 0.99], [Quality.FILLED, Quality.PARTIAL], Quality.MEASURED)
    return Series(slots.start, slots.step_seconds, values, quality.astype(np.uint8))


def _weighted_sums(starts: Floats, ends: Floats, rates: Floats, count: int) -> Floats:
    """For each slot, the sum of each rate times the share of the slot that it covers. Times are in slots."""
    first = np.floor(starts).astype(np.intp)
    pieces = np.maximum(np.ceil(ends).astype(np.intp) - first, 0)
    span = np.repeat(np.arange(len(starts)), pieces)
    slot = first[span] + np.arange(len(span)) - (np.cumsum(pieces) - pieces)[span]
    share = np.minimum(ends[span], slot + 1) - np.maximum(starts[span], slot)
    return np.bincount(slot, share * rates[span], minlength=count)[:count].astype(float)
