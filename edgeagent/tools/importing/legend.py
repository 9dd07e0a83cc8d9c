"""Reads what the lines above a header say about a column, as in "# T : Temperature in 0.1 degrees"."""

import re

from edgeagent.tools.importing.labels import units_in
from edgeagent.tools.importing.table import CellTable, Column

_FRACTION = re.compile(r"(?:\bin |[(\[] ?)(?:(0[.,]0{0,3}1)|1/(10{1,4})) ?([^\d\s][^)\]]{0,30})")


def description_of(table: CellTable, column: Column) -> str:
    """The line that explains the column, without the column's name. Empty if there is none."""
    start = re.compile(rf"[#\s]*{re.escape(column.name)}\s*[:=]\s*")
    lines = (",".join(filter(None, title)) for title in table.titles if column.name)
    return next((line[match.end() :] for line in lines if (match := start.match(line))), "")


def stated_factor(table: CellTable, column: Column) -> float:
    """The part of its unit in which the column counts: 0.1 for "in 0.1 degrees Celsius", and else 1."""
    for match in _FRACTION.finditer(f"{column.name} {description_of(table, column)}"):
        if units_in(match[3]):
            return float(match[1].replace(",", ".")) if match[1] else 1 / int(match[2])
    return 1.0
