"""A room under hard limits, beside other assets, and the configs that are refused."""

import pytest

from edgeagent.assets import command_message
from edgeagent.control.requests import Override
from edgeagent.core.errors import UserError
from edgeagent.cycle.requirements import check_plannable
from tests.assets.room.house import room_config
from tests.control.world import inputs
from tests.plan.sites import HOUR, Running
from tests.support import site

LIMITED = inputs("grid") + "[grid]\nimport_limit_kw = 9\n"
CAR = '[loads.car]\npower_kw = 7\nmin_power_kw = 1.4\nenergy_kwh = 60\nwindow = ["00:00", "08:00"]\n'
TANK = (
    '[heat_stores.tank]\ntemperature_input = "tank_c"\npower_input = "meter"\nsource = "heat_pump"\n'
    "cop = [[0, 3]]\npower_kw = 6\nvolume_litres = 200\nmin_c = 45\nmax_c = 55\ndaily_draw_kwh = 5\n"
)


def running(keys="", more="", **live):
    made = Running(room_config(f"power_kw = 6\n{keys}", "heat_pump") + LIMITED + more, indoor=20.2, **live)
    made.plan()
    return made


def settled(home, asset, minutes=3, **live):
    return [home.command(asset, 10, **live) for _ in range(6 * minutes)][-1]


def test_its_draw_is_taken_as_given_and_the_car_gets_what_is_left():
    home = running(more=CAR, grid=5.5, meter=5.0)
    assert home.command("car").power_kw == pytest.approx(3.5, abs=0.1)
    assert home.command("house").setpoint_c == 20.2


def test_an_overload_holds_it_until_its_draw_would_fit_again_and_a_cold_room_is_warned_of():
    home = running(grid=10.0, meter=5.0)
    message = command_message(home.command("house"), home.settings.site.calendar, home.now)
    assert (message.mode, message.setpoint_c, message.offset_c, message.sg_ready) == (
        "set",
        16,
        -4.2,
        "dimmed",
    )
    assert settled(home, "house", 12, grid=5.0, meter=0.0, indoor=19.4).setpoint_c == 16
    (warning,) = [each for each in home.controller.warnings(home.now) if each.subject == "house"]
    assert warning.code == "room_uncomfortable" and "the import limit" in warning.message
    assert settled(home, "house", grid=3.9).setpoint_c == 20.2


@pytest.mark.parametrize("meter", [{"meter": 0.0}, {}], ids=["lying", "silent"])
def test_the_sites_meter_has_the_last_word(meter):
    home = running(grid=10.0, **meter)
    assert home.command("house").setpoint_c == 16
    assert settled(home, "house", 12, grid=1.0).setpoint_c == 20.2


def test_a_source_that_takes_a_power_limit_is_turned_down_and_keeps_its_set_point():
    command = running("takes_power_limit = true", grid=10.0, meter=5.0).command("house")
    assert (command.setpoint_c, command.power_limit_kw) == (20.2, 4.0)


def test_a_dimming_holds_it_only_if_it_draws_more():
    home = running(grid=3.5, meter=3.0)
    settled(home, "house", 1)
    home.controller.override(Override(home.now + HOUR, controlled_limit_kw=4.2), home.now)
    assert settled(home, "house").setpoint_c == 20.2
    assert home.command("house", 10, grid=5.5, meter=5.0).setpoint_c == 16


def test_a_tank_may_take_over_the_heat_pump_though_both_together_would_not_fit():
    home = running('shares_source_with = "tank"', inputs("tank_c") + TANK, grid=4.5, meter=4.0, tank_c=40.0)
    assert home.command("tank").mode == "on"
    assert settled(home, "tank", 5, grid=6.5, meter=6.0).mode == "on"


@pytest.mark.parametrize(
    "mode, keys, setpoint_c",
    [("on", "", 23), ("off", "", 16), ("on", 'mode = "cool"', 20), ("off", 'mode = "cool"', 27)],
)
def test_an_override_gives_the_far_end_of_the_band_or_the_idle_set_point(mode, keys, setpoint_c):
    home = running(keys, grid=1.0, meter=0.5)
    assert home.controller.override(Override(home.now + HOUR, "house", mode), home.now).accepted
    assert home.command("house").setpoint_c == setpoint_c
    assert home.plan().assets["house"].setpoint_c[0] == setpoint_c


def test_out_of_its_months_a_limit_dims_it_but_leaves_its_set_point():
    command = running('mode = "cool"\nmonths = [7]', grid=10.0, meter=5.0).command("house")
    assert (command.setpoint_c, command.sg_ready) == (20.2, "dimmed")


def test_a_hold_ends_even_if_the_draw_that_caused_it_never_fits():
    """A backup heater took 9 kW for a moment, and the home's 3.5 kW leave less than the rated 6."""
    home = running(grid=12.5, meter=9.0)
    assert home.command("house").setpoint_c == 16
    held = [home.command("house", 600, grid=3.5, meter=0.0).setpoint_c == 16 for _ in range(14)]
    assert all(held[:11]) and not held[-1]


def test_a_source_that_ignores_its_power_limit_gets_its_idle_set_point():
    home = running("takes_power_limit = true", grid=10.0, meter=5.0)
    assert settled(home, "house", 2).setpoint_c == 16


def test_a_coarse_register_cannot_hide_it_from_a_dimming():
    home = running(grid=6.0, meter=0.0)
    home.register_steps_kwh = {"meter": 0.1}
    home.controller.override(Override(home.now + HOUR, controlled_limit_kw=4.2), home.now)
    rates_kw = [36.0, 0, 0, 0, 0, 0] * 2  # 6 kW, in steps of 0.1 kWh that are sent every 10 s
    assert {home.command("house", 10, meter=kw).setpoint_c for kw in rates_kw} == {16}


def test_a_silent_sensor_does_not_lose_a_warmer_period():
    home = running("periods = [{ min_c = 22 }]", grid=1.0, meter=0.5)
    del home.live["indoor"]
    assert home.command("house").setpoint_c == 22


@pytest.mark.parametrize(
    "keys, message",
    [
        ("min_c = 24", r"rooms.house: min_c \(24\) must be below max_c \(23\)"),
        ("periods = [{ min_c = 23.5 }]", r"periods\[0\]: min_c \(23.5\) must be below max_c"),
        ("setpoint_c = 19", "setpoint_c must lie from min_c to max_c"),
        ("away_c = 21", "away_c must not be above any min_c"),
        ("peak_price_per_kw = 2", 'peak_price_per_kw needs source = "network"'),
        ('shares_source_with = "tnak"', 'there is no heat store "tnak"'),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(UserError, match=message):
        site(room_config(keys))


def test_a_room_needs_the_outdoor_temperature():
    config = room_config().replace(
        "inputs.temperature_forecast", 'inputs.other]\nrole = "store_temperature"\n#'
    )
    with pytest.raises(UserError, match=r"rooms\.house: needs the outdoor temperature.*temperature_forecast"):
        check_plannable(site(config))
