"""What a file states about itself, its further registers, and forms that are ordinary in some country."""

import pytest

from edgeagent.core.errors import UserError
from tests.support import at, edgeagent
from tests.tools.importing.test_shapes import KW, KWH, MIDNIGHT, rows

STATION = "# HH : hour (UT)\n# T : Temperature (in 0.1 degrees Celsius)\n# STN,YYYYMMDD,HH,T\n"
TENTHS = "".join(f"260,20240115,{hour},{200 + hour}\n" for hour in range(1, 25))


@pytest.mark.parametrize("head", ["MTU (CET/CEST),Price [EUR/MWh]", "All times in CET\ntime,Price [EUR/MWh]"])
@pytest.mark.parametrize(("day", "utc"), [("01-15", "01-14T23:00"), ("07-15", "07-14T22:00")])
def test_a_named_zone_outranks_the_site_s(read, head, day, utc):
    text = f"{head}\n" + rows("{t},{v}", [50, 60], f"2024-{day} 00:00")
    assert read(text, "spot_price", "Europe/Helsinki") == (at(f"2024-{utc}Z"), [0.05, 0.06])


@pytest.mark.parametrize("hints", [{}, {"factor": 0.1}])
def test_a_legend_gives_zone_unit_and_factor(read, hints):
    start, values = read(STATION + TENTHS, "temperature", step=60, columns=["T"], **hints)
    assert (start, values[:2]) == (at("2024-01-15T00:00Z"), [20.1, 20.2])


def test_a_factor_in_the_header(read):
    assert read("time,Energy (0.1 kWh)\n" + rows("{t},{v}", [2.5, 5, 1.25, 10])) == (MIDNIGHT, KW)


@pytest.mark.parametrize(("scale", "total"), [("0.1", "mean 20.500"), ("-0.1", "mean -20.500")])
def test_scale_comes_before_the_check_of_values(tmp_path, scale, total):
    config = '[site]\nname = "t"\ntimezone = "UTC"\n[inputs.temperature]\ntopic = "t"\nunit = "degC"\n'
    (tmp_path / "site.toml").write_text(config)
    (tmp_path / "t.csv").write_text("time,temperature_c\n" + rows("{t},{v}", [200, 210]))
    flags = "--input", "temperature", "--scale", scale, "--dry-run"
    assert total in edgeagent("import", "-c", tmp_path / "site.toml", tmp_path / "t.csv", *flags).stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["site.toml", "t.csv"]


def beside_counter(amounts):
    totals = [100, 100.25, 100.75, 100.875, 101.875, 102.375]
    cells = [f"{total},{amount}" for total, amount in zip(totals, amounts, strict=True)]
    return "time,Meter reading (kWh),Consumption (kWh)\n" + rows("{t},{v}", cells)


@pytest.mark.parametrize("amounts", [["", *KWH, 0.5], [*KWH, 0.5, ""], ["", 0.25, 0.5, 0.125, 1, ""]])
def test_a_counter_beside_the_amounts_shows_their_times_and_fills_their_gaps(read, amounts):
    assert read(beside_counter(amounts)) == (MIDNIGHT, [*KW, 2])


def test_the_counter_shows_the_times_of_amounts_that_are_asked_for(read):
    assert read(beside_counter([0.5, *KWH, 0.5]), columns=["Consumption"]) == (MIDNIGHT - 900, [2, *KW, 2])


def test_numbered_tariff_registers_are_added(read):
    head = "time,Power 1 (Low Tariff),Power 2 (Normal Tariff),"
    head += "Power 1 Returned (Low Tariff),Power 2 Returned (Normal Tariff)\n"
    text = head + rows("{t},{v}", ["1,0,0,0", "0,2,0,0", "0,0,3,0", "0,1,0,5"])
    assert read(text, "grid", unit="kW") == (MIDNIGHT, [1, 2, -3, -4])


