"""Each promise of docs/operating.md, on the real process."""

import resource
import subprocess
import time

import numpy as np
import pytest

from benchmarks.kills import soak
from edgeagent.core.series import DAY, HOUR, Series, slot_start
from edgeagent.history import History
from tests.daemon.rig import HOME, eventually, online, warns
from tests.support import Broker, at, installed, needs_mosquitto

pytestmark = [needs_mosquitto, pytest.mark.slow]
STEPS_AT_ONCE = "import edgeagent.daemon.clock as c; c.CONFIRM_SECONDS = 0; "  # as if each step had lasted
NOON = at("2027-03-03T12:01+01:00")


def lacks(code):
    return lambda health: not warns(code)(health)


def write_past(daemon, end, days=30):
    past = Series(slot_start(end, 900) - days * DAY, 900, np.full(days * 96, 0.25))
    with History.open(daemon.settings, write=True) as history:
        history.write_series("load", past)
    return past


def test_a_broker_that_is_down_at_start_and_then_away_for_hours(make_daemon):
    broker = Broker()
    daemon = make_daemon(broker.port).start(f"{STEPS_AT_ONCE}clock.move_to({NOON})")
    eventually(lambda: "cannot be reached" in daemon.log)
    assert daemon.notified("WATCHDOG=1", 10)
    with broker:
        online(broker.listen()).expect("schedule")
    eventually(lambda: "dropped the connection" in daemon.log)
    for _ in range(3):
        daemon.do("clock.shift(3600)")
    eventually(lambda: daemon.stored("day_ahead:base_load:mean").end > NOON)
    daemon.do(
        "import gc, paho.mqtt.client as m; [c] = [o for o in gc.get_objects() if isinstance(o, m.Client)]"
    )
    daemon.do("assert not c._out_messages and not c._out_packet")
    with broker:
        bus = online(broker.listen())
        bus.expect("schedule", lambda s: at(s["issued_at"]) > NOON + 3 * HOUR)
        bus.send("soc", 80)
        bus.expect("schedule", lambda s: "home" in s["batteries"])
        bus.expect("battery/home/command")
        assert all(at(order["valid_until"]) > NOON + 3 * HOUR for order in bus.on("/command"))


def test_the_will_says_offline_after_a_kill(broker, make_daemon):
    daemon, bus = make_daemon(broker.port).start(), online(broker.listen())
    daemon.kill()
    bus.expect("status", lambda status: status == "offline")


def test_kills_at_random_moments_lose_little_and_repeat_no_job():
    result = soak(times=8, seed=1)
    assert result.faults == []
    assert result.readings_checked > 0


