"""A learnt room in closed loop, beside a twin that is left to its thermostat."""

import random
import sys
from itertools import pairwise

import numpy as np
import pytest

from edgeagent.assets.room.outlook import MISFIT
from edgeagent.control.requests import Override
from tests.assets.room.house import DAY, DEAR_EVENING, HOUR, Home, House, room_config
from tests.plan.sites import codes

pytestmark = pytest.mark.slow
COOLING = 'mode = "cool"\nmin_c = 22\nmax_c = 25\nsetpoint_c = 24.8\npower_kw = 4'


def evening_share(home, key):
    return sum(getattr(t, key) for t in home.log if 17 <= t.hour < 21) / sum(
        getattr(t, key) for t in home.log
    )


def bill(home, key):
    return sum(getattr(t, key) * (0.6 if 17 <= t.hour < 21 else 0.15) for t in home.log)


def test_it_heats_ahead_of_a_dear_evening_within_its_band_and_writes_seldom():
    home = Home().past(16).run(48)
    assert evening_share(home, "power_kw") < 0.5 * evening_share(home, "twin_kw")
    assert bill(home, "power_kw") < 0.85 * bill(home, "twin_kw")
    assert all(19.8 <= t.setpoint_c <= 23 and 19.8 < t.air_c < 23.3 for t in home.log)
    assert np.count_nonzero(np.diff([t.setpoint_c for t in home.log])) <= 48


def test_an_hours_set_point_outlasts_a_late_plan_but_not_its_hour():
    home = Home().past(16).run(15)
    decided_c = home.controller.step(home.snapshot, home.now)[0].setpoint_c
    home.now += HOUR / 2
    assert home.now > home.schedule.valid_until and decided_c > 21
    assert home.controller.step(home.snapshot, home.now)[0].setpoint_c == decided_c
    home.now += HOUR / 2
    assert home.controller.step(home.snapshot, home.now)[0].mode == "release"


def test_max_lead_c_keeps_the_set_point_near_the_room():
    home = Home(room_config("max_lead_c = 0.5")).past(16).run(18)
    leads_c = [
        after.setpoint_c - before.air_c for before, after in pairwise(home.log) if after.setpoint_c > 20.2
    ]
    assert 0.4 < max(leads_c) < 0.6 and max(t.setpoint_c for t in home.log) > 21


def test_cooling_is_the_same_with_the_sign_turned():
    house = House(sign=-1, air_c=24.8, cop=4, loss_kw_per_c=0.4)
    home = Home(room_config(COOLING, "heat_pump"), house, mean_outdoor_c=34).past(16).run(48)
    assert evening_share(home, "power_kw") < 0.5 * evening_share(home, "twin_kw")
    assert all(22 <= t.setpoint_c <= 25.2 and t.air_c < 25.3 for t in home.log)


def test_a_period_has_its_own_band_and_the_room_is_warm_when_it_begins():
    night, evening = 'from = "23:00", to = "06:00"', 'from = "18:00", to = "22:00"'
    periods = f"periods = [{{ {night}, min_c = 17 }}, {{ {evening}, min_c = 21.5 }}]"
    home = (
        Home(room_config(periods, tariff="[tariff.import]\nprice = 0.2\n"), House(walls_kwh_per_c=3))
        .past(16)
        .run(48)
    )
    assert min(t.air_c for t in home.log) < 19.3
    assert min(t.air_c for t in home.log if 6 <= t.hour < 23) > 19.7
    assert min(t.air_c for t in home.log if 18 <= t.hour < 22) > 21.2


def test_while_nobody_is_home_it_keeps_away_c_and_it_is_warm_for_the_return():
    home = Home(room_config("away_c = 15"), House(walls_kwh_per_c=4)).past(16)
    assert home.controller.override(Override(home.now + 60 * HOUR, away=True), home.now).accepted
    home.run(60)
    assert 14.7 < min(t.air_c for t in home.log) < 16 and home.house.air_c > 19.7
    assert not [each for each in home.schedule.warnings if each.subject == "house"]


def test_it_is_warmed_ahead_of_an_announced_dimming():
    home = Home(room_config(tariff="[tariff.import]\nprice = 0.2\n")).past(16)
    dimming = Override(home.now + 15 * HOUR, controlled_limit_kw=0, start=home.now + 12 * HOUR)
    assert home.controller.override(dimming, home.now).accepted
    home.run(16)
    assert max(t.power_kw for t in home.log if 12 <= t.hour < 15) < 0.1 or home.log[72].air_c > 20.8
    assert min(t.air_c for t in home.log) > 19.7


