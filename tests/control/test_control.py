"""Battery, PV and heat commands between plans; overrides; what the planner takes from the history."""

from collections import deque
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets.heat_store import physics
from edgeagent.assets.heat_store.plan import cop_at, daily_draw_kw
from edgeagent.control.requests import Override
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.cycle.demand import demand
from edgeagent.cycle.requirements import check_plannable
from edgeagent.cycle.schedule_message import schedule_message
from tests.plan.sites import CHEAP_NIGHT, HOUR, HOURLY, INPUTS, MONDAY, TANK, Running, battery, codes, load
from tests.support import site

HOME = HOURLY + CHEAP_NIGHT + INPUTS + battery()
LIMITED = HOME + "[grid]\nimport_limit_kw = 6\n"
WARM = HOURLY + CHEAP_NIGHT + TANK + 'daily_draw_kwh = 6\n[inputs.tank_c]\ntopic = "t"\nunit = "degC"\n'
PV = '[inputs.pv]\ntopic = "pv"\nunit = "kW"\n'
NOON = MONDAY + 12 * HOUR


def planned(text, now=NOON, **live):
    running = Running(text, now, **{"load": 0.5, "battery_soc": 60} | live)
    running.plan()
    return running


def override(running, hours=2, **more):
    return running.controller.override(Override(running.now + hours * HOUR, **more), running.now)


def test_the_schedule_and_the_commands_tell_the_same_story():
    for hour in (0, 1, 4, 12):
        home = planned(HOME, MONDAY + hour * HOUR, battery_soc=20)
        told = schedule_message(home.schedule, home.settings.site.calendar).batteries["home"]
        command = home.command("home")
        assert (command.mode, command.reason) == (told.mode[0], told.phases[0].reason)
        assert command.setpoint_kw == approx(told.power_kw[0], abs=0.001)


def test_a_forced_charge_says_what_it_is_for():
    command = planned(HOME, MONDAY + 4 * HOUR, battery_soc=20).command("home")
    assert command.reason == "Charging at 0.100 per kWh, for use from Mon 05:00, when it costs 0.400"


@pytest.mark.parametrize(("hour", "soc_pct"), [(4, 30), (4.9, 95), (12, 60), (12, 10), (2, 10)])
def test_one_percent_of_noise_on_the_charge_does_not_flap_the_mode(hour, soc_pct):
    home, seen = planned(HOME, MONDAY + hour * HOUR, battery_soc=soc_pct), []
    for noise in (0, 1, -0.5, 1, 0, -1, 0.5, -1):
        home.live["battery_soc"] = soc_pct + noise * (0.5 if soc_pct == 10 and noise < 0 else 1)
        assert not home.controller.wants_replan(home.snapshot)
        home.plan()
        seen.append(home.command("home", after=16).mode)
    assert len(set(seen)) == 1


def test_it_is_released_without_a_plan_with_a_stale_charge_and_when_the_plan_is_overdue():
    assert Running(HOME, battery_soc=50).command("home").released
    home = planned(HOME, MONDAY + 4 * HOUR, battery_soc=20)
    assert not home.command("home").released
    del home.live["battery_soc"]
    command = home.command("home")
    assert (command.mode, command.min_kw, command.max_kw, command.released) == ("self_consume", -5, 5, True)
    assert home.command("home", after=2 * HOUR, battery_soc=20).released


def test_a_battery_with_no_charge_is_left_out_until_one_comes():
    home = Running(HOME, load=1)
    assert home.plan().assets == {}
    assert codes(home.schedule) == {("no_soc", "home")}
    assert not home.controller.wants_replan(home.snapshot)
    home.live["battery_soc"] = 40
    assert home.controller.wants_replan(home.snapshot)
    home.plan()
    home.now, home.live["battery_soc"] = home.now + 20, 80
    assert home.controller.wants_replan(home.snapshot)


def test_the_set_point_is_nearest_to_zero_when_readings_are_stale():
    home = planned(HOME, load=2)
    assert home.command("home").setpoint_kw == -2
    del home.live["load"]
    assert home.command("home", after=1).setpoint_kw == 0


