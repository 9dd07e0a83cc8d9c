"""Reads the rows of a forecast or price payload as spans of time, in the stored unit."""

import math
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, slot_start
from edgeagent.core.units import Unit, unit_for
from edgeagent.ingest.decoding import excerpt
from edgeagent.ingest.slotting import Span
from edgeagent.ingest.timestamps import parse_stamp
from edgeagent.ingest.values import Converter, NoValue, number
from edgeagent.settings.inputs import Input

MAX_ROWS = 5000
PAST_SECONDS = 31 * DAY
AHEAD_SECONDS = 16 * DAY
_MAX_INTERPOLATED_SECONDS = 6 * HOUR
_SHAPE = 'rows such as [{"start": ISO 8601, "value": number}, ...]'


class NotCurrent(ValueError):
    """The rows are well formed, but none is near the present."""


class _Row(NamedTuple):
    at: float
    end: float | None  # only where the row gives both its start and its end
    raw: float | None


def read_rows(found: Any, source: Input, zone: tzinfo, step_seconds: int, now: float) -> list[Span]:
    """Ordered spans around `now`, from rows or from {"rows", "timezone", "unit"}. Raises ValueError.

    A period that has no value gives a span of NaN.
    One wrong row refuses them all: it shows that the payload is not what the config expects.
    """
    unit = source.conversion
    if type(found) is dict and "rows" in found:
        zone, unit = _zone(found.get("timezone"), zone), _unit(found.get("unit"), source)
        found = found["rows"]
    if type(found) is not list or not all(type(row) is dict for row in found):
        raise ValueError(f"expected {_SHAPE}; check `field` or `preset`")
    if len(found) > MAX_ROWS:
        raise ValueError(f"the series has more than {MAX_ROWS} rows")
    if not found:
        return []
    kind = next((key for key in ("start", "end", "time") if found[0].get(key) is not None), None)
    if kind is None or not any("value" in row for row in found):
        raise ValueError(f"expected {_SHAPE}; check `field` or `preset`")
    rows, converter = _ordered(found, kind, zone), Converter(source, unit)
    first, last = now - PAST_SECONDS, now + AHEAD_SECONDS
    if kind == "time" and unit.is_amount:
        raise ValueError("an amount needs the `start` or `end` of its period, not a `time`")
    if source.occasional:
        rows = _with_ends(rows, kind, step_seconds)
    if kind == "time":
        spans = _interpolated(rows, converter, step_seconds, first, last)
    else:
        spans = _periods(rows, kind, converter, unit.is_amount, step_seconds)
    near = [
        Span(max(start, first), min(end, last), value)
        for start, end, value, _ in spans
        if end > first and start < last
    ]
    is_over = source.occasional and rows[-1].at < now  # an occasional source's last list may be months old
    if not is_over and any(row.raw is not None for row in rows) and not with_values(near):
        raise NotCurrent(
            "no row gives a period from 31 days ago to 16 days ahead; check the times and the clock"
        )
    return near


def with_values(spans: list[Span]) -> list[Span]:
    return [span for span in spans if not math.isnan(span.value)]


def _zone(given: Any, default: tzinfo) -> tzinfo:
    try:
        if isinstance(given, str):
            return ZoneInfo(given)
        return default if given is None else timezone(timedelta(seconds=given))
    except (LookupError, ValueError, OSError, TypeError, OverflowError):
        raise ValueError(f"the payload's time zone {excerpt(given)} is unknown") from None


def _unit(given: Any, source: Input) -> Unit:
    if given is None:
        return source.conversion
    try:
        return unit_for(given[:40] if isinstance(given, str) else "", ROLES[source.role].quantity)
    except ValueError:
        raise ValueError(f"the payload's unit {excerpt(given)} does not fit {source.role}") from None


