"""Rows among the data that are not data: totals, notes, and the header over again."""

import numpy as np

from edgeagent.core.series import Bools
from edgeagent.tools.importing import numbers
from edgeagent.tools.importing.table import Column, Table
from edgeagent.tools.importing.words import says


def data_rows(table: Table, dated: Bools, dates: Column) -> Bools:
    """The dated rows. Any other must be recognisable as filler, or a reading could be lost unseen."""
    header = [column.name for column in table.columns]
    last = len(dated) - 1 - int(dated[::-1].argmax())
    in_titles = False  # going upwards from a repeated header, as in downloads that were joined
    faults = []
    for row in np.flatnonzero(~dated)[::-1].tolist():
        cells = table.row(row)
        is_header = [" ".join(cell.split()) for cell in cells] == header
        in_titles = is_header or (in_titles and bool(table.titles) and not dated[row + 1])
        if not (in_titles or _is_filler(cells, dates.text(row), after_data=row > last)):
            faults.append(row)
            if len(faults) > 1000:
                break
    if faults:
        row = faults[-1] if len(faults) <= 1000 else int(dated.argmin())
        found = (
            f'"{dates.text(row):.60}" in {dates} is not a date or time'
            if dates.text(row)
            else f"{dates} is empty"
        )
        raise table.fault(row, f"{found}. Mend the line, or delete it")
    return dated


def _is_filler(cells: list[str], date: str, after_data: bool) -> bool:
    filled = [cell for cell in cells if any(character.isalnum() for character in cell)]
    if not filled or filled[0].startswith("#") or all(map(numbers.is_missing, filled)):
        return True
    if date[:1].isdigit():
        return False
    if any(says(cell, "total", "summary") for cell in filled):
        return True
    return after_data and not any(map(numbers.split, filled))
