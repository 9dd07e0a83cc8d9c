"""Downloads with codes, closing rows and layouts of their own. The figures are invented."""

import pytest

from edgeagent.core.errors import UserError
from edgeagent.tools.importing.labels import unit_in
from tests.support import at, edgeagent

HOME_ASSISTANT = {
    "sensor.in_1,grid_consumption": "1,0,0,0",
    "sensor.in_2,grid_consumption": "0,2,0,0.5",
    "sensor.solar_export_1,grid_return": "0,0,3,0",
    "sensor.solar_export_2,grid_return": "0,0,1,0",
    "sensor.roof,solar_production": "0,0,4,1",
    "sensor.garage_export,solar_production": "0,0,2,0",
    "sensor.pack_in,battery_in": "0,0,1,0",
    "sensor.pack_out,battery_out": "0,0,0,0.25",
    ",calculated_consumed_grid": "1,2,0,0.5",
    ",calculated_solar_to_grid": "0,0,4,0",
    ",calculated_total_consumption": "1,2,1,1.75",
}


@pytest.mark.parametrize(
    ("role", "values"),
    [
        ("grid", [1, 2, -4, 0.5]),
        ("load", [1, 2, 1, 1.75]),
        ("pv", [0, 0, 6, 1]),
        ("battery_power", [0, 0, 1, -0.25]),
    ],
)
def test_home_assistant_s_sensors_are_added_by_their_type(read, role, values):
    header = "entity_id,type,unit" + "".join(f",2026-05-04T0{hour}:00:00.000Z" for hour in range(4))
    text = header + "".join(f"\n{name},kWh,{figures}" for name, figures in HOME_ASSISTANT.items())
    assert read(text, role, step=60) == (at("2026-05-04T00:00Z"), values)


def green_button(*meters, links=True):
    """Each meter is its ReadingType's fields, and its values by the hour. The types come last."""
    blocks = types = ""
    for number, (fields, values) in enumerate(meters):
        path = f"UsagePoint/1/MeterReading/{number}"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{1777867200 + 3600 * n}"
            f"</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for n, value in enumerate(values)
        )
        blocks += (
            f'<entry><link rel="related" href="{path}/IntervalBlock"/>'
            f'<link rel="related" href="Type/{number}"/>'
            f'<content><e:MeterReading/></content></entry><entry><link rel="up" href="{path}/IntervalBlock"/>'
            f"<content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>"
        )
        kind = "".join(f"<e:{key}>{value}</e:{key}>" for key, value in fields.items())
        types += f'<entry><link rel="self" href="Type/{number}"/>'
        types += f"<content><e:ReadingType>{kind}</e:ReadingType></content></entry>"
    text = f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{blocks}{types}</feed>'
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + (text if links else text.replace("href", "to"))


METERS = (
    ({"flowDirection": 1, "uom": 72, "powerOfTenMultiplier": -3}, [500_000, 0, 1_250_000]),
    ({"flowDirection": 19, "uom": 72, "powerOfTenMultiplier": 3}, [0, 2, 0]),
    ({"commodity": 7, "uom": 42, "powerOfTenMultiplier": -2}, [30, 40, 10]),
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("role", "values"), [("grid", [0.5, -2, 1.25]), ("gas", [0.3, 0.4, 0.1])])
def test_green_button_s_links_say_what_each_block_holds(read, role, values, encoding):
    assert read(green_button(*METERS).encode(encoding), role, step=60) == (1777867200, values)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (green_button(*METERS, links=False), "which ReadingType"),
        (green_button(METERS[0])[:-40], "damaged or cut off"),
        (green_button((METERS[0][0], [1, "many"])), "IntervalReading 2"),
        (green_button(({"commodity": 9, "uom": 128}, [1, 2])), "no IntervalReading of electricity or gas"),
        (green_button(METERS[0]).replace("<feed", '<!DOCTYPE feed [<!ENTITY a "b">]><feed'), "entities"),
    ],
)
def test_green_button_that_cannot_be_read_is_refused(read, text, words):
    with pytest.raises(UserError, match=words):
        read(text)


def test_a_code_for_no_value_is_left_out_and_named(understand, read):
    text = "time,temperature_c\n2026-01-12 00:00,-3.5\n2026-01-12 01:00,-999\n2026-01-12 02:00,1\n"
    assert read(text, "temperature", step=60)[1] == [-3.5, None, 1]
    assert understand(text, "temperature").facts["rows"] == "3, mostly 1 h apart; 1 with -999 for no value"


def test_the_same_figure_among_its_like_is_a_value(read):
    text = "time,grid_w\n2026-06-12 11:00,-850\n2026-06-12 12:00,-999\n"
    assert read(text, "grid", step=60)[1] == [-0.85, -0.999]


@pytest.mark.parametrize(
    "closing", ["{day};Summe;{total}", "{day};;{total}", "{day};24:00;{total}", "{day};24:00;0", ";;{total}"]
)
def test_a_row_that_closes_each_day_is_left_out_and_named(understand, read, closing):
    values, lines = [], ["Datum;Uhrzeit;Verbrauch (Wh)"]
    for day in range(13, 18):
        values += (hours := [100 + day * hour % 37 for hour in range(24)])
        lines += [f"{day}.01.2026;{hour:02}:00;{wh}" for hour, wh in enumerate(hours)]
        lines.append(closing.format(day=f"{day}.01.2026", total=sum(hours)))
    assert read("\n".join(lines), step=60) == (at("2026-01-13T00:00+01:00"), [wh / 1000 for wh in values])
    assert understand("\n".join(lines)).facts["omitted"].startswith("line 26, line 51,")


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("ConsumptionKWH", "kWh"),
        ("usagekwh", "kWh"),
        ("P1kWh", "kWh"),
        ("Gasm3", "m3"),
        ("HEATMWh", "MWh"),
        ("sumwh", None),
    ],
)
def test_a_unit_may_end_a_label_that_runs_together(label, unit):
    assert getattr(unit_in([label], None), "name", None) == unit


def test_one_stray_row_in_the_hour_that_spring_skips_is_left_out_and_named(understand, read):
    times = ["01:30", "01:45", "02:00", "03:00", "03:15"]
    text = "time,load_kw\n" + "".join(f"2024-03-31 {time},{n + 1}\n" for n, time in enumerate(times))
    assert read(text)[1] == [1, 2, 4, 5]
    assert "1 left out at a time that Europe/Amsterdam skipped" in understand(text).facts["rows"]


@pytest.mark.parametrize("stamp", ["{year}-{month:02}-01", "{year}-Q{quarter}", "Q{quarter} {year}"])
def test_quarters_are_backtested_and_forecast(tmp_path, stamp):
    """A fixed season on a straight line: the 41st quarter is 480 + 5 x 40."""
    rows = [
        stamp.format(year=2015 + n // 4, month=n % 4 * 3 + 1, quarter=n % 4 + 1) + f",{base + 5 * n}"
        for n, base in enumerate([480, 400, 320, 400] * 10)
    ]
    (tmp_path / "q.csv").write_text("\n".join(["time,demand", *rows]))
    flags = ("--timezone", "UTC", "--period", "quarter", "--model", "hw_additive", "--out", "out.csv")
    edgeagent("backtest", "q.csv", *flags, "--html", "out.html", cwd=tmp_path)
    header, *_, last = (line.split(",") for line in (tmp_path / "out.csv").read_text().splitlines())
    assert (last[0], float(last[header.index("mean")])) == ("2025-01-01", pytest.approx(680, abs=5))
    assert "Q3" in edgeagent("inspect", "q.csv", "--timezone", "UTC", cwd=tmp_path).stdout
