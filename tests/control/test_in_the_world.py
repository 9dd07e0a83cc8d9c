"""The balance, the import budget and the month's peak, with late meters and imperfect devices."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets import make_controller
from edgeagent.assets.device import USUAL_FAULTS, Faults
from edgeagent.core.series import DAY
from edgeagent.tools.simulate.meters import Meter
from edgeagent.tools.simulate.swings import Swings
from tests.control.world import changes, inputs, quarter_hours
from tests.plan.sites import CHEAP_NIGHT, HOUR, MONDAY, TANK, battery, load

GRID = inputs("grid") + CHEAP_NIGHT
HOME = inputs("battery_power", "battery_soc") + GRID + battery()
CAR = '[loads.car]\nenergy_kwh = 30\npower_kw = 11\nwindow = ["20:00", "07:00"]\n'
THREE_PHASES = 'output = { preset = "evcc_loadpoint", phases = 3 }\n'
PEAK = "[tariff]\npeak_price_per_kw = 50\npeak_min_kw = 3\n"
BY_SETPOINT = {"home": Faults(lag_seconds=5, setpoint_only=True)}
EVENING, NIGHT = MONDAY + 18 * HOUR, MONDAY + 2 * HOUR


def limit(kw):
    return f"[grid]\nimport_limit_kw = {kw}\n"


@pytest.mark.parametrize(
    ("grid", "battery_meter"),
    [
        (Meter(60), Meter(10)),
        (Meter(1), Meter(300)),
        (Meter(300), Meter(1)),
        (Meter(10, delay_seconds=6), Meter(1)),
        (Meter(1), Meter(5, delay_seconds=15)),
    ],
)
@pytest.mark.parametrize("lag_seconds", [1, 25])
@pytest.mark.slow
def test_the_set_point_goes_to_each_new_load_without_overshoot(make_world, grid, battery_meter, lag_seconds):
    faults = {"home": Faults(lag_seconds, setpoint_only=True)}
    world = make_world(HOME, EVENING, 80, faults, {"grid": grid, "battery_power": battery_meter})
    world.run(700, 0.8, tick=2)
    for before_kw, home_kw in ((0.8, 3.0), (3.0, 0.4)):
        told_kw = -world.run(700, home_kw, tick=2)["home told"]
        assert told_kw[-20:] == approx(home_kw, abs=0.06)
        assert np.abs(np.diff(np.r_[before_kw, told_kw])).sum() == approx(abs(home_kw - before_kw), abs=0.12)


def test_the_set_point_settles_behind_an_energy_counter(make_world):
    world = make_world(
        HOME.replace('"grid"\nunit = "kW"', '"counter"\nunit = "kWh"'), EVENING, 80, BY_SETPOINT
    )
    total_kwh, told_kw = 1000.0, []
    for _ in range(20):  # it counts import only, and reports once a minute
        world.send("counter", round(total_kwh, 4))
        log = world.run(60, 2.0)
        total_kwh += log["grid"].clip(0).mean() / 60
        told_kw += log["home told"].tolist()
    assert told_kw[-60:] == approx([-2] * 60, abs=0.1)
    assert min(told_kw) > -2.15


def test_a_released_battery_that_takes_a_set_point_covers_the_home_until_the_agent_stops(make_world):
    world = make_world(HOME, EVENING, 80, BY_SETPOINT)
    del world.meters.meters["battery_soc"]
    assert world.run(120, 0.8)["grid"][-10:] == approx(0, abs=0.01)
    assert (world.commands["home"]["released"], world.commands["home"]["mode"]) == (True, "self_consume")
    world.daemon.agent.stop()
    last = json.loads(dict(world.daemon.published())["battery/home/command"])
    assert (last["released"], last["setpoint_kw"]) == (True, 0)


def test_charging_gives_way_at_the_next_reading_and_comes_back_after_a_wait(make_world):
    world = make_world(HOME + limit(9), MONDAY + 4 * HOUR, 15)
    assert world.run(120, tick=10)["home"][-1] == approx(5)
    assert (world.run(120, 7, tick=10)["grid"] > 9.01).sum() == 1
    charge_kw = world.run(120, tick=10)["home"]
    assert (charge_kw[3], charge_kw[-1]) == approx((2, 5), abs=0.06)


@pytest.mark.slow
def test_assets_give_way_in_their_order(make_world):
    """Each wants to run in this last cheap hour: 5 + 3 + 2 + 4 kW, beside the home, under a limit of 15."""
    text = HOME + limit(15) + inputs("tank_c") + TANK + "daily_draw_kwh = 30\n"
    text += '[loads.car]\nenergy_kwh = 3\npower_kw = 3\nmin_power_kw = 1\nwindow = ["04:00", "05:00"]\n'
    world = make_world(
        text + load("pump", 2, 60, '"04:00", "05:00"', "interruptible = true"), MONDAY + 4 * HOUR - 10, 30
    )
    world.run(100)
    for home_kw, expected_kw in [
        (0.5, [5, 3, 2, 4]),
        (4, [2, 3, 2, 4]),
        (9, [-3, 3, 2, 4]),
        (12, [-5, 2, 2, 4]),
        (14, [-5, 0, 2, 4]),
        (16, [-5, 0, 0, 4]),
        (19, [-4, 0, 0, 0]),
    ]:
        log = world.run(100, home_kw)
        assert [log[name][-1] for name in ("home", "car", "pump", "tank")] == approx(expected_kw, abs=0.21), (
            home_kw
        )
        assert log["grid"][-1] < 15.01


@pytest.mark.parametrize("battery_meter", [Meter(10), Meter(300)])
def test_the_car_gives_way_when_the_battery_gives_nothing(make_world, battery_meter):
    world = make_world(
        HOME + CAR + limit(6), NIGHT, 80, {"home": Faults(power_share=0)}, {"battery_power": battery_meter}
    )
    world.run(300, tick=10)
    log = world.run(900, 5, tick=10)
    assert (log["grid"] > 6.1).sum() <= 2
    assert log["car"][-1] == approx(1, abs=0.25)


def test_a_three_phase_car_is_told_whole_amperes_from_six_up_or_nothing(make_world):
    world = make_world(GRID + CAR + THREE_PHASES + limit(6), NIGHT)
    assert world.run(200)["car told"][-1] == approx(7 * 0.69)  # 8 A would be 5.52 kW, with 5.5 left
    assert world.run(100, 1.5)["car told"][-1] == approx(6 * 0.69)
    assert set(world.run(600, 3)["car told"][2:]) == {0}
    assert min(kw for kw in world.schedule["loads"]["car"]["power_kw"] if kw > 3) >= 4.14
    currents = (payload for topic, payload in world.published if topic.endswith("maxCurrent/set"))
    assert [amperes for amperes, _ in groupby(currents)][-2:] == ["7", "6"]


def test_the_rest_of_a_quarter_hour_makes_up_for_four_minutes_at_9_kw(make_world):
    text = PEAK + HOME.replace("discharge_kw = 5", "discharge_kw = 3")
    world = make_world(text, MONDAY + 3.75 * HOUR, 30)
    log = world.run(1800, lambda now: 9 if 0 <= now - MONDAY - 4 * HOUR < 240 else 0.5, tick=10)
    assert ((quarter_hours(log) > 2.6) & (quarter_hours(log) < 3)).all()


@pytest.mark.slow
def test_the_level_holds_through_two_nights_of_kettles(make_world):
    """26 kWh in 11 hours need 2.4 kW beside the home's 0.5. With no control, the car alone would make 11."""
    car = CAR.replace("30", "26") + 'min_power_kw = 1.4\npower_input = "wallbox"\n'
    text = PEAK + GRID + inputs("wallbox") + car
    world = make_world(text, MONDAY + 20 * HOUR, faults={"car": USUAL_FAULTS}, meters={"wallbox": Meter(30)})
    swings = Swings(seed=1)
    log = world.run(1.5 * DAY, lambda now: swings.step(now, 10, 0.5, 0)[0], tick=10)
    assert quarter_hours(log).max() < 3.8
    assert log["car"].sum() * 10 / HOUR == approx(2 * 26, abs=0.4)
    assert changes(log["car mode"]) < 30
    assert world.warnings() == set()