def test_an_export_register_is_never_dropped_in_silence(understand):
    text = "time,Import house kWh,Import barn kWh,Export kWh\n" + rows("{t},{v},0.1,0.3", KWH)
    with pytest.raises(UserError, match=r'4 "Export kWh"\. Repeat it for import and export'):
        understand(text, "grid")
    found = understand(text, "grid", columns=["2", "3"])
    assert found.facts["omitted"] == '"Export kWh"'
    assert '"Export kWh" is left out' in found.warnings[0].message


@pytest.mark.parametrize("total", ["Total,1.875\n", ",1.875\n", "January,1.875\n"])
def test_a_row_of_totals_is_left_out_and_named(understand, total):
    found = understand("time,load_kwh\n" + rows("{t},{v}", KWH) + total)
    assert (found.series.values.tolist(), found.facts["omitted"]) == (KW, "line 6, as totals or notes")


def test_a_last_row_without_a_time_that_is_no_total_is_refused(understand):
    with pytest.raises(UserError, match="line 6"):
        understand("time,load_kwh\n" + rows("{t},{v}", KWH) + ",0.5\n")


@pytest.mark.parametrize("form", ["${}", "$ {}", "€{}", "{} €", "£{}"])
def test_a_currency_s_sign(read, form):
    text = "time,price\n" + rows("{t},{v}", [form.format(0.11), "-" + form.format(0.02)])
    assert read(text, "spot_price") == (MIDNIGHT, [0.11, -0.02])


def test_money_is_not_taken_for_energy(read):
    assert read("time,A,B\n" + rows("{t},{v},$0.11", KWH), unit="kWh") == (MIDNIGHT, KW)


@pytest.mark.parametrize(
    "label",
    ["kWh.first_value", "Verbruik(kWh)", "EnergyKWh", "usage-kwh", "Energy in kWh per 15 min", "kWh_used"],
)
def test_a_unit_inside_a_label(read, label):
    assert read(f"time,{label}\n" + rows("{t},{v}", KWH)) == (MIDNIGHT, KW)


@pytest.mark.parametrize(
    "clock", ["{0:02}\u00a0-\u00a0{1:02}", "{0}-{1}", "{0:02}:00", "{0:02}:00 - {1:02}:00"]
)
@pytest.mark.parametrize("empty", ["", "-"])
def test_hours_with_an_empty_row_for_the_one_that_spring_skips(read, clock, empty):
    lines = (f"31-03-2024;{clock.format(h, (h + 1) % 24)};{empty if h == 2 else h + 1}\n" for h in range(24))
    expected = [1, 2, *range(4, 25)]
    assert read(";Hours;load_kw\n" + "".join(lines), step=60) == (at("2024-03-30T23:00Z"), expected)


def nem12_register(suffix, *days):
    return f"200,NMI0000001,E1B1,1,{suffix},,M1,kWh,30,\n" + "".join(
        f"300,2024011{5 + place},{','.join([str(kwh)] * 48)},{flag},,,20240120000000,\n{more}"
        for place, (kwh, flag, more) in enumerate(days)
    )


def test_nem12_keeps_market_time_and_nets_its_registers(read):
    marks = "400,1,2,N,,\n400,3,48,A,,\n"
    text = "100,NEM12,202401200000,A,B\n" + nem12_register("E1", (0.5, "A", ""), (0.5, "V", marks))
    text += nem12_register("B1", (0.125, "A", ""), (1, "A", "")) + "900\n"
    expected = [0.75] * 48 + [None] * 2 + [-1] * 46
    assert read(text, "grid", "Australia/Sydney", 30) == (at("2024-01-14T14:00Z"), expected)


def test_nem12_with_a_day_of_another_interval_is_refused(read):
    with pytest.raises(UserError, match="line 2: this is no whole NEM12 record"):
        read(nem12_register("E1", (0.5, "A", "")).replace("kWh,30", "kWh,60"))
