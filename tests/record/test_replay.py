"""`report` and `replay`."""

import gzip
import io
import json
import os
import random
import re
import subprocess
import sys
import threading
import time
import zipfile
from collections import defaultdict, deque
from contextlib import closing
from dataclasses import replace
from datetime import date
from unittest import mock

import numpy as np
import pytest

from edgeagent.assets.load.control import LoadControl
from edgeagent.cli import main
from edgeagent.control import allocation
from edgeagent.control.allowance import Allowance
from edgeagent.control.balance import HomeUse
from edgeagent.control.estimator import Estimator
from edgeagent.core import faults
from edgeagent.core.records import Reading
from edgeagent.core.series import Quality
from edgeagent.daemon.config import reload_config
from edgeagent.daemon.health import HealthReporter
from edgeagent.record import handover, tape
from edgeagent.record import report as report_module
from edgeagent.record.file import RecordFile
from edgeagent.record.lines import MAX_LINE_BYTES, packed, unpacked
from edgeagent.record.replay import replay
from edgeagent.record.values import decoded, encoded
from tests.control.rules.sites import draw_site
from tests.control.rules.trial import Trial
from tests.control.world import opened
from tests.daemon.rig import Daemon, online
from tests.record.rig import CAR, TWO, command, explained, files_of, oven, report_of
from tests.support import SITE, edgeagent, installed, needs_mosquitto


@pytest.fixture(autouse=True)
def no_fault_was_logged(monkeypatch):
    monkeypatch.setattr(faults, "_logged_faults", set())


def lines_of(hour):
    return list(unpacked(io.BytesIO(hour)))


def note_health(world):
    reporter = HealthReporter(world.daemon.agent)
    reporter.report()
    world.daemon.agent.recorder.note_health(reporter.view().health, world.daemon.clock.monotonic())


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_drawn_site_replays_to_the_same_commands_from_each_snapshot(tmp_path, monkeypatch, seed):
    """If this fails after a change to control, its new state holds something that `values.py` cannot keep."""
    site = draw_site(seed)
    site = replace(site, mishaps=tuple(each for each in site.mishaps if each.what != "failure"))
    monkeypatch.setattr(tape, "_SNAPSHOTS", 8)
    monkeypatch.setattr("edgeagent.record.file.KEPT_HOURS", 9)  # it may restart several times
    with closing(Trial(site, tmp_path)) as trial:
        trial.run()
        trial.daemon.agent.stop()
        taped = RecordFile(trial.daemon.agent.settings.history.path).hours()
    steps = 0
    for lines in map(lines_of, taped):
        through = replay(lines)
        afresh = replay([line | {"continues": False} for line in lines])
        assert through == afresh and not through.difference and not through.has_gaps
        steps += through.steps
    assert steps >= 720


def plant_in_the_allocator(patch):
    patch.setattr(allocation._Headroom, "headroom_kw", lambda *_: 99.0)


def plant_in_the_estimate(patch):
    update = HomeUse.update
    patch.setattr(HomeUse, "update", lambda use, kw, *more: update(use, min(kw, 9), *more))


@pytest.mark.parametrize("plant", [plant_in_the_allocator, plant_in_the_estimate])
@pytest.mark.slow
def test_a_planted_fault_is_found_from_the_report_alone(tmp_path, plant):
    """The site runs faulty code. Whoever helps has only the zip, and code that is right."""
    with pytest.MonkeyPatch.context() as patch, opened(tmp_path / "site", CAR, TWO) as world:
        plant(patch)
        assert world.run(900, oven, tick=10)["grid"][-1] > 9
        world.daemon.agent.stop()
        report = report_of(world).rename(tmp_path / "report.zip")
        assert "are the same" in edgeagent("replay", report).stdout  # the fault can be run again at will
    (tmp_path / "site").rename(tmp_path / "elsewhere")

    found = edgeagent("replay", report, expect=1).stdout.splitlines()
    assert found[1].startswith("The first difference is at 2026-01-05T02:10:") and found[1].endswith(
        "in car:"
    )
    recorded, replayed = (json.loads(line.partition(": ")[2]) for line in found[2:4])
    assert recorded["power_kw"] > 2.5 >= replayed["power_kw"] and "import limit" in replayed["reason"]
    assert "grid 13.5" in found[4]