def test_a_full_disk_does_not_stop_control_and_writing_resumes(broker, make_daemon):
    daemon = make_daemon(broker.port).start()
    bus = online(broker.listen())
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    bus.expect("health", warns("history_unwritable"))
    bus.send("meter", 1500)
    bus.send("soc", 50)
    bus.send("edgeagent/test/load/washer/request", {"action": "run"})
    bus.expect("schedule", lambda s: "home" in s["batteries"] and s["loads"]["washer"]["runs"])
    assert len(daemon.stored("load").values) == 0
    bus.forget()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    bus.expect("health", lacks("history_unwritable"))
    eventually(lambda: 1.5 in daemon.stored("load").values.round(3))


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("mounting a file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("fault", ["read-only", "full"])
def test_a_start_on_a_bad_disk_still_uses_the_history(broker, small_disk, make_daemon, fault):
    daemon = make_daemon(broker.port, history=f'path = "{small_disk}/history.db"')
    write_past(daemon, time.time())
    if fault == "full":
        subprocess.run(["dd", "if=/dev/zero", f"of={small_disk}/filler"], capture_output=True)
    else:
        subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    bus = broker.listen()
    daemon.start()
    bus.expect("health", warns("history_unwritable"))
    assert np.mean(bus.expect("schedule")["base_load_kw"]) == pytest.approx(0.25, abs=0.02)
    bus.send("meter", 1500)
    subprocess.run(["mount", "-o", "remount,rw,size=8m", small_disk], check=True)
    eventually(lambda: 1.5 in daemon.stored("load").values.round(3))


@pytest.mark.parametrize("damage", ["header", "page", "value"])
def test_a_corrupt_database_is_set_aside_and_what_can_be_read_is_saved(broker, make_daemon, damage):
    daemon, bus = make_daemon(broker.port), broker.listen()
    past, path = write_past(daemon, time.time(), days=100), daemon.settings.history.path
    raw = bytearray(path.read_bytes())
    offset, size = {"header": (0, 100), "page": (15 * 4096, 4096), "value": (16 * 4096 - 300, 8)}[damage]
    raw[offset : offset + size] = b"x" * size
    path.write_bytes(raw)
    daemon.start()
    bus.expect("health", warns("history_damaged"))
    bus.expect("schedule", lambda s: abs(np.mean(s["base_load_kw"]) - 0.25) < 0.02)
    daemon.stop()
    assert b"x" * size in path.with_name("history.db.corrupt-1").read_bytes()
    assert np.count_nonzero(daemon.stored("load").values == 0.25) > 0.9 * len(past.values)


@pytest.mark.parametrize("remembers_later_time", [True, False])
def test_a_boot_on_last_weeks_time_puts_no_reading_in_a_wrong_slot(broker, make_daemon, remembers_later_time):
    daemon, bus = make_daemon(broker.port, history="keep_days = 31"), broker.listen()
    last_stop = NOON - (HOUR if remembers_later_time else 7 * DAY)
    past = write_past(daemon, last_stop)
    daemon.start(f"clock.move_to({last_stop})").stop()
    bus.expect("status", lambda status: status == "offline")
    bus.forget()
    daemon.start(f"{STEPS_AT_ONCE}clock.move_to({NOON - 7 * DAY + 60})")
    online(bus).send("meter", 3000)
    bus.send("soc", 50)
    if remembers_later_time:
        bus.expect("health", warns("clock_wrong"))
        assert "clock" in bus.expect("battery/home/command")["reason"]
    else:
        eventually(lambda: 3 in daemon.stored("load").values.round(3))
    daemon.do(f"clock.move_to({NOON})")
    bus.expect("schedule", lambda s: at(s["issued_at"]) >= NOON and "home" in s["batteries"])
    daemon.stop()
    stored = daemon.stored("load")
    np.testing.assert_array_equal(stored.before(NOON - 60).trimmed().values, past.values)
    assert stored.values[stored.slots.index(NOON)] == pytest.approx(3)


def test_a_step_back_overwrites_nothing_and_planning_resumes(broker, make_daemon):
    daemon, bus = make_daemon(broker.port), broker.listen()
    past = write_past(daemon, NOON)
    daemon.start(f"{STEPS_AT_ONCE}clock.move_to({NOON})")
    online(bus).expect("schedule")
    daemon.do("clock.shift(-3600)")
    bus.expect("health", warns("clock_wrong"))
    bus.send("meter", 3000)
    for _ in range(150):  # time passes, too gently to be a step
        daemon.do("clock.shift(25)")
        bus.send("soc", 50)
        time.sleep(0.03)
    bus.expect("schedule", lambda s: at(s["issued_at"]) > NOON and "home" in s["batteries"])
    daemon.stop()
    np.testing.assert_array_equal(daemon.stored("load").before(NOON).values, past.values)


def test_a_leap_of_years_prunes_nothing(broker, make_daemon):
    daemon, bus = make_daemon(broker.port), broker.listen()
    past = write_past(daemon, NOON)
    daemon.start(f"{STEPS_AT_ONCE}clock.move_to({NOON})").do(f"clock.shift({3650 * DAY})")
    bus.expect("schedule", lambda s: at(s["issued_at"]) > NOON + 3000 * DAY)
    daemon.do(f"clock.shift({-3650 * DAY})")
    bus.forget()
    bus.expect("schedule", lambda s: at(s["issued_at"]) < NOON + HOUR)
    daemon.stop()
    np.testing.assert_array_equal(daemon.stored("load").values, past.values)


def test_the_hosts_zone_does_not_matter(broker, make_daemon):
    night = (
        HOME.replace("0.30", '0.30\nperiods = [{from = "01:00", to = "05:00", price = 0.1}]')
        + 'window = ["20:00", "07:00"]'
    )
    schedules = []
    for zone in ("UTC", "Europe/Amsterdam", "Pacific/Auckland"):
        make_daemon(broker.port, night, name=zone[-3:]).start(f"clock.move_to({NOON})", env={"TZ": zone})
        schedules.append(broker.listen().expect(f"{zone[-3:]}/schedule"))
    assert len({str([s["start"], s["import_price"], s["base_load_kw"], s["loads"]]) for s in schedules}) == 1
    assert schedules[0]["loads"]["washer"]["runs"][0]["start"][11:13] in ("01", "02", "03", "04")


@pytest.mark.parametrize(
    "fault",
    [
        "import paho.mqtt.client as m, sys; m.Client.loop_misc = lambda self: sys.exit()",
        "import apscheduler.schedulers.base as s, sys; s.BaseScheduler._process_jobs = lambda _: sys.exit(); "
        "clock.shift(60)",
        "import edgeagent.daemon.cycle_runner as t, edgeagent.daemon.workers as w, time; "
        "t.replan = lambda *_: time.sleep(999); w.HUNG_SECONDS['plan'] = 1",
    ],
    ids=["network thread dies", "scheduler dies", "cycle hangs"],
)
def test_the_watchdog_is_no_longer_fed(broker, make_daemon, fault):
    daemon = make_daemon(broker.port).start("pass")
    bus = online(broker.listen())
    bus.expect("schedule")
    assert daemon.notified("WATCHDOG=1", 10)
    daemon.do(fault)
    bus.send("soc", 50)
    eventually(lambda: "(stuck)" in daemon.log)
    daemon.forget_notices()
    assert not daemon.notified("WATCHDOG=1", 1.5)


def test_a_failing_cycle_releases_the_assets(broker, make_daemon):
    daemon, bus = make_daemon(broker.port).start("pass"), online(broker.listen())
    bus.expect("schedule")
    daemon.do("import edgeagent.daemon.cycle_runner as t; t.replan = lambda *_: 1 / 0")
    bus.send("soc", 50)
    bus.expect("health", warns("cycle_failed"))
    assert (
        bus.expect("battery/home/command", lambda c: "no current plan" in c["reason"])["mode"]
        == "self_consume"
    )


def test_a_second_daemon_on_the_same_database_refuses(broker, make_daemon):
    daemon, bus = make_daemon(broker.port).start(), online(broker.listen())
    assert "another edgeagent is already running" in installed("run", "-c", daemon.config, expect=2).stderr
    assert bus.on("status") == ["online"]


def test_what_a_full_disk_kept_from_being_saved_is_saved_at_the_next_start(broker, make_daemon):
    daemon, bus = make_daemon(broker.port), broker.listen()
    past, path = write_past(daemon, time.time(), days=700), daemon.settings.history.path
    path.write_bytes(b"x" * 100 + path.read_bytes()[100:])
    daemon.start("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, -1))")
    bus.expect("health", lambda health: "nothing could be saved" in str(health["warnings"]))
    daemon.stop()
    daemon.start().stop()
    assert np.count_nonzero(daemon.stored("load").values == 0.25) > 0.99 * len(past.values)
