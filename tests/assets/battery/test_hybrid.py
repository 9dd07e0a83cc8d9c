"""A 10 kWh battery and the PV behind one inverter of 5 kW."""

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.device import Faults
from edgeagent.core.errors import UserError
from edgeagent.core.records import CURTAILED_SERIES
from edgeagent.cycle.requirements import check_plannable
from tests.control.world import changes, inputs
from tests.plan.sites import HOUR, HOURLY, LOSSLESS, MONDAY, battery, problem, solved
from tests.support import site

both = pytest.mark.parametrize("sure", [True, False], ids=["certain", "banded"])
HYBRID = battery(LOSSLESS + "inverter_kw = 5\n", kw=8)
# Export earns more than stored energy saves, so only the sun above the limit is worth storing.
SELLING = "[tariff.import]\nprice = 0.2\n[tariff.export]\nprice = 0.199\n"
LIVE = (
    inputs("grid", "load", "pv", "battery_power", "battery_soc") + SELLING + HYBRID + "wear_per_kwh = 0.05\n"
)


@both
def test_it_stores_what_it_cannot_pass_and_sells_it_later(sure):
    text = HOURLY + HYBRID + "grid_export = true"
    made = problem(text, [0.5] * 4, 0, [8, 8, 0, 0], [0.1, 0.1, 0.3, 0.05], soc=0, sure=sure, end_soc_pct=0)
    schedule = solved(made)
    assert schedule.grid_kw == approx([-5, -5, -5, -1], abs=0.01)
    assert schedule.curtail_kw == approx(0, abs=0.01)


@both
def test_a_full_battery_loses_the_sun_above_the_limit(sure):
    schedule = solved(problem(HOURLY + HYBRID, [0.3], 1, 8, 0.1, soc=90, sure=sure))
    assert (schedule.assets["home"].power_kw[0], schedule.curtail_kw[0], schedule.grid_kw[0]) == approx(
        (1, 2, -4)
    )


@both
def test_it_keeps_room_for_the_sun_above_the_limit(sure):
    schedule = solved(problem(HOURLY + HYBRID, [0.3] * 4, 0, [4, 4, 9, 9], 0.1, soc=20, sure=sure))
    assert schedule.curtail_kw.sum() == approx(0, abs=0.01)


@both
def test_discharge_and_grid_charging_pass_through_the_same_limit(sure):
    schedule = solved(problem(HOURLY + HYBRID, [0.1, 0.5, 0.5], [0, 9, 9], [0, 3, 0], soc=0, sure=sure))
    assert schedule.assets["home"].power_kw[0] == approx(5)
    assert (schedule.grid_kw[1:] > 3.99).all()


@pytest.mark.parametrize("setpoint_only", [False, True])
@pytest.mark.slow
def test_control_finds_the_sun_that_the_meter_cannot_show(make_world, setpoint_only):
    faults = {"home": Faults(lag_seconds=5, setpoint_only=setpoint_only)}
    world = make_world(LIVE, MONDAY + 12 * HOUR, 30, faults)
    log = world.run(900, 0.5, 8)
    assert log["home"][-60:] == approx(np.full(60, 3.2), abs=0.25)
    cloudy = world.run(1800, 0.5, lambda now: 8 if now % 600 < 300 else 4)
    assert changes(cloudy["home mode"]) == 0
    assert world.warnings() == set()


def test_clipped_sun_is_not_learnt_as_a_dull_day(make_world):
    world = make_world(LIVE, MONDAY + 12 * HOUR, 100)
    world.run(60, 0.5, 8)
    assert world.daemon.agent.controller.drain(world.now + 60)[-1].series == CURTAILED_SERIES


def test_keys_that_do_not_fit_are_refused():
    with pytest.raises(UserError, match=r"batteries\.home\.inverter_kw and batteries\.shed\.inverter_kw"):
        site(HYBRID + battery("inverter_kw = 3", "shed"))
    with pytest.raises(UserError, match="inverter_kw: needs an input with the role pv"):
        check_plannable(site(inputs("load", "battery_soc") + SELLING + HYBRID))
