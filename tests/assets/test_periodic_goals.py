"""A full battery for balancing, and a hot tank."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.device import USUAL_FAULTS
from edgeagent.core.series import DAY, Series
from edgeagent.tools.simulate.compare import simulate
from tests.control.world import inputs
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, INPUTS, MONDAY, TANK, Running, battery
from tests.support import site

BALANCED = battery("max_soc_pct = 80\nfull_every_days = 5")
BOOSTED = (
    TANK.replace("power_kw = 4", "power_kw = 6") + "daily_draw_kwh = 6\nboost_c = 60\nboost_every_days = 5\n"
)


def days_of(text, name, **columns):
    """An asset's level after each hour of twelve days."""
    series = {
        key: Series(MONDAY, HOUR, np.resize(np.array(each, float), 19 * 24)) for key, each in columns.items()
    }
    return simulate(site(HOURLY + text), series, date(2026, 1, 12)).agent.trace.level[name].reshape(12, 24)


@pytest.mark.parametrize(
    ("text", "name", "usual", "goal"), [(BALANCED, "home", 80, 99.5), (BOOSTED, "tank", 50, 59.8)]
)
@pytest.mark.slow
def test_the_goal_is_reached_in_the_cheap_hours_once_in_each_period(text, name, usual, goal):
    levels = days_of(CHEAP_NIGHT + text, name, load_kw=0.5)
    assert np.flatnonzero(levels.max(axis=1) >= goal).tolist() == [0, 5, 10]
    assert set(levels[[0, 5, 10]].argmax(axis=1)) <= {1, 2, 3, 4}
    assert levels[[3, 4, 8, 9]].max() < usual + 0.1


@pytest.mark.slow
def test_a_battery_that_may_not_buy_is_filled_by_the_sun():
    sun_kw = 3.0 * (abs(np.arange(24) - 12) < 3)
    levels = days_of(CHEAP_NIGHT + BALANCED + "grid_charge = false", "home", load_kw=0.3, pv_kw=sun_kw)
    assert (levels.max(axis=1) > 99).sum() == 3
    assert np.median(levels.max(axis=1)) == approx(80)


def test_the_cheaper_of_two_nights_near_the_due_date_is_taken():
    home = Running(HOURLY + INPUTS + '[inputs.import_price]\ntopic = "p"\n' + BALANCED, battery_soc=100)
    home.command("home")
    home.now, home.live["battery_soc"] = MONDAY + 4 * DAY, 50
    prices = np.full(96, 0.4)
    prices[2:6], prices[26:30] = 0.2, 0.1
    home.records.series["import_price"] = Series(home.now, HOUR, prices)
    assert np.flatnonzero(home.plan().assets["home"].soc_pct > 99)[0] in range(26, 30)


@pytest.mark.parametrize(
    ("text", "name", "live"),
    [(INPUTS + BALANCED, "home", "battery_soc"), (inputs("tank_c") + BOOSTED, "tank", "tank_c")],
)
def test_the_due_date_outlives_a_restart(text, name, live):
    def highest(home):
        plan = home.plan().assets[name]
        return max(plan.soc_pct if name == "home" else plan.temperature_c)

    home = Running(HOURLY + CHEAP_NIGHT + text, **{live: 45})
    reached = highest(home)
    home.command(name, 4 * HOUR, **{live: reached})
    home.restart()
    home.now, home.live[live] = MONDAY + DAY, 45
    assert highest(home) < reached - 5
    home.now = MONDAY + 5 * DAY
    assert highest(home) == approx(reached, abs=0.6)


@pytest.mark.slow
def test_a_battery_that_slows_down_near_the_top_is_given_the_time(make_world):
    text = inputs("grid", "battery_power", "battery_soc") + CHEAP_NIGHT + BALANCED
    world = make_world(text, MONDAY + HOUR, 20, {"home": USUAL_FAULTS})
    world.run(HOUR, tick=20)
    assert world.commands["home"]["max_soc_pct"] == 100
    world.run(3 * HOUR, tick=20)
    assert world.site.devices["home"].soc_pct > 98
    assert world.commands["home"]["max_soc_pct"] == 80
    assert world.warnings() == set()


def test_a_goal_that_the_device_never_reaches_is_reported_and_then_tried_seldom():
    home = Running(HOURLY + CHEAP_NIGHT + inputs("tank_c") + BOOSTED, tank_c=49)
    warned = []
    for _ in range(4):
        home.command("tank")
        warned.append([notice.code for notice in home.controller.warnings(home.now)])
        home.now += 29 * HOUR
    assert warned == [[], [], ["goal_missed"], ["goal_missed"]]
    assert home.plan().assets["tank"].temperature_c.max() < 50.1
    home.command("tank", tank_c=60)
    assert home.controller.warnings(home.now) == []