@pytest.mark.parametrize("answer_seconds", [2, 10, 30])
@pytest.mark.parametrize("reading_seconds", [0, 8, 15])
def test_the_set_point_settles_with_a_battery_that_answers_late(answer_seconds, reading_seconds):
    meters = '[inputs.grid]\ntopic = "g"\nunit = "kW"\n[inputs.battery_power]\ntopic = "b"\nunit = "kW"\n'
    soc = '[inputs.battery_soc]\ntopic = "soc"\nunit = "%"\n'
    home = planned(HOURLY + CHEAP_NIGHT + meters + soc + battery(), grid=0, battery_power=0)
    home.command("home")
    asked, reported, points = deque([0.0] * answer_seconds), deque([0.0] * reading_seconds), []
    for _ in range(480):  # the home now draws 2 kW; the grid meter sees the battery before it reports itself
        reported.append(actual_kw := asked.popleft())
        asked.append(
            home.command("home", 1, grid=2 + actual_kw, battery_power=reported.popleft()).setpoint_kw
        )
        points.append(asked[-1])
    assert set(points[-120:]) == {points[-1]}
    assert points[-1] == approx(-2, abs=0.06)
    assert min(points) > -2.3
    changes = [second for second, (a, b) in enumerate(pairwise(points)) if a != b]
    assert len(changes) <= 1


def test_live_readings_narrow_a_forced_charge_to_the_import_limit():
    home = planned(LIMITED, MONDAY + 4 * HOUR, battery_soc=10)
    assert home.command("home").min_kw == 5
    assert home.command("home", after=60, load=4).min_kw == approx(2, abs=0.01)
    command = home.command("home", after=60, load=8, battery_soc=13)
    assert command.setpoint_kw == approx(-2, abs=0.01)
    assert command.reason == "Keeping the import limit"


def test_an_interruptible_load_is_shed_and_comes_back_after_a_rest():
    text = f"{HOURLY}{CHEAP_NIGHT}{INPUTS}[grid]\nimport_limit_kw = 6\n"
    home = planned(text + load("boiler", 3, 240, more="interruptible = true"), MONDAY + HOUR)
    assert home.command("boiler").mode == "on"
    assert home.command("boiler", after=20, load=5.5).mode == "on"
    assert home.command("boiler", after=1, load=7).reason == "Paused to keep the import limit"
    assert home.command("boiler", after=30, load=1).mode == "off"
    assert home.command("boiler", after=100).mode == "on"


def test_a_car_is_turned_down_to_the_room_that_is_left():
    text = f"{HOURLY}{CHEAP_NIGHT}{INPUTS}[grid]\nimport_limit_kw = 8\n"
    text += "[loads.car]\npower_kw = 7\nenergy_kwh = 28\n"
    home = planned(text + 'window = ["01:00", "05:00"]', MONDAY + HOUR)
    assert home.command("car").power_kw == 7
    assert home.command("car", after=20, load=11).power_kw == 4
    assert home.command("car", after=2).power_kw == 4  # the meter has not caught up yet


def test_curtailed_hours_do_not_teach_the_pv_forecast():
    text = HOME + PV + "[grid]\ncurtail_pv = true\n[tariff.export]\nprice = -0.05\n"
    home = planned(text, battery_soc=60, pv=2)
    assert home.command("pv").export_limit_kw == 0  # the battery takes it all, so nothing is held back
    home.now += HOUR
    home.live |= {"battery_soc": 95, "pv": 0.5}
    home.plan()
    home.command("pv")
    home.now += HOUR
    home.records.write(home.drain())
    home.records.series["pv"] = Series(NOON, HOUR, np.array([2, 0.5]))
    assert demand(home.settings, home.records, "pv", Slots(NOON, HOUR, 2)).values == approx(
        [2, np.nan], nan_ok=True
    )


def test_the_month_s_peak_comes_from_the_history():
    home = Running(HOME + "[tariff]\npeak_price_per_kw = 50\n", MONDAY + 4 * HOUR, battery_soc=10, load=0.5)
    home.records.series["load"] = Series(MONDAY - 5 * DAY, DAY, np.array([9, 1, 4, 1.0]))  # from 31 December
    assert home.plan().grid_kw[0] == approx(4, abs=0.01)
    assert 2.4 < home.command("home", load=1.5).setpoint_kw <= 2.5


def test_late_prices_are_flagged():
    home = Running(HOURLY + INPUTS + '[inputs.import_price]\ntopic = "p"\n' + battery(), NOON, battery_soc=50)
    home.records.series["import_price"] = Series(MONDAY, HOUR, np.full(24, 0.3))
    assert home.plan().problem.prices.estimated.tolist() == [False] * 12 + [True] * 36
    assert not home.schedule.warnings  # not due yet
    home.now += 4 * HOUR
    assert codes(home.plan()) == {("prices_estimated", "prices")}


def test_an_override_acts_at_once_outlives_a_restart_and_ends():
    home = planned(HOME)
    assert override(home, asset="home", mode="charge").accepted
    assert (home.command("home").mode, home.command("home").reason) == ("charge", "Override until Mon 14:00")
    home.restart()
    assert home.plan().assets["home"].soc_pct[1] == approx(95)
    assert home.controller.active_overrides(home.now) == [
        {"asset": "home", "mode": "charge", "until": "2026-01-05T14:00:00+01:00"}
    ]
    assert home.command("home", after=1, battery_soc=95).mode == "idle"
    home.now += 2 * HOUR
    assert home.controller.wants_replan(home.snapshot)
    home.plan()
    assert home.command("home", battery_soc=90).mode == "self_consume"