def _ordered(found: list[dict[str, Any]], kind: str, zone: tzinfo) -> list[_Row]:
    rows: dict[float, _Row] = {}
    newest_first = parse_stamp(found[0].get(kind), zone, 0) > parse_stamp(found[-1].get(kind), zone, 0)
    for row in reversed(found) if newest_first else found:
        at = parse_stamp(row.get(kind), zone, 0)
        if at in rows:  # an hour repeats when daylight saving time ends
            at = parse_stamp(row[kind], zone, at + HOUR)
        end = None
        if kind == "start" and row.get("end") is not None:
            end = parse_stamp(row["end"], zone, at)
            if end <= at and (end := parse_stamp(row["end"], zone, at + HOUR)) <= at:
                raise ValueError(f"the row at {excerpt(row[kind])} ends before it starts")
        try:
            raw = number(row.get("value"))
        except NoValue:
            raw = None
        if at in rows and rows[at].raw != raw:
            raise ValueError(f"two rows at {excerpt(row[kind])} differ; select one area or tariff in `field`")
        rows[at] = _Row(at, end, raw)
    return sorted(rows.values(), key=lambda row: row.at)


def _converted(row: _Row, converter: Converter, hours: float = 1) -> float | None:
    try:
        return None if row.raw is None else converter.value(row.raw, hours)
    except NoValue:
        return None


def _with_ends(rows: list[_Row], kind: str, step_seconds: int) -> list[_Row]:
    """The rows of occasional prices, each with an end. Gaps are long, so a row cannot last until the next."""
    if kind != "start":
        raise ValueError("an occasional price needs the `start` and `end` of its period")
    gaps = (after.at - before.at for before, after in pairwise(rows))
    seconds = min((gap for gap in gaps if gap <= HOUR), default=step_seconds)
    return [row._replace(end=row.end or row.at + seconds) for row in rows]


def _lengths(gaps: list[float], alone_seconds: int) -> list[float]:
    """The seconds that each row lasts: until the next, unless rows are missing from a short, even step."""
    lengths = []
    for index, gap in enumerate(gaps):
        usual = min(gaps[max(0, index - 2) : index + 3])
        repeats = gap in gaps[max(0, index - 1) : index] + gaps[index + 1 : index + 2]
        lengths.append(usual if usual <= HOUR and gap % usual == 0 and not repeats else gap)
    return [*lengths, lengths[-1] if lengths else alone_seconds]


def _periods(
    rows: list[_Row], kind: str, converter: Converter, is_amount: bool, step_seconds: int
) -> list[Span]:
    gaps = [after.at - before.at for before, after in pairwise(rows)]
    if kind == "start":
        lengths = zip(rows, _lengths(gaps, step_seconds), [*gaps, math.inf], strict=True)
        bounds = [(row.at, min(row.end or row.at + length, row.at + gap)) for row, length, gap in lengths]
    else:  # an amount covers the time since the row before, so the first row only opens the series
        before = [0, *gaps] if is_amount else _lengths(gaps[::-1], step_seconds)[::-1]
        bounds = [(row.at - length, row.at) for row, length in zip(rows, before, strict=True)]
    spans = []
    for row, (start, end) in zip(rows, bounds, strict=True):
        if end > start:
            value = _converted(row, converter, (end - start) / HOUR if is_amount else 1)
            spans.append(Span(start, end, math.nan if value is None else value))
    return spans


def _interpolated(
    rows: list[_Row], converter: Converter, step_seconds: int, first: float, last: float
) -> list[Span]:
    """Linear interpolation between instants, cut at slot boundaries so that each slot gets its true mean."""
    points = [(row.at, value) for row in rows if (value := _converted(row, converter)) is not None]
    spans = []
    for (start, before), (end, after) in pairwise(points):
        if end - start <= _MAX_INTERPOLATED_SECONDS and end > first and start < last:
            edges = range(slot_start(start, step_seconds) + step_seconds, math.ceil(end), step_seconds)
            for left, right in pairwise([start, *edges, end]):
                share = ((left + right) / 2 - start) / (end - start)
                spans.append(Span(left, right, before + share * (after - before)))
    return spans
