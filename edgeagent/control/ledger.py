"""What was commanded, as slot means for the history. Slots in which nothing was have no row."""

from collections.abc import Mapping
from typing import Any

from edgeagent.core.series import SlotRow, slot_start


class Ledger:
    def __init__(self, step_seconds: int, state: list[Any] | None) -> None:
        self._step = step_seconds
        self._sums = {(str(name), int(start)): float(total) for name, start, total in state or ()}
        self._changed: set[tuple[str, int]] = set()

    def state(self) -> list[Any]:
        return [[name, start, total] for (name, start), total in self._sums.items()]

    def add(self, levels: Mapping[str, float], start: float, end: float) -> None:
        """Each series had this level from start to end."""
        for slot in range(slot_start(start, self._step), int(end) + 1, self._step):
            seconds = min(end, slot + self._step) - max(start, slot)
            for name, level in levels.items():
                if level and seconds > 0:
                    self._sums[name, slot] = self._sums.get((name, slot), 0) + level * seconds
                    self._changed.add((name, slot))

    def drain(self, now: float) -> list[SlotRow]:
        """The slots that changed, the open one included."""
        rows = [SlotRow(*key, self._sums[key] / self._step) for key in sorted(self._changed)]
        self._changed.clear()
        current = slot_start(now, self._step)
        self._sums = {key: total for key, total in self._sums.items() if 0 <= current - key[1] <= self._step}
        return rows
