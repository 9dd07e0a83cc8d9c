"""A data file, opened once, from which series are read."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.core.units import KWH_PER_M3, PLAUSIBLE, Unit, find_unit
from edgeagent.ingest.counter import LONG_GAP_SECONDS, counter_series
from edgeagent.tools.importing import limits, numbers
from edgeagent.tools.importing.channels import with_rows
from edgeagent.tools.importing.choice import Contents, Source, Wanted
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.meaning import UndecidedCounterError
from edgeagent.tools.importing.readings import Readings, readings_of
from edgeagent.tools.importing.reshape import lengthened, one_table, with_clocks
from edgeagent.tools.importing.spans import Spans, on_slots
from edgeagent.tools.importing.table import read_table
from edgeagent.tools.importing.timeline import timeline_of
from edgeagent.tools.importing.unit_search import as_stored, unit_of

HOLD_SECONDS = 900


class Part(NamedTuple):
    """A source's readings, with their unit and where that was found."""

    source: Source
    readings: Readings
    unit: Unit
    unit_origin: str


@dataclass(frozen=True)
class Recipe:
    """A series as a signed sum of terms, each made of parts that take turns."""

    terms: list[tuple[int, list[Part]]]

    @property
    def parts(self) -> list[Part]:
        return [part for _, parts in self.terms for part in parts]

    def on(self, slots: Slots) -> Series:
        """In the stored unit. A sum with a missing term is missing."""
        terms = [(sign, _term_on(parts, slots)) for sign, parts in self.terms]
        values = np.sum([sign * series.values for sign, series in terms], axis=0)
        return Series(
            slots.start, slots.step_seconds, values, np.max([s.qualities for _, s in terms], axis=0)
        )


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before whatever is wrong with it."""
    try:
        yield
    except UserError as error:
        message = "".join(c if c.isprintable() else " " for c in str(error))
        raise UserError(f"{path}{', ' if message.startswith('line ') else ': '}{message}") from None


class DataFile:
    def __init__(self, path: Path, timezone: str, hints: Hints, columns: Sequence[str]) -> None:
        table = one_table(read_table(Path(path), hints.sheet), list(columns), hints)
        table = with_clocks(lengthened(table))
        self.timeline = timeline_of(with_rows(table, hints.rows), timezone, hints)
        self.contents = Contents(self.timeline)

    def recipe(
        self,
        wanted: Wanted,
        hints: Hints,
        lone_seconds: int | None = None,
        hold_seconds: float = HOLD_SECONDS,
        kwh_per_m3: float = KWH_PER_M3,
    ) -> Recipe:
        """`lone_seconds` is how long a file's only row lasts, and `hold_seconds` how long a sample holds."""

        def part(source: Source, beside_counter: bool = False) -> Part:
            written, origin = unit_of(self.contents, source, wanted.quantity, hints.unit)
            unit = as_stored(written.name, wanted.quantity or written.quantity, kwh_per_m3)
            if hints.counter and not unit.is_amount:
                raise UserError(f"--counter needs a unit of energy or volume, and {source} is in {unit.name}")
            readings = readings_of(
                self.timeline, source, hints, written, hold_seconds, lone_seconds, beside_counter
            )
            self._check_size(found := Part(source, readings, unit, origin))
            return found

        terms = self.contents.choose(wanted, find_unit(hints.unit or ""))
        parts: dict[Source, Part] = {}
        sources = [source for term in terms for source in term.sources]
        for source in sources:
            with suppress(UndecidedCounterError):
                parts[source] = part(source)
        # A register that is seldom used shows what it is only by the others.
        counters = {source for source, found in parts.items() if found.readings.is_counter}
        for source in sources:
            if source not in parts or (counters and source not in counters):
                parts[source] = part(source, bool(counters))
        return Recipe([_signed(sign, [parts[source] for source in sources]) for sign, sources in terms])

    def slots(self, parts: list[Part], step_seconds: int, origin: int = 0) -> Slots:
        """The slots that hold these parts, counted from `origin`."""
        first = min((part.readings.spans for part in parts), key=lambda spans: spans.starts[0])
        last = max((part.readings.spans for part in parts), key=lambda spans: spans.ends[-1])
        slack = HOUR if step_seconds >= DAY else 0  # for days of 25 hours
        found = Slots.covering(first.starts[0] - origin, last.ends[-1] - origin - slack, step_seconds)
        if found.count > limits.MAX_SLOTS:
            lines = self.timeline.table.lines
            span = f"from line {lines[first.rows[0]]} to line {lines[last.rows[-1]]}"
            raise limits.too_large(f"{span} it spans more than {limits.MAX_SLOTS:,} slots")
        return Slots(found.start + origin, step_seconds, max(1, found.count))

    def _check_size(self, part: Part) -> None:
        low, high = PLAUSIBLE[part.unit.quantity]
        low = -high if part.unit.quantity == "gas" else low  # a utility's correction can be negative
        spans = part.readings.spans
        with np.errstate(over="ignore"):
            rates = spans.values * part.unit.factor / 1e6 if part.readings.is_counter else _rates(part).values
        if (wrong := (rates < low) | (rates > high)).any():
            row = spans.rows[wrong].min()
            text = part.source.column.text(row).removesuffix(numbers.EXACT)
            when = Calendar(self.timeline.site_timezone).local(spans.starts[spans.rows == row][0])
            complaint = f"{text} {part.unit.name} in {part.source.column} on {when:%Y-%m-%d} cannot be true"
            raise self.timeline.table.fault(row, f"{complaint}. Empty the cell, or check --unit")


def _signed(sign: int, parts: list[Part]) -> tuple[int, list[Part]]:
    """Export that the file already writes as negative is added."""
    values = np.concatenate([part.readings.spans.values for part in parts])
    return (1 if np.nansum(values) < 0 else sign), parts


def _rates(part: Part) -> Spans:
    spans = part.readings.spans
    values = part.unit.convert(spans.values)
    return spans._replace(
        values=values * (HOUR / (spans.ends - spans.starts)) if part.unit.is_amount else values
    )


def _term_on(parts: list[Part], slots: Slots) -> Series:
    grain = math.gcd(slots.step_seconds, slots.start)
    found = [
        counter_series(part.readings.spans.starts, part.readings.spans.values, grain, part.unit.factor).on(
            slots
        )
        for part in parts
        if part.readings.is_counter
    ]
    if rows := [_rates(part) for part in parts if not part.readings.is_counter]:
        is_demand = parts[0].unit.quantity in ("power", "gas")
        found.append(on_slots(rows, slots, LONG_GAP_SECONDS if is_demand else math.inf))
    values = np.array([series.values for series in found])
    quality = np.max([np.where(np.isnan(series.values), 0, series.qualities) for series in found], axis=0)
    total = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    return Series(slots.start, slots.step_seconds, total, quality.astype(np.uint8))
