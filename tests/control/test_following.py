"""Devices that do not do as they are told, and sensors that lie."""

from dataclasses import replace

import pytest
from pytest import approx

from edgeagent.assets.device import NO_FAULTS, USUAL_FAULTS, Faults
from edgeagent.tools.simulate.meters import Meter
from edgeagent.tools.simulate.swings import Swings
from tests.control.test_in_the_world import CAR, EVENING, GRID, HOME, NIGHT, PEAK, limit
from tests.control.world import changes, inputs
from tests.plan.sites import HOUR, MONDAY, TANK, load

METERED_CAR = GRID + inputs("wallbox") + CAR + 'min_power_kw = 1.4\npower_input = "wallbox"\n'
DEAD = Faults(power_share=0)


def test_a_battery_that_does_nothing_is_reported_left_out_and_tried_again(make_world):
    world = make_world(HOME, MONDAY + 3.5 * HOUR, 15, {"home": DEAD})
    world.run(300)
    assert world.warnings() == {("not_following", "home")}
    assert (world.schedule["batteries"], world.commands["home"]["released"]) == ({}, True)
    assert changes(world.run(1500)["home mode"]) == 0
    world.site.devices["home"].faults = NO_FAULTS
    assert world.run(600)["home"][-1] == approx(5)
    assert world.warnings() == set()


def test_a_battery_that_ignores_its_commands_is_not_cleared_by_its_own_self_consumption(make_world):
    world = make_world(HOME, MONDAY + 4 * HOUR, 30, {"home": Faults(ignored_share=1)})
    world.run(300)
    for home_kw in (0.2, 2, 0.1):
        world.run(400, home_kw)
        assert world.warnings() == {("not_following", "home")}


def test_a_weak_battery_is_planned_with_what_it_does_until_it_recovers(make_world):
    world = make_world(HOME, MONDAY + 4 * HOUR, 15, {"home": Faults(power_share=0.4)})
    world.run(300)
    assert world.warnings() == {("not_following", "home")}
    assert max(world.schedule["batteries"]["home"]["power_kw"]) == approx(2)
    world.site.devices["home"].faults = NO_FAULTS
    world.run(60)
    assert world.warnings() == set()
    assert max(world.schedule["batteries"]["home"]["power_kw"]) == approx(5)


def test_a_battery_that_slows_down_near_full_is_not_reported(make_world):
    world = make_world(HOME + "max_soc_pct = 100\n", MONDAY + 4 * HOUR, 84, {"home": USUAL_FAULTS})
    world.ask("override", asset="home", mode="charge", until="2026-01-05T05:00:00+01:00")
    log = world.run(900)
    assert log["home"][-1] < 0.6 * log["home told"][-1]
    assert world.warnings() == {("override", "home")}


@pytest.mark.parametrize("slow", ["grid", "battery_power"])
@pytest.mark.slow
def test_a_battery_that_is_quicker_than_our_meters_is_not_reported(make_world, slow):
    world, swings = make_world(HOME, MONDAY + 8 * HOUR, 90, meters={slow: Meter(300)}), Swings(seed=3)
    for _ in range(24):
        world.run(600, lambda now: swings.step(now, 10, 1.5, 0)[0], tick=10)
        assert world.warnings() == set()


def test_a_car_that_takes_nothing_is_reported_and_charges_as_soon_as_it_can(make_world):
    world = make_world(PEAK + METERED_CAR, NIGHT, faults={"car": DEAD})
    world.run(300)
    assert world.warnings() == {("not_following", "car")}
    assert sum(world.schedule["loads"]["car"]["power_kw"][:20]) == 0
    assert set(world.run(1800)["car told"]) == {1.4}
    world.site.devices["car"].faults = NO_FAULTS
    assert world.run(200)["car"][-1] > 5
    assert world.warnings() == set()


def test_a_car_that_is_full_is_not_reported_and_is_planned_again_the_next_night(make_world):
    world = make_world(METERED_CAR, NIGHT)
    world.site.devices["car"].headroom_kwh = 2
    world.run(HOUR, tick=10)
    power_kw = world.schedule["loads"]["car"]["power_kw"]
    assert (sum(power_kw[:20]), sum(power_kw[20:120]) / 4) == approx((0, 30), abs=0.01)
    assert world.warnings() == set()


@pytest.mark.slow
def test_a_car_that_takes_a_third_still_gets_its_energy(make_world):
    """At 11 kW the four cheap hours would do. At 3.7 it has to go on to its deadline."""
    world = make_world(
        "step_minutes = 30\n" + METERED_CAR.replace("30", "20"),
        MONDAY + HOUR,
        faults={"car": Faults(power_share=3.7 / 11)},
    )
    log = world.run(6 * HOUR, tick=10)
    assert log["car"].sum() * 10 / HOUR == approx(20, abs=0.1)
    assert world.warnings() == {("not_following", "car")}


