"""A failure of one asset's control, of an output or of the health report ends nothing else."""

import pytest
from pytest import approx

from edgeagent.assets.battery.control import BatteryControl
from edgeagent.assets.car.control import CarControl
from edgeagent.daemon.health import HealthReporter
from edgeagent.mqtt.outputs.device import Device
from tests.control.test_in_the_world import GRID, HOME, NIGHT, limit
from tests.control.test_limits import SLOW_CAR
from tests.plan.sites import load

PUMP = load("pump", 1, 180, '"02:00", "05:00"', "interruptible = true")


def fail(*_):
    raise KeyError("a fault")


@pytest.mark.parametrize("stage", ["count", "observe", "propose", "sent", "conditions", "warnings"])
def test_a_car_whose_control_fails_gets_what_the_limit_leaves_and_is_tried_again(
    make_world, monkeypatch, stage
):
    world = make_world(GRID + SLOW_CAR + PUMP + limit(6), NIGHT)
    world.run(60)
    with monkeypatch.context() as patch:
        patch.setattr(CarControl, stage, fail)
        world.run(10)
        assert ("control_failed", "car") in world.warnings()
        log = world.run(100, 2)
        assert (log["car"][-1], log["pump"][-1]) == approx((3, 1), abs=0.11)
        assert world.commands["car"]["reason"].startswith("Its control has failed")
    world.run(320, tick=20)
    assert ("control_failed", "car") not in world.warnings()
    assert not world.commands["car"]["reason"].startswith("Its control has failed")


def test_batteries_whose_control_fails_are_released_and_not_counted_on(make_world, monkeypatch):
    world = make_world(HOME + SLOW_CAR + limit(6), NIGHT, 10)
    world.run(60)
    monkeypatch.setattr(BatteryControl, "commands", fail)
    assert world.run(200)["grid"][-1] == approx(6, abs=0.11)
    assert world.commands["home"]["released"]
    assert ("control_failed", "home") in world.warnings()


def test_a_request_that_breaks_a_control_is_refused_and_its_jobs_are_kept(make_world, monkeypatch):
    world = make_world(GRID + SLOW_CAR, NIGHT)
    world.ask("load/car/request", action="run", energy_kwh=5)
    world.daemon.restart()
    monkeypatch.setattr(CarControl, "request", fail)
    monkeypatch.setattr(CarControl, "state", fail)
    assert not world.ask("load/car/request", action="cancel")["accepted"]
    assert world.daemon.agent.controller.state()["loads"]["car"]["entries"][0]["requested"]


def test_an_output_that_fails_is_reported_and_commands_go_on(make_world, monkeypatch):
    monkeypatch.setattr(Device, "due", fail)
    world = make_world(GRID + PUMP + 'output = { preset = "shelly", device = "p" }\n', NIGHT)
    assert world.run(30)["pump"][-1] == 1
    assert ("control_failed", "pump") in world.warnings()


def test_a_health_report_that_fails_says_so(make_world, monkeypatch):
    world = make_world(GRID + PUMP, NIGHT)
    monkeypatch.setattr(HealthReporter, "_health", fail)
    assert world.warnings() == {("health_failed", "health")}
