"""Finds the header among a file's first rows: the column names, the titles, and the first row of data."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from edgeagent.core.errors import UserError
from edgeagent.core.units import find_unit
from edgeagent.tools.importing import numbers, timestamps
from edgeagent.tools.importing.labels import mentions

Row = tuple[int, list[str]]  # a line's number and its cells

SAMPLE_ROWS = 120  # titles and header must lie within these
SAMPLE_CELLS = 40  # and the time within these columns
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


class Header(NamedTuple):
    names: list[str]
    titles: list[list[str]]  # the rows above the names
    first_row: int  # the position in the sample at which the data starts


def cleaned(cell: str) -> str:
    """The cell without padding, or the marks that make a spreadsheet keep it as text."""
    cell = cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()
    if cell.startswith('="'):
        return cell[2:].removesuffix('"').strip()
    return cell.strip("'").strip() if cell.startswith("'") else cell


def date_positions(row: list[str]) -> tuple[int, ...]:
    """The positions of the cells that hold a date, or else of the first number that could be a time."""
    cells = row[:SAMPLE_CELLS]
    dated = [n for n, cell in enumerate(cells) if (found := timestamps.parse(cell)) and found[0].date]
    return tuple(dated or [n for n, cell in enumerate(cells) if timestamps.is_numeric_stamp(cell)][:1])


def find_header(sample: list[list[str]]) -> Header:
    """The header of a file that starts with these rows.

    The data starts with the first run of rows that have a date in the column where most rows have one.
    """
    places = [date_positions(row) for row in sample]
    across = [n for n, found in enumerate(places) if len(found) > 3]
    if len(across) == 1 and across[0] + 1 < len(sample) and not any(map(_has_date, sample[across[0] + 1 :])):
        return Header(sample[across[0]], sample[: across[0]], across[0] + 1)  # a column for each time
    usual = Counter(found[0] for found in reversed(places) if found).most_common(1)
    if not usual:
        has_text = any(any(row) for row in sample)
        raise UserError(
            "found no row with a date and a value. A plain file has a line such as time,load_kw "
            "and then rows such as 2025-01-31T12:00:00+01:00,0.42"
            if has_text
            else "it is empty"
        )
    place = usual[0][0]
    dated = [place in found for found in places]
    first = next(n for n in range(len(sample)) if dated[n] and not _is_title(sample, dated, n))
    above = [n for n in reversed(range(first)) if _could_name(sample[n])]
    # A damaged first row of data must not pass for the header.
    top = next((n for n in above if not _is_damaged_data(sample[n], place)), None)
    if top is None:
        return Header([], sample[:first], above[-1] if above and above[0] == first - 1 else first)
    names = sample[top]
    first = min([first, *(n for n in above if n > top)])
    higher = next((n for n in above if n < top), None)
    if higher is not None and _is_unit_row(names, sample[higher], place):
        names = [" ".join(pair).strip() for pair in zip_longest(sample[higher], names, fillvalue="")]
    return Header([" ".join(name.lstrip("#").split()) for name in names], sample[:top], first)


def _has_date(row: list[str]) -> bool:
    return any(stamp.date for cell in row[:SAMPLE_CELLS] for stamp in timestamps.parse(cell))


def _is_title(sample: list[list[str]], dated: list[bool], start: int) -> bool:
    """Whether these few dated rows, such as "From;01.01.2024", have the real header after them."""
    end = next((n for n in range(start, len(sample)) if not dated[n] and _could_name(sample[n])), None)
    if end is None or sum(dated[start:end]) > 4 or not any(dated[end:]):
        return False
    later = next(n for n in range(end, len(sample)) if dated[n])
    if any(sample[n] in sample[:start] for n in range(end, later) if _could_name(sample[n])):
        return False  # the header again, as in files that were joined
    cells = [cell for row in sample[start:end] for cell in row[:SAMPLE_CELLS]]
    if not any(map(numbers.split, cells)):
        return True
    is_timed = any(stamp.seconds is not None for cell in cells for stamp in timestamps.parse(cell))
    return not is_timed and sum(dated[start:end]) <= 2 and any(map(_names_time, sample[end:later]))


def _could_name(row: list[str]) -> bool:
    """Whether the row could be a header: it has text beyond its first cell."""
    filled = [n for n, cell in enumerate(row) if re.search(r"[\w%]", cell)]
    return bool(filled) and filled != [0]


def _names_time(row: list[str]) -> bool:
    return any(
        mentions(cell, "time", "start", "end") and not cell[0].isdigit() for cell in row[:SAMPLE_CELLS]
    )


def _is_damaged_data(row: list[str], place: int) -> bool:
    """Whether the row has numbers, and its cell in the date column is not a name for a time."""
    cell = "".join(row[place : place + 1])
    named = bool(cell) and _names_time([cell]) and len(cell.split()) < 3 and not cell.startswith("not")
    return not named and any(numbers.split(cell) for cell in row[:SAMPLE_CELLS])


def _is_unit_row(row: list[str], above: list[str], place: int) -> bool:
    """Whether a row only adds units to the names above it."""
    cell = "".join(row[place : place + 1])
    if _names_time([cell]) and not (cell[0] in "[(" or _names_time(above[place : place + 1])):
        return False
    return len(above) >= len(list(filter(None, row))) and any(map(find_unit, row[:SAMPLE_CELLS]))
