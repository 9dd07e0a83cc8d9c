"""Invented files in the shapes that utilities and devices export. The values are worked out by hand."""

from datetime import datetime, timedelta

import pytest

from edgeagent.core.series import Quality
from tests.support import at

MIDNIGHT = at("2024-01-15T00:00+01:00")


def rows(template, values, first="2024-01-15 00:00", minutes=15):
    """A line for each value: `t` and `e` are its start and end, `v` the value, and `c` that with a comma."""
    start, step = datetime.fromisoformat(first), timedelta(minutes=minutes)
    return "".join(
        template.format(t=start + n * step, e=start + (n + 1) * step, v=value, c=str(value).replace(".", ","))
        + "\n"
        for n, value in enumerate(values)
    )


KWH = [0.25, 0.5, 0.125, 1.0]
KW = [1.0, 2.0, 0.5, 4.0]
WH = [250, 500, 125, 1000]

# Each holds 1, 2, 0.5 and 4 kW in the first hour of 15 January 2024 in Amsterdam.
SAME_HOUR = {
    "plain": "time,load_kw,pv_kw\n" + rows("{t:%FT%T}+01:00,{v},9", KW),
    "utc": "time,load_w\n" + rows("{t:%FT%T}.000Z,{v}", [1000, 2000, 500, 4000], "2024-01-14 23:00"),
    "pandas index": ",time,load_kw\n"
    + "".join(f"{n},2024-01-15 00:{15 * n:02},{v}\n" for n, v in enumerate(KW)),
    "unnamed time": ",load_kw\n" + rows("{t},{v}", KW),
    "titles with dates": "Kunde;Muster\nBeginn;01.01.2024\nEnde;31.01.2024\n\nDatum;Zeit;kWh;Status\n"
    + rows("{t:%d.%m.%Y;%T};{c};gültig", KWH),
    "title like a row": "Vertrag;Anschluss\n01.03.2019;11\nDatum;Verbrauch [kWh]\n"
    + rows("{t:%d.%m.%Y %R};{c}", KWH),
    "unit in the title": "Compteur;Unite;Puissance souscrite\n123456789012;Wh;9 kW\nHorodate;Valeur\n"
    + rows("{t:%FT%T}+01:00;{v}", WH),
    "unit under the header": "Datum und Uhrzeit,Energie\n[dd.MM.yyyy HH:mm],[Wh]\n"
    + rows("{t:%d.%m.%Y %R},{v}", WH),
    "unit in a column": "Tunnus;Resoluutio;Yksikkö;Alkuaika;Määrä;Laatu\n"
    + rows("643000000000000001;PT15M;kWh;{t:%FT%T}Z;{c};OK", KWH, "2024-01-14 23:00"),
    "unit in the cells": "Time,Meter\n" + rows("{t},{v} kWh", KWH),
    "units that differ by cell": "Time,Power\n" + rows("{t},{v}", ["1 kW", "2.00 kW", "500 W", "4 kW"]),
    "wide digits": "time,load_kw\n" + rows("{t},{v}", ["\uff11", 2, "\uff10\uff0e\uff15", 4]),
    "two-digit years": "Date;kWh\n" + rows("{t:%d/%m/%y %R};{c}", KWH),
    "times across the top": "entity_id,type,unit,"
    + ",".join(f"2024-01-14T23:{15 * n:02}:00.000Z" for n in range(4))
    + "\nsensor.a,grid_consumption,kWh,0.25,0.5,0.125,1\nsensor.b,grid_return,kWh,1,1,1,1\n",
    "clock like a number": "Päivä;Kello;Kulutus kWh\n" + rows("{t:%d.%m.%Y;%H.%M};{c}", KWH),
    "number of the site": "Anlage;DatumUhrzeit;Wert;Einheit\n" + rows("9405;{t:%d.%m.%Y %R};{c};kWh", KWH),
    "total in the header": 'Datum;"Lastgang (1,875 kWh)"\n' + rows('"{t}";{v}', KWH),
    "day of revision": "USAGE_DATE,REVISION_DATE,START_TIME,END_TIME,USAGE_KWH\n"
    + rows("{t:%m/%d/%Y},01/16/2024 07:32:11,{t:%R},{e:%R},{v}", KWH),
    "from and to clocks": "Datum;Zeit von;Zeit bis;Haus - Verbrauch [kWh];;\n"
    + rows("{t:%d.%m.%Y;%T};{e:%T};{c};;", KWH),
    "two stamps, unnamed": "a,b,kWh\n" + rows("{t},{e},{v}", KWH),
    "last minute as end": 'Name,A B\nAddress,"1, X"\n\nTYPE,DATE,START TIME,END TIME,USAGE (kWh),COST\n'
    + "".join(
        f"Electric usage,2024-01-15,00:{15 * n:02},00:{15 * n + 14},{v},$0.10\n" for n, v in enumerate(KWH)
    ),
    "range in a cell": "Period,Delivered (kWh)\n" + rows('"{t} to {e}","{v}"', KWH),
    "range of clocks": "Data;Ora;Prelievo kWh\n" + rows("{t:%d/%m/%Y;%R}-{e:%R};{c}", KWH),
    "date and range": "Zeitraum;kWh\n" + rows("{t:%F %R}-{e:%R};{c}", KWH),
    "range with a zone": "MTU (CET/CEST),Load [kW]\n" + rows("{t:%d.%m.%Y %R} - {e:%d.%m.%Y %R},{v}", KW),
    "end in the header": "Ende Intervall;Verbrauch [kWh]\n" + rows("{e:%FT%R}+01:00;{c}", KWH),
    "newest first, two flows": "MPRN,Read Value,Read Type,Read Date and End Time\n"
    + "".join(
        reversed(
            rows(
                "10000000001,{v},Active Import Interval (kW),{e:%d-%m-%Y %R}\n"
                "10000000001,7,Active Export Interval (kW),{e:%d-%m-%Y %R}",
                KW,
            ).splitlines(True)
        )
    ),
    "obis rows": "Zeitstempel;Obiscode;Wert (kWh)\n"
    + rows("{t:%d.%m.%Y %R};1-1:1.8.0;{v}\n{t:%d.%m.%Y %R};1-1:2.8.0;0.1", KWH),
    "reactive rows": "Start;Einheit;Wert\n" + rows("{t};kWh;{c}\n{t};kvarh;9", KWH),
    "energy and power": "Datum;kWh;kW;Status\n"
    + "".join(f"15.01.2024 00:{15 * n:02};{v};{4 * v};VALID\n" for n, v in enumerate(KWH)),
    "amount beside its counter": "Start;Zählerstand (kWh) - Verbrauch;Verbrauch (kWh)\n"
    + rows(" {t:%d.%m.%Y %T};7000;{c}", KWH),
    "many things measured": "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
    "Imported from Grid (Wh),Stored in batteries (Wh),Voltage (V)\n"
    + rows("{t:%m/%d/%Y %R},5,{v},6,7,8,230", WH)
    + "Total,20,1875,24,28,32,\n",
    "tariff counters": "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W\n"
    + rows(
        "{t:%F %R},{v},80,90,3000",
        ["4000,5000", "4000.25,5000", "4000.75,5000", "4000.75,5000.125", "4000.75,5001.125"],
    ),
    "tariff columns": "Von;Verbrauch HT (kWh);Verbrauch NT (kWh)\n"
    + rows("{t};{c}", [";0.25", ";0.5", "0.125;", "1.0;"]),
    "tariffs and their total": "Von;Verbrauch HT kWh;Verbrauch NT kWh;Verbrauch kWh\n"
    + rows("{t};0;0;{c}", KWH),
    "utc beside local": "Local time,Time UTC,kW\n"
    + "".join(f"2024-01-15 07:{15 * n:02},2024-01-14 23:{15 * n:02},{v}\n" for n, v in enumerate(KW)),
    "zone in the header": "Date/time (UTC+2),kW\n" + rows("{t},{v}", KW, "2024-01-15 01:00"),
    "zone in a title": "Time zone:,Europe/Helsinki\nDate,kW\n" + rows("{t},{v}", KW, "2024-01-15 01:00"),
    "zone by its letters": "Date,kW\n" + rows("{t} CET,{v}", KW),
    "unix seconds": "ts,power_w\n"
    + "".join(f"{MIDNIGHT + 900 * n},{v * 1000:g}\n" for n, v in enumerate(KW)),
    "unix milliseconds": '"Time","kW"\n'
    + "".join(f"{MIDNIGHT + 900 * n}000,{v}\n" for n, v in enumerate(KW)),
    "day counts": "Date;kW\n"
    + "".join(f"{45306 + n / 96:.8f};{v}\n".replace(".", ",") for n, v in enumerate(KW)),
    "digits only": "Zeitstempel;kWh\n" + rows("{t:%Y%m%d%H%M};{c}", KWH),
    "twelve hours": "Date,Time,kWh\n" + rows("1/15/24,{t:%I:%M %p},{v}", KWH),
    "month names": "Date;kWh\n" + rows("lundi 15 janv. 2024 {t:%Hh%M};{c}", KWH),
    "dotted clock": "Fra_dato;Til_dato;Mængde;Måleenhed\n"
    + rows("{t:%d-%m-%Y %H.%M.%S};{e:%d-%m-%Y %H.%M.%S};{c};KWH", KWH),
    "spaced date": "Datum;Spotřeba [kW]\n" + rows("15. 1. 2024 {t:%R};{c}", KW),
    "tabs": "time\tload_kw\n" + rows("{t}\t{c}", KW),
    "spaces": "date time kW\n" + rows("{t}   {v}", KW),
    "separator line": "sep=|\ntime|load_kw\n" + rows("{t}|{v}", KW),
    "kept as text": "Datum;kWh\n" + rows('="{t}";="{c}"', KWH),
    "comments": "# logger 2\n# time,load_kw\n" + rows("{t},{v}\n# ok", KW),
    "joined downloads": "".join(
        f"Meter;Main\nDate;kWh\n{rows('{t};{c}', KWH[n : n + 3], f'2024-01-15 00:{15 * n:02}')}Summe;9\n\n"
        for n in (1, 0)
    ),
    "day total among the rows": "BeginDate;EndDate;kWh\n2024-01-15 00:00;2024-01-16 00:00;30\n"
    + rows("{t};{e};{c}", KWH),
    "side by side": "Strom (kWh);;;Strom (kWh);;\nDATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE\n"
    "15.01.2024 00:00;15.01.2024 23:59;18,2;15.01.2024 00:00;15.01.2024 00:14;0,25\n"
    + "".join(
        f";;;15.01.2024 00:{15 * n};15.01.2024 00:{15 * n + 14};{KWH[n]}\n".replace("0.", "0,").replace(
            "1.0\n", "1\n"
        )
        for n in (1, 2, 3)
    ),
    "finer rows": "time,energy_wh\n"
    + rows("{t},{v}", [w / 3 for w in (250, 500, 125, 1000) for _ in range(3)], minutes=5),
    "unit that changes": "Start,Value,Unit\n" + rows("{t},{v}", ["0.25,kWh", "0.5,kWh", "125,Wh", "1000,Wh"]),
    "grouped digits": "Start;Leistung (mW)\n"
    + rows("{t};{v}", ["1.000.000", "2 000 000", "500.000,0", "4'000'000"]),
}


