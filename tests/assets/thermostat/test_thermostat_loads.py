"""Thermostat loads: the config, what is learnt, the plan, and control in a simulated flat."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.own_rule import Measured
from edgeagent.assets.thermostat.need import paused_series, recovering_series
from edgeagent.assets.thermostat.own_rule import NeverPaused
from edgeagent.assets.thermostat.types import Backlog, Need, ThermostatOutlook
from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.errors import UserError
from edgeagent.core.records import AWAY_SERIES
from edgeagent.core.series import Series, true_runs
from edgeagent.mqtt.outputs import Outputs
from edgeagent.plan.problem import LoweredLimit
from tests.assets.thermostat.flat import Flat, heater, rooms, water
from tests.control.world import inputs
from tests.docs.pages import code_blocks, section
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, MONDAY, Running, problem, solved
from tests.support import site

ROOMS = inputs("grid") + heater("rooms", 4)
NIGHT = '[tariff.import]\nprice = 1.2\nperiods = [{ from = "22:00", to = "06:00", price = 0.7 }]\n'


def longest_minutes(is_off, tick):
    return max((end - first for first, end in true_runs(is_off)), default=0) * tick / 60


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROOMS + 'window = ["01:00", "05:00"]', "window does not go with thermostat"),
        (ROOMS + "energy_kwh = 5", "energy_kwh does not go with thermostat"),
        (ROOMS + "worth_per_kwh = 0", "worth_per_kwh does not go with thermostat"),
        (ROOMS + 'failsafe = "off"', 'failsafe must be "on"'),
        (ROOMS + "max_of_minutes = 5", "unknown key"),
        ("[loads.a]\nthermostat = true\npower_kw = 2", "needs power_input"),
        ("[loads.a]\npower_kw = 2\nduration_minutes = 9\nmax_off_minutes = 30", "needs thermostat"),
    ],
)
def test_keys_that_make_no_sense_are_refused(text, message):
    with pytest.raises(UserError, match=message):
        site(text)


def test_a_request_is_refused_with_advice():
    assert "no jobs" in Running(ROOMS).controller.request("rooms", JobRequest("run"), MONDAY).reason


def learnt(**days):
    """The need that follows from these series, each with 24 values for each past day."""
    home = Running(HOURLY + CHEAP_NIGHT + ROOMS)
    for name, values in days.items():
        home.records.series[name] = Series(MONDAY - len(values) * HOUR, HOUR, np.array(values, float))
    return home.plan().problem.assets["rooms"].need


def test_its_own_pauses_and_days_away_are_not_learnt_as_need():
    """It needs 2 kW. Each evening it is paused for an hour, and then takes 3 kW for two."""
    day = [2] * 18 + [0, 3, 3] + [2] * 3
    marks = {paused_series("rooms"): np.equal(day * 4, 0), recovering_series("rooms"): np.equal(day * 4, 3)}
    need = learnt(rooms_kw=day * 3 + [0.1] * 24, **marks, **{AWAY_SERIES: [1] * 24})
    assert need.power_kw == approx(2) and need.recovery_kw == approx(3)


@pytest.mark.parametrize("readings", [[2] * 20, [2000] * 72, [-2] * 72])
def test_too_few_or_impossible_readings_teach_nothing(readings):
    assert not learnt(rooms_kw=readings).is_learnt


def planned(buy, backlog=Backlog(0, True), **more):  # noqa: B008
    """It needs 2 of its 4 kW, so an hour's pause is made up in the next."""
    made = problem(HOURLY + ROOMS, buy, **more)
    need = Need(np.full(len(buy), 2.0), 2.0, 4.0)
    outlook = ThermostatOutlook(
        made.settings.assets["rooms"], need, made.prices.buy, backlog, backlog[0] / 1800
    )
    return solved(replace(made, assets={"rooms": outlook})).assets["rooms"].power_kw


@pytest.mark.parametrize(
    ("buy", "power_kw"),
    [
        ([1, 3, 1, 1], [2, 0, 4, 2]),
        ([1, 3, 3, 1, 1], [2, 2, 0, 4, 2]),  # only the last dear hour can be moved out
        ([4, 3, 1, 1], [2, 0, 4, 2]),  # it has to recover between two pauses, so it takes the better
        ([1, 1.05, 1, 1], [2, 2, 2, 2]),  # too little to gain
        ([1, 1, 1, 3], [2, 2, 2, 2]),  # the horizon's end is no saving
    ],
)
def test_pauses_that_were_solved_by_hand(buy, power_kw):
    assert planned(buy) == approx(power_kw)


def test_it_is_not_paused_for_the_price_before_it_has_recovered_or_ahead_of_a_limit():
    assert planned([3, 1, 1], Backlog(3600)) == approx([4, 2, 2])
    dimming = LoweredLimit("controlled_limit_kw", 1, MONDAY + 2 * HOUR, MONDAY + HOUR)
    assert planned([3, 1, 1, 1], lowered_limits=(dimming,)) == approx([2, 0, 4, 2])