@pytest.mark.slow
def test_an_hourly_mean_is_kept_around_a_high_quarter_and_an_oven(make_world):
    """Only each hour's first quarter is cheap. The oven of the second hour leaves the car less of it."""
    cheap = ", ".join(f'{{ from = "0{hour}:00", to = "0{hour}:15", price = 0.1 }}' for hour in range(1, 7))
    tariff = f"{PEAK}peak_minutes = 60\n[tariff.import]\nprice = 0.4\nperiods = [{cheap}]\n"
    car = CAR.replace("30", "9").replace('"20:00"', '"02:00"')
    log = make_world(tariff + inputs("grid") + car, NIGHT - 60).run(
        5 * HOUR + 60, lambda now: 2.2 if 0 <= now - NIGHT - HOUR + 300 < HOUR else 0.5, tick=10
    )
    assert quarter_hours(log, HOUR).max() < 3
    assert quarter_hours(log).max() > 7
    assert log["car"].sum() * 10 / HOUR == approx(9, abs=0.1)
    assert log["car"][(log["at"] - 1) % HOUR < 900].sum() > 0.85 * log["car"].sum()


@pytest.mark.slow
def test_the_peak_is_defended_only_in_its_periods(make_world):
    text = PEAK + 'peak_periods = [{ from = "06:00", to = "02:00" }]\n' + GRID
    car = CAR.replace("30", "12").replace('"20:00", "07:00"', '"01:00", "03:00"')
    log = make_world(text + car, NIGHT - HOUR).run(2 * HOUR, tick=10)
    assert quarter_hours(log)[:4].max() < 3
    assert quarter_hours(log)[4:].max() > 10
    assert log["car"].sum() * 10 / HOUR == approx(12, abs=0.1)