@pytest.mark.parametrize("shape", SAME_HOUR)
def test_many_shapes_give_the_same_hour(read, shape):
    assert read(SAME_HOUR[shape]) == (MIDNIGHT, KW)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1250", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert read(SAME_HOUR["titles with dates"].replace("\n", newline).encode(encoding)) == (MIDNIGHT, KW)


def test_a_file_without_a_header_needs_only_its_unit(read):
    assert read(rows("{t},{v}", KWH), unit="kWh") == (MIDNIGHT, KW)


def test_hours_fill_quarters_and_quarters_fill_hours(read):
    assert read("time,load_kwh\n" + rows("{t},{v}", [2, 1], minutes=60)) == (MIDNIGHT, [2] * 4 + [1] * 4)
    assert read(SAME_HOUR["plain"], step=60) == (MIDNIGHT, [1.875])


def test_a_whole_day_shows_that_stamps_are_ends(read):
    day = "Messzeitpunkt;kWh\n" + rows("{e:%d.%m.%Y %R};{v}", [1, 2] * 12, minutes=60)
    assert read(day, step=60) == (MIDNIGHT, [1, 2] * 12)
    assert read(day, step=60, stamps="start") == (MIDNIGHT + 3600, [1, 2] * 12)


def test_a_last_row_at_midnight_under_the_same_date_ends_that_day(read):
    days = "Data;Hora;kWh\n" + rows("{t:%F};{e:%R};{v}", [1, 2] * 24, minutes=60)
    assert read(days, step=60) == read(days, step=60, stamps="end") == (MIDNIGHT, [1, 2] * 24)


