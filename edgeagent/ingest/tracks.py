"""Keeps a series' recent readings, and averages them into slots.

Adding a reading only appends it. Readings are folded into slots in batches, with a checkpoint after each
block. A late reading is inserted in its place, and the slots are worked out again from the checkpoint before
it.

A track may revise the slots that it wrote while they were current. Any other past slot it may only fill if
empty, so a meter whose clock is behind spoils no history.
"""

import math
from array import array
from bisect import bisect_left
from copy import copy
from typing import Any, NamedTuple

from edgeagent.core.records import Reading
from edgeagent.core.series import Quality, SlotRow, slot_start
from edgeagent.ingest.counter import Counter
from edgeagent.ingest.slotting import SlotAverager, SlotRun, Span


class BufferLimits(NamedTuple):
    """How much a track remembers. A late reading can be inserted behind at least `block * blocks` others."""

    block: int
    blocks: int
    undrained: int = 40_000  # the most runs of slots that may wait for a drain


class Track:
    """The recent samples of one series. Each holds until the next one, or until it expires."""

    _UNFOLDED = 1  # how many readings wait to be folded: the last sample's end is not known yet

    def __init__(self, step_seconds: int, max_age_seconds: float, buffer: BufferLimits) -> None:
        self._max_age_seconds, self._buffer = max_age_seconds, buffer
        self._times, self._values, self._untils = array("d"), array("d"), array("d")
        self._averager = SlotAverager(step_seconds)
        self._checkpoints = [self._checkpoint()]
        self._folded = self._added_since_advance = 0
        self._earliest = -math.inf
        self._runs: dict[tuple[int, int], SlotRun] = {}  # not drained yet; a later run replaces an earlier
        self._last_tail: Span | None = None
        self._changed = False
        self._is_late = False  # the newest reading was no longer current when it came
        self._own_from, self._own_until = math.inf, -math.inf  # the span written while current
        self._last_behind = math.inf, 0.0  # when a reading last came out of order, and its age then
        self.last_at = self.clock_doubted_at = -math.inf

    def add(self, at: float, value: float, now: float) -> None:
        """Add a reading. Raises ValueError if it is older than all that are kept, or too many slots wait."""
        if len(self._runs) > self._buffer.undrained:
            raise ValueError("past readings come faster than they can be stored; load them with `import`")
        if at < self.last_at and not self._is_late and self._has_clock_gone_back(at, value, now):
            at, self.clock_doubted_at = max(now, self.last_at), now
        if at > self.last_at:
            self.last_at, self._is_late = at, now - at > self._max_age_seconds
            if not self._is_late and at < self._own_from:
                self._own_from = at
            self._times.append(at)
            self._values.append(value)
            self._untils.append(at + self._max_age_seconds)
        else:
            self._insert(at, value)
        self._added_since_advance += 1
        if self._added_since_advance >= self._buffer.block:
            self._advance()

    def hold_until(self, at: float) -> None:
        if self._untils and at > self._untils[-1]:
            self._untils[-1] = at

    def end_at(self, at: float) -> None:
        if self._untils and at < self._untils[-1]:
            self._untils[-1] = max(at, self.last_at)

    def is_fresh(self, now: float) -> bool:
        return bool(self._untils) and now < self._untils[-1]

    def latest(self) -> Reading | None:
        return Reading(self._values[-1], self.last_at) if self._values else None

    def drain(self, name: str, now: float, most: int) -> list[SlotRow]:
        """Up to `most` slots that have changed. The others wait for the next call."""
        self._advance()
        tail = self._tail(now)
        self._queue_open_slots(tail._replace(filled=True) if tail and self._is_late else tail)
        step, rows = self._averager.step_seconds, dict[int, SlotRow]()
        current_from = now - self._max_age_seconds - step
        for key, run in list(self._runs.items()):
            taken = min(run.slots, most)
            for start in range(run.start, run.start + taken * step, step):
                is_own = self._own_from - step < start < self._own_until
                rows[start] = SlotRow(
                    name, start, run.value, run.quality, start < current_from and not is_own
                )
            if taken < run.slots:
                self._runs[key] = run._replace(start=run.start + taken * step, slots=run.slots - taken)
                break
            del self._runs[key]
            most -= taken
        if self._untils and not (self._is_late or self._runs):
            self._own_until = min(now, self._untils[-1])
        return list(rows.values())

    def state(self) -> list[Any]:
        self._advance()
        last = [self.last_at, self._values[-1], self._untils[-1], self._is_late] if self._values else []
        slot = self._averager
        open_slot = [slot.start, round(slot.area, 6), round(slot.seconds, 6), int(slot.filled)]
        return [last, open_slot if slot.seconds > 1e-3 else [], [list(run) for run in self._runs.values()]]

    def restore(self, state: list[Any], same_step: bool) -> None:
        last, open_slot, runs = state
        if last:
            at, value, until = map(float, last[:3])
            self._is_late = any(last[3:])
            if not self._is_late:
                self._own_from, self._own_until = -math.inf, until
            self._times.append(at)
            self._values.append(value)
            self._untils.append(until)
            self._earliest = self.last_at = at
        if open_slot and same_step:
            start, area, seconds, filled = open_slot
            self._averager = SlotAverager(
                self._averager.step_seconds, int(start), float(area), float(seconds), bool(filled)
            )
        if same_step:
            self._queue([SlotRun(int(at), int(n), float(mean), Quality(mark)) for at, n, mean, mark in runs])
        self._checkpoints = [self._checkpoint()]

    def _has_clock_gone_back(self, at: float, value: float, now: float) -> bool:
        """Whether the meter's clock is behind: old times keep a constant age, while a backlog's catch up."""
        (before, age_before), age = self._last_behind, now - at
        self._last_behind = now, age
        is_doubted = now - self.clock_doubted_at < self._max_age_seconds
        return age > self._max_age_seconds and (is_doubted or abs(age - age_before) < 0.1 * (now - before))

    def _insert(self, at: float, value: float) -> None:
        if at < self._earliest:
            raise ValueError("the reading came too late to be put in its place")
        index = bisect_left(self._times, at)
        if self._times[index] == at and self._values[index] == value:
            return
        if self.last_at - at > self._max_age_seconds:  # older slots now count as history, and are not revised
            self._own_from = max(self._own_from, self.last_at - self._max_age_seconds)
        if self._times[index] != at:
            self._times.insert(index, at)
            self._values.insert(index, value)
            self._untils.insert(index, at + self._max_age_seconds)
        else:
            self._values[index], self._untils[index] = value, at + self._max_age_seconds
        if (first_changed := max(0, index - self._UNFOLDED)) < self._folded:
            block = first_changed // self._buffer.block
            del self._checkpoints[block + 1 :]
            self._rewind(self._checkpoints[block])
            self._folded = block * self._buffer.block

    def _advance(self) -> None:
        """Fold new readings into slots, and forget the blocks that are beyond the buffer's limits."""
        block, end, closed = self._buffer.block, len(self._times) - self._UNFOLDED, list[SlotRun]()
        while self._folded < end:
            stop = min(end, len(self._checkpoints) * block)
            self._fold(self._folded, stop, closed)
            self._folded = stop
            if stop == len(self._checkpoints) * block:
                self._checkpoints.append(self._checkpoint())
        self._queue(closed)
        self._added_since_advance = 0
        if (spare := len(self._checkpoints) - self._buffer.blocks - 1) > 0:
            for column in (self._times, self._values, self._untils):
                del column[: spare * block]
            del self._checkpoints[:spare]
            self._folded -= spare * block
            self._earliest = self._times[0]

    def _queue(self, runs: list[SlotRun]) -> None:
        for run in runs:
            self._runs.pop(run[:2], None)
            self._runs[run[:2]] = run

    def _queue_open_slots(self, tail: Span | None) -> None:
        """Queue the slots that are not final yet, without those that the last drain already gave."""
        previous = self._last_tail
        if tail == previous and not self._changed:
            return
        averager, runs = copy(self._averager), list[SlotRun]()
        if tail:
            start = tail.start
            if (
                previous
                and not self._changed
                and previous._replace(end=tail.end) == tail
                and previous.end < tail.end
            ):
                start = max(start, slot_start(previous.end, averager.step_seconds))
            if start > tail.start:
                averager = SlotAverager(averager.step_seconds)
            averager.add(start, tail.end, tail.value, tail.filled, runs)
        averager.close(runs)
        self._queue(runs)
        self._last_tail, self._changed = tail, False

    def _fold(self, first: int, stop: int, closed: list[SlotRun]) -> None:
        times, values, untils, add = self._times, self._values, self._untils, self._averager.add
        for index in range(first, stop):
            add(times[index], min(times[index + 1], untils[index]), values[index], False, closed)
        self._changed = True

    def _tail(self, now: float) -> Span | None:
        """The span after the last folded reading, which may still grow."""
        return Span(self.last_at, min(now, self._untils[-1]), self._values[-1]) if self._values else None

    def _checkpoint(self) -> Any:
        return copy(self._averager)

    def _rewind(self, checkpoint: Any) -> None:
        self._averager = copy(checkpoint)


