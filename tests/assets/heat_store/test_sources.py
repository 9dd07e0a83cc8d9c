"""Whole runs, one heat pump for two stores, and a heat network's peak charge."""

from itertools import groupby, pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from edgeagent.assets.device import Faults
from edgeagent.assets.heat_store.run_search import Source, Tick, cheapest_runs
from edgeagent.core.errors import UserError
from edgeagent.core.series import Series, Slots
from edgeagent.cycle.demand import demand
from tests.control.world import changes, inputs
from tests.memory_records import MemoryRecords
from tests.plan.sites import (
    CHEAP_NIGHT,
    HOUR,
    HOURLY,
    INPUTS,
    MONDAY,
    TANK,
    Running,
    codes,
    load,
    problem,
    solved,
    with_asset,
    with_tank,
)
from tests.support import site
from tests.tools.simulate.test_simulate import HOURS, run

PUMP = 'source = "heat_pump"\ncop = [[0, 3]]\n'
NETWORK = TANK.replace("power_kw = 4", "power_kw = 20") + 'source = "network"\ntariff = { price = 0.1 }\n'


def store(name, litres, daily_kwh, more=""):
    sensor = f'[inputs.{name}_c]\ntopic = "{name}_c"\nunit = "degC"\n'
    keys = f"volume_litres = {litres}\nmin_c = 40\nmax_c = 55\ndaily_draw_kwh = {daily_kwh}\npower_kw = 2\n"
    return f'{sensor}[heat_stores.{name}]\ntemperature_input = "{name}_c"\n{keys}{PUMP}{more}\n'


TWO_STORES = store("water", 200, 6) + store("buffer", 800, 50, 'shares_source_with = "water"')


@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_the_search_finds_the_cheapest_of_all_patterns(seed):
    """Each tick heats by 3 degrees and draws 1, so that no two temperatures are taken as alike."""
    prices = np.random.default_rng(seed).uniform(0.1, 1, 10)

    def cost(pattern):
        runs = [len(list(ticks)) for on, ticks in groupby(pattern) if on]
        is_short = any(length < 2 for length in runs[: len(runs) - pattern[-1]])
        lacking_c = np.maximum(40 - (42 + np.cumsum(3 * np.array(pattern) - 1)), 0)
        return np.inf if is_short else prices @ pattern + 0.3 * len(runs) + 50 * lacking_c.sum()

    ticks = [Tick(600, 1, 1, 3, 99, price, False, 0, ((40, 50),)) for price in prices]
    found = cheapest_runs(ticks, Source(1200, 0.3, 9, False, 0), 42, 20, 0.5, 0)
    assert cost(found.astype(int).tolist()) == approx(min(map(cost, product((0, 1), repeat=10))))


def test_a_simple_tank_starts_a_few_times_a_day_for_its_least_time():
    """It holds 3.5 kWh between its limits, and 6 are drawn each day."""
    home = Running(CHEAP_NIGHT + INPUTS + store("water", 200, 6), water_c=48)
    plan = home.plan().assets["water"]
    assert 4 <= len(plan.runs) <= 8
    assert min(run.end - run.start for run in plan.runs[:-1]) > 20 * 60 - 1
    assert plan.temperature_c.min() >= 40


def test_other_loads_make_room_for_a_whole_run():
    """Heating a little in every slot would fit beside the boiler. A heat pump cannot do that."""
    text = "[grid]\nimport_limit_kw = 5\n" + load(
        "boiler", 3, 120, '"00:00", "04:00"', "interruptible = true"
    )
    schedule = solved(with_tank(problem(text + TANK + PUMP + "daily_draw_kwh = 1", [0.3] * 16), 41, 3, cop=3))
    assert codes(schedule) == set()
    assert set(schedule.assets["tank"].power_kw.round(3)) == {0, 4}
    assert schedule.grid_kw.max() <= 4


