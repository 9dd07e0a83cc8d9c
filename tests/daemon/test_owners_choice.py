"""A car's target, energy and deadline, set while the daemon runs."""

import json
from contextlib import closing

import pytest
from pytest import approx

from edgeagent.config import parse_settings
from tests.daemon.stepped import SteppedDaemon
from tests.plan.sites import MONDAY
from tests.support import SITE

HOME = """step_minutes = 60
[tariff.import]
price = 0.3
[inputs]
load = { topic = "load", unit = "W" }
car_soc = { topic = "soc", unit = "%" }
[loads.washer]
power_kw = 1
duration_minutes = 60
[loads.car]
power_kw = 10
"""
TARGET = 'soc_input = "car_soc"\ncapacity_kwh = 90\ntarget_soc_pct = 60\ntarget_time = "07:00"\n'
WINDOW = 'energy_kwh = 30\nwindow = ["01:00", "07:00"]\n'


class Home(SteppedDaemon):
    def __init__(self, folder, car, now=MONDAY):
        super().__init__(parse_settings(SITE + HOME + car, folder), now)
        self.wait()

    def wait(self):
        for _ in range(4):
            self.step(self.clock.now + 3, {"load": "300", "soc": "50"})

    def ask(self, load="car", **request):
        self.step(
            self.clock.now + 1, {f"{self.agent.settings.prefix}/load/{load}/request": json.dumps(request)}
        )
        self.wait()
        return self.latest(f"load/{load}/request/response")

    def car(self):
        return self.latest("schedule")["loads"]["car"]

    def close(self):
        self.agent.stop()
        super().close()


def test_a_new_target_is_planned_and_outlives_a_restart_but_not_a_new_config(tmp_path):
    with closing(Home(tmp_path, TARGET)) as home:
        assert (
            home.ask(action="set", target_soc_pct=80, deadline="04:00")["reason"]
            == "from now on, 80 % by 04:00"
        )
        # Each point takes 1 kWh from the wall.
        assert sum(home.car()["power_kw"][:4]) == approx(30.5, abs=0.5)
    with closing(Home(tmp_path, TARGET, MONDAY + 60)) as home:
        assert (home.car()["target_soc_pct"], home.car()["ready_by"]) == (80, "04:00")
    with closing(Home(tmp_path, TARGET.replace("= 60", "= 70"), MONDAY + 120)) as home:
        assert (home.car()["target_soc_pct"], home.car()["ready_by"]) == (70, "07:00")


def test_a_window_gets_another_energy_and_end(tmp_path):
    with closing(Home(tmp_path, WINDOW)) as home:
        assert home.ask(action="set", energy_kwh=12, deadline="03:00")["accepted"]
        assert (sum(home.car()["power_kw"][1:3]), sum(home.car()["power_kw"][:24])) == approx(
            (12, 12), abs=0.01
        )
        assert home.ask(action="set", energy_kwh=30)["accepted"]


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"energy_kwh": 31}, "at most 30 kWh"),
        ({"target_soc_pct": 80}, "no target_soc_pct"),
        ({"deadline": "2026-01-05T07:00:00+01:00"}, "a local time"),
        ({}, '"set" takes'),
        ({"load": "washer", "deadline": "07:00"}, "is for cars"),
    ],
)
def test_what_cannot_be_set_is_refused(tmp_path, request_, reason):
    with closing(Home(tmp_path, WINDOW)) as home:
        response = home.ask(action="set", **request_)
    assert not response["accepted"]
    assert reason in response["reason"]


def test_a_second_press_books_no_second_run(tmp_path):
    with closing(Home(tmp_path, WINDOW)) as home:
        home.ask("washer", action="run", unless_pending=True)
        assert "already requested" in home.ask("washer", action="run", unless_pending=True)["reason"]
        assert sum(home.latest("schedule")["loads"]["washer"]["power_kw"]) == approx(1, abs=0.02)
