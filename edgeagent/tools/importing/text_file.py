"""Reads the rows of a text file, and detects its encoding and separator."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from edgeagent.core.errors import UserError
from edgeagent.core.text import decode
from edgeagent.tools.importing import header, limits, numbers
from edgeagent.tools.importing.header import Row

SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}
_SAMPLE_CHARACTERS = 1 << 17
_LONGEST_LINE = 1 << 16
_DATE = re.compile(r"\d[-./]\d\d?[-./]\d")
_NOT_TEXT = "not a text file or an xlsx workbook. Unpack it, or save it as CSV or xlsx"


def read_text(raw: bytes) -> tuple[Iterator[Row], str, str]:
    """The rows, the encoding and the separator."""
    try:
        text, encoding = decode(raw)
    except UnicodeError:
        raise UserError(f"{_NOT_TEXT}. If it is one, it is damaged or cut off in mid-character") from None
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text[:1000])) > 3:
        raise UserError(_NOT_TEXT)
    if max(text.count("\n"), text.count("\r")) > limits.MAX_ROWS:
        raise limits.too_large(f"more than {limits.MAX_ROWS:,} rows")
    sample = text[:_SAMPLE_CHARACTERS]
    separator = _separator(sample)
    return _rows(text, separator), encoding, separator


def _separator(sample: str) -> str:
    """The separator that yields the most dates and numbers.

    A space also occurs inside cells, so it is chosen only if no other separator yields a date.
    """
    scores = {mark: _score(sample, mark) for mark in SEPARATORS if mark != " " and mark in sample}
    best = max(scores, key=lambda mark: scores[mark], default=" ")
    return best if scores.get(best, (0, 0))[0] or not _score(sample, " ")[0] else " "


def _score(sample: str, separator: str) -> tuple[int, int]:
    """How many sample rows have a date with this separator, and how many numbers those rows have."""
    try:
        rows = [row for _, row in islice(_rows(sample, separator), header.SAMPLE_ROWS) if len(row) > 1]
    except UserError:  # it is reported when the whole file is read
        rows = [
            line.split(separator) for line in sample.splitlines()[: header.SAMPLE_ROWS] if separator in line
        ]
    tested = [
        [header.cleaned(cell) for cell in row[: header.SAMPLE_CELLS]] for row in (*rows[:1], *rows[1:][-12:])
    ]
    timed = [row for row in tested if header.date_positions(row)]
    return len(timed), sum(numbers.split(cell) is not None for row in timed for cell in row)


def _rows(text: str, separator: str) -> Iterator[Row]:
    file = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    del text
    reader = csv.reader(_lines(file), delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _swallows_rows(row, separator):
                raise UserError(f"line {line + 1}: a quotation mark is never closed")
            yield line + 1, row
            line = reader.line_num
    except csv.Error:
        raise UserError(f"line {line + 1}: a quotation mark is never closed") from None


def _lines(file: io.TextIOWrapper) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE:
            raise UserError(f"line {number}: too long to be a row of a table")
        yield line


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like rows of data, rather than a note."""
    later_lines = (line for cell in row for line in cell.splitlines()[1:])
    return any(separator in line and (_DATE.search(line) or line[:8].isdigit()) for line in later_lines)
