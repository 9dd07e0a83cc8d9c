"""The installed commands."""

import csv
import json
import time

import pytest

from edgeagent.assets import make_controller
from edgeagent.config import load_settings
from edgeagent.control.requests import JobRequest
from edgeagent.core.calendar import Calendar
from edgeagent.core.records import Snapshot
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.history import History
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, INPUTS, LOSSLESS, MONDAY, TANK, battery, load
from tests.support import SITE, edgeagent


@pytest.fixture
def files(tmp_path):
    def write(text, hours=24, header="load_kw", cell=lambda hour: "1"):
        (tmp_path / "site.toml").write_text(SITE + HOURLY + text)
        rows = [f"{Calendar('UTC').iso(MONDAY + hour * HOUR)},{cell(hour)}" for hour in range(hours)]
        (tmp_path / "data.csv").write_text("\n".join([f"time,{header}", *rows]))
        return "-c", tmp_path / "site.toml", "--data", tmp_path / "data.csv"

    return write


def test_plan_prints_a_short_table_in_local_time_and_the_same_as_json(files):
    given = (*files(CHEAP_NIGHT + battery(LOSSLESS) + load("dish", 2, 60)), "--soc", 0, "--end-soc", 50)
    lines = edgeagent("plan", *given).stdout.splitlines()
    assert "the bill is 7.60" in lines[0]  # 8.40 for the home, 0.20 for the job, 0.50 stored, 1.50 saved
    assert lines[2].startswith("Mon 00:00")
    assert any(line.startswith("dish: Mon 01:00 to Mon 02:00") for line in lines)
    assert len(lines) < 40
    assert json.loads(edgeagent("plan", *given, "--json").stdout)["cost"] == pytest.approx(7.6)


def test_plan_tells_the_saving_on_energy_from_that_on_the_peak_fee(files):
    """At once, both jobs run at 0.40, for a peak of 5 kW with the home. One after the other, it is 3."""
    tariff = "[tariff]\npeak_price_per_kw = 10\n" + CHEAP_NIGHT
    said = edgeagent("plan", *files(tariff + load("dish", 2, 60) + load("washer", 2, 60))).stdout
    assert "the bill is 8.80, against 30.00 with no planning" in said
    assert "the energy costs 10.00." in said and "add 20.00." in said


def test_plan_says_so_if_nothing_can_be_planned(files):
    store = TANK + 'source = "network"\ndaily_draw_kwh = 5\ntariff = { price = 0.1 }\n'
    config = files(store + '[inputs.tank_c]\ntopic = "t"\nunit = "degC"\n')[1]
    History.open(load_settings(config), write=True).close()
    done = edgeagent("plan", "-c", config)
    assert done.stdout.startswith("Nothing can be planned yet.") and "tank_c" in done.stdout + done.stderr


def test_plan_without_data_goes_on_from_the_daemon_s_state(files):
    config = files(CHEAP_NIGHT + INPUTS + battery() + load("dish", 2, 60, None))[1]
    settings, now = load_settings(config), time.time()
    controller = make_controller(settings)
    controller.request("dish", JobRequest("run"), now)
    with History.open(settings, write=True) as history:
        history.put("state", "controller", controller.state())
        history.put("state", "live", {"battery_soc": [70, now]})
    schedule = json.loads(edgeagent("plan", "-c", config, "--json").stdout)
    assert len(schedule["loads"]["dish"]["runs"]) == 1
    assert len(schedule["batteries"]["home"]["mode"]) >= 48
    assert [warning["code"] for warning in schedule["warnings"]] == ["no_history"]


def test_plan_learns_from_an_import_that_the_daemon_has_not_seen(files, tmp_path):
    config = files(CHEAP_NIGHT + INPUTS + load("dish", 2, 60))[1]
    settings, now = load_settings(config), time.time() // HOUR * HOUR
    with History.open(settings, write=True) as history:
        forecaster = Forecaster(settings)
        forecaster.refit(Snapshot(now, history, {}))
        history.put("model", "base_load", forecaster.stored_form("base_load"))
    rows = [f"{Calendar('UTC').iso(now - hours * HOUR)},{2 + hours % 2 / 50}" for hours in range(240, 0, -1)]
    (tmp_path / "past.csv").write_text("\n".join(["time,load_kw", *rows]))
    edgeagent("import", "-c", config, "--input", "load", tmp_path / "past.csv")
    schedule = json.loads(edgeagent("plan", "-c", config, "--json").stdout)
    assert schedule["base_load_kw"][:24] == pytest.approx([2] * 24, abs=0.1)
    assert schedule["warnings"] == []