def test_stamps_on_the_last_second_are_ends(read):
    lines = "".join(f"2024-01-15 00:{15 * n + 14}:59,{v}\n" for n, v in enumerate(KWH))
    assert read("Date,kWh\n" + lines) == (MIDNIGHT, KW)


def test_amounts_that_rise_through_each_day_are_no_counter(read):
    assert (
        read("Start,kWh\n" + rows("{t},{v}", [*range(1, 25)] * 3, minutes=60), step=60)[1]
        == [*range(1, 25)] * 3
    )


def test_a_counter_that_dips_and_returns_is_still_known_as_one(read):
    totals = [5986.0, 5986.25, 5986.5, 5844.5, 5987.0, 5987.25]
    assert read("When,kWh\n" + rows("{t},{v}", totals)) == (MIDNIGHT, [1] * 5)


def test_a_rare_correction_wins_with_a_warning(understand):
    found = understand("time,load_kw\n" + rows("{t},{v}", [1] * 1200) + "2024-01-15 00:15,7\n")
    assert found.series.values[:3].tolist() == [1, 7, 1]
    assert "line 1202: its time is that of line 3" in found.warnings[0].message


def test_a_guess_at_starts_is_reported(understand):
    found = understand("Zeit;kWh\n" + rows("{t};{c}", KWH, "2024-01-15 09:30"))
    assert "by assumption: pass --stamps end" in found.facts["stamps"]


