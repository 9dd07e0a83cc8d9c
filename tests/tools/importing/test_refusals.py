"""What is ambiguous or damaged is refused, with its line and the flag that settles it."""

import re

import pytest

from edgeagent.core.errors import UserError
from edgeagent.tools.importing import limits
from tests.support import at


def hourly(header, *cells, day="2024-01-15", separator=","):
    return f"{header}\n" + "".join(f"{day} {n:02}:00{separator}{cell}\n" for n, cell in enumerate(cells))


GOOD = hourly("time,load_kw", 1, 2, 3, 4)
SENSORS = "entity_id,state,last_changed\n" + "".join(
    f"sensor.{name},{value},2024-01-15T0{hour}:0{value}:07Z\n"
    for name, value in (("oven", 1), ("fridge", 2))
    for hour in range(4)
)

# The file, what the refusal says, and the flags that then give these values.
AMBIGUOUS = {
    "day or month": (hourly("Date,kW", 1, 2, day="03/04/2024"), "--dates dmy", {"dates": "mdy"}, [1, 2]),
    "days or months": ("Date,kWh\n01/01/2024,24\n02/01/2024,24\n", "--dates mdy", {"dates": "dmy"}, [1] * 48),
    "no unit": (hourly("time,value", 1, 2), "--unit", {"unit": "kW"}, [1, 2]),
    "two columns": (hourly("time,a_kw,b_kw", "1,3", "2,4"), "--column", {"columns": ["b_kw"]}, [3, 4]),
    "another role": (hourly("time,heat_kw,pv_kw", "1,3", "2,4"), "--column", {"columns": ["2"]}, [1, 2]),
    "thousands": (
        hourly("time;W", "1.250", "500", separator=";"),
        "--decimal",
        {"decimal": "comma"},
        [1.25, 0.5],
    ),
    "quoted thousands": (hourly("time,W", '"1,250"', 500), "--decimal", {"decimal": "point"}, [1.25, 0.5]),
    "counter or not": (hourly("Start,kWh", 100, 101, 103), "--counter", {"counter": True}, [1, 2]),
    "two meters": (
        hourly("Start,Site,kW", "a,1", "a,2") + hourly("", "b,3", "b,4"),
        '--rows: "a", "b"',
        {"rows": ("b",)},
        [3, 4],
    ),
    "two numbered meters": (
        hourly("Start,Meter,kW", "71,1", "71,2") + hourly("", "72,3", "72,4"),
        '--rows: "71", "72"',
        {"rows": ("72",)},
        [3, 4],
    ),
    "megawatts or milliwatts": (hourly("time,load_mw", 1, 2), "--unit", {"unit": "MW"}, [1000, 2000]),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_file_names_the_flag_that_settles_it(read, case):
    content, message, flags, values = AMBIGUOUS[case]
    with pytest.raises(UserError, match=re.escape(message)):
        read(content, step=60)
    assert read(content, step=60, **flags)[1] == values


def test_the_order_of_dates_is_obeyed(read):
    assert read(AMBIGUOUS["day or month"][0], dates="mdy")[0] == at("2024-03-04T00:00+01:00")


def test_sensors_that_never_share_a_time_are_not_mixed(read):
    with pytest.raises(UserError, match=r'--rows: "sensor.fridge", "sensor.oven"'):
        read(SENSORS, unit="kW")
    assert set(read(SENSORS, unit="kW", rows=("sensor.oven",))[1]) == {1}


def test_one_of_several_grid_inputs_is_not_netted(read):
    with pytest.raises(UserError, match="--column"):
        read(
            hourly("time,Import kW,Export kW", "1,0", "0,2"),
            role="grid",
            more='[inputs.b]\nrole = "grid"\ntopic = "b"\nunit = "W"',
        )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace(",3", ",three"), 'line 4: "three" in "load_kw" is not a number'),
        (GOOD.replace(",3", ",inf"), "line 4"),
        (GOOD.replace(",3", ",1e999"), "line 4"),
        (GOOD.replace(",3", ",1e30"), "line 4: 1e30 kW"),
        (GOOD.replace(",3", ",1_000"), "line 4"),
        (GOOD.replace(",3", ",3,5"), "line 4: it has more cells than the header"),
        (GOOD.replace(",3", ',"3'), "line 4: a quotation mark is never closed"),
        (GOOD.replace(",3", ",3\0"), "line 4"),
        (GOOD.replace("2024-01-15 00:00", "yesterday"), 'line 2: "yesterday"'),
        (GOOD.replace("2024-01-15 00:00", "not a time"), "line 2"),
        (GOOD.replace("2024-01-15 02:00", "soon"), "line 4"),
        (GOOD.replace("2024-01-15 02:00", ""), 'line 4: "time" is empty'),
        (GOOD.replace("2024-01-15 03:00", "later"), "line 5"),
        (GOOD.replace("2024-01-15 02:00,3", "this is no row"), "line 4"),
        (GOOD.replace("01-15 02", "02-30 02"), 'line 4: "2024-02-30 02:00"'),
        (GOOD.replace("02:00", "26:00"), "line 4"),
        (GOOD.replace("02:00", "02:00 XYZ"), 'line 4: "XYZ"'),
        (GOOD.replace("2024-01-15 00", "1970-01-01 00"), "line 2"),
        (GOOD + "2024-01-", "line 6"),
        (GOOD + "2024-01-15 01:00,9", "line 6: its time is that of line 3"),
        ("\n\n" + GOOD.replace("\n", "\n\n").replace(",3", ",x"), "line 9"),
        (hourly("time;kW", "1,5", "2,5", "3.5", separator=";"), "line 4"),
        (hourly("time,power", "1 kW", "900 Wh"), 'line 3: "900 Wh" cannot be converted'),
        (hourly("time,temperature_c", 1, 2), "found no column for load"),
        (hourly("time,load_kw", "", ""), "has no values"),
        (GOOD + hourly("time,load_w", 1, 2, day="2024-01-16"), "line 6"),
        (
            "From,To,kW\n2024-01-15 00:00,2024-01-15 01:00,1\n2024-01-15 00:30,2024-01-15 01:30,1",
            "line 3: its time overlaps",
        ),
        ("From,To,kW\n2024-01-15 05:00,2024-01-15 01:00,1\n", "line 2: the row does not end after it starts"),
        ("", "it is empty"),
        ("time,load_kw\n", "found no row with a date"),
        ('{"time": "2024-01-15"}', "found no"),
        (b"\x1f\x8b\x08\0\0\0\0\0" + bytes(range(256)), "not a text file"),
        (GOOD.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(UserError, match=r"data\.csv.*" + re.escape(message)):
        read(content)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"columns": ["lod_kw"]}, 'Did you mean "load_kw"'),
        ({"unit": "degC"}, "must be a unit of power"),
        ({"counter": True}, "--counter needs a unit of energy"),
        ({"rows": ("kitchen",)}, 'no cell has "kitchen"'),
        ({"time_column": "load_kw"}, "holds no dates"),
    ],
)
def test_a_flag_that_does_not_fit_the_file_is_refused(read, flags, message):
    with pytest.raises(UserError, match=message):
        read(GOOD, **flags)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + "\n" * limits.MAX_ROWS, "more than 2,000,000 rows"),
        (GOOD + "x" * 100_000, "line 6: too long"),
        (GOOD + "1," * 3000, "line 6: more than 2000 columns"),
        (GOOD + "1," * 1999 + "\n1" * 20_000, "20,000,000 cells"),
        (GOOD.replace("2024-01-15 00", "1975-01-15 00"), "from line 2 to line 5 it spans more than"),
    ],
    ids=["rows", "line", "columns", "cells", "span"],
)
def test_limits(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content, step=5)
