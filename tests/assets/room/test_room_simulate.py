"""`simulate` and `plan` on a data file, at a site with a room."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from tests.assets.room.test_room_savings import ROOM
from tests.support import SITE, edgeagent

CONFIG = f"{SITE}step_minutes = 60\n[tariff.import]\nprice = 0.3\n[inputs]\n{ROOM}"
BATTERY = "[batteries.home]\ncapacity_kwh = 5\ncharge_kw = 2\ndischarge_kw = 2\n"


@pytest.fixture
def run(tmp_path):
    def command(name, keys, *args, expect=0, **columns):
        """Two days with steady columns."""
        first = datetime(2026, 1, 4, 23, tzinfo=UTC)
        rows = [[(first + timedelta(hours=n)).isoformat(), *columns.values()] for n in range(48)]
        (tmp_path / "data.csv").write_text(
            "\n".join(",".join(map(str, r)) for r in [["time", *columns], *rows])
        )
        (tmp_path / "site.toml").write_text(CONFIG + keys)
        return edgeagent(name, "-c", "site.toml", "--data", "data.csv", *args, expect=expect, cwd=tmp_path)

    return command


@pytest.mark.parametrize("name", ["plan", "simulate"])
def test_a_file_needs_the_outdoor_temperature(run, name):
    assert "no outdoor temperature" in run(name, "", load_kw=0, expect=2).stderr


def test_a_plan_has_the_assumed_house_on_its_thermostat_in_the_files_sun(run):
    """4 kW hold 40 degrees. Gains give 2.5 of the 26, and 100 W of sun 2.2, of which a little is lost."""

    def mean_kw(**sun):
        done = run("plan", 'source = "element"', "--json", load_kw=0, temperature_c=-5, **sun)
        assert "assumed house" in done.stderr
        return np.mean(json.loads(done.stdout)["rooms"]["house"]["power_kw"])

    assert (mean_kw(), mean_kw(irradiance_w_m2=100)) == approx((2.35, 2.14), abs=0.04)


@pytest.mark.slow
def test_a_bill_from_a_colder_house_says_so(run, tmp_path):
    """The band of the period lies under the thermostat's own set point."""
    keys = 'periods = [{ from = "01:00", to = "23:00", min_c = 18, max_c = 19 }]'
    done = run("simulate", keys, "--json", "--html", "report.html", load_kw=0, temperature_c=0)
    assert "was colder than on its thermostat, by" in (tmp_path / "report.html").read_text()
    for note in ("assumed house", "leave the rooms on their thermostats", "1.0 days went on learning"):
        assert note in done.stderr
    found = json.loads(done.stdout)
    room = found["rooms"]["house"]
    assert found["agent_bill"] < found["self_consumption_bill"] and found["comfort_losses"]
    text = run("simulate", keys, load_kw=0, temperature_c=0).stdout
    assert found["comfort_losses"][0] in text and f"{room['degree_hours']:.1f}\n" in text
    assert (room["own_mean_c"], room["own_degree_hours"]) == approx((21, 2 * 22), rel=0.03)
    assert room["mean_c"] < 20 and room["degree_hours"] < room["own_degree_hours"]


@pytest.mark.slow
def test_sizes_are_compared_with_the_rooms_draw_in_the_bill(run):
    keys = f'source = "element"\n{BATTERY}'
    done = run("simulate", keys, "--capacity", "5", "--json", load_kw=0, temperature_c=-5)
    assert json.loads(done.stdout)["no_battery_bill"] == approx(24 * 2.35 * 0.3, rel=0.15)
