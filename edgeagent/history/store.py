"""Reads and writes the history's series and documents."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from edgeagent.core.calendar import Calendar, day_date
from edgeagent.core.records import DayMean, overlay
from edgeagent.core.series import DAY, Series, SlotRow, Slots
from edgeagent.history import blocks, database, recent
from edgeagent.history.names import EarlierNames
from edgeagent.history.recent import RecentSlots
from edgeagent.settings import Settings

T = TypeVar("T")


class History:
    """One connection, for one thread at a time. Any call may raise CorruptHistory or OSError."""

    def __init__(self, path: Path, step_seconds: int, write: bool = False) -> None:
        self.path, self.earlier = path, EarlierNames()
        self.step_seconds = step_seconds
        self._last_recent: tuple[str | None, RecentSlots] = None, RecentSlots(step_seconds)
        with database.translated_errors(path):
            self._db = database.open_for_writing(path) if write else database.open_for_reading(path)

    @classmethod
    def open(cls, settings: Settings, write: bool = False) -> Self:
        history = cls(settings.history.path, settings.site.step_seconds, write)
        history.earlier = EarlierNames.of(settings)
        return history

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def atomic(self) -> Iterator[None]:
        """A transaction: all that is written inside it is stored together, or not at all."""
        with database.translated_errors(self.path), database.transaction(self._db):
            yield

    def sql(self, statement: str, *values: object) -> list[Any]:
        with database.translated_errors(self.path):
            return self._db.execute(statement, values).fetchall()

    def rows(self, table: str) -> Iterator[Any]:
        with database.translated_errors(self.path):
            yield from self._db.execute(f"SELECT * FROM {table}")

    def names(self) -> list[str]:
        return self.earlier.present(self.stored_names())

    def stored_names(self) -> list[str]:
        newest = self._recent_slots().rows
        return sorted({*newest, *(name for (name,) in self.sql("SELECT DISTINCT series FROM blocks"))})

    def stored_step_seconds(self) -> int:
        """The step of the latest slots, for a database whose config is not at hand."""
        if (newest := self._recent_slots()).rows:
            return newest.step_seconds
        latest = self.sql("SELECT step_seconds FROM blocks ORDER BY rowid DESC LIMIT 1")
        return int(latest[0][0]) if latest else self.step_seconds

    def read(self, name: str, slots: Slots) -> Series:
        days = slots.start // DAY, (slots.end - 1) // DAY
        newest = self._recent_slots()  # before the blocks, or a `settle` between the two would hide slots
        parts = (
            blocks.unpack(self._blocks(each, *days, newest), slots) for each in self.earlier.all_of(name)
        )
        return reduce(Series.or_else, parts)

    def start_of(self, name: str) -> float:
        start = self._day(name, "min")
        return math.inf if start is None else self.read(name, self._slots(start, start)).first_known

    def read_all(self, name: str) -> Series:
        """The whole series, from its first stored slot to its last."""
        first, last = self._day(name, "min"), self._day(name, "max")
        return self.read(name, self._slots(first or 0, -1 if last is None else last)).trimmed()

    def write(self, rows: Iterable[SlotRow]) -> None:
        with self.atomic():
            self.settle()
            self._write(rows, self.step_seconds)

    def write_recent(self, rows: Iterable[SlotRow], state_texts: Mapping[str, str]) -> None:
        """Store slots, and documents of state by key, in few pages. Call `settle` now and then."""
        with self.atomic():
            if self._recent_slots().step_seconds != self.step_seconds:
                self.settle()
            newest = RecentSlots(self.step_seconds)
            newest.add([*self._recent_slots().all(), *rows])
            self._write(newest.take_bulky(), self.step_seconds)
            self.put_text(recent.KIND, recent.SLOTS_KEY, newest.to_stored())
            for key, text in state_texts.items():
                self.put_text(recent.KIND, recent.state_key(key), recent.packed(text))

    def settle(self) -> None:
        """Move all that `write_recent` has stored into blocks and plain documents. No read changes by it."""
        with self.atomic():
            newest = self._recent_slots()
            self._write(newest.all(), newest.step_seconds)
            for key, text in self.sql("SELECT key, json FROM documents WHERE kind = ?", recent.KIND):
                if key != recent.SLOTS_KEY:
                    self.put_text("state", key.partition(":")[2], self._checked(recent.unpacked, text))
            self.sql("DELETE FROM documents WHERE kind = ?", recent.KIND)

    def write_series(self, name: str, series: Series) -> None:
        """Store the known slots of a series. Its gaps leave what is stored alone."""
        with self.atomic():
            self.settle()
            for start in Slots.covering(series.start, series.end, DAY).starts.tolist():
                new = series.on(Slots.covering(start, start + DAY, self.step_seconds))
                if not np.isnan(new.values).all():
                    self._store(name, new.or_else(self._stored_day(name, start // DAY, self.step_seconds)))

    def daily(self, name: str, calendar: Calendar) -> dict[date, DayMean]:
        """Each local day's mean, including the days whose slots have been pruned."""
        query = "SELECT date, mean, hours FROM days WHERE series = ?"
        kept = [row for each in reversed(self.earlier.all_of(name)) for row in self.sql(query, each)]
        days = {date.fromisoformat(day): DayMean(mean, hours) for day, mean, hours in kept}
        for day, found in day_means(self.read_all(name), calendar).items():
            if day not in days or found.hours >= days[day].hours:
                days[day] = found
        return dict(sorted(days.items()))

    def get(self, kind: str, key: str) -> Any:
        """A JSON document, or None."""
        if kind == "state" and (text := self._text(recent.KIND, recent.state_key(key))) is not None:
            return self._checked(json.loads, self._checked(recent.unpacked, text))
        for each in [key] if kind == "state" else self.earlier.all_of(key):
            if (text := self._text(kind, each)) is not None:
                return self._checked(json.loads, text)
        return None

    def items(self, kind: str) -> dict[str, Any]:
        found = self.sql("SELECT key, json FROM documents WHERE kind = ? ORDER BY key", kind)
        earlier = {self.earlier.now_called(key): text for key, text in found}
        texts = earlier | {key: text for key, text in found if key in earlier}
        return {key: self._checked(json.loads, texts[key]) for key in sorted(texts)}

    def put(self, kind: str, key: str, value: Any) -> None:
        self.put_text(kind, key, encode_document(value))

    def put_text(self, kind: str, key: str, text: str) -> None:
        with self.atomic():
            if kind == "state":
                self.sql(
                    "DELETE FROM documents WHERE kind = ? AND key = ?", recent.KIND, recent.state_key(key)
                )
            self.sql(
                "INSERT INTO documents VALUES (?, ?, ?) "
                "ON CONFLICT (kind, key) DO UPDATE SET json = excluded.json WHERE json != excluded.json",
                *(kind, key, text),
            )

    def _text(self, kind: str, key: str) -> str | None:
        found = self.sql("SELECT json FROM documents WHERE kind = ? AND key = ?", kind, key)
        return found[0][0] if found else None

    def _recent_slots(self) -> RecentSlots:
        """They are decoded once for each change, and must not be altered."""
        if (text := self._text(recent.KIND, recent.SLOTS_KEY)) is None:
            return RecentSlots(self.step_seconds)
        if text != self._last_recent[0]:
            self._last_recent = text, self._checked(RecentSlots.from_stored, text)
        return self._last_recent[1]

    def _checked(self, decode: Callable[[str], T], text: str) -> T:
        try:
            return decode(text)
        except (ValueError, TypeError):
            raise database.CorruptHistory(self.path, "a stored document is not JSON") from None

    def _day(self, name: str, extreme: str) -> int | None:
        """The first or last day that is stored, by "min" or "max"."""
        names, newest = self.earlier.all_of(name), self._recent_slots()
        days: list[int] = [row.start // DAY for each in names for row in newest.of(each)]
        query = f"SELECT {extreme}(day) FROM blocks WHERE series IN ({','.join('?' * len(names))})"
        days += [day for (day,) in self.sql(query, *names) if day is not None]
        return min(days, default=None) if extreme == "min" else max(days, default=None)

    def _slots(self, first_day: int, last_day: int) -> Slots:
        return Slots.covering(first_day * DAY, (last_day + 1) * DAY, self.step_seconds)

    def _blocks(
        self, name: str, first_day: int, last_day: int, newest: RecentSlots
    ) -> Sequence[blocks.Block]:
        """The blocks as they will be once `newest` is settled. Of two for one day, the later counts."""
        rows, step_seconds = newest.of(name), newest.step_seconds
        days = {day for row in rows if first_day <= (day := row.start // DAY) <= last_day}
        changed = (overlay(self._stored_day(name, day, step_seconds), rows) for day in days)
        return [*self._stored_blocks(name, first_day, last_day), *(blocks.pack(name, day) for day in changed)]

    def _stored_blocks(self, name: str, first_day: int, last_day: int) -> Sequence[blocks.Block]:
        found = self.sql(
            "SELECT * FROM blocks WHERE series = ? AND day BETWEEN ? AND ?", name, first_day, last_day
        )
        if not all(map(blocks.is_intact, found)):
            raise database.CorruptHistory(self.path, f"a day of {name} fails its checksum")
        return found

    def _stored_day(self, name: str, day: int, step_seconds: int) -> Series:
        own_step = [block for block in self._stored_blocks(name, day, day) if block[2] == step_seconds]
        return blocks.unpack(own_step, Slots.covering(day * DAY, (day + 1) * DAY, step_seconds))

    def _write(self, rows: Iterable[SlotRow], step_seconds: int) -> None:
        by_block = defaultdict(list)
        for row in rows:
            by_block[row.start // DAY, row.series].append(row)
        for (day, name), changes in sorted(by_block.items()):
            self._store(name, overlay(self._stored_day(name, day, step_seconds), changes))

    def _store(self, name: str, whole_day: Series) -> None:
        block = blocks.pack(name, whole_day)
        if np.isnan(whole_day.values).all():
            self.sql("DELETE FROM blocks WHERE series = ? AND day = ? AND step_seconds = ?", *block[:3])
        else:
            self.sql(
                "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (series, day, step_seconds) "
                "DO UPDATE SET means = excluded.means, qualities = excluded.qualities, "
                "crc32 = excluded.crc32",
                *block,
            )


def encode_document(value: Any) -> str:
    """A document as the compact JSON text that is stored."""
    return json.dumps(value, separators=(",", ":"))


def day_means(series: Series, calendar: Calendar) -> dict[date, DayMean]:
    """The mean of each local day that has any known slot."""
    known = ~np.isnan(series.values)
    days, which = np.unique(calendar.wall_seconds(series.slots.starts[known]) // DAY, return_inverse=True)
    counts, sums = np.bincount(which), np.bincount(which, series.values[known])
    return {
        day_date(day): DayMean(float(total / count), float(count * series.slots.step_hours))
        for day, count, total in zip(days, counts, sums, strict=True)
    }
