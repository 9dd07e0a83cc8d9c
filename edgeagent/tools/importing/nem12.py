"""Rewrites NEM12, Australia's format for interval meter data, as a table with a row for each reading."""

from collections.abc import Iterable, Iterator

from edgeagent.core.errors import UserError
from edgeagent.tools.importing.header import Row

_FLOWS = {"E": "import", "B": "export", "Q": "reactive import", "K": "reactive export"}
_OFFSET = "+10:00"  # the market's time, in every state and all year
_NO_DATA = "N"
_HEADER = ["start", "nmi", "register", "unit", "value"]


def is_nem12(first_rows: list[Row]) -> bool:
    starts = [[cell.strip() for cell in cells[:2]] for _, cells in first_rows[:2]]
    return starts[:1] == [["100", "NEM12"]] or (
        [cells[0] for cells in starts] == ["200", "300"] and len(first_rows[1][1]) > 24
    )


def readings(records: Iterable[Row]) -> Iterator[Row]:
    """A header and the readings. Record 200 names a register, 300 is a day of it, and 400 marks intervals."""
    yield 1, _HEADER
    labels: list[str] = []
    day: list[Row] = []
    minutes = 0
    for line, raw in records:
        kind, *cells = (cell.strip() for cell in raw)
        try:
            if kind == "400":
                for _, row in day[int(cells[0]) - 1 : int(cells[1])] if cells[2] == _NO_DATA else []:
                    row[-1] = ""
                continue
            yield from day
            day = []
            if kind == "200":
                nmi, suffix, unit, minutes = cells[0], cells[3], cells[6], int(cells[7])
                labels = [nmi, f"{_FLOWS.get(suffix[0], suffix[0])} T{suffix[1:]}", unit]
            elif kind == "300":
                day = [(line, row) for row in _day(cells, labels, minutes)]
            elif kind not in ("100", "500", "900"):
                raise ValueError
        except (ValueError, IndexError, ZeroDivisionError):
            raise UserError(f'line {line}: this is no whole NEM12 record of the type "{kind:.20}"') from None
    yield from day


def _day(cells: list[str], labels: list[str], minutes: int) -> Iterator[list[str]]:
    date, count = cells[0], 1440 // minutes
    quality = cells[1 + count]
    if not quality[:1].isalpha():  # the day has more values than its register's interval allows
        raise ValueError
    for place, value in enumerate(cells[1 : 1 + count]):
        hour, minute = divmod(place * minutes, 60)
        start = f"{date[:4]}-{date[4:6]}-{date[6:]}T{hour:02}:{minute:02}{_OFFSET}"
        yield [start, *labels, "" if quality == _NO_DATA else value]