def test_a_battery_held_idle_rests_even_over_the_import_limit():
    home = planned(LIMITED, load=9)
    override(home, asset="home", mode="idle")
    assert home.command("home").mode == "idle"


def test_a_lower_import_limit_is_planned_for_and_kept():
    home = planned(LIMITED, MONDAY + 4 * HOUR, battery_soc=10)
    assert override(home, import_limit_kw=2).accepted
    assert home.command("home").setpoint_kw == 1.5
    assert home.plan().grid_kw[0] == approx(2)
    assert home.controller.override(Override(mode="auto"), home.now).accepted
    assert home.controller.active_overrides(home.now) == []


def test_a_load_held_off_runs_afterwards():
    home = Running(HOURLY + CHEAP_NIGHT + load("dish", 2, 120))
    override(home, 3, asset="dish", mode="off")
    assert home.run("dish", 6, HOUR) == [3, 4]


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"asset": "home", "mode": "discharge"}, "allows home these modes"),
        ({"asset": "home", "mode": "on"}, "allows home these modes"),
        ({"asset": "hme", "mode": "idle"}, 'Did you mean "home"'),
        ({"import_limit_kw": 7}, "can only be lowered"),
        ({"asset": "home", "mode": "idle", "import_limit_kw": 7}, "can only be lowered"),
        ({"asset": "home"}, "an asset with a mode"),
        ({"asset": "home", "mode": "idle", "hours": -1}, "until must be"),
        ({"asset": "home", "mode": "idle", "hours": 800}, "within the next 31 days"),
    ],
)
def test_an_override_beyond_the_config_is_refused(more, reason):
    home = Running(LIMITED)
    response = override(home, **more)
    assert not response.accepted
    assert reason in response.reason
    assert home.controller.active_overrides(home.now) == []


def test_a_heat_store_s_live_temperature_has_the_last_word():
    tank = planned(WARM, tank_c=48)
    assert tank.command("tank").mode == "off"
    assert tank.command("tank", tank_c=39).mode == "on"
    assert tank.command("tank", tank_c=40.5).mode == "on"
    assert tank.command("tank", after=590, tank_c=41.5).mode == "on"
    assert tank.command("tank", after=10).mode == "off"
    override(tank, asset="tank", mode="on")
    assert tank.command("tank").mode == "on"
    assert tank.command("tank", tank_c=50.5).mode == "off"
    del tank.live["tank_c"]
    assert tank.command("tank").mode == "release"


def test_a_meter_before_the_store_does_not_teach_the_forecast_our_own_schedule():
    text = (
        HOURLY
        + TANK
        + 'heat_input = "heat"\nmeter_before_store = true\n[inputs.heat]\ntopic = "h"\nunit = "kW"\n'
    )
    tank, filled_kw = Running(text), np.array([4.0, 4, 0, 0, 0, 0, 0, 0, 4, 4, 0, 0])
    edges_c = 42 + np.r_[0, np.cumsum(filled_kw - 1)]  # 1 kW is drawn throughout
    tank.records.series |= {
        "heat": Series(MONDAY, HOUR, filled_kw),
        "tank_c": Series(MONDAY, HOUR, (edges_c[1:] + edges_c[:-1]) / 2),
    }
    assert demand(tank.settings, tank.records, "heat", Slots(MONDAY, HOUR, 12)).values == approx(np.ones(12))


def test_a_meter_before_the_store_is_the_demand_where_no_temperature_was_kept():
    meter = 'heat_input = "heat"\nmeter_before_store = true\n[inputs.heat]\ntopic = "h"\nunit = "kW"\n'
    tank = Running(HOURLY + TANK + "loss_kwh_per_day = 7.2\n" + meter)
    tank.records.series["heat"] = Series(MONDAY, HOUR, np.array([2.0, 3, 4]))
    drawn_kw = demand(tank.settings, tank.records, "heat", Slots(MONDAY, HOUR, 3)).values
    assert drawn_kw == approx([1.75, 2.75, 3.75])  # it loses 0.3 kW at 50 degC, and so 0.25 kW at 45
    tank.records.series["tank_c"] = Series(MONDAY + 2 * HOUR, HOUR, np.array([45.0]))  # the agent has started
    drawn_kw = demand(tank.settings, tank.records, "heat", Slots(MONDAY, HOUR, 3)).values
    assert drawn_kw == approx(
        [1.75, 2.75, np.nan], nan_ok=True
    )  # what it took from the store is not known yet