def test_a_networks_peak_is_cut_by_heating_ahead_of_the_cold_night():
    network = "tariff = { price = 0.1 }\npeak_price_per_kw = 5"
    home = Home(room_config(network, "network", tariff=""), House(walls_kwh_per_c=20)).past(27).run(72)
    real_kw, twin_kw = (
        np.array([getattr(t, key) for t in home.log]).reshape(-1, 6).mean(axis=1)
        for key in ("power_kw", "twin_kw")
    )
    assert real_kw.max() < 0.95 * twin_kw.max() and min(t.air_c for t in home.log) > 19.8


def test_it_is_not_overheated_to_spare_the_first_hours_of_the_next_month():
    network = "tariff = { price = 0.1 }\npeak_price_per_kw = 5"
    home = Home(room_config(network, "network", tariff="")).past(25 + 4 / 24)
    home.step()
    assert home.schedule.problem.months[1].sum() == 4
    assert home.schedule.assets["house"].temperature_c.max() < 20.5


def test_a_silent_sensor_and_an_open_window_end_at_the_thermostats_own_set_point():
    home = Home().past(16).run(15.5)
    assert home.command.setpoint_c > 21
    home.sensor = lambda now, air_c: None
    assert (home.step().mode, home.command.setpoint_c, home.command.reason) == (
        "release",
        20.2,
        "No fresh temperature",
    )
    home.sensor = lambda now, air_c: air_c
    assert home.step().mode == "on"
    home.sensor = lambda now, air_c: air_c - 1.5
    assert home.step().mode == "release" and "open window" in home.command.reason


@pytest.mark.parametrize("lie, hours", [(lambda c: 19.0, 24), (lambda c: c - 2.6, 60)], ids=["stuck", "low"])
def test_a_lying_sensor_is_found_out_by_the_heat_that_it_does_not_show(lie, hours):
    home = Home().past(16)
    home.sensor = lambda now, air_c: lie(air_c)
    home.run(hours)
    assert ("room_not_steered", "house") in codes(home.schedule)
    assert (home.command.setpoint_c, home.command.reason) == (20.2, MISFIT)


def drawn_home(seed):
    """Any house, source and tariff. Its sensor lies or falls silent, while it is learnt or afterwards."""
    chance = random.Random(seed)
    sign, own_c = chance.choice([1, 1, 1, -1]), chance.choice([0, 0.2, 0.4])
    source = chance.choice(["element", "heat_pump", "network"][sign < 0 :])
    house = House(
        loss_kw_per_c=chance.uniform(0.1, 0.35),
        walls_kwh_per_c=chance.uniform(2, 25),
        floor_kwh_per_c=chance.uniform(0.3, 3),
        gain_kw_per_c=chance.uniform(1.5, 5),
        cop=3 if source == "heat_pump" else 1,
        sign=sign,
        air_c=20 + own_c if sign > 0 else 25 - own_c,
    )
    keys = f"setpoint_c = {house.air_c}\npower_kw = {12 / house.cop}\n"
    keys += f"setpoint_step_c = {chance.choice([0.1, 0.5])}\n"
    keys += 'mode = "cool"\nmin_c = 22\nmax_c = 25\n' * (sign < 0)
    tariff = chance.choice(
        [DEAR_EVENING, DEAR_EVENING.replace("0.6", "-0.1"), "[tariff.import]\nprice = 0.2\n"]
    )
    if source == "network":
        keys += f"tariff = {{ price = 0.1 }}\npeak_price_per_kw = {chance.choice([0, 5])}"
    home = Home(room_config(keys, source, tariff), house, chance.uniform(-3, 12) if sign > 0 else 32, seed)
    days = chance.choice([3, 16, 16, 16])
    start = home.now + DAY * chance.choice([chance.uniform(0, days), days + chance.random()])
    end = start + HOUR * chance.choice([2, 12, 200])
    lie = chance.choice(
        [lambda c: c, lambda c: None, lambda c: c + 2, lambda c: c - 2, lambda c: 21.0, lambda c: 85.0]
    )
    home.sensor = lambda now, air_c: lie(air_c) if start <= now < end else air_c
    return home.past(days)


def worst_c(seed):
    """By how much the drawn house is at worst less comfortable than under its thermostat."""
    home = drawn_home(seed).run(36)
    room = home.room
    assert all(room.sign * (t.setpoint_c - room.setpoint_c) > -0.5 for t in home.log)
    return min(room.sign * t.twin_c for t in home.log) - min(room.sign * t.air_c for t in home.log)


@pytest.mark.parametrize("seed", range(4))
def test_no_drawn_house_is_half_a_degree_colder_than_under_its_thermostat(seed):
    assert worst_c(seed) <= 0.5


if __name__ == "__main__":  # python -m tests.assets.room.test_steering COUNT
    found = {seed: worst_c(seed) for seed in range(int(sys.argv[1]))}
    print(
        {seed: round(each, 2) for seed, each in found.items() if each > 0.5},
        f"worst {max(found.values()):.2f}",
    )
