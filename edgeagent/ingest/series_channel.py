"""An input whose payloads hold many slots: a forecast or prices."""

from bisect import bisect_right
from typing import Any

from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR, Quality, SlotRow, slot_start
from edgeagent.ingest.channel import Channel, State
from edgeagent.ingest.decoding import decode_json
from edgeagent.ingest.series_rows import MAX_ROWS, NotCurrent, read_rows
from edgeagent.ingest.slotting import Span, slot_runs
from edgeagent.settings import Settings

OLD_SECONDS = 36 * HOUR  # a working source reaches further at least once a day


class SeriesChannel(Channel):
    """The input of a forecast or of prices.

    Each payload replaces the periods that it covers and leaves the others, so today and tomorrow merge.
    """

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.has_news = False  # a current or future slot has changed
        self.spans: list[Span] = []
        self.covers_until: float | None = None
        self._came_empty = False
        self._received_at: float | None = None
        self._last_end = 0.0  # where the latest payload ended
        self._moved_at = 0.0  # when a payload last ended somewhere else than the one before
        self._known: dict[int, tuple[float, Quality]] = {}
        self._changed: dict[int, SlotRow] = {}

    def take(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        spans = self._read(payload, now)
        self._came_empty = not spans
        if spans:
            self._received_at = now
            self.covers_until = max(spans[-1].end, self.covers_until or 0)
            if spans[-1].end != self._last_end:
                self._last_end, self._moved_at = spans[-1].end, now
            self._merge(spans, now)

    def understands(self, payload: bytes) -> bool:
        try:
            return bool(self._read(payload, 0))
        except ValueError as error:
            return isinstance(error, NotCurrent)

    def _read(self, payload: bytes, now: float) -> list[Span]:
        if (document := decode_json(payload)) is None:  # as tomorrow's prices are before the auction
            return []
        if self._where and not self._where(document):
            self.filtered_out += 1
            return []
        found = self._field.search(document) if self._field else document
        return read_rows(found, self.source, self._zone, self._step_seconds, now)

    def _merge(self, new: list[Span], now: float) -> None:
        ends = [span.end for span in new]

        def untouched(old: Span) -> bool:
            index = bisect_right(ends, old.start)
            return index == len(new) or new[index].start >= old.end

        step, recent = self._step_seconds, slot_start(now - DAY, self._step_seconds)
        merged = sorted([*filter(untouched, self.spans), *new])
        touched = {
            start
            for run in slot_runs(new, step)
            for start in range(run.start, run.start + run.slots * step, step)
        }
        for run in slot_runs(merged, step):
            for start in touched.intersection(range(run.start, run.start + run.slots * step, step)):
                slot = round(run.value, 9), run.quality
                if self._known.get(start) != slot:
                    self._known[start] = slot
                    self._changed[start] = SlotRow(self.name, start, *slot)
                    self.has_news |= start + step > now
        self.spans = [span for span in merged if span.end > recent][: 2 * MAX_ROWS]
        self._known = {start: slot for start, slot in self._known.items() if start >= recent}

    def drain(self, now: float, most: int) -> list[SlotRow]:
        rows, self._changed = sorted(self._changed.values()), {}
        return rows

    def condition(self, now: float) -> tuple[State, float | None, float | None]:
        if self.covers_until is None:
            return "waiting", None, None
        current = self._known.get(slot_start(now, self._step_seconds))
        return (
            "ok" if now < self.covers_until else "stale",
            self._received_at,
            current[0] if current else None,
        )

    def warnings(self, now: float, listened_seconds: float) -> list[Notice]:
        if self._came_empty and not self.filtered_out and self.condition(now)[0] != "ok":
            message = (
                "Its source answers, but with no rows. Check the area, the account and the input's options."
            )
            return [Notice("input_empty", self.name, message)]
        return super().warnings(now, listened_seconds)

    def is_old(self, now: float) -> bool:
        """Whether the end of the series has not moved for OLD_SECONDS.

        The time of receipt would not show that: a retained series comes again at each reconnect.
        """
        return self.covers_until is not None and now - self._moved_at > OLD_SECONDS

    def state(self) -> Any:
        return self.covers_until and [self._received_at, self.covers_until, self._last_end, self._moved_at]

    def restore(self, state: Any, same_step: bool) -> None:
        self._received_at, self.covers_until, self._last_end, self._moved_at = map(float, state)

    def _stale_message(self, origin: str) -> str:
        return f"The last series {origin} has run out. Check its source."