def test_cop_follows_the_outdoor_temperature_and_is_lowest_without_one():
    store = site(TANK + 'daily_draw_kwh = 1\nsource = "heat_pump"\ncop = [[7, 4], [-7, 2]]').heat_stores[
        "tank"
    ]
    assert cop_at(store, Series(MONDAY, HOUR, np.array([-20, 0, np.nan, 7]))) == approx([2, 3, 3.5, 4])
    assert cop_at(store, Series.missing(Slots(MONDAY, HOUR, 1))) == approx([2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INPUTS + battery(), "need an import price"),
        (CHEAP_NIGHT + battery(), "needs its state of charge"),
        (CHEAP_NIGHT + '[inputs.battery_soc]\ntopic = "s"\nunit = "%"\n' + battery(), "cannot be told from"),
        (CHEAP_NIGHT + INPUTS + battery() + battery(name="b"), "each names its soc_input"),
        (CHEAP_NIGHT + "spot_factor = 1\n" + INPUTS + battery(), "tariff.import.spot_factor"),
        (CHEAP_NIGHT + load("dish", 1, 60, more='power_input = "plug"'), 'there is no input "plug"'),
    ],
)
def test_a_site_that_cannot_be_run_is_refused_with_the_key(text, message):
    with pytest.raises(UserError, match=message):
        check_plannable(site(text))


@pytest.mark.slow
def test_a_heat_pump_makes_a_few_long_runs_and_stays_warm():
    text = TANK.replace("860.0095556617296", "200").replace("power_kw = 4", "power_kw = 1")
    text += 'loss_kwh_per_day = 1.5\ndaily_draw_kwh = 7\nsource = "heat_pump"\ncop = [[7, 3]]'
    tank, states, coldest_c = Running(CHEAP_NIGHT + text, tank_c=45), "", 45
    store = tank.settings.heat_stores["tank"]
    for _minute in range(1440):
        if tank.now % 900 == 0:
            tank.plan()
        on = tank.command("tank").mode == "on"
        draw_kw = daily_draw_kw(tank.settings, store, Slots(tank.now, 60, 1))[0]
        tank.live["tank_c"] = physics.temperature_after(store, tank.live["tank_c"], 3 * on - draw_kw, 1 / 60)
        states, coldest_c, tank.now = states + " x"[on], min(coldest_c, tank.live["tank_c"]), tank.now + 60
    minutes = [len(run) for run in states.rstrip("x").split()]
    assert min(minutes) >= 20
    assert len(minutes) <= 9  # 8.5 kWh, in runs of 1 kWh or more
    assert coldest_c >= 40


@pytest.mark.parametrize(("b_kw", "mode"), [(-2, "idle"), (None, "self_consume"), (0, "self_consume")])
def test_no_battery_follows_the_meter_beside_a_released_one_that_works(b_kw, mode):
    two = "".join(battery(f'soc_input = "{name}_soc"\npower_input = "{name}_kw"', name) for name in "ab")
    text = HOURLY + "[tariff.import]\nprice = 0.3\n" + INPUTS + two
    home = planned(text, load=2, a_soc=80, **({} if b_kw is None else {"b_kw": b_kw}))
    assert (home.command("a").mode, home.command("b").released) == (mode, True)


def test_a_full_battery_with_few_modes_is_not_held_by_a_forced_charge():
    text = '[tariff.import]\nprice = 0.1\nperiods = [{ from = "13:00", to = "23:00", price = 0.6 }]\n'
    text += INPUTS + battery('max_soc_pct = 80\nmodes = ["self_consume", "charge"]')
    home = planned(text, NOON + 2700, battery_soc=75, base_kw=1)
    assert home.command("home").mode == "charge"
    assert home.command("home", after=60, battery_soc=80).mode == "self_consume"


def test_the_set_point_finds_the_sun_that_an_export_limit_hides():
    text = "[tariff.import]\nprice = 0.3\n[tariff.export]\nprice = -0.05\n[grid]\ncurtail_pv = true\n"
    home, points = planned(text + PV + INPUTS + battery(), pv=0.5, battery_soc=30), []
    for _ in range(900):  # the roof could give 4 kW, and gives what is drawn
        points.append(home.command("home", 1).setpoint_kw)
        home.live["pv"] = min(4, 0.5 + points[-1])
    assert np.mean(points[-300:]) == approx(3.5, abs=0.08)
    assert max(points) < 3.8
    assert min(np.diff([second for second, (a, b) in enumerate(pairwise(points)) if a != b])) >= 5
