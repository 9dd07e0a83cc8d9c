"""The closed loop on simulated data whose bills can be worked out by hand."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from edgeagent.core.series import DAY, Series
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.tools.simulate import compare
from edgeagent.tools.simulate.compare import simulate
from tests.control.world import inputs
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, LOSSLESS, MONDAY, TANK, battery, load
from tests.support import site

HOURS = np.arange(16 * 24) % 24
FIRST = date(2026, 1, 19)  # the last two of the sixteen days
NIGHT_PRICE = np.where((HOURS >= 1) & (HOURS < 5), 0.1, 0.4)


def run(text, soc_pct=0, **columns):
    series = {
        name: Series(MONDAY, HOUR, np.full(len(HOURS), values, float)) for name, values in columns.items()
    }
    return simulate(site(HOURLY + text), series, FIRST, soc_pct=soc_pct)


@pytest.mark.slow
def test_the_four_bills_of_a_steady_home():
    result = run(CHEAP_NIGHT + battery(LOSSLESS), load_kw=1)
    plain = 2 * (4 * 0.1 + 20 * 0.4)
    assert (result.no_battery.bill, result.self_consumption.bill) == approx((plain, plain))
    assert result.foresight.bill == approx(plain - 2 * 10 * 0.3)
    assert result.agent.bill == approx(result.foresight.bill, abs=0.01)
    assert result.share_captured == approx(1, abs=0.01)
    assert (result.agent.cycles, result.no_battery.peak_import_kw) == approx((2, 1), abs=0.01)


@pytest.mark.slow
def test_it_uses_no_later_load_or_unpublished_price():
    rng = np.random.default_rng(0)
    load_kw, price = rng.uniform(0.2, 2, len(HOURS)), NIGHT_PRICE + rng.uniform(0, 0.1, len(HOURS))
    at = np.arange(len(HOURS)) - 14 * 24
    honest = run(battery(), load_kw=load_kw, import_price=price).agent.trace.power_kw["home"]
    other = run(battery(), load_kw=load_kw * np.where(at >= 13, 3, 1), import_price=price + 5 * (at >= 24))
    assert other.agent.trace.power_kw["home"][:13].tolist() == honest[:13].tolist()
    assert other.agent.trace.power_kw["home"][13:].tolist() != honest[13:].tolist()


@pytest.mark.slow
def test_jobs_get_their_energy_in_the_cheap_hours():
    car = '[loads.car]\npower_kw = 7\nmin_power_kw = 2\nenergy_kwh = 10\nwindow = ["00:00", "07:00"]\n'
    result = run(
        CHEAP_NIGHT + car + load("dish", 1.8, 100) + load("boiler", 2, 150, more="interruptible = true"),
        load_kw=0,
    )
    for way in (result.agent, result.self_consumption, result.foresight):
        energies = {name: power_kw.sum() for name, power_kw in way.trace.power_kw.items()}
        assert energies == approx({"car": 20, "dish": 6, "boiler": 10}, abs=0.01)
    assert result.agent.bill == approx(3.6, abs=0.01)
    assert result.self_consumption.bill == approx(3.6 + 2 * (7 + 1.8 + 2) * 0.3, abs=0.01)


@pytest.mark.slow
def test_spare_energy_is_credited_at_its_worth():
    """A 2 kW heater takes five hours of sun on each of two days, which export would have sold for 0.05."""
    text = f"{CHEAP_NIGHT}[tariff.export]\nprice = 0.05\n[loads.heater]\npower_kw = 2\nworth_per_kwh = 0.09\n"
    result = run(
        text + '[inputs.grid]\ntopic = "grid"\nunit = "kW"\n', load_kw=0.5, pv_kw=6.0 * (abs(HOURS - 12) < 3)
    )
    usual, ours = result.self_consumption, result.agent
    assert (usual.worth, ours.worth) == approx((0, 20 * 0.09), abs=0.05)
    assert usual.cost - ours.cost == approx(20 * (0.09 - 0.05), abs=0.05)


@pytest.mark.slow
def test_a_heat_store_beats_its_thermostat_and_is_never_cold():
    result = run(CHEAP_NIGHT + TANK + 'heat_input = "heat"', heat_kw=0.3)
    assert result.agent.cold_hours == result.self_consumption.cold_hours == 0
    heating_kw = result.agent.trace.power_kw["tank"]
    assert heating_kw[NIGHT_PRICE[:48] > 0.1].sum() < 0.05 * heating_kw.sum()
    assert result.agent.bill < result.self_consumption.bill / 3


@pytest.mark.parametrize(
    "text",
    [
        battery(LOSSLESS + 'modes = ["self_consume", "charge"]'),
        battery(LOSSLESS, "home", 1.25) + battery(LOSSLESS, "b", 1.25),
    ],
    ids=["few modes", "two batteries"],
)
@pytest.mark.slow
def test_other_batteries_shift_as_much(text):
    result = run(CHEAP_NIGHT + text, load_kw=1)
    assert result.agent.bill == approx(16.8 - 6, abs=0.15)


@pytest.mark.slow
def test_pv_follows_its_export_limit():
    text = f"{CHEAP_NIGHT}[tariff.export]\nprice = -0.1\n[grid]\ncurtail_pv = true\n{battery()}"
    trace = run(text, load_kw=0.5, pv_kw=6.0 * (abs(HOURS - 12) < 3)).agent.trace
    assert trace.grid_kw.min() == approx(0)
    assert trace.curtail_kw.sum() > 30


@pytest.mark.slow
def test_gaps_in_the_data_are_reported():
    result = run(CHEAP_NIGHT + battery(), load_kw=np.where(HOURS == 3, np.nan, 1))
    assert result.notes == ("load is missing in 2 of 48 slots, and taken as interpolated there",)
    assert result.truth.slots.end == MONDAY + 16 * DAY


@pytest.mark.slow
def test_the_agent_is_shown_only_the_pv_that_its_meter_saw(monkeypatch):
    seen, forecasts = [], Forecaster.forecasts
    monkeypatch.setattr(Forecaster, "forecasts", lambda self, now: seen.append(now) or forecasts(self, now))
    sun_kw = 6.0 * (abs(HOURS - 12) < 3)
    result = run(f"{CHEAP_NIGHT}[grid]\nexport_limit_kw = 0\n{battery()}", load_kw=0.5, pv_kw=sun_kw)
    lost_kw, read = result.agent.trace.curtail_kw[:-1], seen[-1].records.read
    assert lost_kw.sum() > 30
    assert read("pv", result.truth.slots).values[:-1] == approx(sun_kw[:47] - lost_kw)
    assert (read("curtailed:pv", result.truth.slots).values[:-1] > 0)[lost_kw > 0].all()


@pytest.mark.slow
def test_control_runs_at_the_step_of_rows_that_are_shorter_than_a_slot():
    """3 kW for 20 minutes of each hour are 1 kWh. A battery of 1 kW covers only a third of that."""
    minutes = Series(MONDAY, 60, np.tile(3.0 * (np.arange(60) < 20), 15 * 24))
    settings = site(HOURLY + "[tariff.import]\nprice = 0.3\n" + battery(LOSSLESS, kw=1))
    means = {"load_kw": minutes.at_step(HOUR)}
    for rows, first_hour_kw in (({"load_kw": minutes}, -1 / 3), (None, -1)):
        result = simulate(settings, means, FIRST, soc_pct=100, rows=rows)
        assert result.self_consumption.trace.power_kw["home"][0] == approx(first_hour_kw)


@pytest.mark.slow
def test_faults_are_there_only_when_asked_for():
    settings, columns = (
        site(HOURLY + CHEAP_NIGHT + battery(LOSSLESS)),
        {"load_kw": Series(MONDAY, HOUR, np.ones(15 * 24))},
    )
    exact, faulty = (simulate(settings, columns, FIRST, soc_pct=100, faults=flag) for flag in (False, True))
    assert -exact.self_consumption.trace.power_kw["home"].sum() == approx(10)
    # It holds 9 kWh, and loses 35 W while it gives 1 kW.
    assert -faulty.self_consumption.trace.power_kw["home"].sum() == approx(9 / 1.035, abs=0.05)
    assert faulty.agent.bill < faulty.self_consumption.bill
    assert not [code for code, _ in faulty.warnings if code == "not_following"]


def surprising_day():
    """A home of 0.5 kW, whose last day has 4 kW from 05:15 to 07:00. Rows are quarters of an hour."""
    load_kw = np.full(15 * 96, 0.5)
    load_kw[14 * 96 + 21 : 14 * 96 + 28] = 4
    return Series(MONDAY, 900, load_kw)


def simulated_agent(text, rows):
    settings, columns = site(HOURLY + text), {"load_kw": rows.at_step(HOUR)}
    return simulate(settings, columns, FIRST, soc_pct=50, rows={"load_kw": rows}).agent


@pytest.mark.slow
def test_a_charge_that_leaves_its_course_brings_a_new_plan_within_the_slot(monkeypatch):
    planned_at, honest = [], compare.replan
    monkeypatch.setattr(compare, "replan", lambda *given: planned_at.append(given[1].now) or honest(*given))
    simulated_agent(CHEAP_NIGHT + battery(), surprising_day())
    hours = [(at - MONDAY - 14 * DAY) / HOUR for at in planned_at]
    assert [hour for hour in hours if hour % 1 == 0] == list(range(24))
    assert {hour // 1 for hour in hours if hour % 1} == {5, 6}


@pytest.mark.slow
def test_the_bill_is_that_of_the_daemon_s_own_loop(make_world):
    text, rows, start = CHEAP_NIGHT + battery() + load("dish", 2, 100), surprising_day(), MONDAY + 14 * DAY
    past = {"load": rows.before(start).at_step(HOUR)}
    world = make_world(HOURLY + inputs("load", "battery_soc") + text, start, past=past)
    log = world.run(DAY, home_kw=lambda now: rows.values[rows.slots.index(now)], tick=30)
    bill = log["grid"].reshape(24, -1).mean(axis=1).clip(0) @ NIGHT_PRICE[:24]
    assert simulated_agent(text, rows).bill == approx(bill, rel=0.02)
