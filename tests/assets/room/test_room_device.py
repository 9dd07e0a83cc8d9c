"""The simulated building keeps its set point, and answers as a building does."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.device import Conditions
from edgeagent.assets.network_peak import NetworkPeak
from edgeagent.assets.room.device import AVERAGE, HEAVY, LIGHT
from edgeagent.assets.room.types import RoomOutlook
from edgeagent.core.series import DAY, HOUR
from edgeagent.tools.simulate.site import SimulatedSite
from tests.support import site

INPUTS = """
[inputs]
indoor = { topic = "in", role = "room_temperature", unit = "degC" }
heating = { topic = "hp", role = "submeter", unit = "kW" }
heat = { topic = "heat", unit = "kW" }
tank = { topic = "tank", role = "store_temperature", unit = "degC" }
[rooms.house]
temperature_input = "indoor"
power_input = "heating"
power_kw = 4
min_c = 20
max_c = 24
setpoint_c = 21
"""
TANK = """shares_source_with = "water"
[heat_stores.water]
source = "heat_pump"
temperature_input = "tank"
power_input = "heating"
volume_litres = 200
power_kw = 4
min_c = 45
max_c = 55
cop = [[0, 3]]
daily_draw_kwh = 5
"""


def house(keys="", construction=AVERAGE):
    found = SimulatedSite(site(INPUTS + keys), 50, {})
    found.devices["house"].construction = construction
    return found


def weather(outdoor_c, other_heat_kw=0.0):
    blank = RoomOutlook(**dict.fromkeys(RoomOutlook.__dataclass_fields__))
    peak = NetworkPeak(0, np.array([other_heat_kw]), 0, 0)
    outlook = replace(blank, outdoor_c=np.array([outdoor_c]), sun_kw_m2=np.zeros(1), network_peak=peak)
    return Conditions(0, 0, {"house": outlook})


def readings(simulated, seconds, conditions, **command):
    """Each input's values, at steps of a quarter of an hour."""
    if command:
        simulated.hear("room/house/command", command, 0)
    rows = [simulated.readings(simulated.run(now, 900, conditions)) for now in range(0, seconds, 900)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("construction", [LIGHT, AVERAGE, HEAVY])
@pytest.mark.parametrize(("keys", "outdoor_c"), [('source = "element"', -5), ("", 3), ('mode = "cool"', 30)])
def test_its_thermostat_holds_the_set_point(keys, outdoor_c, construction):
    seen = readings(house(keys, construction), 3 * DAY, weather(outdoor_c))
    assert np.abs(seen["indoor"] - 21).max() <= 0.3
    assert 0.2 < seen["heating"].mean() < 3


def test_its_heat_is_the_loss_less_the_gains():
    """4 kW hold 40 degrees, so 26 degrees less 2.5 of gains take 2.35 kW."""
    assert readings(house('source = "element"'), 4 * DAY, weather(-5))["heating"].mean() == approx(2.35, 0.02)


def test_a_light_house_cools_faster_than_a_heavy_one():
    light, heavy = (readings(house("", c), 8 * HOUR, weather(0), setpoint_c=10) for c in (LIGHT, HEAVY))
    assert light["heating"].max() == 0
    assert light["indoor"][-1] < heavy["indoor"][-1] - 1.5 < 19


def test_a_heat_pump_is_less_efficient_in_the_cold_and_at_a_higher_output():
    def cop(outdoor_c, setpoint_c):
        seen = readings(house('heat_input = "heat"'), 4 * HOUR, weather(outdoor_c), setpoint_c=setpoint_c)
        return seen["heat"].sum() / seen["heating"].sum()

    assert 5 > cop(7, 21) > cop(7, 23) > cop(-10, 21) > 2


@pytest.mark.parametrize(("takes", "most_kw"), [("true", 1.5), ("false", 4)])
def test_only_some_take_a_power_limit(takes, most_kw):
    simulated = house(f'source = "element"\ntakes_power_limit = {takes}')
    assert readings(simulated, HOUR, weather(-10), setpoint_c=24, power_limit_kw=1.5)["heating"][0] == most_kw


def test_a_networks_meter_has_the_hot_water_too():
    simulated = house('source = "network"\npeak_input = "heat"\ntariff = { price = 0.1 }')
    seen = readings(simulated, HOUR, weather(0, other_heat_kw=0.7))
    assert seen["heat"] - seen["heating"] == approx(0.7)


def test_a_tank_takes_the_shared_heat_pump_until_it_is_full():
    simulated = house(TANK)
    flows = [simulated.run(now, 60, Conditions(0)).asset_kw for now in range(0, HOUR, 60)]
    assert flows[0] == {"water": 4, "house": 0}
    assert flows[-1]["house"] > 1
