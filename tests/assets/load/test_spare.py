"""Loads and cars with `worth_per_kwh`."""

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.device import USUAL_FAULTS
from edgeagent.core.series import Series
from tests.control.world import changes, inputs, opened
from tests.plan.sites import HOUR, HOURLY, LOSSLESS, MONDAY, battery, problem, saving, solved

TARIFF = "[tariff.import]\nprice = 0.3\n[tariff.export]\nprice = 0.05\n"
HEATER = "[loads.heater]\npower_kw = 2\nworth_per_kwh = 0.1\n"
CAR = "[loads.car]\npower_kw = 7\nmin_power_kw = 1.4\nenergy_kwh = 40\nworth_per_kwh = 0.15\n"
CAR += 'power_input = "wallbox"\n'
METERS = TARIFF + inputs("grid", "pv", "wallbox")
WITH_BATTERY = METERS + battery() + inputs("battery_soc", "battery_power")
NOON = MONDAY + 12 * HOUR
FAULTS = {"car": USUAL_FAULTS, "home": USUAL_FAULTS}


@pytest.mark.parametrize("sure", [True, False])
def test_it_takes_what_costs_less_than_its_worth(sure):
    """Cheap import; dear import; enough sun; too little sun; and sun that sells for more."""
    buy, sell, pv_kw = [0.08, 0.3, 0.3, 0.3, 0.3], [0, 0, 0.05, 0.05, 0.2], [0, 0, 3, 1, 3]
    schedule = solved(problem(HOURLY + HEATER, buy, pv_kw=pv_kw, sell=sell, sure=sure))
    assert schedule.assets["heater"].power_kw == approx([2, 0, 2, 0, 0])
    assert saving(schedule) == approx(2 * 0.02 + 2 * 0.05)


@pytest.mark.parametrize(("evening_price", "heater_kw"), [(0.3, 0), (0.08, 2)])
def test_the_sun_goes_where_a_kwh_is_worth_more(evening_price, heater_kw):
    text = HOURLY + HEATER + battery(LOSSLESS)
    made = problem(text, [0.3, evening_price], [0, 2], [2, 0], sell=0.05, soc=0, end_soc_pct=0)
    assert solved(made).assets["heater"].power_kw[0] == approx(heater_kw)


def test_a_full_battery_is_not_emptied_into_it():
    text = HOURLY + HEATER + HEATER.replace("heater", "pump") + battery(LOSSLESS)
    schedule = solved(problem(text, [0.3, 0.3], pv_kw=[2, 0], soc=100, end_soc_pct=0))
    assert schedule.assets["home"].power_kw == approx([0, 0])


def test_a_job_and_spare_sun_share_the_load_s_power():
    text = HOURLY + HEATER + 'duration_minutes = 60\ninterruptible = true\nwindow = ["00:00", "03:00"]\n'
    assert solved(problem(text, [0.3] * 3, pv_kw=[9, 9, 0])).assets["heater"].power_kw == approx([2, 2, 0])


def cloudy(now):
    """4 kW, with a cloud of one minute in every ten."""
    return 0.6 if (now - NOON) % 600 > 540 else 4.0


def test_a_car_follows_the_live_surplus_and_rides_out_clouds(tmp_path):
    with opened(tmp_path, METERS + CAR, NOON, faults=FAULTS) as world:
        log = world.run(HOUR, sun_kw=cloudy, tick=10)
        assert changes(log["car mode"][3:]) == 1
        assert log["car"].mean() > 0.75 * 3.15  # the mean surplus
        assert log["grid"].clip(0).mean() < 0.08 * log["car"].mean()
        assert world.run(300, sun_kw=0.6, tick=10)["car"][-6:].max() == 0
        assert not world.warnings() & {("not_following", "car")}


def test_it_does_not_drain_the_battery(tmp_path):
    with opened(tmp_path, WITH_BATTERY + CAR, NOON, 95, FAULTS) as world:
        assert world.run(600, sun_kw=4, tick=10)["car"][-1] == approx(3.5, abs=0.2)
        log = world.run(1800, sun_kw=0.5, tick=10)
        assert -log["home"].sum() / 360 < 0.1


def test_a_battery_that_the_evening_needs_is_first(tmp_path):
    with opened(tmp_path, WITH_BATTERY + CAR, NOON, 20, FAULTS) as world:
        log = world.run(600, sun_kw=7.5, tick=10)
        assert (log["home"][-1], log["car"][-1]) == (approx(5, abs=0.1), approx(2, abs=0.2))
        log = world.run(420, sun_kw=4, tick=10)
        assert (log["home"][-1], log["car"][-1]) == (approx(3.5, abs=0.1), 0)


def test_the_load_with_the_higher_worth_is_first_unless_it_is_full(tmp_path):
    with opened(tmp_path, METERS + HEATER + CAR, NOON) as world:
        log = world.run(600, sun_kw=4, tick=10)
        assert (log["car"][-1], log["heater"].max()) == (approx(3.5, abs=0.1), 0)
        world.site.devices["car"].headroom_kwh = 0
        assert world.run(600, sun_kw=4, tick=10)["heater"][-1] == 2
        assert not world.warnings() & {("not_following", "car")}


def test_it_finds_sun_that_an_export_limit_hides(tmp_path):
    text = METERS + inputs("pv_forecast") + "[grid]\nexport_limit_kw = 0\n" + CAR
    past = {"pv_forecast": Series(NOON - 900, 900, np.full(250, 4.0))}
    with opened(tmp_path, text, NOON, past=past) as world:
        log = world.run(1500, sun_kw=4, tick=10)
        assert log["car"][-30:].mean() == approx(3.5, abs=0.4)


def test_it_finds_hidden_sun_that_no_forecast_knows_of(tmp_path):
    with opened(tmp_path, METERS + "[grid]\nexport_limit_kw = 0\n" + CAR, NOON, faults=FAULTS) as world:
        log = world.run(2400, sun_kw=6, tick=10)
        assert log["car"][-30:].mean() == approx(5.5, abs=0.4)
        assert log["grid"].clip(0).sum() / 360 < 0.1


def test_trials_for_hidden_sun_that_is_not_there_grow_rare(tmp_path):
    """0.2 kW are held back, and the car needs 1.4. The pauses are of 20 and 40 minutes, and then an hour."""
    with opened(tmp_path, METERS + "[grid]\nexport_limit_kw = 0\n" + CAR, NOON) as world:
        log = world.run(2 * HOUR, sun_kw=0.7, tick=20)
        assert changes(log["car"] > 0) == 2 * 3
        assert log["grid"].clip(0).sum() / 180 < 0.3


def test_it_runs_on_cheap_import_and_stops_with_it(tmp_path):
    tariff = '[tariff.import]\nprice = 0.3\nperiods = [{ from = "12:00", to = "12:15", price = 0.02 }]\n'
    with opened(tmp_path, tariff + inputs("grid") + HEATER, NOON) as world:
        assert world.run(1800, tick=30)["heater"].sum() / 120 == approx(0.5, abs=0.05)
        assert not world.ask("load/heater/request", action="run")["accepted"]
