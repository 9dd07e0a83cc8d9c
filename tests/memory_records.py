"""A history held in memory."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from edgeagent.core.records import overlay
from edgeagent.core.series import Series, SlotRow, Slots


class MemoryRecords:
    """Series by name. A reader sees only what has been put in."""

    def __init__(self, step_seconds: int, series: Mapping[str, Series] | None = None) -> None:
        self.step_seconds = step_seconds
        self.series = dict(series or {})

    def names(self) -> list[str]:
        return sorted(self.series)

    def start_of(self, name: str) -> float:
        return self.series[name].first_known if name in self.series else math.inf

    def read(self, name: str, slots: Slots) -> Series:
        return self.series[name].on(slots) if name in self.series else Series.missing(slots)

    def write(self, rows: Iterable[SlotRow]) -> None:
        by_name = defaultdict(list)
        for row in rows:
            by_name[row.series].append(row)
        for name, changes in by_name.items():
            starts = [row.start for row in changes]
            if name in self.series:
                starts += [self.series[name].start, self.series[name].end - 1]
            slots = Slots.covering(min(starts), max(starts) + 1, self.step_seconds)
            self.series[name] = overlay(self.read(name, slots), changes)
