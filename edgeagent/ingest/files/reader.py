"""A data file, opened once, from which series are read."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.roles import Quantity
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.core.units import KWH_PER_M3, PLAUSIBLE, Unit, find_unit, stored_unit, unit_for, unit_names
from edgeagent.ingest.counter import LONG_GAP_SECONDS, counter_series
from edgeagent.ingest.files import limits, numbers
from edgeagent.ingest.files.channels import with_rows
from edgeagent.ingest.files.choice import Contents, Source, Wanted
from edgeagent.ingest.files.hints import Hints
from edgeagent.ingest.files.labels import unit_in
from edgeagent.ingest.files.readings import Readings, readings_of
from edgeagent.ingest.files.reshape import lengthened, one_table
from edgeagent.ingest.files.spans import Spans, on_slots
from edgeagent.ingest.files.table import read_table
from edgeagent.ingest.files.timeline import timeline_of
from edgeagent.ingest.files.values import suffixes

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
        table = lengthened(one_table(read_table(Path(path), hints.sheet), list(columns), hints))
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
        def part(source: Source) -> Part:
            unit, origin = self._unit(source, wanted.quantity, hints.unit)
            unit = _checked_unit(unit.name, wanted.quantity or unit.quantity, kwh_per_m3)
            if hints.counter and not unit.is_amount:
                raise UserError(f"--counter needs a unit of energy or volume, and {source} is in {unit.name}")
            readings = readings_of(self.timeline, source, hints, unit.is_amount, hold_seconds, lone_seconds)
            self._check_size(found := Part(source, readings, unit, origin))
            return found

        terms = self.contents.choose(wanted, find_unit(hints.unit or ""))
        return Recipe([(sign, list(map(part, sources))) for sign, sources in terms])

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

    def _unit(self, source: Source, quantity: Quantity | None, given: str | None) -> tuple[Unit, str]:
        if given:
            unit = _checked_unit(
                given, quantity or getattr(find_unit(given), "quantity", "power"), KWH_PER_M3
            )
            return unit, "from --unit"
        table, rows = self.timeline.table, source.channel.rows
        after_numbers = suffixes(source.column, rows)
        if len(set(map(find_unit, after_numbers))) > 1:
            raise UserError(f"{source} mixes the units {' and '.join(sorted(after_numbers))}. Keep to one")
        places = {
            "as its cells say": lambda: after_numbers,
            "as its header says": lambda: source.texts[:1],
            "as its rows say": lambda: (t for c in self.contents.labels for t in c.take(rows).texts[:20]),
            "as the lines above the header say": lambda: (
                t for row in table.titles for t in _unit_texts(row)
            ),
        }
        for origin, texts in places.items():
            if found := unit_in(texts(), quantity):
                return found, origin
            if origin in list(places)[:2] and (other := unit_in(texts(), None)):
                raise UserError(f"{source} is in {other.name}, which is no unit of {quantity}. Pass --unit")
        if quantity == "price":
            return stored_unit(quantity), "as prices are unless they say otherwise"
        usual = [name for name in unit_names(quantity or "power") if name in _USUAL_UNITS]
        raise UserError(
            f"the file does not give the unit of {source}. Pass --unit, such as {', '.join(usual)}"
        )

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


_USUAL_UNITS = ("W", "kW", "Wh", "kWh", "m3", "degC", "degF", "W/m2", "m/s", "km/h", "%")


def _checked_unit(text: str, quantity: Quantity, kwh_per_m3: float) -> Unit:
    try:
        return unit_for(text, quantity, kwh_per_m3)
    except ValueError as error:
        raise UserError(f'--unit "{text}" {error}') from None


def _unit_texts(title: list[str]) -> Iterator[str]:
    """A title's cells, without the units of its own figures, as in "Connection: 9 kW"."""
    for before, cell in zip(["", *title], title, strict=False):
        if not re.fullmatch(r"\d{1,4}([.,]\d+)?", before):
            yield re.sub(r"(?<![\w/])\d[\d.,]*\s?[^\W\d]+", " ", cell)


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
