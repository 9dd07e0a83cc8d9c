"""Finds the unit of a column in its header, its cells, its rows' labels or the file's titles."""

import re
from collections.abc import Iterator

from edgeagent.core.errors import UserError
from edgeagent.core.roles import Quantity
from edgeagent.core.units import KWH_PER_M3, Unit, find_unit, stored_unit, unit_for, unit_names
from edgeagent.tools.importing.labels import unit_in
from edgeagent.tools.importing.legend import description_of
from edgeagent.tools.importing.selection import TableContents, ValueColumn
from edgeagent.tools.importing.values import suffix_of

_USUAL = ("W", "kW", "Wh", "kWh", "m3", "degC", "degF", "W/m2", "m/s", "km/h", "%")


def unit_of(
    contents: TableContents, source: ValueColumn, quantity: Quantity | None, given: str | None
) -> tuple[Unit, str]:
    """The unit in which the values are written, and how it is known."""
    if given:
        unit = find_unit(given, quantity)
        conversion_to_stored(given, quantity or (unit.quantity if unit else "power"))
        assert unit
        return unit, "from --unit"
    if quantity == "yes_no":
        return unit_for("0/1", quantity), "as 1 is yes and 0 is no"
    rows = source.group.rows
    suffix = suffix_of(source.column.take(rows))
    stated = {
        "as its header says": source.column.name,
        "as its cells say": suffix,
        "as its legend says": description_of(contents.timeline.table, source.column),
    }
    for origin, text in stated.items():
        if unit := unit_in([text], quantity):
            return unit, origin
        if other := unit_in([text], None):
            raise UserError(f"{source} is in {other.name}, which is no unit of {quantity}. Check --column")
    if unit := unit_in((text for label in contents.labels for text in label.take(rows).texts[:20]), quantity):
        return unit, "as its rows say"
    if unit := unit_in(
        (text for title in contents.timeline.table.titles for text in _without_figures(title)), quantity
    ):
        return unit, "as the lines above the header say"
    if quantity == "price":
        return stored_unit(quantity), "as prices are unless they say otherwise"
    usual = ", ".join(name for name in unit_names(quantity or "power") if name in _USUAL)
    raise UserError(f"the file does not give the unit of {source}. Pass --unit, such as {usual}")


def conversion_to_stored(name: str, quantity: Quantity, kwh_per_m3: float = KWH_PER_M3) -> Unit:
    """The conversion from a unit to the stored one."""
    try:
        return unit_for(name, quantity, kwh_per_m3)
    except ValueError as error:
        raise UserError(f'--unit "{name}" {error}') from None


def _without_figures(title: list[str]) -> Iterator[str]:
    """A title's cells, without the units of its own figures, as in "Connection: 9 kW"."""
    for before, cell in zip(["", *title], title, strict=False):
        if not re.fullmatch(r"\d{1,4}([.,]\d+)?", before):
            yield re.sub(r"(?<![\w/.,])\d[\d.,]*\s?[^\W\d]+", " ", cell[:300])