@pytest.mark.slow
def test_a_fee_band_is_kept_beside_kettles(make_world):
    bands = "[tariff]\npeak_minutes = 60\npeak_count = 3\npeak_steps = [[2, 12], [5, 20], [10, 200]]\n"
    world = make_world(bands + GRID + CAR + "min_power_kw = 1.4\n", MONDAY + 20 * HOUR)
    swings = Swings(seed=2)
    log = world.run(11 * HOUR, lambda now: swings.step(now, 10, 0.5, 0)[0], tick=10)
    assert 4 < quarter_hours(log, HOUR).max() < 5
    assert log["car"].sum() * 10 / HOUR == approx(30, abs=0.3)


def test_a_job_at_stake_outranks_the_peak_but_not_the_connection(make_world):
    car = CAR.replace("30", "1").replace('"20:00", "07:00"', '"02:00", "02:15"')
    world = make_world(PEAK + GRID + car + limit(12), NIGHT)
    log = world.run(900, 6)
    assert log["car"].sum() * 5 / HOUR == approx(1, abs=0.1)
    assert log["grid"][3:].max() < 12.01


@pytest.mark.parametrize(("more", "charge_kw"), [("", 5), (limit(7), 4)])
def test_an_override_outranks_the_peak_but_not_the_connection(make_world, more, charge_kw):
    world = make_world(PEAK + HOME + more, EVENING, 30, past=3)
    world.run(60, 3)
    assert world.ask("override", asset="home", mode="charge", until="2026-01-05T19:00:00+01:00")["accepted"]
    assert world.run(300, 3)["home"][-1] == approx(charge_kw, abs=0.06)
    assert world.schedule["batteries"]["home"]["power_kw"][1] == approx(charge_kw, abs=0.06)


def test_the_interval_s_energy_outlives_a_restart(make_world):
    world = make_world(PEAK + GRID + CAR.replace("30", "12"), NIGHT)
    world.run(300, 8)  # 40 of the quarter hour's 45 kW-minutes
    agent = world.daemon.agent
    agent.controller = make_controller(world.settings, json.loads(json.dumps(agent.controller.state())))
    agent.scheduler.want_cycle()
    assert world.run(590)["car"].mean() < 1


def test_a_victron_is_told_grid_power_while_the_pv_inverter_sleeps(make_world):
    text = (
        inputs("load", "pv", "battery_soc")
        + CHEAP_NIGHT
        + battery('output = { preset = "victron", device = "c" }')
    )
    world = make_world(text, MONDAY + 4 * HOUR, 15)
    del world.meters.meters["pv"]
    world.run(60)
    assert json.loads(world.published[-1][1]) == {"value": 5500}


@pytest.mark.slow
def test_a_day_with_every_fault_stays_in_self_consumption_and_raises_no_warning(make_world):
    faults = {"home": replace(USUAL_FAULTS, setpoint_only=True)}
    text = "step_minutes = 60\n" + HOME.replace(CHEAP_NIGHT, "[tariff.import]\nprice = 0.3\n") + inputs("pv")
    world = make_world(
        text, MONDAY + 9 * HOUR, 40, faults, {"grid": Meter(20, 3, 0.02), "battery_power": Meter(60)}
    )
    swings, seen = Swings(seed=2), set()
    for hour in range(16):
        sun_kw = 3.0 if hour < 6 else 0.0
        log = world.run(HOUR, lambda now: swings.step(now, 10, 0.5, 0)[0], sun_kw, tick=10)
        seen |= world.warnings()
    assert abs(log["grid"].mean()) < 0.1
    assert seen == set()
