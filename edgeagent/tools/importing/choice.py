"""Which of a table's columns and channels hold the series that is wanted."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.roles import Quantity
from edgeagent.core.units import Unit, find_unit
from edgeagent.tools.importing import numbers
from edgeagent.tools.importing.channels import Channel, channels_of, collisions
from edgeagent.tools.importing.labels import fits, plain_name, role_of, unit_in, units_in
from edgeagent.tools.importing.table import Column, listed
from edgeagent.tools.importing.timeline import Timeline
from edgeagent.tools.importing.values import is_numeric
from edgeagent.tools.importing.words import FLOWS, flow_of, says, without

_Item = TypeVar("_Item")
_DRAWN = ("consumption", "import", None)
_FLOWS_BY_ROLE: dict[str | None, tuple[str | None, ...]] = {
    "grid": ("import", "consumption", None),
    "pv": ("production", None),
    "pv_forecast": ("production", None),
    "battery_power": ("internal", None),
    "battery_soc": ("internal", None),
    "export_price": ("export", None),
}
_WHOLE = re.compile(r"\d{1,30}|\d[.,]\d+E\+\d\d")  # a spreadsheet turns long ids into 5,41E+17
_OTHER_UNIT = re.compile(r"[(\[_ ](V|Hz|k?VAh?|EUR|€|\$|£)([)\] ]|$)")
_TOPICS = ("price", "temperature", "gas")  # quantities that have their own words


class Wanted(NamedTuple):
    role: str | None
    quantity: Quantity | None
    columns: Sequence[str] = ()
    name: str = ""  # of the input
    may_net: bool = False  # the input stands for both directions at the grid connection


@dataclass(frozen=True, eq=False)
class Source:
    """One column, on the rows of one channel."""

    column: Column
    channel: Channel

    @property
    def texts(self) -> tuple[str, ...]:
        return (self.column.name, *self.channel.labels)

    @property
    def label(self) -> str:
        return " ".join(self.texts)

    @property
    def flow(self) -> str | None:
        return flow_of(" ".join(self.channel.labels)) or flow_of(self.column.name)

    def unit(self, quantity: Quantity | None) -> Unit | None:
        return unit_in(self.texts[:1], quantity) or unit_in(self.channel.labels, quantity)

    def __str__(self) -> str:
        labels = ", ".join(f'"{label:.60}"' for label in self.channel.labels[:4])
        return f"{self.column} in the rows of {labels}" if labels else str(self.column)


class Term(NamedTuple):
    """Sources that take turns, such as two tariffs. The series is the signed sum of its terms."""

    sign: int
    sources: list[Source]


class Contents:
    """A table's columns of values, its labels and its channels."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        others = [column for column in timeline.table.columns if column.number not in timeline.used]
        numeric = [column for column in others if is_numeric(column) or _promises_numbers(column)]
        self.values = _narrowed(numeric, lambda column: not _is_identifier(column))
        self.labels = [column for column in others if column not in self.values]
        self.channels = channels_of(timeline, self.labels)

    def sources(self, columns: list[Column] | None = None) -> list[Source]:
        return [Source(column, channel) for column in columns or self.values for channel in self.channels]

    def choose(self, wanted: Wanted, unit: Unit | None) -> list[Term]:
        """Raises UserError, naming the flag that decides, if several series would do."""
        if wanted.columns:
            columns = dict.fromkeys(self.timeline.table.named(name, "--column") for name in wanted.columns)
            terms = [t for column in columns for t in self._terms([column], wanted, unit)]
            sources = [source for term in terms for source in term.sources]
            if wanted.role == "grid" and any(source.flow != "export" for source in sources):
                terms = [
                    term._replace(sign=-1) if term.sources[0].flow == "export" else term for term in terms
                ]
            return [Term(1, sources)] if len(terms) == len(columns) and _are_tariffs(sources) else terms
        return self._terms(self._likely_columns(wanted, unit), wanted, unit)

    def _likely_columns(self, wanted: Wanted, unit: Unit | None) -> list[Column]:
        filled = [column for column in self.values if not all(map(numbers.is_missing, column.texts))]
        fitting = [column for column in self.values if column.name and not _is_foreign(column.name, wanted)]
        own_name = [column for column in fitting if wanted.name and _is_named(column, wanted.name)]
        if found := own_name or [column for column in fitting if role_of(column.name) == wanted.role]:
            return found
        if len(filled) == 1 and (unit or not _is_foreign(filled[0].name, wanted)):
            return filled
        found = [c for c in filled if not (role_of(c.name) or says(c.name, "aside"))]
        found = [column for column in found if not _is_foreign(column.name, wanted)]
        if not found:
            columns = listed(filled or self.timeline.table.columns)
            what = f"for {wanted.role}" if filled else "with numbers"
            raise UserError(f"found no column {what}. Name one with --column: {columns}")
        for topic in _TOPICS:
            found = _narrowed(found, lambda c: says(c.name, topic) == (wanted.quantity == topic))  # noqa: B023
        return found

    def _terms(self, columns: list[Column], wanted: Wanted, unit: Unit | None) -> list[Term]:
        sources = _narrowed(
            self.sources(columns), lambda source: not _is_foreign(" ".join(source.channel.labels), wanted)
        )
        by_flow = {flow: [source for source in sources if source.flow == flow] for flow in (*FLOWS, None)}
        preferred = (by_flow[flow] for flow in _FLOWS_BY_ROLE.get(wanted.role, _DRAWN))
        drawn = next(filter(None, preferred), None)
        sent = by_flow["export"]
        if wanted.role == "grid" and not sent and not by_flow["import"]:
            if balances := [source for source in by_flow[None] if says(source.label, "balance")]:
                drawn = balances
            elif by_flow["consumption"] and (sent := by_flow["production"]) and by_flow["internal"]:
                raise _undecided(sources)  # a battery would be missing from the balance
        if drawn and wanted.role == "grid" and sent:
            if not wanted.may_net:
                raise _undecided([*drawn, *sent])
            pair = ((1, drawn), (-1, sent))
            return [Term(sign, self._one_series(found, wanted, unit)) for sign, found in pair]
        if not drawn and len({source.flow for source in sources}) > 1:
            raise _undecided(sources)
        return [Term(1, self._one_series(drawn or sources, wanted, unit))]

    def _one_series(self, sources: list[Source], wanted: Wanted, unit: Unit | None) -> list[Source]:
        quantity = wanted.quantity
        if len(sources) == 1 or self._take_turns(sources):
            return sources
        sources = _narrowed(sources, lambda source: source.unit(quantity) is not None)
        if len({frozenset(_subject(source)) for source in sources}) == 1:  # the same thing in several forms
            sources = _narrowed(sources, lambda source: source.unit(quantity) == unit)
            sources = _narrowed(sources, lambda s: getattr(s.unit(quantity), "quantity", None) == quantity)
            sources = _narrowed(sources, lambda source: getattr(source.unit(quantity), "is_amount", False))
            sources = _narrowed(sources, lambda source: not says(source.label, "counter"))
        if sum(says(source.label, "tariff") for source in sources) > 1:
            sources = _narrowed(sources, lambda source: not says(source.label, "tariff"))
        elif len(sources) > 2:
            sources = _narrowed(sources, lambda source: says(source.label, "total"))
        if len(sources) > 1 and not _are_tariffs(sources):
            raise _undecided(sources)
        return sources

    def _take_turns(self, sources: list[Source]) -> bool:
        """Whether these are one series whose unit changes along the way."""
        columns, units = {source.column for source in sources}, {source.unit(None) for source in sources}
        if len(columns) > 1 or len(units) < len(sources):
            return False
        rows = np.any([source.channel.rows for source in sources], axis=0)
        return not collisions(self.timeline.walls.seconds[rows])


