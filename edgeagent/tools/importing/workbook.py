"""Reads the rows of an xlsx workbook as text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, MINUTE
from edgeagent.tools.importing import header, limits, numbers
from edgeagent.tools.importing.header import Row


def read_workbook(raw: bytes, name: str | None) -> tuple[Iterator[Row], str]:
    """The rows and the name of the sheet that is asked for, or of the only one with data."""
    with _as_user_errors():
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            # zipfile never unpacks more than a member declares.
            limits.check_size(sum(member.file_size for member in archive.infolist()), "it unpacks to")
            if not any(member.startswith("xl/") for member in archive.namelist()):
                raise UserError("a zip archive, but no xlsx workbook. Unpack it, or save it as CSV or xlsx")
        try:
            import openpyxl
        except ImportError:
            raise UserError('xlsx needs an extra: pip install "edgeagent[xlsx]". Or save it as CSV') from None
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is None:
        found = [title for title, sheet in sheets.items() if len(sheets) == 1 or _has_data(sheet)]
    else:
        found = [title for title in sheets if title.casefold() == name.casefold()]
    if len(found) != 1:
        titles = ", ".join(f'"{title}"' for title in found or sheets)
        raise UserError(f"choose one of its sheets with --sheet: {titles}")
    return _rows(sheets[found[0]]), found[0]


@contextmanager
def _as_user_errors() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        try:
            yield
        except UserError:
            raise
        except Exception as error:  # openpyxl passes on whatever zip, XML or its own checks raise
            raise UserError(f"the workbook is damaged ({error!r:.80}). Save it again, or as CSV") from None


def _has_data(sheet: Any) -> bool:
    rows = (row[: header.SAMPLE_CELLS] for _, row in islice(_rows(sheet), header.SAMPLE_ROWS))
    timed = (row for row in rows if header.date_positions(row) and any(map(numbers.split, row)))
    return len(list(islice(timed, 2))) == 2


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters declare a single cell
    rows = enumerate(sheet.iter_rows(), 1)
    while True:
        with _as_user_errors():
            batch = [(line, [_text(cell) for cell in row]) for line, row in islice(rows, 100)]
        if not batch:
            return
        yield from batch


def _text(cell: Any) -> str:
    """A cell's value, written as a CSV file would have it."""
    value = cell.value
    if isinstance(value, datetime) and value.year <= 1900:  # how 24:00 is stored
        value = timedelta(days=value.day, hours=value.hour, minutes=value.minute)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    if isinstance(value, timedelta):
        seconds = min(round(value.total_seconds()), 2 * DAY)
        return f"{seconds // HOUR:02}:{seconds % HOUR // MINUTE:02}:{seconds % MINUTE:02}"
    if isinstance(value, datetime):  # fractions of a day make 00:15 into 00:14:59.999
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in cell.number_format and '"%' not in cell.number_format:
            return f"{value * 100:.6f}{numbers.EXACT} %"
        text = repr(value).removesuffix(".0")
        return text + numbers.EXACT if "." in text and "e" not in text else text
    return "" if value is None else str(value)
