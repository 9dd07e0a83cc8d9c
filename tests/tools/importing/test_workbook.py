import io
import sys
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from edgeagent.core.errors import UserError
from edgeagent.tools.importing import limits
from tests.support import at

MIDNIGHT = at("2024-01-15T00:00+01:00")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def quarters(*values):
    first = datetime.fromisoformat("2024-01-15")
    return [["Start", "kW"], *([first + timedelta(minutes=15 * n), value] for n, value in enumerate(values))]


def repacked(raw, name, change):
    with (
        zipfile.ZipFile(io.BytesIO(raw)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for member in old.namelist():
            new.writestr(
                member, change(old.read(member)) if member == name else old.read(member), compresslevel=1
            )
    return file.getvalue()


def test_real_numbers_are_never_ambiguous_and_text_cells_keep_their_comma(read):
    assert read(workbook(data=quarters(1.234, "2,5", None, 4))) == (MIDNIGHT, [1.234, 2.5, None, 4])


def test_the_sheet_with_data_is_found_below_its_titles(read):
    hours = [
        [None, date(2024, 1, 15), time(n) if n < 24 else timedelta(days=1), n % 2 + 1] for n in range(1, 25)
    ]
    data = [["Verbruik"], [], [None, "Datum", "Tijd", "kWh"], *hours, [None, "Totaal", None, "=SUM(D4:D27)"]]
    assert read(workbook(about=[["Made", date(2024, 2, 1)]], data=data), step=60) == (MIDNIGHT, [2, 1] * 12)


def test_several_sheets_need_a_choice(read):
    raw = workbook(House=quarters(1, 2), Barn=quarters(3, 4))
    with pytest.raises(UserError, match='--sheet: "House", "Barn"'):
        read(raw)
    assert read(raw, sheet="barn")[1] == [3, 4]


def test_a_fault_names_its_row(read):
    with pytest.raises(UserError, match='line 3: "#DIV/0!"'):
        read(workbook(data=quarters(1, "#DIV/0!", 3)))


def test_a_workbook_that_unpacks_hugely_is_refused_unread(read):
    padding = b" " * (limits.MAX_BYTES + 1)
    raw = repacked(workbook(data=quarters(1, 2)), "xl/worksheets/sheet1.xml", lambda xml: xml + padding)
    assert len(raw) < 1 << 20
    with pytest.raises(UserError, match="it unpacks to more than 100 MiB"):
        read(raw)


def test_damage_is_a_plain_error(read):
    raw = workbook(data=quarters(1, 2))
    for damaged in (raw[:-100], repacked(raw, "xl/worksheets/sheet1.xml", lambda xml: xml[:-200])):
        with pytest.raises(UserError, match="the workbook is damaged"):
            read(damaged)


def test_without_the_extra_it_is_named(read, monkeypatch):
    raw = workbook(data=quarters(1, 2))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(UserError, match=r"edgeagent\[xlsx\]"):
        read(raw)