@pytest.mark.parametrize("hours", [range(24), range(1, 25), [f"{n:02}:00" for n in range(1, 25)]])
def test_numbered_hours(read, hours):
    lines = "".join(f"ES001;15/01/2024;{hour};{n % 2 + 1};R\n" for n, hour in enumerate(hours))
    assert read("CUPS;Fecha;Hora;AE_kWh;REAL/ESTIMADO\n" + lines, step=60) == (MIDNIGHT, [1, 2] * 12)


@pytest.mark.parametrize("label", ["{0:02}:00", "{1:02}:00", "{0:02}:00-{2:02}:00", "H{1}"])
def test_a_day_to_a_row(read, label):
    names = ";".join(label.format(n, n + 1, (n + 1) % 24) for n in range(24))
    days = "".join(f"{day}/01/2024;{';'.join([str(day - 14), '0,5'] * 12)};99\n" for day in (15, 16))
    assert read(f"Giorno;{names};Totale\n{days}", step=60, unit="kWh") == (
        MIDNIGHT,
        [1, 0.5] * 12 + [2, 0.5] * 12,
    )


def test_missing_rows_and_values_are_gaps(read):
    lines = rows("{t},{v}", [1, "", 1, 9, 9, 1, "unavailable", 1, "n/a", 0]).splitlines(True)
    found = read("time,load_kw\n" + "".join(lines[:3] + lines[5:]))
    assert found == (MIDNIGHT, [1, None, 1, None, None, 1, None, 1, None, 0])


def test_the_step_may_change_along_the_file(read):
    hourly, quarterly = rows("{t},{v}", [1] * 6, minutes=60), rows("{t},{v}", [1] * 8, "2024-01-15 06:00")
    assert read("time,energy_kwh\n" + quarterly + hourly) == (MIDNIGHT, [1] * 24 + [4] * 8)


def test_samples_hold_until_the_next_or_until_they_are_stale(understand):
    lines = ["00:00:00,1000", "00:03:00,2000", "00:10:30,0", "00:15:00,500", "01:00:00,100", "01:00:07,100"]
    series = understand("last_changed,W\n" + "".join(f"2024-01-15 {line}\n" for line in lines)).series
    assert series.values[:2] == pytest.approx([(3 * 1 + 7.5 * 2) / 15, 0.5])
    assert series.values[2:4] == pytest.approx([float("nan")] * 2, nan_ok=True)