def test_the_hour_before_a_failure_is_written_at_once_and_shows_its_trace(make_world):
    world = make_world(CAR, TWO)
    world.run(120)
    propose = LoadControl.propose

    def fails_from_two_past(control, frame):
        return propose(control, frame) if frame.now <= TWO + 120 else 1 / 0

    with mock.patch.object(LoadControl, "propose", fails_from_two_past):
        for _ in range(3):
            world.run(10)
            note_health(world)
        assert len(RecordFile(world.settings.history.path).hours()) == 1
        report = report_of(world)  # as after a kill: the daemon has not stopped, and does not answer
        faults._logged_faults.clear()
        again = edgeagent("replay", report)
        assert "Before a failure" in again.stdout and "ZeroDivisionError" in again.stderr
    assert "Its control has failed" in edgeagent("replay", report, expect=1).stdout
    assert "control_failed" in files_of(report)["health.json"].decode()


def test_an_exception_that_ends_the_daemon_is_on_the_record(make_world):
    world = make_world(CAR, TWO)
    world.run(20)
    with mock.patch.object(Estimator, "frame", lambda *_: 1 / 0):
        for last_words in (lambda: world.run(5), world.daemon.agent.stop):
            with pytest.raises(ZeroDivisionError):
                last_words()
    found = edgeagent("replay", report_of(world), expect=1).stdout
    assert "Before a failure" in found and "recorded: raised ZeroDivisionError" in found