def test_simulate_prints_the_bills_and_writes_the_trace(files, tmp_path):
    given = files(battery(), 72, "load_kw,import_price", lambda hour: "1,0.3")
    done = edgeagent("simulate", *given, "--from", "2026-01-07", "--soc", 10, "--out", tmp_path / "out.csv")
    bills = [line for line in done.stdout.splitlines() if " 7.20 " in line]
    assert [line[:10].strip() for line in bills] == ["no battery", "self-consu", "edgeagent", "perfect fo"]
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["time", "battery_kw", "soc_pct", "curtail_kw", "grid_kw"]
    assert (len(rows), rows[0][0]) == (24, "2026-01-07T00:00:00+01:00")


@pytest.mark.slow
def test_simulate_pauses_a_thermostat_load_and_says_what_it_assumes(files):
    """Its 0.8 kW cost 6.72 a day. Each of the two dear hours that it can skip gains 0.24.

    The heat between its thermostat's two points is worth 0.08.
    """
    text = '[loads.water]\nthermostat = true\npower_kw = 2\npower_input = "m"\nmax_off_minutes = 120\n'
    given = files(
        CHEAP_NIGHT.replace("01:00", "03:00").replace("05:00", "07:00") + text, 24, "load_kw", lambda _: 0
    )
    done = edgeagent("simulate", *given)
    bills = {line[:17].strip(): line[17:].split()[0] for line in done.stdout.splitlines()[2:5]}
    assert float(bills["no planning"]) == pytest.approx(6.72, abs=0.09)
    assert float(bills["perfect foresight"]) == pytest.approx(6.24, abs=0.09)
    assert "40 % of their power" in done.stderr


@pytest.mark.parametrize(
    ("command", "text", "more", "flags", "message"),
    [
        ("plan", battery(), {}, (), "no import_price column"),
        ("plan", CHEAP_NIGHT, {}, (), "nothing to plan"),
        (
            "plan",
            CHEAP_NIGHT + battery(),
            {"cell": lambda hour: "" if hour == 5 else 1},
            (),
            "T05:00:00+01:00",
        ),
        ("plan", CHEAP_NIGHT + battery(), {}, ("--soc", "nan"), "from 0 to 100"),
        ("simulate", CHEAP_NIGHT + battery(), {"header": "pv_kw"}, (), "no load_kw column"),
        ("simulate", CHEAP_NIGHT + battery(), {}, ("--from", "2025-01-01"), "2026-01-05 to 2026-01-05"),
    ],
)
def test_a_wrong_call_names_its_cause(files, command, text, more, flags, message):
    assert message in edgeagent(command, *files(text, **more), *flags, expect=2).stderr


@pytest.mark.parametrize("flags", [(), ("--faults",)])
@pytest.mark.slow
def test_simulate_controls_at_the_step_of_the_file_s_rows(files, tmp_path, flags):
    """3 kW for 20 minutes and 20 seconds of each hour, of which the battery can give 1 kW."""
    given = files("[tariff.import]\nprice = 0.3\n" + battery(LOSSLESS, kw=1))
    rows = [f"{Calendar('UTC').iso(MONDAY + at)},{3 * (at % HOUR <= 1200)}" for at in range(0, 48 * HOUR, 20)]
    (tmp_path / "data.csv").write_text("\n".join(["time,load_kw", *rows]))
    edgeagent("simulate", *given, "--soc", 100, "--out", tmp_path / "trace.csv", *flags)
    with (tmp_path / "trace.csv").open() as trace:
        assert float(list(csv.DictReader(trace))[1]["battery_kw"]) == pytest.approx(-1220 / HOUR, abs=0.001)
