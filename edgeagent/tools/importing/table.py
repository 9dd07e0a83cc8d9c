"""Reads a CSV or xlsx file into a table of text cells, stored column by column."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice, zip_longest
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import Bools, Ints
from edgeagent.tools.importing import green_button, limits, nem12
from edgeagent.tools.importing.header import SAMPLE_ROWS, Row, cleaned, find_header
from edgeagent.tools.importing.labels import normalised
from edgeagent.tools.importing.text_file import SEPARATORS, read_text

_SAMPLE_SIZE = 48
_MAX_LISTED = 12


@dataclass(frozen=True, eq=False)
class Column:
    """A column's cells. Each distinct text is stored and parsed once, which saves much memory and time."""

    name: str
    number: int  # from 1, as a person counts
    texts: list[str]
    codes: NDArray[np.int32]  # for each row, its place in `texts`

    def __str__(self) -> str:
        return f'"{self.name:.80}"' if self.name else f"column {self.number}"

    def text(self, row: int | np.integer) -> str:
        return self.texts[int(self.codes[row])]

    def where(self, test: Callable[[str], object]) -> Bools:
        """For each row, whether its text passes the test."""
        return np.array([bool(test(text)) for text in self.texts], bool)[self.codes]

    def distinct(self) -> list[str]:
        """The texts that occur, without the empty one."""
        return list(dict.fromkeys(filter(None, self.texts)))

    def sample(self, skip: Callable[[str], bool] = lambda text: not text) -> list[str]:
        """The texts of a few rows from all over the file."""
        rows = np.flatnonzero(~self.where(skip))
        return [self.text(row) for row in rows[:: max(1, len(rows) // _SAMPLE_SIZE)]]

    def take(self, rows: Bools) -> Self:
        if rows.all():
            return self
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return replace(self, texts=[self.texts[code] for code in used.tolist()], codes=codes.astype(np.int32))


@dataclass(frozen=True, eq=False)
class CellTable:
    """The cells below a file's header, as text."""

    columns: list[Column]
    lines: Ints  # each row's line in the file
    titles: list[list[str]]  # the rows above the header
    separator: str | None  # None in a workbook
    file_format: str  # encoding and separator, or the sheet, in words

    def take(self, rows: Bools) -> Self:
        if rows.all():
            return self
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])

    def row(self, row: int | np.integer) -> list[str]:
        return [column.text(row) for column in self.columns]

    def error_at(self, row: int | np.integer, message: str) -> UserError:
        """An error that names this row's line in the file."""
        return UserError(f"line {self.lines[row]}: {message}")

    def find(self, wanted: str) -> list[Column]:
        """The columns with this name, else with this number, else with these words in their name."""
        tests: list[Callable[[Column], bool]] = [
            lambda column: column.name == wanted,
            lambda column: normalised(column.name) == normalised(wanted) != "",
            lambda column: str(column.number) == wanted,
            lambda column: (
                f" {normalised(wanted)} " in f" {normalised(column.name)} " and bool(normalised(wanted))
            ),
        ]
        return next((found for test in tests if (found := list(filter(test, self.columns)))), [])

    def named(self, wanted: str, flag: str) -> Column:
        """The one column that `find` gives. Otherwise raises UserError, naming the command-line flag."""
        found = self.find(wanted)
        if len(found) > 1:
            raise UserError(f'{flag} "{wanted}" fits several columns. Give its number: {list_columns(found)}')
        if not found:
            hint = suggestion(wanted, [column.name for column in self.columns])
            raise UserError(
                f'{flag}: it has no column "{wanted}".{hint} It has: {list_columns(self.columns)}'
            )
        return found[0]


def list_columns(columns: Sequence[Column]) -> str:
    """The columns' numbers and names, for a message."""
    names = [f'{column.number} "{column.name:.80}"' if column.name else str(column) for column in columns]
    return list_briefly(names)


def list_briefly(names: Sequence[str]) -> str:
    """The first few names and the number of the others, for a message."""
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more


def read_table(path: Path, sheet: str | None) -> CellTable:
    rows, separator, file_format = _open(path, sheet)
    first_rows = list(islice(rows := _nonempty_rows(rows), 2))
    rows = chain(first_rows, rows)
    if nem12.is_nem12(first_rows):
        rows, file_format = _nonempty_rows(nem12.readings(rows)), f"NEM12, {file_format}"
    sample = [(line, [cleaned(cell) for cell in cells]) for line, cells in islice(rows, SAMPLE_ROWS)]
    names, titles, first = find_header([cells for _, cells in sample])
    lines, cells = _by_column(chain(sample[first:], rows))
    columns = [
        Column(name or "", number, *(found or ([""], np.zeros(len(lines), np.int32))))
        for number, (name, found) in enumerate(zip_longest(names, cells), 1)
    ]
    table = CellTable(columns, lines, titles, separator, file_format)
    if separator in (",", " "):
        _check_width(table, len(names))
    return replace(table, columns=[column for column in columns if column.name or any(column.texts)])


def _open(path: Path, sheet: str | None) -> tuple[Iterator[Row], str | None, str]:
    """The file's rows, its separator (None for a workbook), and its format in words."""
    try:
        limits.check_size(path.stat().st_size, "it has")
        with path.open("rb") as file:
            raw = b"".join(islice(iter(lambda: file.read(1 << 20), b""), (limits.MAX_BYTES >> 20) + 1))
    except OSError as error:
        raise UserError(f"cannot read it: {error.strerror}") from None
    limits.check_size(len(raw), "it has")  # the size of a pipe is not known before it is read
    if raw.startswith(b"PK\3\4"):
        from edgeagent.tools.importing.workbook import read_workbook

        rows, title = read_workbook(raw, sheet)
        return rows, None, f'xlsx, sheet "{title}"'
    if green_button.is_green_button(raw):
        return green_button.readings(raw), ",", "Green Button XML"
    rows, encoding, separator = read_text(raw)
    return rows, separator, f"{encoding}, separated by {SEPARATORS[separator]}"


def _nonempty_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not empty. Raises UserError once the file passes a size limit."""
    widest = 0
    for kept, (line, cells) in enumerate(rows, 1):
        if len(cells) > widest:
            while cells and not cells[-1]:
                cells.pop()
            widest = max(widest, len(cells))
        if widest > limits.MAX_COLUMNS:
            raise UserError(f"line {line}: more than {limits.MAX_COLUMNS} columns")
        if line > limits.MAX_ROWS or kept * widest > limits.MAX_CELLS:
            raise limits.too_large(f"more than {limits.MAX_ROWS:,} rows or {limits.MAX_CELLS:,} cells")
        if any(cells):
            yield line, cells


def _by_column(rows: Iterator[Row]) -> tuple[Ints, list[tuple[list[str], NDArray[np.int32]]]]:
    """The rows' line numbers, and each column's `texts` and `codes`."""
    lines = array("q")
    columns: list[tuple[dict[str, int], array[int]]] = []
    while batch := list(islice(rows, 500)):
        line_numbers, cell_rows = zip(*batch, strict=True)
        cells = list(zip_longest(*cell_rows, fillvalue=""))
        while len(columns) < len(cells):
            seen: dict[str, int] = defaultdict(count().__next__)
            columns.append((seen, array("i", [seen[""]] * len(lines) if lines else [])))
        cells += [("",) * len(batch)] * (len(columns) - len(cells))
        for (seen, codes), texts in zip(columns, cells, strict=True):
            codes.extend(map(seen.__getitem__, texts))
        lines.extend(line_numbers)
    found = [([cleaned(text) for text in seen], np.frombuffer(codes, np.int32)) for seen, codes in columns]
    return np.frombuffer(lines, np.int64), found


def _check_width(table: CellTable, named: int) -> None:
    """Raise UserError for a number beyond the last named column.

    That is what an unquoted decimal comma looks like in a comma-separated file.
    """
    while named and not table.columns[named - 1].name:
        named -= 1
    for column in table.columns[named:] if named else []:
        if (extra := column.where(lambda text: text[:1].isdigit())).any():
            advice = "A number with a comma or a space in it needs quotation marks, or another separator"
            raise table.error_at(extra.argmax(), f"it has more cells than the header has names. {advice}")