@pytest.mark.slow
def test_memory_holds_about_an_hour_and_less_if_that_is_too_large(make_world, monkeypatch):
    world = make_world(CAR, TWO)
    recorder = world.daemon.agent.recorder
    world.run(2.5 * 3600, oven, tick=30)
    hour = recorder._hour("report")
    kept = replay(lines_of(hour))
    assert "03:15" <= kept.first[11:16] <= "03:30" and kept.last[11:16] == "04:30" and not kept.difference
    monkeypatch.setattr(tape, "MAX_BYTES", len(hour) // 2)
    world.run(600, tick=30)
    shorter = recorder._hour("report")
    assert len(shorter) <= len(hour) // 2 + 200 and replay(lines_of(shorter)).steps >= 20


def test_new_state_in_control_is_carried_as_it_is():
    shared, state = Allowance(), Allowance()
    state.itself, state.shared = state, (shared, {shared: [shared]})
    state.plain = {
        (1, "a"): deque([Reading(1.5, 2)], maxlen=3),
        Quality.MEASURED: [frozenset("ab"), {1}, date(2026, 1, 5), float("inf"), np.float32(0.1), np.True_],
    }
    state.by_name, state.array = defaultdict(Allowance), np.arange(6).reshape(2, 3).T
    back = decoded(json.loads(json.dumps(encoded(state))))
    assert back.itself is back and back.shared[1][back.shared[0]][0] is back.shared[0] is not shared
    assert back.plain == state.plain and back.plain[1, "a"].maxlen == 3 and back.plain[1, "a"][0].at == 2
    assert list(map(type, back.plain[Quality.MEASURED])) == list(map(type, state.plain[Quality.MEASURED]))
    assert isinstance(back.by_name["new"], Allowance) and back.array.tolist() == [[0, 3], [1, 4], [2, 5]]


def test_state_that_cannot_be_kept_costs_only_the_replay(make_world, caplog):
    world = make_world(CAR, TWO)
    world.daemon.agent.controller._allocator.rule = lambda: 0
    assert world.run(1000, tick=20)["car told"][-1] == 7
    assert "control's state holds a builtins:function" in caplog.text
    world.daemon.agent.stop()
    assert "Some steps could not be recorded" in edgeagent("replay", report_of(world)).stdout


SECRETS = f"""{CAR}
output = {{ topic = "plug", payload = '{{"pin": "SECRET", "on": "$mode"}}', options = {{ pin = "SECRET" }} }}
[loads.pump]
power_kw = 1
duration_minutes = 60
output = {{ topic = "pump", send = {{ any = [{{ payload = "SECRET", state = "SECRET" }}] }} }}
[mqtt]
username = "SECRET"
password = "SECRET"
[inputs.temperature]
topic = "station"
field = "c"
where = "PASSKEY == 'SECRET'"
unit = "degC"
[inputs.temperature_forecast]
url = "http://127.0.0.1:9/SECRET/weather?key=SECRET#SECRET"
more_urls = ["http://127.0.0.1:9?key=SECRET"]
headers = {{ Authorization = "Bearer SECRET" }}
body = '{{"token": "SECRET"}}'
unit = "degC"
"""


def test_neither_a_report_nor_the_record_holds_a_secret(make_world, monkeypatch):
    monkeypatch.setattr("edgeagent.daemon.polling.Polling.poll", lambda *_: False)
    world = make_world(SECRETS, TWO)
    world.send("grid", "token=SECRET")
    world.run(20)
    world.reload(SECRETS.replace("Bearer", "Basic"))
    world.run(20)
    reporter = HealthReporter(world.daemon.agent)
    wrong = world.folder / "wrong.toml"
    wrong.write_text(SITE + SECRETS.replace('{ Authorization = "Bearer SECRET" }', '"Bearer SECRET"'))
    reporter.set_config_warnings(reload_config(wrong, world.settings).warnings, reloaded=False)
    reporter.report()
    assert reporter.view().health.model_dump_json().count("SECRET") == 2
    world.daemon.agent.recorder.note_health(reporter.view().health, 0)
    world.daemon.agent.stop()

    report = report_of(world, SECRETS)
    files = files_of(report)
    texts = {name: gzip.decompress(data) if name.endswith(".gz") else data for name, data in files.items()}
    assert len(texts) == 5 and all(texts.values())
    assert [name for name, text in texts.items() if b"SECRET" in text] == []
    config = json.loads(texts["config.json"])
    assert config["inputs"]["temperature_forecast"]["url"] == "http://127.0.0.1:9/<hidden>"
    assert config["grid"] == {"import_limit_kw": 9} and config["tariff"]["import"]
    assert b"inputs.temperature_forecast.headers" in texts["health.json"]
    assert "are the same" in edgeagent("replay", report).stdout


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    with opened(tmp_path_factory.mktemp("site"), CAR, TWO) as world:
        world.run(30)
        world.daemon.agent.stop()
        return report_of(world)


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", compression) as made:
        for name, content in files.items():
            made.writestr(name, content)
    return data.getvalue()


def with_hour(files, change):
    lines = change(lines_of(files["hours/1.jsonl.gz"]))
    return zipped(files | {"hours/1.jsonl.gz": b"".join(map(packed, lines))})


def with_state(files, state):
    return with_hour(files, lambda lines: [lines[0], {"state": state, "continues": False}])


def with_call(files, method):
    calls = encoded([(method, (), {}, None, None)])
    return with_hour(files, lambda lines: [*lines[:2], {"calls": calls}])


BAD_REPORTS = {
    "empty": (lambda files: b"", "is not a report"),
    "text": (lambda files: b"[site]\n", "is not a report"),
    "cut": (lambda files: zipped(files)[:500], "is damaged"),
    "another zip": (lambda files: zipped({"photo.jpg": b"1"}), "did not write this zip"),
    "packed otherwise": (lambda files: zipped(files, zipfile.ZIP_BZIP2), "packed again"),
    "no format": (lambda files: zipped(files | {"edgeagent-report.json": "[]"}), "names no format"),
    "a later format": (
        lambda files: zipped(files | {"edgeagent-report.json": '{"format": 2, "edgeagent": "9.0"}'}),
        "format of edgeagent 9.0",
    ),
    "another version": (
        lambda files: with_hour(files, lambda lines: [lines[0] | {"version": "9\x1b[2J"}, *lines[1:]]),
        "recorded by edgeagent 9?[2J",
    ),
    "no hour": (lambda files: zipped({"edgeagent-report.json": '{"format": 1}'}), "no step of control"),
    "an empty hour": (lambda files: with_hour(files, lambda lines: []), "is damaged"),
    "a cut hour": (
        lambda files: zipped(files | {"hours/1.jsonl.gz": files["hours/1.jsonl.gz"][:-99]}),
        "damaged",
    ),
    "an endless line": (
        lambda files: zipped(files | {"hours/1.jsonl.gz": gzip.compress(bytes(MAX_LINE_BYTES + 9), 1)}),
        "unpacks to more",
    ),
    "deep": (lambda files: zipped(files | {"hours/1.jsonl.gz": gzip.compress(b"[" * 99_999)}), "is damaged"),
    "no controller": (lambda files: with_state(files, ["list"]), "not a controller's"),
    "a foreign class": (lambda files: with_state(files, ["subprocess:Popen", {}]), "no class of control"),
    "a class with I/O": (lambda files: with_state(files, ["edgeagent.mqtt.link:Link", {}]), "no class"),
    "an imported class": (lambda files: with_state(files, ["edgeagent.config:Path", {}]), "no class"),
    "a function": (lambda files: with_state(files, ["edgeagent.config:load_settings", {}]), "no class"),
    "a foreign default": (lambda files: with_state(files, ["defaultdict", "socket:socket"]), "no class"),
    "an array of objects": (
        lambda files: with_state(files, ["numpy", "|O", [1], "AAAAAAAAAAA="]),
        "no class",
    ),
    "a private method": (lambda files: with_call(files, "__init__"), "no method"),
}


@pytest.mark.parametrize(("make", "error"), BAD_REPORTS.values(), ids=BAD_REPORTS)
def test_a_bad_report_gets_a_clear_error(good, tmp_path, make, error):
    (tmp_path / "bad.zip").write_bytes(make(files_of(good)))
    assert error in edgeagent("replay", tmp_path / "bad.zip", expect=2).stderr


def test_an_oversized_report_is_refused(good, tmp_path, monkeypatch):
    monkeypatch.setattr(report_module, "MAX_BYTES", 1 << 20)
    (tmp_path / "large.zip").write_bytes(bytes(2 << 20))
    assert "larger than any report" in edgeagent("replay", tmp_path / "large.zip", expect=2).stderr
    (tmp_path / "large.zip").write_bytes(zipped(files_of(good) | {"more": bytes(2 << 20)}))
    assert "unpacks to more" in edgeagent("replay", tmp_path / "large.zip", expect=2).stderr


def test_a_changed_byte_never_passes_for_a_difference(good, tmp_path):
    data, draw = good.read_bytes(), random.Random(0)
    for place in (*draw.sample(range(len(data)), 40), *range(len(data) - 100, len(data))):
        (tmp_path / "bad.zip").write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        with pytest.raises(SystemExit) as ended:
            main(["replay", str(tmp_path / "bad.zip")])
        assert ended.value.code in (0, 2)


def test_a_value_of_the_wrong_shape_never_ends_in_a_crash(good, tmp_path):
    files, draw = files_of(good), random.Random(0)
    text = gzip.decompress(files["hours/1.jsonl.gz"]).decode()
    values = list(re.finditer(r'(?<=[,:\[])(-?[\d.]+|null|true|false|"[^"]*")(?=[,\]}])', text))
    for value in draw.sample(values, 40):
        wrong = draw.choice(["null", '"x"', "-1", "1e300", "NaN", '["list"]', '["same",0]', "{}"])
        hour = gzip.compress((text[: value.start()] + wrong + text[value.end() :]).encode(), 1)
        (tmp_path / "bad.zip").write_bytes(zipped(files | {"hours/1.jsonl.gz": hour}, zipfile.ZIP_STORED))
        with pytest.raises(SystemExit):
            main(["replay", str(tmp_path / "bad.zip")])


def test_the_socket_is_only_for_root_and_the_daemon_s_user(make_world, monkeypatch):
    world = make_world(CAR, TWO)
    world.run(20)
    with world.daemon.agent.recorder.serving():
        assert explained(world, "02:00:10")["commands"]["car"]["power_kw"] == 7
        for stranger, error in (("record socket", "Try sudo"), ("MainThread", "does not own")):

            def peer_user(_, side=stranger):
                return 54321 if threading.current_thread().name == side else os.geteuid()

            monkeypatch.setattr(handover, "_peer_user", peer_user)
            assert error in command(world, "explain", "--at", "02:00:10", expect=2).stderr
            assert error in command(world, "report", world.folder / "report.zip").stderr


def test_an_hour_from_before_an_upgrade_is_left_out(good, tmp_path):
    files = files_of(good)
    old = packed({"version": "0.0.1", "cause": "stop"})
    (tmp_path / "mixed.zip").write_bytes(zipped({"hours/0.jsonl.gz": old} | files))
    assert (
        "left out: it was recorded by edgeagent 0.0.1" in edgeagent("replay", tmp_path / "mixed.zip").stderr
    )


def test_a_report_does_not_overwrite_another_file(make_world):
    world = make_world(CAR, TWO)
    (notes := world.folder / "history.db.record").write_text("kept")
    assert "would overwrite" in command(world, "report", notes, expect=2).stderr
    assert notes.read_text() == "kept"


WATCHED_REPLAY = """
import sys
def watch(event, arguments):
    is_write = event == "open" and arguments[2] & 3 and "__pycache__" not in str(arguments[0])
    if is_write or event.startswith(("socket.", "sqlite3.", "subprocess.", "pickle.", "os.system")):
        print("touched", event, arguments)
from edgeagent.cli import main
sys.addaudithook(watch)
main(["replay", sys.argv[1]])
"""


@pytest.mark.slow
def test_a_replay_opens_no_connection_or_database_and_writes_nothing(good):
    done = subprocess.run([sys.executable, "-Bc", WATCHED_REPLAY, good], capture_output=True, text=True)
    assert "are the same" in done.stdout and "touched" not in done.stdout


@needs_mosquitto
def test_the_real_daemon_hands_over_what_it_has_not_written(broker, tmp_path):
    with closing(Daemon(tmp_path, broker.port)) as daemon:
        bus = broker.listen()
        daemon.start()
        online(bus).send("soc", 50)
        until = daemon.settings.site.calendar.iso(time.time() + 300)
        bus.send("edgeagent/test/override", {"asset": "home", "mode": "charge", "until": until})
        assert bus.expect("override/response")["accepted"]
        bus.expect("battery/home/command", lambda command: command["mode"] == "charge")
        now = json.loads(installed("explain", "-c", daemon.config, "--at", "now", "--json").stdout)
        assert now["commands"]["home"]["mode"] == "charge" and now["readings"]["battery_soc"] == 50
        assert "charge at 5 kW" in daemon.log
        for expected in ("Before the report", "Before a stop"):
            installed("report", "-c", daemon.config, tmp_path / "report.zip")
            assert expected in installed("replay", tmp_path / "report.zip").stdout
            assert json.loads(files_of(tmp_path / "report.zip")["health.json"])["overrides"]
            daemon.stop()
