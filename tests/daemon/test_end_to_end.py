"""The installed command against a real broker."""

import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime

import jsonschema
import numpy as np
import pytest

from edgeagent.core.records import day_ahead_series
from edgeagent.core.series import DAY, HOUR, Series, slot_start
from edgeagent.history import History
from tests.daemon.rig import HOME, eventually, online, warns
from tests.support import ROOT, at, edgeagent, needs_mosquitto

HEAT = '[inputs.heat]\ntopic = "heat"\nunit = "kW"\n'


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def import_constant(daemon, name, kw, days=21):
    now = slot_start(time.time(), HOUR)
    path = daemon.config.with_name("past.csv")
    path.write_text(
        f"time,{name}_kw\n" + "".join(f"{iso(t)},{kw}\n" for t in range(now - days * DAY, now, HOUR))
    )
    edgeagent("import", "-c", daemon.config, "--input", name, path)


def test_from_readings_to_commands_and_a_clean_stop(broker, make_daemon):
    daemon = make_daemon(broker.port, HOME + HEAT + '[inputs.import_price]\ntopic = "prices"\n')
    import_constant(daemon, "load", 0.5)
    import_constant(daemon, "heat", 7)
    bus = broker.listen()
    daemon.start()
    online(bus).send("soc", 20)
    bus.send("meter", 500)
    hour = slot_start(time.time(), HOUR)
    bus.send("prices", [{"start": iso(hour + n * HOUR), "value": -0.5 + 0.2 * n} for n in range(2)])

    order = bus.expect("battery/home/command", lambda c: c["mode"] == "charge")
    assert (order["version"], order["valid_for_seconds"], order["max_kw"]) == (1, 90, 5)
    assert 0 < at(order["valid_until"]) - time.time() <= 90
    schedule = bus.expect("schedule", lambda s: "home" in s["batteries"] and s["import_price"][0] < 0)
    assert len(schedule["grid_kw"]) >= 192
    for name, kw in (("base_load", 0.5), ("heat", 7)):
        assert bus.expect(f"forecast/{name}")["mean"] == pytest.approx(
            [kw] * len(schedule["grid_kw"]), rel=0.05
        )
    bus.expect("health", lambda h: h["inputs"]["load"]["state"] == "ok" and h["last_cycle"])
    assert daemon.notified("WATCHDOG=1", 10)

    daemon.stop()
    bus.expect("status", lambda status: status == "offline")
    release = bus.on("battery/home/command")[-1]
    assert (release["mode"], release["min_kw"], release["max_kw"]) == ("self_consume", -4, 5)
    assert bus.on("load/washer/command")[-1]["mode"] == "release"
    schemas = {"health": "health", "forecast/heat": "forecast", "schedule": "schedule"}
    for topic, name in (
        schemas | {"home/command": "battery-command", "washer/command": "switch-command"}
    ).items():
        jsonschema.validate(bus.expect(topic), json.loads((ROOT / f"docs/schemas/{name}.json").read_text()))
    assert "heat in kW, by auto" in edgeagent("forecast", "-c", daemon.config).stdout
    assert "heat: auto, fitted" in edgeagent("forecast", "-c", daemon.config, "--coefficients").stdout


def test_with_no_history_it_plans_on_a_default_and_learns_from_an_import(broker, make_daemon):
    daemon, bus = make_daemon(broker.port), broker.listen()
    daemon.start()
    assert bus.expect("schedule")["batteries"] == {}
    assert bus.expect("forecast/base_load")["warnings"]
    bus.expect("health", lambda health: "base_load" in health["fallbacks"])
    import_constant(daemon, "load", 3)
    bus.expect("forecast/base_load", lambda f: f["model"] == "auto" and abs(np.mean(f["mean"]) - 3) < 0.1)


@needs_mosquitto
def test_bad_and_huge_payloads_are_counted_and_never_stored(broker, make_daemon):
    daemon, bus = make_daemon(broker.port).start(), broker.listen("edgeagent/#")
    online(bus).expect("schedule")
    before_kib = daemon.status_field("VmHWM")
    for junk in [b"\xff\xfe", b"1e30", b"[" * 50_000, b"{", b"9" * 60_000_000, *[b"x"] * 300]:
        bus.send("meter", junk)
    bus.send("edgeagent/test/override", b"{")
    assert bus.expect("override/response")["accepted"] is False
    bus.expect("health", lambda health: health["inputs"]["load"]["rejected"] == 305)
    assert daemon.status_field("VmHWM") - before_kib < 25_000
    daemon.stop()
    assert len(daemon.stored("load").values) == 0
    assert len(daemon.log.splitlines()) < 40


