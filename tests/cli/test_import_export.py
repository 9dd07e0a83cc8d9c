"""`import` and `export`, as the installed command."""

import json
import resource
import sqlite3
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from edgeagent.config import load_settings, parse_settings
from edgeagent.core.series import Quality, SlotRow
from edgeagent.history import History
from edgeagent.tools.importing import Hints
from edgeagent.tools.importing.input_series import read_input
from tests.support import COMMAND, DATA, SITE, at, edgeagent, installed, needs_data

INPUTS = """
[inputs.load]
topic = "meter"
unit = "W"
scale = -1
[inputs.heat]
topic = "flats/+/heat"
unit = "kW"
"""
HOURS = "Datum;Verbrauch (kWh)\n15.01.2024 00:00;0,5\n15.01.2024 01:00;\n15.01.2024 02:00;1,25\n"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "site.toml").write_text(SITE + "step_minutes = 30\n" + INPUTS)
    return tmp_path / "site.toml"


def load(config, text, *flags, name="load", expect=0):
    config.with_name("data.csv").write_text(text)
    return edgeagent(
        "import", "-c", config, "--input", name, config.with_name("data.csv"), *flags, expect=expect
    )


def stored(config, name="load"):
    with History.open(load_settings(config)) as history:
        return history.read_all(name).values.tolist()


def test_import_reports_stores_and_changes_nothing_the_second_time(config):
    done = load(config, HOURS)
    for fact in (
        'Column  "Verbrauch (kWh)"',
        "Unit    kWh, as its header says; an amount for each row",
        "Zone    Europe/Amsterdam",
        "Span    2024-01-15 00:00 to 2024-01-15 03:00",
        "Total   1.750 kWh",
        "Gaps    1, of 1 h in all; the longest from 2024-01-15 01:00 to 2024-01-15 02:00",
        "Stored  4 new slots in load",
    ):
        assert fact in done.stdout
    assert "--scale -1" in done.stderr
    exported = edgeagent("export", "-c", config, "--input", "load").stdout
    assert exported.splitlines() == [
        "time,value,quality",
        "2024-01-15T00:00:00+01:00,0.500,measured",
        "2024-01-15T00:30:00+01:00,0.500,measured",
        "2024-01-15T02:00:00+01:00,1.250,measured",
        "2024-01-15T02:30:00+01:00,1.250,measured",
    ]
    assert "Stored  4 unchanged in load" in load(config, HOURS).stdout
    assert "Stored  4 unchanged in load" in load(config, exported, "--unit", "kW").stdout


def test_a_dry_run_and_a_bad_file_store_nothing(config):
    assert "Total   -1.750 kWh" in load(config, HOURS, "--dry-run", "--scale", "-1").stdout
    assert 'line 5: "x"' in load(config, HOURS + "15.01.2024 03:00;x\n", expect=2).stderr
    assert not config.with_name("history.db").exists()


def test_daily_totals_do_not_replace_what_was_measured(config):
    with History.open(load_settings(config), write=True) as history:
        history.write([SlotRow("load", at("2024-01-15T00:30+01:00"), 7.0)])
    assert "47 new slots, 1 kept" in load(config, "date,kWh\n2024-01-15,48\n").stdout
    assert stored(config) == [2, 7, *[2] * 46]


def test_padding_up_to_the_end_of_the_month_is_left_out(config):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    lines = "".join(f"{hour + timedelta(hours=n)},{int(n < 2)}\n" for n in range(-3, 24))
    assert "not over yet" in load(config, "time,load_kw\n" + lines).stderr
    assert set(stored(config)) == {1}


def test_the_meters_of_a_wildcard_input(config):
    load(config, HOURS, name="heat/7")
    load(config, HOURS, "--scale", "2", name="heat/8")
    assert ",1.250," in edgeagent("export", "-c", config, "--input", "heat/7").stdout
    assert ",3.750," in edgeagent("export", "-c", config, "--input", "heat").stdout
    assert "no wildcard" in load(config, HOURS, name="load/7", expect=2).stderr


def test_a_wrong_input_is_named(config):
    assert 'Did you mean "load"' in load(config, HOURS, name="lod", expect=2).stderr
    assert 'Did you mean "load"' in edgeagent("export", "-c", config, "--input", "lod", expect=2).stderr


