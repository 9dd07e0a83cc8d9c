"""Selects the columns and rows of a table that hold the wanted series."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.roles import Quantity
from edgeagent.core.units import Unit, find_unit
from edgeagent.tools.importing import numbers
from edgeagent.tools.importing.counter_beside import side_shown
from edgeagent.tools.importing.labels import (
    FLOWS,
    fits_quantity,
    flow_of,
    mentions,
    normalised,
    other_words,
    plain_name,
    role_of,
    unit_in,
    units_in,
)
from edgeagent.tools.importing.row_groups import (
    RowGroup,
    count_repeated_times,
    is_energy_download,
    row_groups_of,
)
from edgeagent.tools.importing.table import Column, list_briefly, list_columns
from edgeagent.tools.importing.timeline import Timeline
from edgeagent.tools.importing.values import is_numeric

_Item = TypeVar("_Item")
_DEMAND_FLOWS = ("consumption", "import", None)
_FLOWS_BY_ROLE: dict[str | None, tuple[str | None, ...]] = {
    "grid": ("import", "consumption", None),
    "pv": ("production", None),
    "pv_forecast": ("production", None),
    "battery_power": ("internal", None),
    "battery_soc": ("internal", None),
    "export_price": ("export", None),
    "export": ("export",),  # a utility's registers, which are no inputs' roles
    "import": ("import",),
}
# By role, in order of choice: the type that is added, and any that is taken off.
_HOME_ASSISTANT_TYPES: dict[str | None, list[tuple[str, ...]]] = {
    "grid": [("grid_consumption", "grid_return")],
    "load": [("calculated_total_consumption",), ("grid_consumption",)],
    "pv": [("solar_production",)],
    "battery_power": [("battery_in", "battery_out")],
    "gas": [("gas_consumption",)],
    "import": [("grid_consumption",)],
    "export": [("grid_return",)],
}
_WHOLE_NUMBER = re.compile(r"\d{1,30}|\d[.,]\d+E\+\d\d")  # a spreadsheet turns long ids into 5,41E+17
_OTHER_UNIT = re.compile(r"[(\[_ ](V|Hz|k?VAh?|EUR|€|\$|£)([)\] ]|$)")
_QUANTITIES_WITH_KEYWORDS = ("price", "temperature", "gas")


class WantedSeries(NamedTuple):
    """What to look for in a file. `columns` are those that the user named, if any."""

    role: str | None
    quantity: Quantity | None
    columns: Sequence[str] = ()
    name: str = ""  # of the input
    is_net_meter: bool = False  # the input stands for both directions at the grid connection


@dataclass(frozen=True, eq=False)
class ValueColumn:
    """A column of values, on the rows of one meter or register."""

    column: Column
    group: RowGroup

    @property
    def texts(self) -> tuple[str, ...]:
        return (self.column.name, *self.group.labels)

    @property
    def label(self) -> str:
        return " ".join(self.texts)

    @property
    def flow(self) -> str | None:
        return flow_of(" ".join(self.group.labels)) or flow_of(self.column.name)

    def unit(self, quantity: Quantity | None) -> Unit | None:
        return unit_in(self.texts[:1], quantity) or unit_in(self.group.labels, quantity)

    def __str__(self) -> str:
        labels = ", ".join(f'"{label:.60}"' for label in self.group.labels[:4])
        return f"{self.column} in the rows of {labels}" if labels else str(self.column)


class Term(NamedTuple):
    """Columns that apply at different times, such as two tariff registers.

    A series is the signed sum of its terms.
    """

    sign: int
    sources: list[ValueColumn]


class TableContents:
    """A table's columns of values, its columns of labels, and its groups of rows."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        others = [
            column for column in timeline.table.columns if column.number not in timeline.time_column_numbers
        ]
        numeric = [column for column in others if is_numeric(column) or _has_numeric_header(column)]
        self.values = _prefer(numeric, lambda column: not _is_identifier(column))
        self.labels = [column for column in others if column not in self.values]
        self.groups = row_groups_of(timeline, self.labels)

    def sources(self, columns: list[Column] | None = None) -> list[ValueColumn]:
        return [ValueColumn(column, group) for column in columns or self.values for group in self.groups]

    def choose(self, wanted: WantedSeries, unit: Unit | None) -> list[Term]:
        """The terms of the wanted series. If several series fit, UserError names the flag that decides."""
        if wanted.columns:
            columns = dict.fromkeys(self.timeline.table.named(name, "--column") for name in wanted.columns)
            terms = [t for column in columns for t in self._terms([column], wanted, unit)]
            sources = [source for term in terms for source in term.sources]
            if wanted.role == "grid" and any(source.flow != "export" for source in sources):
                terms = [
                    term._replace(sign=-1) if term.sources[0].flow == "export" else term for term in terms
                ]
            return [Term(1, sources)] if len(terms) == len(columns) and _are_tariffs(sources) else terms
        if terms := self._of_home_assistant(wanted):
            return terms
        terms = self._terms(self._likely_columns(wanted, unit), wanted, unit)
        return [Term(sign, [self._fullest(source) for source in sources]) for sign, sources in terms]

    def _of_home_assistant(self, wanted: WantedSeries) -> list[Term]:
        """Its energy download gives each sensor's type, and all sensors of a type add up."""
        columns = self.timeline.table.columns
        if not is_energy_download(self.timeline.table):
            return []
        typed = [(columns[1].text(source.group.rows.argmax()), source) for source in self.sources()]
        for types in _HOME_ASSISTANT_TYPES.get(wanted.role, ()):
            added, *less = ([source for kind, source in typed if kind == each] for each in types)
            if added and (wanted.is_net_meter or wanted.role != "grid" or not any(less)):
                return [Term(1, added), *(Term(-1, sources) for sources in less if sources)]
        return []

    def _likely_columns(self, wanted: WantedSeries, unit: Unit | None) -> list[Column]:
        filled = [column for column in self.values if not all(map(numbers.is_missing, column.texts))]
        if wanted.quantity != "price":
            filled = [column for column in filled if not any(map(numbers.is_money, column.texts[:20]))]
        fitting = [
            column for column in self.values if column.name and not _has_other_unit(column.name, wanted)
        ]
        own_name = [column for column in fitting if wanted.name and _is_named(column, wanted.name)]
        if found := own_name or [column for column in fitting if role_of(column.name) == wanted.role]:
            return found
        if len(filled) == 1 and (unit or not _has_other_unit(filled[0].name, wanted)):
            return filled
        found = [c for c in filled if not (role_of(c.name) or mentions(c.name, "auxiliary"))]
        found = [column for column in found if not _has_other_unit(column.name, wanted)]
        if not found:
            columns = list_columns(filled or self.timeline.table.columns)
            what = f"for {wanted.role}" if filled else "with numbers"
            raise UserError(f"found no column {what}. Name one with --column: {columns}")
        for topic in _QUANTITIES_WITH_KEYWORDS:
            found = _prefer(found, lambda c: mentions(c.name, topic) == (wanted.quantity == topic))  # noqa: B023
        return found

    def _terms(self, columns: list[Column], wanted: WantedSeries, unit: Unit | None) -> list[Term]:
        """One term for the flow that suits the role, or import less export for the grid."""
        sources = _prefer(
            self.sources(columns), lambda source: not _has_other_unit(" ".join(source.group.labels), wanted)
        )
        if wanted.quantity in ("power", "gas"):
            sources = _prefer(
                sources, lambda source: mentions(source.label, "gas") == (wanted.quantity == "gas")
            )
        by_flow = {flow: [source for source in sources if source.flow == flow] for flow in (*FLOWS, None)}
        preferred = (by_flow[flow] for flow in _FLOWS_BY_ROLE.get(wanted.role, _DEMAND_FLOWS))
        main = next(filter(None, preferred), None)
        exported = by_flow["export"]
        if wanted.role == "grid" and not exported and not by_flow["import"]:
            if balances := [source for source in by_flow[None] if mentions(source.label, "balance")]:
                main = balances
            elif by_flow["consumption"] and (exported := by_flow["production"]) and by_flow["internal"]:
                raise _ambiguity_error(sources)  # a battery would be missing from the balance
        if main and wanted.role == "grid" and exported:
            if not wanted.is_net_meter:
                raise _ambiguity_error([*main, *exported])
            pair = ((1, main), (-1, exported))
            try:
                return [Term(sign, self._one_series(found, wanted, unit)) for sign, found in pair]
            except UserError:  # a choice among the imports alone would lose the export
                raise _ambiguity_error([*main, *exported], "Repeat it for import and export") from None
        if not main and len({source.flow for source in sources}) > 1:
            raise _ambiguity_error(sources)
        return [Term(1, self._one_series(main or sources, wanted, unit))]

    def _one_series(
        self, sources: list[ValueColumn], wanted: WantedSeries, unit: Unit | None
    ) -> list[ValueColumn]:
        """The best of these columns, or several if together they are one series. Raises UserError."""
        quantity = wanted.quantity
        if len(sources) == 1 or self._differ_only_in_unit(sources):
            return sources
        sources = _prefer(sources, lambda source: source.unit(quantity) is not None)
        if len({frozenset(_subject(source)) for source in sources}) == 1:  # the same thing in several forms
            sources = _prefer(sources, lambda source: source.unit(quantity) == unit)
            sources = _prefer(sources, lambda s: getattr(s.unit(quantity), "quantity", None) == quantity)
            sources = _prefer(sources, lambda source: getattr(source.unit(quantity), "is_amount", False))
            sources = _prefer(sources, lambda source: not mentions(source.label, "counter"))
        if sum(mentions(source.label, "tariff") for source in sources) > 1:
            sources = _prefer(sources, lambda source: not mentions(source.label, "tariff"))
        elif len(sources) > 2:
            sources = _prefer(sources, lambda source: mentions(source.label, "total"))
        if len(sources) > 1 and not _are_tariffs(sources):
            raise _ambiguity_error(sources)
        return sources

    def _fullest(self, amounts: ValueColumn) -> ValueColumn:
        """A counter that agrees with the amounts and has fewer gaps, or else the amounts."""
        if len(self.groups) > 1 or mentions(amounts.label, "counter"):
            return amounts
        for other in self.sources():
            if mentions(other.label, "counter") and other.unit(None) == amounts.unit(None):
                gaps, own_gaps = (each.column.where(numbers.is_missing).sum() for each in (other, amounts))
                if gaps < own_gaps and side_shown(self.timeline, amounts.column, other.column):
                    return other
        return amounts

    def _differ_only_in_unit(self, sources: list[ValueColumn]) -> bool:
        """Whether these are one series whose unit changes along the way."""
        columns, units = {source.column for source in sources}, {source.unit(None) for source in sources}
        if len(columns) > 1 or len(units) < len(sources):
            return False
        rows = np.any([source.group.rows for source in sources], axis=0)
        return not count_repeated_times(self.timeline.times.seconds[rows])