@pytest.mark.slow
def test_the_recipe_keeps_the_lowest_step_and_the_flat_warm():
    def home_kw(hour):
        return 0.6 + 2.4 * (hour == 17) + 0.6 * (hour == 7)

    recipe = code_blocks(section("recipes.md", "Electric heaters under a capacity tariff"), "toml")[0]
    text = HOURLY + inputs("grid") + NIGHT + recipe.replace("_meter", "_kw")
    flat = Flat(text, home_kw, tick=60, panels=rooms(), water=water())
    by_themselves_kw = flat.records.series["grid"].values[: 4 * 24]
    assert by_themselves_kw.max() > 5.5
    by_themselves_kw[:] = 1  # as if the month began now
    log = flat.live_through(26)
    assert log["grid"].reshape(-1, 60).mean(axis=1).max() < 5
    assert log["panels_c"].min() > 19.9 and log["water_c"].min() > 55
    assert longest_minutes(log["panels_off"], 60) <= 60 and longest_minutes(log["water_off"], 60) <= 480
    assert log["water_kw"][19 * 60 : 22 * 60].sum() == 0  # the evening's shower is made up at night
    assert log["warned"] == set()


@pytest.mark.parametrize(("lie", "loss_kw"), [({"rooms_kw": None}, 2.4), ({"rooms_kw": 4.0}, 2.4), ({}, 4.5)])
def test_with_no_sign_that_it_is_warm_it_is_never_paused_for_the_price(lie, loss_kw):
    flat = Flat(HOURLY + NIGHT + ROOMS, tick=600, rooms=rooms())
    flat.now, flat.lie, flat.bodies["rooms"].loss_kw = MONDAY + 18 * HOUR, lie, lambda _: loss_kw
    flat.bodies["rooms"].temperature_c = 20
    assert not flat.live_through(5)["rooms_off"].any()


def test_the_price_pause_is_taken_and_ends_in_time():
    flat = Flat(HOURLY + NIGHT + ROOMS, rooms=rooms())
    flat.now = MONDAY + 18 * HOUR
    log = flat.live_through(6)
    assert log["hour"][log["rooms_off"]] == approx(21 + np.arange(30) / 30)


def test_the_months_peak_holds_it_off_no_longer_across_a_restart_and_a_reload():
    peak = "[tariff]\npeak_price_per_kw = 50\npeak_min_kw = 5\n"
    flat = Flat(HOURLY + peak + "[tariff.import]\nprice = 1\n" + ROOMS, tick=60, rooms=rooms())
    flat.home_kw, flat.bodies["rooms"].temperature_c = lambda _: 12, 20.5
    logs = [flat.live_through(0.4)]
    flat.restart()
    logs.append(flat.live_through(0.4))
    flat.controller.reconfigure(flat.settings)
    logs.append(flat.live_through(0.4))
    assert 55 <= longest_minutes(np.concatenate([log["rooms_off"] for log in logs]), 60) <= 60
    assert not any("held_off" in log["warned"] for log in logs)


def test_a_hard_limit_holds_it_off_for_longer_and_a_warning_says_so():
    flat = Flat(HOURLY + NIGHT + ROOMS, tick=300, rooms=rooms())
    flat.controller.override(Override(MONDAY + 2 * HOUR, controlled_limit_kw=3), MONDAY)
    assert "held_off" not in flat.live_through(1)["warned"]
    log = flat.live_through(1)
    assert log["rooms_off"].all() and "held_off" in log["warned"]
    flat.live_through(3)
    assert flat.live_through(0.5)["warned"] == set()


def test_an_idle_heater_keeps_its_room_under_a_hard_limit():
    car = '[loads.car]\npower_kw = 11\nenergy_kwh = 99\nwindow = ["23:00", "05:00"]\n'
    home = Running(HOURLY + CHEAP_NIGHT + ROOMS + car + "[grid]\nimport_limit_kw = 10", grid=0.5, rooms_kw=0)
    home.plan()
    for _ in range(30):
        home.live["grid"] = 0.5 + home.command("car", 10).power_kw
    assert home.command("car").power_kw == approx(10 - 0.5 - 4, abs=0.11)
    assert home.command("rooms").mode == "on"
    assert home.controller.warnings(home.now) == []


def test_a_relay_that_does_not_open_is_reported():
    home = Running(HOURLY + CHEAP_NIGHT + ROOMS, grid=4.5, rooms_kw=4)
    home.controller.override(Override(MONDAY + HOUR, "rooms", "off"), MONDAY)
    for _ in range(10):
        home.command("rooms", 60)
    assert "not_following" in [each.code for each in home.controller.warnings(home.now)]


def test_an_output_that_could_leave_it_cold_is_named():
    def slips(keys, minutes=60):
        return Outputs(
            site(heater("rooms", 4, minutes) + f'output = {{ device = "d", {keys} }}')
        ).config_warnings

    assert slips('preset = "shelly"') == []
    assert "stays off if the agent dies" in slips('preset = "zigbee2mqtt"')[0]
    with pytest.raises(UserError, match="longer than max_off_minutes"):
        slips('preset = "shelly", min_interval_seconds = 1800', 20)


def test_savings_put_a_pauses_energy_back_and_a_dry_run_moves_it():
    load, paused, steady = site(ROOMS).assets["rooms"], np.array([2.0, 0, 4, 2]), np.full(4, 2.0)
    notes = {
        "need_kw": steady,
        "is_behind": np.array([0, 1, 0, 0]),
        "paused_share": np.array([0, 1, 0, np.nan]),
    }
    assert NeverPaused().replay(
        load, Measured(1, paused, steady, notes, steady, np.zeros(4, int))
    ).power_kw == approx(steady)
    assert NeverPaused().follow(
        load, Measured(1, steady, steady, notes, steady, np.zeros(4, int))
    ).power_kw == approx(paused)
