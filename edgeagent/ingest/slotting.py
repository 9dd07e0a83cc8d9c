"""Turns values that hold over spans of time into slot means."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from edgeagent.core.series import Quality, slot_start

_MEASURED_SHARE = 0.99  # of a slot: readings that cover this much make it measured


class Span(NamedTuple):
    """A constant value over [start, end)."""

    start: float
    end: float
    value: float
    filled: bool = False


class SlotRun(NamedTuple):
    """Consecutive slots with one value, so that a gap of months takes no more memory than a slot."""

    start: int
    slots: int
    value: float
    quality: Quality


@dataclass(slots=True)
class SlotAverager:
    """Averages spans, given in order of time, into slots. Keeps only the slot that is open."""

    step_seconds: int
    start: int = 0
    area: float = 0
    seconds: float = 0
    filled: bool = False

    def add(self, start: float, end: float, value: float, filled: bool, closed: list[SlotRun]) -> None:
        """Append to `closed` the slots that this span completes or leaves behind."""
        step = self.step_seconds
        while start < end:
            if not self.start <= start < self.start + step:
                self.close(closed)
                self.start = slot_start(start, step)
            if start == self.start and (whole := int((end - start) // step)):
                closed.append(
                    SlotRun(self.start, whole, value, Quality.FILLED if filled else Quality.MEASURED)
                )
                start += whole * step
                continue
            stop = min(end, self.start + step)
            self.area += value * (stop - start)
            self.seconds += stop - start
            self.filled |= filled
            if stop == self.start + step:
                self.close(closed)
            start = stop

    def close(self, closed: list[SlotRun]) -> None:
        """Append the open slot to `closed`, unless it is empty."""
        if self.seconds:
            quality = (
                Quality.MEASURED if self.seconds >= _MEASURED_SHARE * self.step_seconds else Quality.PARTIAL
            )
            mean = self.area / self.seconds
            closed.append(SlotRun(self.start, 1, mean, Quality.FILLED if self.filled else quality))
            self.area = self.seconds = 0
            self.filled = False


def slot_runs(spans: Iterable[Span], step_seconds: int) -> list[SlotRun]:
    """The slots under spans that are in order and do not overlap."""
    averager = SlotAverager(step_seconds)
    runs: list[SlotRun] = []
    for span in spans:
        averager.add(*span, runs)
    averager.close(runs)
    return runs