class CounterTrack(Track):
    """The recent totals of a counter, which become rates. A `sign` of -1 negates the rates."""

    _UNFOLDED = 0

    def __init__(
        self, step_seconds: int, max_age_seconds: float, buffer: BufferLimits, counter: Counter, sign: float
    ) -> None:
        self._counter, self._sign = counter, sign
        super().__init__(step_seconds, max_age_seconds, buffer)

    def _has_clock_gone_back(self, at: float, value: float, now: float) -> bool:
        """As for samples, or if the highest total has an earlier time than a lower one."""
        is_highest = value >= max(self._values[-2:]) and value > self._values[bisect_left(self._times, at)]
        return super()._has_clock_gone_back(at, value, now) or is_highest

    @property
    def total(self) -> float | None:
        """The counter's total, as the meter last sent it."""
        return self._values[-1] if self._values else None

    @property
    def step(self) -> float:
        """The counter's resolution, in kWh or m3."""
        return self._counter.habits.step * self._counter.factor

    @property
    def runs_backwards(self) -> bool:
        self._advance()
        return self._counter.falls >= 5

    def latest(self) -> Reading | None:
        self._advance()
        rate, at = self._counter.rate, self._counter.at
        if rate is None or at is None or self.last_at - at > self._max_age_seconds:
            return None
        return Reading(self._sign * rate + 0.0, at)

    def state(self) -> list[Any]:
        return [*super().state(), self._counter.state()]

    def restore(self, state: list[Any], same_step: bool) -> None:
        self._counter.restore(state[3])
        super().restore(state[:3], same_step)

    def _fold(self, first: int, stop: int, closed: list[SlotRun]) -> None:
        count, add = self._counter.add, self._averager.add
        for index in range(first, stop):
            for start, end, rate, filled in count(self._times[index], self._values[index]):
                add(start, end, self._sign * rate + 0.0, filled, closed)
                self._changed = True

    def _tail(self, now: float) -> Span | None:
        """The time since the last rise, as a rate of 0.

        While a coarse counter may be building up its next step, that 0 is only a guess, and is marked filled.
        """
        rest = self._counter.standstill()
        return rest and rest._replace(filled=bool(self._counter.rate))

    def _checkpoint(self) -> Any:
        return copy(self._averager), self._counter.copy()

    def _rewind(self, checkpoint: Any) -> None:
        self._averager, self._counter = copy(checkpoint[0]), checkpoint[1].copy()