def test_a_counter_that_reads_zero_for_a_moment_adds_no_phantom_energy(read):
    counter = "time,total_kwh\n" + rows("{t},{v}", [13423.5, 13423.6, 13423.7, 0, 13423.8, 13423.9])
    assert read(counter) == (MIDNIGHT, [0.4, 0.4, 0.2, 0.2, 0.4])


def test_months_are_as_long_as_the_calendar_has_them_and_teach_no_shape(understand):
    series = understand("Maand;Gas (m3)\n2024-01;744\n2024-02;348\n2024-03;743\n", role="gas", step=60).series
    assert (series.start, series.end) == (at("2024-01-01T00:00+01:00"), at("2024-04-01T00:00+02:00"))
    assert series.values == pytest.approx([1] * 744 + [0.5] * 696 + [1] * 743)
    assert set(series.qualities) == {Quality.FILLED}


@pytest.mark.parametrize("ends", [("16.01.2024", "17.01.2024"), ("15.01.2024", "16.01.2024")])
def test_a_last_day_is_included_unless_the_next_row_starts_on_it(read, ends):
    days = f"Von;Bis;kWh\n15.01.2024;{ends[0]};48\n16.01.2024;{ends[1]};24\n"
    assert read(days, step=60) == (MIDNIGHT, [2] * 24 + [1] * 24)


def test_a_grid_input_gets_import_less_export(read):
    registers = "From;Register;Volume;Unit\n" + rows(
        "{t};Offtake Day;{c};kWh\n{t};Injection Day;0,25;kWh", KWH
    )
    assert read(registers, role="grid") == (MIDNIGHT, [0, 1, -0.5, 3])
    assert read(registers, role="pv", rows=("injection",)) == (MIDNIGHT, [1] * 4)


def test_each_role_finds_its_own_column(read):
    lines = "Date,Solar (kW),Usage (kW),Outdoor (°F),Gas m³,Price (EUR/MWh)\n" + rows(
        "{t},3,1,50,{v},-80", KWH
    )
    found = {
        role: read(lines, role=role)[1][0] for role in ("pv", "load", "temperature", "gas", "spot_price")
    }
    assert found == {"pv": 3, "load": 1, "temperature": 10, "gas": 1, "spot_price": -0.08}


def test_gas_is_read_as_volume_where_the_file_has_it_and_else_converted(read):
    lines = "Van;Volume;Eenheid\n" + rows("{t};{c};m³\n{t};5;kWh", KWH)
    assert read(lines, role="gas") == (MIDNIGHT, KW)
    assert read(lines, role="gas", unit="kWh", more="kwh_per_m3 = 10") == (MIDNIGHT, [2] * 4)


def test_repeated_columns_are_added(read):
    phases = "time,L1 (kW),L2 (kW)\n" + rows("{t},{v},1", [1, "", 3])
    assert read(phases, columns=["L1", "3"]) == (MIDNIGHT, [2, None, 4])


def test_a_meter_that_is_replaced_goes_on_as_one_series(read):
    lines = (
        "Meter ID,Start,kWh\n" + rows("A,{t},{v}", KWH[:2]) + rows("B,{t},{v}", KWH[2:], "2024-01-15 00:30")
    )
    assert read(lines) == (MIDNIGHT, KW)


def test_rows_that_run_through_midnight_show_which_number_is_the_day(read):
    for order in ("%d/%m/%Y", "%m/%d/%Y"):
        lines = rows("{t:" + order + " %R},{v}", [1, 2] * 24, "2024-02-03 00:00", 60)
        assert read("Date,kW\n" + lines)[0] == at("2024-02-03T00:00+01:00")


def test_export_beside_import_is_pointed_out(understand):
    [warning] = understand(SAME_HOUR["newest first, two flows"]).warnings
    assert "grid input" in warning.message


def test_a_column_that_sounds_like_something_else_is_pointed_out(understand):
    [warning] = understand("time,load_kw\n" + rows("{t},{v}", KW), role="pv").warnings
    assert "does not sound like pv" in warning.message