def _prefer(items: list[_Item], test: Callable[[_Item], bool]) -> list[_Item]:
    """The items that pass the test, or all of them if none does."""
    return [item for item in items if test(item)] or items


def _has_numeric_header(column: Column) -> bool:
    """Whether the header names a role or a unit. Text in such a column is reported as an error."""
    return bool(role_of(column.name) or (units_in(column.name) and len(column.name) > 1))


def _is_named(column: Column, name: str) -> bool:
    """Whether the column is named after the input, as kitchen_kw is after "kitchen"."""
    stem, _, last = plain_name(column.name).rpartition("_")
    return plain_name(column.name) == name or (stem == name and find_unit(last) is not None)


def _is_identifier(column: Column) -> bool:
    """Whether its numbers name a meter or count the rows."""
    texts, rows = column.distinct(), len(column.codes)
    if _has_numeric_header(column) or mentions(column.name, "counter") or not texts:
        return False
    if not all(map(_WHOLE_NUMBER.fullmatch, texts)):
        return False
    named, digits = mentions(column.name, "identity"), min(map(len, texts))
    if len(texts) == rows > 2 and texts[0].isdecimal() and texts[-1] == str(int(texts[0]) + rows - 1):
        return named or texts[0] in ("0", "1")
    return digits > 11 or (len(texts) == 1 and digits > 3) or (named and 2 * len(texts) <= rows)