def test_a_retained_request_is_not_obeyed_and_a_live_one_is(broker, make_daemon):
    bus = broker.listen()
    bus.send("edgeagent/test/load/washer/request", {"action": "run", "id": "old"}, retain=True)
    make_daemon(broker.port).start()
    assert bus.expect("request/response", lambda r: r["id"] == "old")["accepted"] is False
    assert bus.expect("schedule")["loads"]["washer"]["runs"] == []
    bus.send("edgeagent/test/load/washer/request", {"action": "run", "id": "new"})
    assert bus.expect("request/response", lambda r: r["id"] == "new")["accepted"] is True
    bus.expect("schedule", lambda s: len(s["loads"]["washer"]["runs"]) == 1)


def test_a_dry_run_plans_and_logs_but_commands_nothing(broker, make_daemon):
    bus, daemon = broker.listen(), make_daemon(broker.port, site="dry_run = true").start()
    online(bus).send("soc", 50)
    bus.expect("schedule", lambda s: "home" in s["batteries"])
    daemon.stop()
    bus.expect("status", lambda status: status == "offline")
    assert bus.on("/command") == []
    assert "dry run: not sent" in daemon.log


def test_a_wildcard_input_forecasts_each_meter_and_their_sum(broker, make_daemon):
    daemon = make_daemon(broker.port, HEAT.replace('"heat"', '"meters/+"'))
    with History.open(daemon.settings, write=True) as history:
        for meter, kw in (("a", 2.0), ("b", 5.0)):
            history.write_series(
                f"heat/{meter}", Series(slot_start(time.time(), HOUR) - 9 * DAY, HOUR, np.full(9 * 24, kw))
            )
    bus = broker.listen()
    daemon.start()
    for name, kw in (("heat/a", 2), ("heat/b", 5), ("heat", 7)):
        assert np.mean(bus.expect(f"forecast/{name}")["mean"]) == pytest.approx(kw, rel=0.05)
    bus.send("meters/c", 1)
    bus.expect("forecast/heat/c")


def test_accuracy_compares_kept_forecasts_with_what_happened(broker, make_daemon):
    daemon, bus = make_daemon(broker.port, HEAT), broker.listen()
    assert "nothing to score yet" in edgeagent("accuracy", "-c", daemon.config).stdout
    import_constant(daemon, "heat", 7)
    with History.open(daemon.settings, write=True) as history:
        for part in ("mean", "p10", "p50", "p90"):
            history.write_series(
                day_ahead_series("heat", part),
                Series(slot_start(time.time(), HOUR) - 13 * DAY, HOUR, np.full(12 * 24, 9.0)),
            )
    assert edgeagent("accuracy", "-c", daemon.config).stdout.splitlines()[1].split()[:5] == [
        "heat",
        "kW",
        "12.0",
        "2",
        "0",
    ]
    daemon.start()
    bus.expect("health", warns("worse_than_yesterday"))
    eventually(lambda: daemon.stored(day_ahead_series("heat", "mean")).end > time.time())


def test_a_backup_made_while_the_daemon_runs_can_be_restored(broker, make_daemon, tmp_path):
    daemon = make_daemon(broker.port, HEAT)
    import_constant(daemon, "heat", 7)
    daemon.start()
    edgeagent("backup", "-c", daemon.config, tmp_path / "copy.db")
    restored = make_daemon(broker.port, HEAT, history=f'path = "{tmp_path / "copy.db"}"')
    printed = json.loads(edgeagent("forecast", "-c", restored.config, "--json").stdout)
    assert np.mean(printed["heat"]["mean"]) == pytest.approx(7, rel=0.05)


@pytest.mark.skipif(not os.access("/usr/bin/systemd-analyze", os.X_OK), reason="no systemd")
def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "edgeagent.service"
    unit.write_text((ROOT / "systemd/edgeagent.service").read_text().replace("/opt/edgeagent", sys.prefix))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, "edgeagent.service" in verified.stderr) == (0, False), verified.stderr
    scored = subprocess.run(
        ["systemd-analyze", "security", "--offline=true", "--threshold=15", unit], capture_output=True
    )
    assert scored.returncode == 0


def test_half_an_emoji_in_a_request_is_answered(broker, make_daemon):
    make_daemon(broker.port).start()
    bus = online(broker.listen())
    bus.send("edgeagent/test/load/washer/request", rb'{"action": "walk", "id": "a\ud83d"}')
    assert bus.expect("request/response")["id"] == "a?"