def test_a_relay_that_sticks_on_is_reported(make_world):
    pump = load("pump", 2, 30, '"02:00", "02:30"', 'interruptible = true\npower_input = "plug"')
    world = make_world(GRID + inputs("plug") + pump, NIGHT)
    world.run(1700, tick=10)
    assert world.warnings() == set()
    world.site.devices["pump"].power_kw = lambda now, *_: 2.0
    world.run(400, tick=10)
    assert world.warnings() == {("not_following", "pump")}


@pytest.mark.parametrize(
    ("profile", "faults", "warned"), [("2, 0, 2", NO_FAULTS, False), ("2, 2, 2", DEAD, True)]
)
def test_a_programme_is_reported_only_if_it_never_draws(make_world, profile, faults, warned):
    washer = (
        f'[loads.washer]\nprofile_kw = [{profile}]\nprofile_step_minutes = 10\nwindow = ["02:00", "02:30"]\n'
    )
    world = make_world(
        GRID + inputs("plug") + washer + 'power_input = "plug"\n', NIGHT - 10, faults={"washer": faults}
    )
    assert set(world.run(1500, tick=10)["washer mode"][1:]) == {"on"}
    assert (("not_following", "washer") in world.warnings()) == warned


def test_an_element_that_does_not_heat_is_left_to_its_thermostat(make_world):
    text = GRID + inputs("tank_c", "plug") + TANK + 'daily_draw_kwh = 30\npower_input = "plug"\n'
    world = make_world(text, MONDAY + 4 * HOUR, faults={"tank": DEAD})
    world.site.devices["tank"].temperature_c = 41
    world.run(300)
    assert (world.warnings(), world.commands["tank"]["mode"]) == ({("not_following", "tank")}, "release")


@pytest.mark.parametrize("repeats", [False, True], ids=["silent", "frozen"])
def test_a_charge_that_stands_still_while_power_flows_is_stale(make_world, repeats):
    """2 kW from 10 kWh, at 95 %, take 5 points in 14 minutes."""
    world = make_world(HOME, EVENING, 60)
    world.run(10, 2)
    meter = world.meters.meters.pop("battery_soc")
    for minute in range(16):
        assert (world.daemon.health()["inputs"]["battery_soc"]["state"] == "ok") == (minute < 15)
        if repeats:
            world.send("battery_soc", 60)
        world.run(60, 2)
    assert {("input_stale", "battery_soc"), ("no_soc", "home")} == world.warnings()
    assert world.commands["home"]["released"]
    world.meters.meters["battery_soc"] = meter
    world.run(30, 2)
    assert (world.warnings(), world.commands["home"]["released"]) == (set(), False)


@pytest.mark.slow
def test_the_charge_of_an_idle_battery_stays_fresh_through_its_standby(make_world):
    world = make_world("step_minutes = 60\n" + HOME, EVENING, 60)
    world.run(10)
    world.meters.meters.clear()
    for _ in range(200):  # 17 hours at 40 W are 7 points
        world.send("battery_power", -0.04)
        world.run(300, tick=300)
    assert world.daemon.health()["inputs"]["battery_soc"]["state"] == "ok"


@pytest.mark.parametrize(
    ("readings", "believed"), [([0], False), ([0, 100], False), ([0, 0], True), ([0, 1], True)]
)
def test_a_charge_that_cannot_be_true_needs_a_second_reading(make_world, readings, believed):
    world = make_world(HOME, EVENING, 70, {"home": replace(NO_FAULTS, whole_percents=True)})
    world.run(60)
    del world.meters.meters["battery_soc"]
    modes = set()
    for value in readings:
        world.send("battery_soc", value)
        modes |= set(world.run(30)["home mode"])
    assert ("charge" in modes) == believed


def test_a_tank_sensor_s_error_value_starts_no_heating(make_world):
    world = make_world(GRID + inputs("tank_c") + TANK + "daily_draw_kwh = 2\n", EVENING)
    world.run(60)
    world.send("tank_c", 0)
    assert set(world.run(60)["tank mode"]) == {"off"}