def test_runs_are_short_where_an_hourly_peak_is_dear():
    """Two hours of the element are needed. Half of each hour keeps the level that is paid for."""
    text = (
        "[tariff]\npeak_price_per_kw = 10\npeak_min_kw = 2.5\npeak_minutes = 60\n"
        + TANK
        + "daily_draw_kwh = 1"
    )
    schedule = solved(with_tank(problem(text, [0.1] * 8 + [0.3] * 24), 41, 1))
    assert schedule.grid_kw.reshape(-1, 4).mean(axis=1).max() <= 2.5


def test_one_heat_pump_serves_its_stores_in_turn_and_joins_their_runs():
    schedule = Running(CHEAP_NIGHT + INPUTS + TWO_STORES, water_c=45, buffer_c=45).plan()
    runs = sorted(run for name in ("water", "buffer") for run in schedule.assets[name].runs)
    gaps = [later.start - earlier.end for earlier, later in pairwise(runs)]
    assert min(gaps) == approx(0, abs=0.2)
    assert sum(gap > 1 for gap in gaps) < len(runs) - 3
    assert codes(schedule) == set()


def test_the_colder_store_is_served_first_and_the_least_time_counts_for_the_pump():
    home = Running(CHEAP_NIGHT + INPUTS + TWO_STORES, MONDAY + 12 * HOUR, water_c=54, buffer_c=54)
    home.plan()
    assert home.command("buffer", water_c=30, buffer_c=38).reason == "The heat pump is serving water"
    assert home.command("water", 300, water_c=39).mode == "on"
    assert home.command("buffer", 300, water_c=55.1, buffer_c=50).reason.startswith(
        "Heating on for its least"
    )
    assert home.command("buffer", 590).mode == "on"
    assert home.command("buffer", 20).mode == "off"


@pytest.mark.slow
def test_two_stores_on_one_pump_stay_warm_for_less_than_their_thermostats_cost():
    result = run(CHEAP_NIGHT + TWO_STORES, load_kw=0)
    assert result.agent.cold_hours == 0
    assert result.agent.peak_import_kw < 2.001 > result.self_consumption.peak_import_kw
    assert result.agent.bill < 0.85 * result.self_consumption.bill


@pytest.mark.slow
def test_the_pump_s_one_meter_counts_for_the_store_that_is_served(make_world):
    text = inputs("grid", "pump") + CHEAP_NIGHT + "[grid]\nimport_limit_kw = 3\n" + TWO_STORES
    world = make_world(text + 'power_input = "pump"\n', MONDAY + HOUR)
    log = world.run(3 * HOUR, tick=10)
    assert min(log["water"].sum(), log["buffer"].sum()) > 0
    assert log["grid"].max() == approx(2.5)
    assert changes(log["grid"] > 1) <= 4
    assert world.warnings() == set()


def test_the_pump_s_one_meter_is_taken_out_of_the_base_load_once():
    settings = site(inputs("load", "pump") + TWO_STORES + 'power_input = "pump"\n')
    given_kw = {"load": [3, 3], "pump": [2, np.nan], "commanded:water": [2, 1], "commanded:buffer": [0, 0.5]}
    records = MemoryRecords(
        900, {name: Series(MONDAY, 900, np.array(kw, float)) for name, kw in given_kw.items()}
    )
    assert demand(settings, records, "base_load", Slots(MONDAY, 900, 2)).values == approx([1, 1.5])


@pytest.mark.parametrize(("so_far_kw", "peak_kw"), [(0, 3.75), (6, 6)])
def test_a_buffer_spreads_the_morning_s_draw(so_far_kw, peak_kw):
    """Four hours need 12 kWh, and a margin of 3 on top. The first is the cheapest."""
    made = problem(HOURLY + NETWORK + "peak_price_per_kw = 5\ndaily_draw_kwh = 1", [0.3] * 4)
    made = with_tank(made, 40, [2, 2, 2, 6], price=[0.09, 0.1, 0.1, 0.1])
    schedule = solved(with_asset(made, "tank", peak_so_far_kw=so_far_kw))
    assert schedule.assets["tank"].power_kw.max() == approx(peak_kw, abs=0.4)
    assert codes(schedule) == set()


