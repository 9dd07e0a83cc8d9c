"""An input whose payloads hold many slots: a forecast or prices."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import Any

from edgeagent.core.errors import Notice
from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, Quality, SlotRow, slot_start
from edgeagent.ingest.channel import Channel, State
from edgeagent.ingest.decoding import decode_json
from edgeagent.ingest.series_rows import AHEAD_SECONDS, MAX_ROWS, NotCurrent, read_rows, with_values
from edgeagent.ingest.slotting import Span, slot_runs
from edgeagent.settings import Settings

OLD_SECONDS = 36 * HOUR  # a working source extends its series at least once a day

_Slot = tuple[float, Quality]
_ERASED: _Slot = math.nan, Quality.MEASURED


class SeriesChannel(Channel):
    """The input of a forecast or of prices.

    Each payload replaces the periods that it covers and leaves the others, so today and tomorrow merge.
    A period with no value withdraws its price.
    """

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.has_news = False  # a current or future slot has changed
        self.spans: list[Span] = []
        self.covers_until: float | None = None
        self._came_empty = False
        self._received_at: float | None = None
        self._last_end = 0.0  # the end of the latest payload's series
        self._moved_at = 0.0  # when that end last changed
        self._known: dict[int, _Slot] = {}
        self._changed: dict[int, SlotRow] = {}

    def take(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        spans = self._read(payload, now)
        given = with_values(spans or [])
        self._came_empty = not given
        if given:
            self._received_at = now
            self.covers_until = max(given[-1].end, self.covers_until or 0)
            if given[-1].end != self._last_end:
                self._last_end, self._moved_at = given[-1].end, now
        is_price = ROLES[self.source.role].quantity == "price"
        if new := spans if is_price else given:  # an older weather forecast is better than none
            self._merge(new, now)

    def understands(self, payload: bytes) -> bool:
        try:
            return bool(with_values(self._read(payload, 0) or []))
        except ValueError as error:
            return isinstance(error, NotCurrent)

    def _read(self, payload: bytes, now: float) -> list[Span] | None:
        """The payload's spans, or None for a message that does not meet `where`."""
        if (document := decode_json(payload)) is None:  # null, as for tomorrow's prices before the auction
            return []
        if self._where and not self._where(document):
            self.filtered_out += 1
            return None
        found = self._field.search(document) if self._field else document
        return read_rows(found, self.source, self._zone, self._step_seconds, now)

    def _merge(self, new: list[Span], now: float) -> None:
        ends = [span.end for span in new]

        def untouched(old: Span) -> bool:
            index = bisect_right(ends, old.start)
            return index == len(new) or new[index].start >= old.end

        merged = sorted([*filter(untouched, self.spans), *with_values(new)])
        self._store(self._slots(merged), self._slots(new), now)
        recent = slot_start(now - DAY, self._step_seconds)
        self.spans = [span for span in merged if span.end > recent][: 2 * MAX_ROWS]

    def _slots(self, spans: list[Span]) -> dict[int, _Slot]:
        """The slots under these spans, by their start."""
        step = self._step_seconds
        return {
            start: (round(run.value, 9), run.quality)
            for run in slot_runs(spans, step)
            for start in range(run.start, run.start + run.slots * step, step)
        }

    def _store(self, slots: Mapping[int, _Slot], starts: Iterable[int], now: float) -> None:
        """Queue the changes at these `starts`. A slot that is not in `slots` is erased, unless it is past."""
        step = self._step_seconds
        for start in starts:
            slot, is_ahead = slots.get(start, _ERASED), start + step > now
            if self._known.get(start) != slot and (is_ahead or slot is not _ERASED):
                self._known[start] = slot
                self._changed[start] = SlotRow(self.name, start, *slot)
                self.has_news |= is_ahead
        recent = slot_start(now - DAY, step)
        self._known = {start: slot for start, slot in self._known.items() if start >= recent}

    def drain(self, now: float, most: int) -> list[SlotRow]:
        rows, self._changed = sorted(self._changed.values()), {}
        return rows

    def condition(self, now: float) -> tuple[State, float | None, float | None]:
        if self.covers_until is None:
            return "waiting", None, None
        return "ok" if now < self.covers_until else "stale", self._received_at, self._value_at(now)

    def _value_at(self, now: float) -> float | None:
        slot = self._known.get(slot_start(now, self._step_seconds), _ERASED)
        return None if slot is _ERASED else slot[0]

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


class OccasionalChannel(SeriesChannel):
    """Prices that are mostly absent, such as extra cheap slots. Each payload replaces all future ones."""

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self._has_replaced = False  # until the first payload, the history may hold slots from an earlier run
        self._is_refused = False  # the latest payload was rejected

    def take(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        if (spans := self._read(payload or b"[]", now)) is None:  # a retained message is cleared by b""
            return
        self.spans, step = with_values(spans), self._step_seconds
        self._received_at, self._is_refused = now, False
        self.covers_until = self.spans[-1].end if self.spans else None
        current = slot_start(now, step)

        def edge(at: float) -> float:
            """`at`, moved to the current slot's start if it is in that slot's past: only the rest counts."""
            return current if current < at <= now else at

        # A slot has one price, so one that is cheap only in part must not pass for cheap.
        covered = self._slots([Span(edge(span.start), edge(span.end), span.value) for span in self.spans])
        whole = {start: slot for start, slot in covered.items() if slot[1] == Quality.MEASURED}
        earlier = self._known if self._has_replaced else range(current, int(now) + AHEAD_SECONDS, step)
        self._store(whole, {*earlier, *whole}, now)
        self._has_replaced = True

    def reject(self, reason: str, now: float) -> None:
        super().reject(reason, now)
        self._is_refused = True

    def condition(self, now: float) -> tuple[State, float | None, float | None]:
        return "ok", self._received_at, self._value_at(now)

    def warnings(self, now: float, listened_seconds: float) -> list[Notice]:
        message = (
            "Its latest list could not be read, so the one before still holds. "
            "Check the input's keys with `edgeagent check --live`."
        )
        return [Notice("input_stale", self.name, message)] if self._is_refused else []

    def state(self) -> Any:
        return None  # the first payload replaces whatever is stored