@pytest.mark.slow
def test_a_battery_that_stops_at_a_reserve_of_its_own_is_still_charged_at_night(make_world):
    world = make_world("step_minutes = 60\n" + HOME, MONDAY + 22 * HOUR, 21)
    device = world.site.devices["home"]
    device.config = device.config.model_copy(update={"min_soc_pct": 20})
    world.run(2 * HOUR, tick=30)
    assert world.warnings() == {("not_following", "home")}
    world.run(5 * HOUR, tick=30)
    assert device.soc_pct > 90
    world.run(600, tick=30)
    assert world.warnings() == set()


@pytest.mark.parametrize("late_seconds", [0, 900])
@pytest.mark.slow
def test_a_one_phase_car_on_a_three_phase_charger_gets_its_energy_under_a_demand_charge(
    make_world, late_seconds
):
    text = "step_minutes = 30\n" + PEAK + METERED_CAR.replace("30", "12")
    world = make_world(text, NIGHT, faults={"car": DEAD})
    world.run(late_seconds + 10, tick=10)
    world.site.devices["car"].faults = Faults(power_share=0.25)
    assert world.run(5 * HOUR, tick=10)["car"].sum() * 10 / HOUR == approx(12, abs=0.15)


@pytest.mark.slow
def test_a_car_that_slows_down_for_a_while_gets_its_energy_with_no_warning(make_world):
    world = make_world("step_minutes = 30\n" + PEAK + METERED_CAR, NIGHT)
    charged_kwh = 0
    for seconds, faults in ((600, NO_FAULTS), (600, Faults(power_share=0.25)), (5 * HOUR - 1200, NO_FAULTS)):
        world.site.devices["car"].faults = faults
        charged_kwh += world.run(seconds, tick=10)["car"].sum() * 10 / HOUR
        assert ("not_following", "car") not in world.warnings()
    assert charged_kwh == approx(30, abs=0.15)


@pytest.mark.parametrize(
    ("draws", "limit_kw"),
    [(lambda kw: 1.15 * kw, 9), (lambda kw: kw and max(kw, 4.14), 4)],
    ids=["more", "a floor"],
)
def test_a_car_that_draws_more_than_it_is_told_is_kept_within_the_limit(make_world, draws, limit_kw):
    world = make_world(METERED_CAR + limit(limit_kw), NIGHT)
    car = world.site.devices["car"]
    told = car.power_kw
    car.power_kw = lambda *given: draws(told(*given))
    assert (world.run(1500, tick=10)["grid"] > limit_kw + 0.05).sum() < 10


def test_a_heat_pump_may_take_minutes_to_start(make_world):
    pump = TANK + 'daily_draw_kwh = 30\npower_input = "plug"\nsource = "heat_pump"\ncop = [[0, 3]]\n'
    world = make_world(GRID + inputs("tank_c", "plug") + pump, MONDAY + 4 * HOUR, faults={"tank": DEAD})
    world.site.devices["tank"].temperature_c = 39
    assert set(world.run(480, tick=10)["tank mode"][2:]) == {"on"}
    assert ("not_following", "tank") not in world.warnings()


def test_a_released_load_may_do_as_it_likes(make_world):
    world = make_world(METERED_CAR, NIGHT)
    world.ask("override", asset="car", mode="release", until="2026-01-05T05:00:00+01:00")
    world.site.devices["car"].power_kw = lambda now, *_: 11.0
    world.run(400, tick=10)
    assert ("not_following", "car") not in world.warnings()


def test_a_power_that_wanders_brings_few_new_plans(make_world):
    world = make_world(METERED_CAR, NIGHT, meters={"wallbox": Meter(2)})
    world.site.devices["car"].power_kw = lambda now, *_: 2.0 + now % 6
    issued = set()
    for _ in range(300):
        world.run(2, tick=2)
        issued.add(world.daemon.agent.scheduler.latest.at)
    assert len(issued) < 10


def test_the_heater_of_an_empty_battery_does_not_make_its_charge_stale(make_world):
    world = make_world("step_minutes = 60\n" + HOME, MONDAY + 8 * HOUR, 10)
    del world.meters.meters["battery_power"]
    for _ in range(100):
        world.send("battery_power", 0.15)
        world.run(300, tick=300)
    assert world.daemon.health()["inputs"]["battery_soc"]["state"] == "ok"


def test_a_stale_charge_that_is_still_reported_is_tried_again_after_a_rest(make_world):
    world = make_world(HOME, EVENING, 60)
    del world.meters.meters["battery_soc"]
    states = []
    for home_kw in [2] * 18 + [0] * 35:
        world.send("battery_soc", 60)
        world.run(60, home_kw, tick=20)
        states.append(world.daemon.health()["inputs"]["battery_soc"]["state"])
    assert (states[20], states[40], states[-1]) == ("stale", "stale", "ok")
