"""The `away` override: what rests, what goes on, and what is ready at the return."""

import numpy as np
import pytest

from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.records import AWAY_SERIES
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.cycle.demand import to_learn_from
from tests.control.world import inputs
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, INPUTS, MONDAY, TANK, Running, battery, codes, load

DISHES = HOURLY + CHEAP_NIGHT + load("dishes", 2, 120, '"22:00", "07:00"')
WATER = HOURLY + CHEAP_NIGHT + inputs("tank_c") + TANK
NOON = MONDAY + 12 * HOUR


def away(text, hours, **live):
    """They leave on Monday at noon."""
    home = Running(text, NOON, **live)
    assert home.controller.override(Override(NOON + hours * HOUR, away=True), NOON).accepted
    home.controller.step(home.snapshot, home.elapsed)
    return home


def warned(home):
    return codes(home.schedule) | {(each.code, each.subject) for each in home.controller.warnings(home.now)}


@pytest.mark.parametrize("ending", [Override(away=False), Override(mode="auto")])
def test_it_outlives_a_restart_and_a_reload_until_it_is_ended(ending):
    home = away(DISHES, 30)
    home.restart()
    home.controller.reconfigure(home.settings)
    assert home.controller.active_overrides(NOON) == [{"away": True, "until": "2026-01-06T18:00:00+01:00"}]
    assert home.plan().problem.away_until == NOON + 30 * HOUR
    assert not home.controller.wants_replan(home.snapshot)
    assert home.controller.override(ending, NOON).accepted
    assert home.controller.wants_replan(home.snapshot)
    assert home.controller.active_overrides(NOON) == []


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        (Override(away=True), "until must be"),
        (Override(NOON + 32 * DAY, away=True), "until must be"),
        (Override(NOON + DAY, "dishes", "off", away=True), "away goes only with until"),
        (Override(NOON + DAY, start=NOON + HOUR, away=True), "away goes only with until"),
    ],
)
def test_an_unclear_one_is_refused(override, reason):
    assert Running(DISHES, NOON).controller.override(override, NOON).reason.startswith(reason)


@pytest.mark.parametrize(("more", "hours"), [("", [73, 74]), ("interruptible = true", [49, 50, 73, 74])])
def test_windows_rest_and_a_heater_does_its_last_one(more, hours):
    """They are back on Wednesday at 07:00, just as a window closes."""
    home = away(DISHES + more, 43)
    assert home.run("dishes", 66, tick=HOUR) == hours
    assert warned(home) == set()


def test_a_request_still_runs():
    home = away(DISHES, 100)
    assert home.controller.request("dishes", JobRequest("run"), NOON).accepted
    assert home.run("dishes", 44, tick=HOUR) == [25, 26]


@pytest.mark.parametrize(("back_after", "hours"), [(12, [25, 26]), (18, [])])
def test_an_early_return_brings_back_the_job_that_still_fits(back_after, hours):
    home = away(DISHES, 100)
    home.run("dishes", back_after, tick=HOUR)
    home.controller.override(Override(away=False), home.now)
    home.command("dishes")
    assert home.run("dishes", 8, tick=HOUR) == hours
    assert warned(home) == set()


def test_a_car_is_charged_only_for_the_last_target_before_the_return():
    car = '[inputs.soc]\ntopic = "s"\n[loads.car]\npower_kw = 11\ncapacity_kwh = 45\nsoc_input = "soc"\n'
    home = away(f'{HOURLY}{CHEAP_NIGHT}{car}target_soc_pct = 70\ntarget_time = "07:00"', 78, soc=50)
    assert home.run("car", 68, tick=HOUR) == [73]  # 10 kWh, on Thursday at 01:00
    assert warned(home) == set()


@pytest.mark.parametrize("source", ["", "min_on_minutes = 0", 'source = "heat_pump"\ncop = [[0, 1]]'])
def test_a_tank_stays_cold_until_the_last_cheap_night(source):
    home = away(f"{WATER}daily_draw_kwh = 6\nloss_kwh_per_day = 3\n{source}", 44, tank_c=39)
    plan = home.plan().assets["tank"]
    assert plan.power_kw[:37].max() == 0  # until Wednesday at 01:00
    assert plan.temperature_c[42:].min() >= 40  # from an hour before the return
    assert home.command("tank").mode == "off"
    assert warned(home) == set()


def test_a_resting_tank_is_kept_from_frost():
    home = away(WATER + "daily_draw_kwh = 6", 200, tank_c=12)
    home.plan()
    assert home.command("tank").mode == "on"
    assert home.command("tank", 600, tank_c=17).mode == "on"  # for its least time
    home.plan()
    assert home.command("tank", 1800).mode == "off"


def test_a_boost_that_falls_due_waits_for_the_return():
    home = away(WATER + "daily_draw_kwh = 6\nboost_c = 55\nboost_every_days = 7", 6 * 24, tank_c=45)
    for _ in range(4):
        assert home.plan().assets["tank"].temperature_c.max() <= 45
        home.command("tank", DAY)
    assert warned(home) == set()
    assert home.plan().assets["tank"].temperature_c[24:48].max() >= 55 - 1e-3


def test_a_store_that_may_heat_the_building_is_kept_warm_and_does_not_learn_those_days():
    home = away(f'{WATER}heat_input = "heat"\n[inputs.heat]\ntopic = "h"\nunit = "kW"', 100, tank_c=30)
    home.plan()
    assert home.command("tank").mode == "on"
    home.now += 600
    assert (AWAY_SERIES, NOON) in [row[:2] for row in home.drain()]
    home.records.series["heat"] = Series(MONDAY, HOUR, np.ones(6))
    home.records.series[AWAY_SERIES] = Series(MONDAY + 2 * HOUR, HOUR, np.ones(4))
    learnt = to_learn_from(home.settings, home.records, "heat", Slots(MONDAY, HOUR, 6))
    assert np.isnan(learnt.values).tolist() == [False, False, True, True, True, False]


def test_a_batterys_daily_target_rests():
    text = HOURLY + CHEAP_NIGHT + INPUTS + battery('target_soc_pct = 90\ntarget_time = "16:00"')
    soc_pct = away(text, 20, load=0.5, battery_soc=30).plan().assets["home"].soc_pct
    assert soc_pct[3] <= 30 and soc_pct[27] >= 89
