"""Parses a column's numbers, and detects its decimal mark."""

import contextlib
import re
from collections import Counter

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.core.units import Unit, find_unit
from edgeagent.tools.importing import numbers
from edgeagent.tools.importing.table import CellTable, Column

_ONLY_FIGURES = re.compile(r"[-+.0-9e]*")


def is_numeric(column: Column) -> bool:
    """Whether at least a third of the column's sampled cells are numbers. The rest are then errors."""
    sample = column.sample(skip=numbers.is_missing)
    return bool(sample) and 3 * sum(numbers.split(text) is not None for text in sample) >= len(sample)


def suffix_of(column: Column) -> str:
    """The first unit that is written after a number, as in "1.2 kWh"."""
    return next((found[1] for text in column.texts[:20] if (found := numbers.split(text)) and found[1]), "")


def values_of(table: CellTable, column: Column, decimal: str | None, unit: Unit | None) -> Floats:
    """Each row's number, or NaN where the cell has no value. A cell with its own unit is converted."""
    if decimal != "comma" and table.separator == "," and _ONLY_FIGURES.fullmatch("".join(column.texts)):
        with contextlib.suppress(ValueError):
            plain: Floats = np.array([float(text or "nan") for text in column.texts])[column.codes]
            if not np.isinf(plain).any():
                return plain
    figures, suffixes = zip(*(numbers.split(text) or ("", "") for text in column.texts), strict=True)
    decimal = decimal or _decimal_mark(table, column, figures)
    values: Floats = np.array([numbers.value_of(one, decimal) if one else None for one in figures], float)
    wrong = np.isnan(values[column.codes]) & ~column.where(numbers.is_missing)
    if wrong.any():
        row = wrong.argmax()
        how = f" with a decimal {decimal} (--decimal)" if figures[column.codes[row]] else ""
        raise table.error_at(row, f'"{column.text(row):.60}" in {column} is not a number{how}')
    own_units = {suffix: find_unit(suffix) for suffix in set(suffixes) if suffix}
    unit = unit or find_unit(suffix_of(column))
    for suffix, own in own_units.items():
        if own and unit and own.name != unit.name:
            cells = np.array(suffixes) == suffix
            if (own.quantity, own.is_amount) != (unit.quantity, unit.is_amount):
                row = cells[column.codes].argmax()
                raise table.error_at(row, f'"{column.text(row)}" cannot be converted to {unit.name}')
            values[cells] = (own.convert(values[cells]) - unit.offset) / unit.factor
    return values[column.codes]


def _decimal_mark(table: CellTable, column: Column, figures: tuple[str, ...]) -> str:
    marks = [figure and numbers.decimal_mark_of(figure) for figure in figures]
    shown = Counter(marks)
    if not (shown["point"] or shown["comma"]) and shown["either"]:
        others = (text for other in table.columns if is_numeric(other) for text in other.texts[:200])
        shown.update(numbers.decimal_mark_of(found[0]) for text in others if (found := numbers.split(text)))
    if shown["point"] or shown["comma"] or not shown["either"]:
        return "comma" if shown["comma"] > shown["point"] else "point"
    # Only figures such as 1.234 are left. Semicolons are used where the comma is the decimal mark.
    code = marks.index("either")
    text = column.texts[code]
    if (table.separator, "," in text) in ((",", False), (";", True)):
        return "comma" if "," in text else "point"
    advice = "Pass --decimal point or --decimal comma"
    row = np.argmax(column.codes == code)
    raise table.error_at(row, f'the mark in "{text}" could set off decimals or thousands. {advice}')
