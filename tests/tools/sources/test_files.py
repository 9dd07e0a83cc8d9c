from datetime import date

import pytest

from edgeagent.tools.sources import SeriesRequest, load, read_temperatures
from tests.heat_site import gas_and_air, write_file
from tests.support import at


def test_a_weather_file_may_have_days_or_hours_in_any_unit(tmp_path):
    (days := tmp_path / "days.csv").write_text(
        "time,temperature_f\n2024-01-01,32\n2024-01-02,\n2024-01-03,50\n"
    )
    assert read_temperatures(days, "UTC") == pytest.approx({date(2024, 1, 1): 0, date(2024, 1, 3): 10})
    gas, air = gas_and_air(at("2024-02-14T00:00+01:00"), 3)
    found = read_temperatures(write_file(tmp_path / "hours.csv", gas, air), "Europe/Amsterdam")
    assert list(found.values()) == pytest.approx(air.values.reshape(3, 24).mean(axis=1), abs=0.01)


@pytest.mark.parametrize(("column", "week"), [("heat_mw", 2), ("heat_mwh", 14), ("coal_t", 14)])
def test_daily_rows_of_a_rate_are_averaged_and_others_added(tmp_path, column, week):
    rows = "".join(f"2024-01-{day:02},2\n" for day in range(1, 15))
    (path := tmp_path / "days.csv").write_text(f"time,{column}\n{rows}")
    assert load(path, SeriesRequest(column, "UTC")).totals.by("week").amounts.tolist() == [week, week]
