"""A change of the config, and other things that must leave no gap in the commands."""

import json
import logging
import signal
import urllib.request

import pytest

from edgeagent.core import faults
from edgeagent.plan import planner
from edgeagent.tools.demo.broker import free_port
from tests.control.world import inputs
from tests.daemon.rig import HOME, online, warns
from tests.plan.sites import CHEAP_NIGHT, HOUR, MONDAY, battery, load
from tests.support import needs_mosquitto

SITE = inputs("grid", "battery_power", "battery_soc") + CHEAP_NIGHT + battery()
RELAY = 'output = { topic = "relay/1", payload = "$mode" }'
DISH = load("dish", 2, 60, '"04:00", "05:00"', RELAY)


@pytest.fixture
def running(make_world):
    world = make_world(SITE + DISH, MONDAY + 4 * HOUR - 10, 15)
    world.run(120)
    world.published.clear()
    return world


@pytest.mark.parametrize(
    "edit",
    [
        ("0.4", "0.5"),
        ("capacity_kwh = 10", "capacity_kwh = 12"),
        ('"05:00"]', '"06:00"]'),
        ('"%"', '"%"\nmax_age_seconds = 600'),
    ],
)
@pytest.mark.slow
def test_jobs_and_commands_go_on_through_a_reload(running, edit):
    running.reload((SITE + DISH).replace(*edit))
    log = running.run(60, tick=1)
    assert (set(log["dish mode"]), set(log["home mode"])) == ({"on"}, {"charge"})
    assert running.published == []  # the relay is not written again
    assert running.schedule["issued_at"] > "2026-01-05T04:01:50"


def test_an_asset_that_is_removed_is_released_and_one_that_is_added_is_planned(running):
    running.reload(SITE + load("pump", 1, 30, '"04:00", "06:00"'))
    assert (running.commands["dish"]["mode"], running.published) == ("release", [("relay/1", "off")])
    running.run(10)
    assert list(running.schedule["loads"]) == ["pump"]


def test_a_device_that_is_swapped_is_released_and_the_new_one_is_told(running):
    running.reload(SITE + DISH.replace("relay/1", "relay/2"))
    running.run(10)
    assert running.published == [("relay/1", "off"), ("relay/2", "on")]


def test_a_reload_into_a_dry_run_releases_everything(running):
    running.reload("dry_run = true\n" + SITE + DISH)
    running.run(60)
    assert (running.commands["dish"]["mode"], running.commands["home"]["released"]) == ("release", True)


def test_a_release_waits_for_a_broker_that_is_away(running):
    running.daemon.agent.link.connected = False
    running.reload(SITE)
    assert running.published == []
    running.daemon.agent.link.connected = True
    running.run(10)
    assert running.published == [("relay/1", "off")]


def test_with_its_last_asset_gone_a_site_withdraws_its_schedule_and_plans_no_more(running):
    running.reload(inputs("grid"))
    running.run(10, tick=1)
    latest = running.daemon.agent.scheduler.latest
    running.run(30, tick=1)
    assert running.daemon.agent.scheduler.latest is latest
    with pytest.raises(json.JSONDecodeError):
        running.daemon.latest("schedule")


@pytest.mark.slow
def test_a_dry_run_finds_no_fault_with_devices_and_counts_no_job_as_done(make_world):
    dish = load("dish", 2, 20, '"04:00", "06:00"')
    world = make_world("dry_run = true\n" + SITE + dish, MONDAY + 4 * HOUR, 15)
    world.run(1500, tick=10)
    assert (world.warnings(), list(world.schedule["batteries"])) == (set(), ["home"])
    world.reload(SITE + dish)
    assert world.run(60)["dish"][-1] == 2


@needs_mosquitto
def test_sighup_takes_a_good_config_and_reports_a_wrong_one(broker, make_daemon):
    port = free_port()
    daemon = make_daemon(broker.port, f"{HOME}[web]\nport = {port}\n").start()
    bus, good = online(broker.listen()), daemon.config.read_text()

    def reload(text):
        bus.forget()
        daemon.config.write_text(text)
        daemon.process.send_signal(signal.SIGHUP)

    bus.send("soc", 50)
    bus.expect("schedule", lambda s: s["batteries"])
    reload(good.replace("0.30", '"cheap"'))
    assert "tariff.import.price" in str(bus.expect("health", warns("config_wrong"))["warnings"])
    reload(good.replace("0.30", "0.42").replace('"meter"', '"new"').replace(str(port), "1"))
    bus.expect("schedule", lambda s: s["import_price"][0] == 0.42 and s["batteries"])
    assert not warns("config_wrong")(bus.expect("health", warns("restart_needed")))
    assert all(map(warns("no_history"), bus.on("health")))
    bus.send("new", 1500)
    bus.expect("health", lambda health: health["inputs"]["load"]["value"] == 1.5)
    assert not any(command["released"] for command in bus.on("battery/home/command"))
    page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/")
    assert page.status == 200
    assert "tariff.import.price" in daemon.log
    reload("[site")
    assert warns("restart_needed")(bus.expect("health", warns("config_wrong")))
    daemon.stop()


def test_a_cycle_that_starts_just_before_a_slot_ends_is_followed_by_the_new_slot_s(make_world):
    world = make_world(SITE, MONDAY + 800)
    world.run(98, tick=1)
    world.daemon.agent.scheduler.want_cycle()
    world.run(1.999, tick=1.999)
    assert world.schedule["start"] == "2026-01-05T00:00:00+01:00"
    world.run(5, tick=1)
    assert world.schedule["start"] == "2026-01-05T00:15:00+01:00"
    world.run(850)
    assert not world.commands["home"]["released"]


def test_an_exception_in_the_optimiser_is_traced_once(make_world, monkeypatch, caplog):
    monkeypatch.setattr(faults, "_logged_faults", set())
    monkeypatch.setattr(planner, "optimise", lambda *_: 1 / 0)
    world = make_world(SITE + DISH, MONDAY)
    with caplog.at_level(logging.ERROR):
        world.run(HOUR, tick=30)
    assert world.schedule["fallback"]
    assert (caplog.text.count("Traceback"), "ZeroDivisionError" in caplog.text) == (1, True)
