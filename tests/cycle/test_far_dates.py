"""Unix seconds outgrow 32 bits in January 2038. These cases matter under `make armhf`."""

from datetime import UTC, datetime

import pytest
from pytest import approx

from edgeagent.api import forecast, plan
from tests.plan.sites import LOSSLESS
from tests.support import site

YEARS = pytest.mark.parametrize("year", [2038, 2045])  # the first crosses that day


@YEARS
@pytest.mark.parametrize("kind", ["load", "pv", "heat"])
def test_a_day_that_repeats_is_forecast(year, kind):
    day_kw = [0.0] * 40 + [2.0] * 16 + [0.0] * 40
    start = datetime(year, 1, 5, tzinfo=UTC)
    made = forecast(day_kw * 28, start=start, step_minutes=15, timezone="Europe/London", kind=kind)
    assert made.model == "auto"
    assert (made.mean[12], made.mean[48]) == approx((0, 2), abs=0.1)


@YEARS
def test_a_battery_buys_in_the_cheap_hour(year):
    settings = site(
        "step_minutes = 60\n[tariff]\npeak_price_per_kw = 0.001\n"
        f"[batteries.home]\ncapacity_kwh = 3\ncharge_kw = 3\ndischarge_kw = 3\n{LOSSLESS}"
    )
    columns = {"load_kw": [1, 1, 1, 1], "import_price": [0.1, 0.5, 0.5, 0.5]}
    schedule = plan(settings, columns, start=datetime(year, 1, 19, 1, tzinfo=UTC), soc_pct=0)
    assert not schedule.fallback
    assert schedule.batteries["home"].power_kw == approx([3, -1, -1, -1])
