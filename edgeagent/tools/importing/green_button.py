"""Rewrites Green Button XML, North America's format for meter data, as a table with a row for each reading.

In its Atom feed, a MeterReading links to blocks of intervals, and to the ReadingType that says what they are.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from xml.etree import ElementTree

from edgeagent.core.errors import UserError
from edgeagent.core.text import decode
from edgeagent.tools.importing.header import Row

_HEADER = ["start", "end", "meter", "register", "unit", "value"]
_UNITS = {"31": "J", "38": "W", "42": "m3", "72": "Wh", "119": "ft3", "132": "BTU", "169": "therm"}
_FLOWS = {"1": "import", "4": "net", "19": "export"}
_COMMODITIES = {"7": "gas", "8": "gas", **dict.fromkeys(("0", "1", "2"), "electricity")}
_RUNNING_TOTALS = ("1", "2", "3", "9")  # of accumulationBehaviour


@dataclass
class _Entry:
    links: list[tuple[str, str]]  # each relation and address
    reading_type: dict[str, str] | None
    readings: list[tuple[str, ...]]  # each start, duration and value

    def linked(self, *relations: str) -> list[str]:
        return [address for relation, address in self.links if relation in relations]


def is_green_button(raw: bytes) -> bool:
    head = raw[:100_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith(b"<") and b"naesb.org/espi" in head


def readings(raw: bytes) -> Iterator[Row]:
    """A header and the readings of energy and gas. A row's line is the reading's number."""
    entries, number = list(_entries(raw)), 0
    yield 1, _HEADER
    for entry in (each for each in entries if each.readings):
        meter, kind = _meter_and_type(entry, entries)
        unit, commodity = _UNITS.get(kind.get("uom", "")), _COMMODITIES.get(kind.get("commodity", "0"))
        counter = " counter" if kind.get("accumulationBehaviour") in _RUNNING_TOTALS else ""
        register = f"{commodity} {_FLOWS.get(kind.get('flowDirection', '1'), 'other')}{counter}"
        for start, seconds, value in entry.readings if unit and commodity else ():
            number += 1
            try:
                times = (int(start), int(start) + int(seconds or kind["intervalLength"]))
                amount = (
                    f"{Decimal(value).scaleb(int(kind.get('powerOfTenMultiplier', 0))):e}" if value else ""
                )
                stamps = [datetime.fromtimestamp(each, UTC).isoformat() for each in times]
            except (ArithmeticError, KeyError, OSError, ValueError):
                raise UserError(f"its IntervalReading {number} lacks a time or a number") from None
            yield number, [*stamps, meter, register, unit or "", amount]
    if not number:
        raise UserError("it is Green Button XML, but has no IntervalReading of electricity or gas")


def _entries(raw: bytes) -> Iterator[_Entry]:
    entry = _Entry([], None, [])
    try:
        text = decode(raw)[0].lstrip("\ufeff \t\r\n")
        if "<!ENTITY" in text:
            raise UserError("it defines XML entities, which Green Button files do not")
        for _, element in ElementTree.iterparse(io.StringIO(text)):
            tag = element.tag.rpartition("}")[2]
            if tag == "link" and element.get("href"):
                entry.links.append((element.get("rel", ""), element.get("href", "").rstrip("/")))
            elif tag == "ReadingType":
                entry.reading_type = {
                    each.tag.rpartition("}")[2]: (each.text or "").strip() for each in element
                }
            elif tag == "IntervalReading":
                paths = ("{*}timePeriod/{*}start", "{*}timePeriod/{*}duration", "{*}value")
                entry.readings.append(tuple(element.findtext(path, "").strip() for path in paths))
                element.clear()
            elif tag == "entry":
                yield entry
                entry = _Entry([], None, [])
                element.clear()
    except (ElementTree.ParseError, UnicodeError) as error:
        raise UserError(f"its XML is damaged or cut off: {error}") from None


def _meter_and_type(block: _Entry, entries: list[_Entry]) -> tuple[str, dict[str, str]]:
    """The name of a block's usage point, and its ReadingType."""
    types = [each for each in entries if each.reading_type is not None]
    own = [f"{address}/" for address in block.linked("up", "self")]
    meter = own[0].partition("UsagePoint/")[2].partition("/")[0] if own else ""
    for parent in (each for each in entries if not each.readings) if len(types) > 1 else ():
        if any(address.startswith(f"{above}/") for address in own for above in parent.linked("related")):
            related = set(parent.linked("related"))
            if found := [each for each in types if related & set(each.linked("self"))]:
                return meter, found[0].reading_type or {}
    if not types or any(each.reading_type != types[0].reading_type for each in types):
        raise UserError("its links do not say which ReadingType goes with which readings")
    return meter, types[0].reading_type or {}