def _narrowed(items: list[_Item], test: Callable[[_Item], bool]) -> list[_Item]:
    """Those that pass, unless none does."""
    return [item for item in items if test(item)] or items


def _promises_numbers(column: Column) -> bool:
    """Its header does, so that text in it is a fault to report."""
    return bool(role_of(column.name) or (units_in(column.name) and len(column.name) > 1))


def _is_named(column: Column, name: str) -> bool:
    """Such as kitchen_kw for the input "kitchen"."""
    stem, _, last = plain_name(column.name).rpartition("_")
    return plain_name(column.name) == name or (stem == name and find_unit(last) is not None)


def _is_identifier(column: Column) -> bool:
    """Whether its numbers name a meter or count the rows."""
    texts, rows = column.distinct(), len(column.codes)
    if _promises_numbers(column) or says(column.name, "counter") or not texts:
        return False
    if not all(map(_WHOLE.fullmatch, texts)):
        return False
    named, digits = says(column.name, "identity"), min(map(len, texts))
    if len(texts) == rows > 2 and texts[0].isdecimal() and texts[-1] == str(int(texts[0]) + rows - 1):
        return named or texts[0] in ("0", "1")
    return digits > 11 or (len(texts) == 1 and digits > 3) or (named and 2 * len(texts) <= rows)


def _is_foreign(label: str, wanted: Wanted) -> bool:
    """Whether the label has only units of other things than are wanted."""
    units = units_in(label)
    if any(fits(unit, wanted.quantity) for unit in units):
        return False
    return bool(units or says(label, "reactive") or _OTHER_UNIT.search(label))


def _subject(source: Source) -> list[str]:
    """What a label says beyond unit, form, direction and tariff."""
    words = without(source.label, "tariff", "counter", "measure", "total", *FLOWS)
    return [word for word in words if not units_in(word) and word != "w"]


def _are_tariffs(sources: list[Source]) -> bool:
    alike = {(tuple(without(source.label, "tariff")), source.flow) for source in sources}
    distinct = len({source.label for source in sources}) == len(sources)
    return len(sources) > 1 and distinct and len(alike) == 1 and all(says(s.label, "tariff") for s in sources)


def _undecided(sources: list[Source]) -> UserError:
    columns = list(dict.fromkeys(source.column for source in sources))
    if len(columns) > 1:
        advice = "Choose one with --column, or repeat it to add several"
        return UserError(f"several columns could be meant. {advice}: {listed(columns)}")
    shared = set.intersection(*(set(source.channel.labels) for source in sources))
    labels = list(dict.fromkeys(f'"{t:.80}"' for s in sources for t in s.channel.labels if t not in shared))
    more = f" and {len(labels) - 12} more" if len(labels) > 12 else ""
    return UserError(f"its rows hold several series. Choose one with --rows: {', '.join(labels[:12])}{more}")
