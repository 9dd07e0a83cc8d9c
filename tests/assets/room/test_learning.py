"""A room is learnt from its history, and steered only once the fit has proved itself."""

import numpy as np
import pytest

from edgeagent.assets.room.building import Building, Drivers, response
from edgeagent.assets.room.source import fitted_pump
from edgeagent.core.series import Slots
from edgeagent.cycle.demand import demand
from edgeagent.cycle.schedule_message import schedule_message
from tests.assets.room.house import DEAR_EVENING, HOUR, Home, House, room_config
from tests.control.world import inputs
from tests.plan.sites import codes
from tests.support import site

ONE_BODY = Building(0.2, 50, 0.5, 0.01, 0.01, 0, 0.5, 0, 0, 0, 0, 0, 1, 0, 0)  # both lags are all but none


def test_a_building_of_one_body_cools_and_warms_as_newton_has_it():
    """10 kWh per degree and 0.2 kW per degree: after 50 hours, 1/e of the way is left."""
    found = response(ONE_BODY, np.array([20.0, 20, 0, 0]), np.ones(50), Drivers(*np.zeros((3, 50))))
    assert found.room_c(np.zeros(50))[-1] == pytest.approx(20 / np.e, abs=0.02)
    assert found.room_c(np.full(50, 6.0))[-1] == pytest.approx(30 - 10 / np.e, abs=0.02)
    assert found.left_share[0] == pytest.approx(np.exp(-49.5 / 50), abs=0.002)


def test_a_heat_pump_whose_cop_falls_with_its_output_is_found():
    """Its COP is 45 % of Carnot's, on water that is 2 degrees warmer for each kW."""
    rng, room = np.random.default_rng(0), site(room_config("power_kw = 4", "heat_pump")).assets["house"]
    heat_kw, lift_c = rng.uniform(1, 9, 500), rng.uniform(10, 30, 500)
    power_kw = heat_kw * (lift_c + 5 + 2 * heat_kw) / (0.45 * (298 + 2 * heat_kw))
    source = fitted_pump(room, power_kw, heat_kw, np.roll(heat_kw, 1), lift_c)
    assert source.power_kw(np.array([2.0, 8.0]), np.array([20.0, 20.0])) == pytest.approx(
        [0.427, 2.321], rel=0.03
    )


@pytest.mark.parametrize("walls_kwh_per_c", [4, 20])
def test_the_loss_and_the_capacity_are_learnt(walls_kwh_per_c):
    model = Home(house=House(walls_kwh_per_c=walls_kwh_per_c)).past(16).model
    assert model.is_proven and model.unseen_error_c < 0.2
    assert model.fit.building.loss_kw_per_c == pytest.approx(0.2, rel=0.1)
    assert model.fit.building.capacity_kwh_per_c == pytest.approx(walls_kwh_per_c + 2, rel=0.25)


def test_until_then_it_takes_small_steps_above_its_own_set_point_and_says_so():
    home = Home().past(2).run(30)
    assert {each.setpoint_c for each in home.log} == {20.2, 21.2}
    assert home.command.reason.startswith("Learning the building, with 3 of 14 days")
    part = schedule_message(home.schedule, home.settings.site.calendar).rooms["house"]
    assert (part.state, part.temperature_c) == ("learning", None)


def test_weeks_at_one_set_point_prove_nothing_and_undo_nothing():
    assert Home().past(20, raise_c=0).model.days == 0
    assert Home().past(16).past(25, raise_c=0).model.is_proven


def test_a_house_that_needs_no_heat_is_not_warmed_to_learn_it():
    home = Home(house=House(air_c=24), mean_outdoor_c=26).past(2, raise_c=0).run(14)
    assert {each.setpoint_c for each in home.log} == {20.2}


def test_a_thermostat_that_ignores_the_set_point_is_named_and_not_planned_with():
    home = Home()
    home.obeys = False
    home.past(16).step()
    assert ("room_not_steered", "house") in codes(home.schedule)
    assert "does not answer the set point" in home.command.reason


def test_a_sensor_that_wanders_by_itself_is_not_planned_with():
    home, noise = Home(), np.random.default_rng(0).normal(0, 1.5, 400)
    home.sensor = lambda now, air_c: 20 + np.interp(now / HOUR % 2000 / 5, range(400), noise)
    assert not home.past(16).model.is_proven


@pytest.mark.slow
def test_the_shift_is_what_a_twin_on_its_thermostat_shows_and_forecasts_do_not_learn_it():
    network = 'peak_input = "heat"\n' + DEAR_EVENING.replace("tariff.import", "rooms.house.tariff")
    home = Home(room_config(network, "network", tariff=inputs("heat"))).past(16).run(48)
    slots = Slots.before(home.now, 2, HOUR)
    metered = home.records.read("meter", slots)
    home.records.series["heat"] = metered
    real_kw, twin_kw, warmer_c = (
        np.array([value(each) for each in home.log]).reshape(-1, 6).mean(axis=1)
        for value in (lambda t: t.power_kw, lambda t: t.twin_kw, lambda t: t.air_c - t.twin_c)
    )
    home.records.write(home.models.rows(home.snapshot))
    learnt_kw = demand(home.settings, home.records, "heat", slots).values
    assert np.abs(real_kw - twin_kw).mean() > 1.5 and real_kw.min() < 0.5
    assert np.abs(learnt_kw - twin_kw).mean() < 0.4 and learnt_kw.min() > 1.5
    assert home.records.read("shifted:house:c", slots).values == pytest.approx(warmer_c, abs=0.4)