@pytest.mark.slow
def test_a_month_s_network_bill():
    """The thermostat draws 12 kW each morning, and 5 kW more at the start to fill the buffer."""
    heat_kw = np.where(HOURS == 7, 12, 2.0)
    result = run(NETWORK + 'peak_price_per_kw = 31\nheat_input = "heat"', heat_kw=heat_kw)
    assert result.self_consumption.bill == approx(0.1 * (2 * 58 + 5) + 12 * 2)
    assert result.agent.trace.power_kw["tank"].max() < 7
    assert result.agent.cold_hours == 0


def test_a_register_s_step_that_falls_into_one_slot_is_no_peak():
    """The valve gives a steady 15 kW. Steps of 10 kWh show that as 10 and 20 kW in turn."""
    text = HOURLY + inputs("tank_c", "valve") + NETWORK + 'peak_price_per_kw = 50\npower_input = "valve"\n'
    home = Running(text + "daily_draw_kwh = 96\n", MONDAY + 4 * HOUR, tank_c=48)
    home.records.series["valve"] = Series(MONDAY, HOUR, np.array([10.0, 20, 10, 20]))
    home.records.series["commanded:tank"] = Series(MONDAY, HOUR, np.full(4, 15.0))
    assert home.plan().problem.assets["tank"].peak_so_far_kw == 20
    home.register_steps_kwh = {"valve": 10}
    assert home.plan().problem.assets["tank"].peak_so_far_kw == 15


@pytest.mark.parametrize(("power_share", "warned"), [(1, False), (0, True)])
def test_a_valve_behind_a_coarse_register_is_reported_only_if_it_gives_nothing(
    make_world, power_share, warned
):
    """20 kW make a step of 10 kWh each half hour, so it takes five hours to prove less than 2 kW."""
    meter = '[inputs.valve]\ntopic = "register"\nunit = "MWh"\n'
    buffer = NETWORK.replace("860.0095556617296", "9000") + 'daily_draw_kwh = 96\npower_input = "valve"\n'
    world = make_world(
        HOURLY + inputs("tank_c") + meter + buffer, MONDAY, faults={"tank": Faults(power_share=power_share)}
    )
    world.site.devices["tank"].temperature_c, total_kwh, seen = 35, 123451.0, set()
    for _ in range(66):
        world.send("register", total_kwh // 10 / 100)
        total_kwh += world.run(300, tick=60)["tank"].mean() / 12
        seen |= world.warnings()
    assert (("not_following", "tank") in seen) == warned


def test_a_cooling_buffer_raises_the_network_s_peak_only_as_far_as_it_must():
    text = HOURLY + inputs("tank_c") + NETWORK + "peak_price_per_kw = 50\ndaily_draw_kwh = 96\n"
    home = Running(text + f"draw_profile = {[1] * 24}\n", tank_c=48)
    level_kw = home.plan().assets["tank"].power_kw.max()
    told_kw = [home.command("tank", 60, tank_c=each).power_kw for each in (41.5, 41, 40.5, 40)]
    assert told_kw[0] == approx(level_kw, abs=0.2)
    assert told_kw == sorted(told_kw)
    assert told_kw[1] < 10 < told_kw[-1] == 20


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            store("a", 200, 6, 'shares_source_with = "a"'),
            'shares_source_with: there is no other heat store "a"',
        ),
        (TANK + "daily_draw_kwh = 1\n" + store("a", 200, 6, 'shares_source_with = "tank"'), "heat_pump"),
        (
            store("a", 200, 6, 'power_input = "x"')
            + store("b", 200, 6, 'shares_source_with = "a"\npower_input = "y"'),
            "one meter",
        ),
        (store("a", 200, 6, "peak_price_per_kw = 3"), 'peak_price_per_kw needs source = "network"'),
        (store("a", 200, 6, "boost_c = 65"), "boost_c needs boost_every_days"),
        (store("a", 200, 6, "boost_c = 35\nboost_every_days = 7"), "boost_c must be above min_c"),
    ],
)
def test_keys_that_do_not_fit_are_refused(text, words):
    with pytest.raises(UserError, match=words):
        site(text)
