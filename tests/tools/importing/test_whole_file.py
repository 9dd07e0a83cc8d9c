from datetime import date

import numpy as np
import pytest

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.tools.importing import Hints, read_periods, read_plain, role_of
from edgeagent.tools.importing.labels import units_in
from tests.support import at

ZONE = "Europe/London"
START = at("2024-01-15T00:00Z")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "data.csv").write_text(text)
        return tmp_path / "data.csv"

    return write


def half_hourly(header, *cells):
    return f"{header}\n" + "".join(
        f"2024-01-15T0{n // 2}:{n % 2 * 3}0Z,{cell}\n" for n, cell in enumerate(cells)
    )


@pytest.mark.parametrize(
    ("column", "role"),
    [
        ("load_kw", "load"),
        ("Load (W)", "load"),
        ("pv_forecast_kw", "pv_forecast"),
        ("gas_m3", "gas"),
        ("gas_kwh", "gas"),
        ("irradiance_forecast_wm2", "irradiance_forecast"),
        ("wind_m_s", "wind"),
        ("humidity_pct", "humidity"),
        ("import_price", "import_price"),
        ("spot_price_eur_mwh", "spot_price"),
        ("spot_price_per_kwh", "spot_price"),
        ("kitchen_kw", None),
        ("heat_pump_kw", None),
        ("heat_c", None),
    ],
)
def test_a_name_gives_a_role(column, role):
    assert role_of(column) == role


def test_columns_come_in_stored_units_on_the_files_own_slots(file):
    header = "time,Load (W),gas_kwh,temperature_f,import_price,kitchen_kw"
    found = read_plain(file(half_hourly(header, "500,10.55,32,0.3,1", "1500,,50,-0.1,1")), ZONE)
    assert {series.slots for series in found.values()} == {Slots(START, 1800, 2)}
    expected = {
        "load_w": [0.5, 1.5],
        "gas_kwh": [2, np.nan],
        "temperature_f": [0, 10],
        "import_price": [0.3, -0.1],
    }
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name].values, values, atol=1e-12)


def test_another_step(file):
    path = file(half_hourly("time,gas_m3", 1, 2, 3, 4))
    assert read_plain(path, ZONE, HOUR)["gas_m3"].values.tolist() == [3, 7]
    assert read_plain(path, ZONE, 900)["gas_m3"].values.tolist() == [2, 2, 4, 4, 6, 6, 8, 8]


def test_a_unit_speaks_only_of_the_column_that_is_asked_for(file):
    found = read_plain(
        file(half_hourly("time,Meter 7,temperature_c", "500,3", "250,4")), ZONE, None, ["Meter 7"], "Wh"
    )
    assert {name: series.values.tolist() for name, series in found.items()} == {
        "Meter 7": [1, 0.5],
        "temperature_c": [3, 4],
    }


def test_an_export_gives_its_consumption_as_load(file):
    found = read_plain(file("Datum;Bezug (kWh);Ersatz\n15.01.2024 00:00;0,5;9\n15.01.2024 00:30;1;8"), ZONE)
    assert {name: series.values.tolist() for name, series in found.items()} == {"load_kw": [1, 2]}


def test_a_role_without_a_unit_is_not_passed_over(file):
    with pytest.raises(UserError, match='"pv" needs its unit'):
        read_plain(file(half_hourly("time,load_kw,pv", "1,2", "3,4")), ZONE)


def test_gas_days_keep_one_slot_each_through_a_clock_change(file):
    days = (
        "time,temperature_c\n2024-03-29 05:00,1\n2024-03-30 05:00,2\n2024-03-31 05:00,3\n2024-04-01 05:00,4\n"
    )
    series = read_plain(file(days), ZONE)["temperature_c"]
    assert (series.slots, series.values.tolist()) == (Slots(at("2024-03-29T05:00Z"), DAY, 4), [1, 2, 3, 4])


def test_hours_that_start_on_the_half_hour_of_utc_stay_whole(file):
    series = read_plain(file("time,load_kw\n2024-01-15 00:00,1\n2024-01-15 01:00,2\n"), "Asia/Kolkata")[
        "load_kw"
    ]
    assert (series.start, series.values.tolist()) == (at("2024-01-15T00:00+05:30"), [1, 2])


@pytest.mark.parametrize(
    "months",
    [
        ("2024-01", "2024-02", "2024-03"),
        ("Jan 2024", "Feb 2024", "März 2024"),
        ("01/2024", "02/2024", "03/2024"),
    ],
)
def test_periods_keep_their_own_unit(file, months):
    starts, amounts = read_periods(file("month,sales\n{2},7\n{0},5\n{1},\n".format(*months)), "sales", ZONE)
    assert starts == [date(2024, month, 1) for month in (1, 2, 3)]
    np.testing.assert_array_equal(amounts, [5, np.nan, 7])


def test_weekly_readings_of_a_counter(file):
    path = file("week,reading\n2024-W01,100\n2024-W02,130\n2024-W03,150\n")
    starts, amounts = read_periods(path, "reading", ZONE, Hints(counter=True))
    assert (starts, amounts.tolist()) == ([date(2024, 1, 1), date(2024, 1, 8)], [30, 20])


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("Active energy Wh (C)", "Wh"),
        ("temperature_c", "degC"),
        ("total_gas_kwh", "kWh"),
        ("import_kwh_t1", "kWh"),
        ("Verbrauch [kWh/15min]", "kWh"),
        ("KWH 60 Forbruk", "kWh"),
        ("energyKWh", "kWh"),
        ("wind_m_s", "m/s"),
        ("price_per_kwh", "/kwh"),
        ("price_eur_per_mwh", "eur/mwh"),
        ("Preis ct pro kWh", "ct/kWh"),
        ("Phase L", None),
    ],
)
def test_the_unit_in_a_label(label, unit):
    assert [found.name for found in units_in(label)] == ([unit] if unit else [])