@pytest.mark.slow
def test_import_waits_for_another_writer_and_loses_nothing_of_its(config):
    config.with_name("data.csv").write_text(HOURS)
    arguments = [COMMAND, "import", "-c", config, "--input", "load", config.with_name("data.csv")]
    with History.open(load_settings(config), write=True) as daemon, daemon.atomic():
        daemon.write([SlotRow("load", at("2024-01-15T03:00+01:00"), 9.0)])
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(2)
    assert process.wait(60) == 0
    assert stored(config)[-3:] == [1.25, 1.25, 9]
    assert sqlite3.connect(config.with_name("history.db")).execute("PRAGMA integrity_check").fetchone() == (
        "ok",
    )


def test_a_huge_file_is_refused_within_a_cap_on_memory_and_time(config):
    with config.with_name("huge.csv").open("wb") as file:
        file.truncate(8 << 30)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (300 << 20, 300 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))

    done = installed("import", "-c", config, "--input", "load", file.name, expect=2, preexec_fn=cap)
    assert "more than 100 MiB" in done.stderr


def test_a_csv_file_does_not_load_the_xlsx_library(config):
    config.with_name("data.csv").write_text(HOURS)
    code = "import sys, edgeagent.tools.importing as f; f.read_plain(sys.argv[1], 'UTC')"
    code += "; print('openpyxl' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, config.with_name("data.csv")]) == b"False\n"


@needs_data
def test_real_exports_give_their_known_totals():
    for name, case in json.loads((DATA / "exports/expected.json").read_text()).items():
        settings = parse_settings(SITE.replace("Europe/Amsterdam", case["zone"]) + INPUTS)
        hints = Hints(unit="kWh" if "--unit" in case.get("flags", []) else None)
        series = read_input(DATA / "exports" / name, settings, "load", [], hints).series
        assert sum(value for value in series.values if value == value) / 4 == pytest.approx(
            case["kwh"], rel=1e-3
        )
        for time, kw in case["kw"].items():
            assert series.values[series.slots.index(at(time))] == pytest.approx(kw, abs=0.001)


def base_load(config):
    lines = edgeagent("export", "-c", config, "--input", "base_load").stdout.splitlines()[1:]
    return [float(line.split(",")[1]) for line in lines]


@pytest.fixture
def metered(config):
    inputs = "".join(
        f'{name} = {{ topic = "{name}", unit = "W" }}\n' for name in ("grid", "pv", "battery_power")
    )
    config.write_text(f"{SITE}step_minutes = 60\n[inputs]\n{inputs}")
    return config


BOTH = "time,grid_kw,pv_kw\n2024-06-01T12:00Z,-2,3\n2024-06-01T13:00Z,0.5,2\n"


def test_a_grid_export_says_what_the_base_load_still_lacks(metered):
    done = load(metered, BOTH, name="grid")
    assert "needs pv and battery_power too" in done.stderr
    assert "has columns for pv" in done.stdout
    load(metered, BOTH, name="pv")
    assert base_load(metered) == [1, 2.5]  # the battery has no past, and counts as zero
    assert "the base load needs" not in load(metered, BOTH, "--no-battery", name="grid").stderr
    assert base_load(metered) == [1, 2.5]


def test_consumption_can_be_imported_at_a_site_that_only_meters_the_grid(metered):
    load(metered, HOURS)
    assert base_load(metered) == [0.5, 1.25]


def test_a_new_meter_and_very_old_data_are_pointed_out(config):
    assert "new meter" not in load(config, HOURS, name="heat/1").stderr
    warned = load(config, HOURS.replace("2024", "2004"), "--dry-run", name="heat/7").stderr
    assert "this is a new meter" in warned
    assert "over 800 days old" in warned
    assert "such as heat/1, have no past then" in warned


def test_an_export_is_imported_as_it_was(config):
    first = at("2024-03-31T00:00Z")  # through the change of the clock
    rows = [SlotRow("load", first + 1800 * n, 0.125 * n, Quality(n // 4)) for n in range(12) if n != 5]
    with History.open(load_settings(config), write=True) as history:
        history.write(rows)
    exported = edgeagent("export", "-c", config, "--input", "load").stdout
    assert "kW, as `export` writes it" in load(config, exported, name="heat/1").stdout
    assert edgeagent("export", "-c", config, "--input", "heat/1").stdout == exported