def _has_other_unit(label: str, wanted: WantedSeries) -> bool:
    """Whether the label names units, and none of them suits the wanted quantity."""
    units = units_in(label)
    if any(fits_quantity(unit, wanted.quantity) for unit in units):
        return False
    return bool(units or mentions(label, "reactive") or _OTHER_UNIT.search(label))


def _subject(source: ValueColumn) -> list[str]:
    """The words of a label other than its unit, form, direction and tariff."""
    words = other_words(source.label, "tariff", "counter", "measure", "total", *FLOWS)
    return [word for word in words if not units_in(word) and word != "w"]


def _are_tariffs(sources: list[ValueColumn]) -> bool:
    """Whether the columns are tariff registers of one meter: their labels differ only in the tariff."""
    rests = [other_words(source.label, "tariff") for source in sources]
    tariffs = {
        frozenset(normalised(source.label).split()) - set(rest)
        for source, rest in zip(sources, rests, strict=True)
    }
    if len(tariffs) == len(sources):  # the registers may be numbered as well as named
        rests = [[word for word in rest if word not in ("1", "2", "3", "4")] for rest in rests]
    alike = {(tuple(rest), source.flow) for source, rest in zip(sources, rests, strict=True)}
    distinct = len({source.label for source in sources}) == len(sources)
    return (
        len(sources) > 1
        and distinct
        and len(alike) == 1
        and all(mentions(s.label, "tariff") for s in sources)
    )


def _ambiguity_error(sources: list[ValueColumn], more: str = "") -> UserError:
    more = f". {more}" if more else ""
    columns = list(dict.fromkeys(source.column for source in sources))
    if len(columns) > 1:
        advice = "Choose one with --column, or repeat it to add several"
        return UserError(f"several columns could be meant. {advice}: {list_columns(columns)}{more}")
    shared = set.intersection(*(set(source.group.labels) for source in sources))
    labels = list(dict.fromkeys(f'"{t:.80}"' for s in sources for t in s.group.labels if t not in shared))
    return UserError(f"its rows hold several series. Choose one with --rows: {list_briefly(labels)}{more}")
