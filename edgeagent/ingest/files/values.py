"""A column's numbers."""

import contextlib
import re
from collections import Counter

import numpy as np

from edgeagent.core.series import Bools, Floats
from edgeagent.ingest.files import numbers
from edgeagent.ingest.files.table import Column, Table

_ONLY_FIGURES = re.compile(r"[-+.0-9e]*")


def is_numeric(column: Column) -> bool:
    """Whether numbers make up much of what the column holds. The rest are then faults."""
    sample = column.sample(skip=numbers.is_missing)
    return bool(sample) and 3 * sum(numbers.split(text) is not None for text in sample) >= len(sample)


def suffixes(column: Column, rows: Bools) -> set[str]:
    """The units that are written after the numbers, as in "1.2 kWh"."""
    codes = np.unique(column.codes[rows]).tolist()
    lettered = (
        text for code in codes if not (text := column.texts[code])[-1:].isdecimal() or text.endswith("m3")
    )
    return {found[1] for text in lettered if (found := numbers.split(text)) and found[1]}


def values_of(table: Table, column: Column, decimal: str | None) -> Floats:
    """NaN where a cell is empty or says that it has no value."""
    if decimal != "comma" and table.separator == "," and _ONLY_FIGURES.fullmatch("".join(column.texts)):
        with contextlib.suppress(ValueError):
            plain: Floats = np.array([float(text or "nan") for text in column.texts])[column.codes]
            if not np.isinf(plain).any():
                return plain
    figures = [found[0] if (found := numbers.split(text)) else None for text in column.texts]
    decimal = decimal or _decimal_mark(table, column, figures)
    values: Floats = np.array([figure and numbers.value_of(figure, decimal) for figure in figures], float)
    wrong = np.isnan(values[column.codes]) & ~column.where(numbers.is_missing)
    if wrong.any():
        row = wrong.argmax()
        how = f" with a decimal {decimal} (--decimal)" if figures[column.codes[row]] else ""
        raise table.fault(row, f'"{column.text(row):.60}" in {column} is not a number{how}')
    return values[column.codes]


def _decimal_mark(table: Table, column: Column, figures: list[str | None]) -> str:
    marks = [figure and numbers.mark_shown(figure) for figure in figures]
    shown = Counter(marks)
    if not (shown["point"] or shown["comma"]) and shown["either"]:
        others = (text for other in table.columns if is_numeric(other) for text in other.texts[:200])
        shown.update(numbers.mark_shown(found[0]) for text in others if (found := numbers.split(text)))
    if shown["point"] or shown["comma"] or not shown["either"]:
        return "comma" if shown["comma"] > shown["point"] else "point"
    # Only figures such as 1.234 are left. Semicolons are used where the comma is the decimal mark.
    code = marks.index("either")
    text = column.texts[code]
    if (table.separator, "," in text) in ((",", False), (";", True)):
        return "comma" if "," in text else "point"
    advice = "Pass --decimal point or --decimal comma"
    row = np.argmax(column.codes == code)
    raise table.fault(row, f'the mark in "{text}" could set off decimals or thousands. {advice}')
