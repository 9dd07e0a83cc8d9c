"""Each limit, and each way that there used to be round one, in cases that are solved by hand."""

import json

import numpy as np
import pytest
from pytest import approx

from edgeagent.assets import make_controller
from edgeagent.assets.device import Faults
from edgeagent.control.frame import NO_HALT, Halt
from edgeagent.control.overrides import MAX_LIMITS
from edgeagent.control.requests import Override
from edgeagent.core.commands import Pacing
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY
from edgeagent.cycle.requirements import check_plannable
from tests.control.test_control import override
from tests.control.test_in_the_world import CAR, GRID, HOME, NIGHT, PEAK, limit
from tests.control.world import inputs
from tests.plan.sites import HOUR, HOURLY, MONDAY, TANK, Running, battery, codes, load
from tests.support import site

SLOW_CAR = CAR + "min_power_kw = 1.4\n"
METERED_CAR = inputs("wallbox") + SLOW_CAR + 'power_input = "wallbox"\n'
PHASES = '[grid]\nphase_limit_a = 25\nphase_inputs = ["l1", "l2", "l3"]\n' + inputs("l1", "l2", "l3").replace(
    "kW", "A"
)
DISHES = load("dishes", 2, 60, '"02:00", "04:00"')


def running(text, now=NIGHT, **live):
    """A site whose loads have not run yet, a minute after its start."""
    home = Running(HOURLY + text, now - 61, **live)
    home.plan()
    home.controller.step(home.snapshot, home.elapsed, halt=Halt("Not yet", lets_go=True))
    home.now = now
    home.plan()
    return home


def told(home, after=0, pacing=None, halt=NO_HALT, **live):
    home.now, home.live = home.now + after, home.live | live
    commands = home.controller.step(home.snapshot, home.elapsed, pacing or {}, halt)
    return {command.asset or "pv": command for command in commands}


# Blind


@pytest.mark.parametrize(
    ("keys", "home_kw", "blind_kw"),
    [("", 0.5, 6), ("", 8, 4), ("blind_limit_kw = 3\n", 0.5, 3), ("blind_limit_kw = 0\n", 0.5, 0)],
    ids=["half", "what the last reading left", "as set", "nothing"],
)
def test_a_car_turns_down_within_two_minutes_of_its_site_s_meter_dying(make_world, keys, home_kw, blind_kw):
    world = make_world(GRID + SLOW_CAR + limit(12) + keys, MONDAY + 4 * HOUR)
    assert world.run(200, home_kw)["car"][-1] == approx(min(11, 12 - home_kw), abs=0.11)
    del world.meters.meters["grid"]
    assert world.run(90, home_kw)["car"][-1] == approx(blind_kw, abs=0.11)
    assert ("input_stale", "grid") in world.warnings()


def test_the_last_reading_outlives_a_restart_and_gives_way_to_the_forecast_after_an_hour():
    home = running(GRID + SLOW_CAR + limit(12), MONDAY + 4 * HOUR, grid=9)
    assert told(home)["car"].power_kw == approx(3)
    home.restart()
    del home.live["grid"]
    for minutes, power_kw in ((50, 3), (15, 6)):
        home.now += 60 * minutes
        home.plan()
        assert told(home)["car"].power_kw == approx(power_kw)


def test_when_blind_a_cold_tank_comes_before_the_car_and_the_battery():
    text = HOME + SLOW_CAR + limit(12) + inputs("tank_c") + TANK + "daily_draw_kwh = 30\n"
    sent = told(running(text, MONDAY + 4 * HOUR, battery_soc=30, battery_power=0, tank_c=35))
    assert (sent["tank"].power_kw, sent["car"].power_kw, sent["home"].setpoint_kw) == approx((4, 2, 0))


def test_the_default_blind_limit_is_enough_for_any_one_asset():
    text = GRID + limit(6) + inputs("tank_c") + TANK + "daily_draw_kwh = 30\n"
    assert told(running(text, tank_c=35))["tank"].power_kw == 4


def test_a_site_with_no_meter_is_not_blind_and_keeps_to_its_forecast():
    home = running(GRID.removeprefix(inputs("grid")) + SLOW_CAR + limit(8))
    override(home, asset="car", mode="on")
    assert told(home)["car"].power_kw == approx(7.5)


# Sub-meters


@pytest.mark.parametrize("repeats", [False, True], ids=["silent", "stuck"])
def test_a_charger_s_meter_cannot_hide_an_overload(make_world, repeats):
    world = make_world(GRID + METERED_CAR + limit(14), MONDAY + 4 * HOUR)
    assert world.run(120)["car"][-1] == 11
    del world.meters.meters["wallbox"]
    grid_kw = []
    for _ in range(60):
        world.send("wallbox", 11 if repeats else None)
        grid_kw += world.run(10, 12, tick=10)["grid"].tolist()
    assert max(grid_kw[2:]) < 14.1


def test_a_meter_that_sends_only_changes_is_believed_until_the_site_s_meter_shows_one(make_world):
    """The car has 5.5 of its 30 kWh after half an hour. Its meter misses the stop that an override brings."""
    world = make_world(GRID + METERED_CAR, MONDAY + 4 * HOUR)
    del world.meters.meters["wallbox"]
    for power_kw in (0, 10.9, 11):
        world.send("wallbox", power_kw)
        world.run(10)
    world.run(600)
    assert world.daemon.health()["inputs"]["wallbox"]["state"] == "ok"
    world.ask("override", asset="car", mode="off", until="05:00")
    world.run(280)
    assert ("not_following", "car") not in world.warnings()


@pytest.mark.parametrize("share", [0, 1 / 3], ids=["stuck at 0", "one clamp of three"])
def test_a_charger_s_meter_that_reads_low_is_reported_and_does_not_unsettle_the_car(make_world, share):
    world = make_world(GRID + METERED_CAR + limit(14), MONDAY + 4 * HOUR)
    del world.meters.meters["wallbox"]
    drawn_kw = [0.0]
    for _ in range(60):
        world.send("wallbox", share * drawn_kw[-1])
        drawn_kw += world.run(10, tick=10)["car"].tolist()
    assert set(drawn_kw[3:]) == {11}
    assert ("meters_disagree", "wallbox") in world.warnings()


def idle_car_and_tank(make_world, more):
    """The car has no meter, and takes nothing of what it is told."""
    text = GRID + SLOW_CAR + inputs("tank_c") + TANK + "daily_draw_kwh = 1\n" + more
    world = make_world(text, NIGHT, faults={"car": Faults(power_share=0)})
    for asset in ("car", "tank"):
        world.ask("override", asset=asset, mode="on", until="05:00")
    assert world.run(200)["tank"][-1] == 4
    return world


def test_a_car_that_takes_nothing_unseen_does_not_draw_out_an_overload(make_world):
    log = idle_car_and_tank(make_world, limit(16)).run(1200, 12.5)
    assert 5 * (log["grid"] > 16.1).sum() <= 60


def test_a_car_that_takes_nothing_unseen_does_not_pass_for_sun_under_a_dimming(make_world):
    world = idle_car_and_tank(make_world, "")
    world.ask("override", controlled_limit_kw=3, until="05:00")
    assert world.run(1200)["tank"][2:].max() == 0


# Letting go


@pytest.mark.parametrize("halt", [Halt("No plan"), Halt("A wrong clock", NIGHT)], ids=["no plan", "clock"])
def test_with_no_plan_a_car_is_released_only_where_its_full_power_fits(halt):
    home = running(GRID + METERED_CAR + limit(14), grid=0.5, wallbox=0)
    assert told(home, halt=halt)["car"].mode == "release"
    command = told(home, 100, halt=halt, grid=17, wallbox=11)["car"]
    assert (command.mode, command.power_kw) == ("on", approx(8))
    assert command.reason == f"{halt.reason}. Turned down to keep the import limit"


def test_two_assets_that_each_fit_are_not_both_released():
    home = running(GRID + SLOW_CAR + limit(13) + inputs("tank_c") + TANK + "daily_draw_kwh = 3\n", grid=1)
    sent = told(home, halt=Halt("No plan"))
    assert (sent["tank"].mode, sent["car"].mode, sent["car"].power_kw) == ("release", "on", approx(8))


def test_with_no_plan_a_programme_that_has_not_started_is_released_only_where_it_fits():
    for home_kw, mode in ((5.5, "off"), (3.5, "release")):
        assert (
            told(running(GRID + DISHES + limit(6), grid=home_kw), halt=Halt("No plan"))["dishes"].mode == mode
        )


def test_a_released_tank_that_draws_nothing_takes_no_room_from_the_car(make_world):
    world = make_world(GRID + SLOW_CAR + limit(8) + inputs("tank_c") + TANK + "daily_draw_kwh = 1\n", NIGHT)
    del world.meters.meters["tank_c"]
    world.site.devices["tank"].temperature_c = 55
    assert world.run(300)["car"][-1] == approx(7.5, abs=0.11)
    assert world.commands["tank"]["mode"] == "release"


def test_a_stop_and_a_person_s_release_hand_a_car_back_though_it_does_not_fit():
    home = running(GRID + SLOW_CAR + limit(6), grid=0.5)
    assert told(home, halt=Halt("Stopping", lets_go=True))["car"].mode == "release"
    override(home, asset="car", mode="release")
    assert told(home)["car"].mode == "release"


def test_limits_hold_while_the_clock_is_wrong(make_world):
    world = make_world(GRID + SLOW_CAR + limit(9), NIGHT)
    world.run(60)
    world.daemon.clock.error_seconds = -HOUR
    world.run(700, tick=10)
    assert ("clock_wrong", "clock") in world.warnings()
    assert world.run(60, 6)["car"][-1] == approx(3, abs=0.11)


# Outputs that spare their device


@pytest.mark.parametrize("pacing", [Pacing(is_waiting=True), Pacing(is_used_up=True, may_rise=False)])
def test_an_output_s_pace_holds_back_a_rise_and_never_a_fall(pacing):
    home = running(GRID + METERED_CAR + limit(9), grid=3, wallbox=0)
    assert told(home)["car"].power_kw == approx(6)
    assert told(home, 100, {"car": pacing}, grid=6.5, wallbox=6)["car"].power_kw == approx(6)
    command = told(home, 10, {"car": pacing}, grid=12)["car"]
    assert (command.power_kw, command.allowed_kw[1]) == approx((3, 3))


@pytest.mark.parametrize(
    ("home_kw", "more", "expected_kw"),
    [(4, {}, 2), (0.5, {"export_limit_kw": 0}, -0.5)],
    ids=["import", "export"],
)
def test_a_battery_s_output_does_not_wait_with_a_change_that_a_limit_needs(
    make_world, home_kw, more, expected_kw
):
    output = 'output = { topic = "inverter", payload = "$setpoint_kw", min_interval_seconds = 600 }\n'
    world = make_world(HOME + "grid_export = true\n" + output + limit(6), MONDAY + 18 * HOUR, 80)
    world.ask("override", asset="home", mode="discharge" if more else "charge", until="21:00")
    world.run(60)
    if more:
        world.ask("override", until="21:00", **more)
    world.run(30, home_kw)
    assert float(dict(world.published)["inverter"]) == approx(expected_kw, abs=0.06)


def test_a_paused_charger_whose_writes_are_used_up_resumes_after_an_hour_and_is_released_by_a_stop(
    make_world,
):
    output = 'output = { preset = "goe", device = "1", phases = 3, max_writes_per_day = 4 }\n'
    world = make_world(GRID + CAR + output + limit(9), NIGHT)
    for home_kw in (0.5, 2, 3, 4, 8):
        world.run(120, home_kw, tick=10)
    modes = world.run(HOUR + 300, tick=30)["car mode"]
    assert (set(modes[:100]), modes[-1]) == ({"off"}, "on")
    assert dict(world.daemon.restart())["go-eCharger/1/frc/set"] == "0"


def test_a_battery_whose_writes_are_used_up_is_released_and_not_counted_on():
    home = running(HOME + SLOW_CAR + limit(6), grid=1, battery_power=0, battery_soc=80)
    override(home, asset="car", mode="on")
    sent = told(home, pacing={"home": Pacing(is_used_up=True)})
    assert (sent["home"].released, sent["home"].setpoint_kw, sent["car"].power_kw) == (True, 0, approx(5))


# Starts


def test_a_programme_waits_for_room_for_its_highest_power():
    dishes = '[loads.dishes]\nprofile_kw = [0.1, 2]\nprofile_step_minutes = 30\nwindow = ["02:00", "04:00"]\n'
    home = running(GRID + dishes + limit(6), grid=4.5)
    assert told(home)["dishes"].reason == "Waiting to start, to keep the import limit"
    assert told(home, 100, grid=3.9)["dishes"].power_kw == 0.1
    assert told(home, 100, grid=9)["dishes"].mode == "on"


def test_a_second_programme_allows_for_what_the_first_has_yet_to_draw():
    text = "".join(
        f'[loads.{name}]\nprofile_kw = [0.1, 2]\nprofile_step_minutes = 30\nwindow = ["02:00", "03:00"]\n'
        for name in "ab"
    )
    home = running(GRID + text + limit(6), grid=3)
    for after in (0, 20, 20):
        assert sorted(each.mode for each in told(home, after).values()) == ["off", "on"]


def test_a_programme_waits_under_a_demand_charge_until_its_deadline_needs_it(make_world):
    log = make_world(PEAK + GRID + DISHES, NIGHT - 300).run(HOUR + 600, 2.5, tick=30)
    assert log["at"][log["dishes"] > 0][0] - NIGHT == approx(HOUR, abs=60)


def test_a_programme_that_never_found_room_is_reported():
    home = running(GRID + DISHES + limit(6), grid=5.5)
    assert home.run("dishes", 2.1) == []
    [warning] = home.controller.warnings(home.now)
    assert (warning.code, warning.message[:40]) == ("job_missed", "The run due by Mon 04:00 did not start. ")


# Sharing


def two_cars(first, second):
    def car(name, due):
        return (
            f'[loads.{name}]\nenergy_kwh = 7\npower_kw = 7\nmin_power_kw = 4\nwindow = ["02:00", "{due}"]\n'
        )

    return GRID + limit(16) + car("a", first) + car("b", second)


@pytest.mark.parametrize(
    ("first", "second", "expected_kw"), [("09:00", "04:00", (0, 7)), ("04:00", "09:00", (7, 0))]
)
def test_of_two_cars_the_one_that_leaves_first_is_served(first, second, expected_kw):
    sent = told(running(two_cars(first, second), grid=8))
    assert (sent["a"].power_kw, sent["b"].power_kw) == expected_kw


def test_two_like_cars_take_few_turns(make_world):
    log = make_world(two_cars("05:00", "05:00"), NIGHT).run(HOUR, 8, tick=20)
    assert np.count_nonzero(np.diff(log["a"])) <= 4
    assert (log["a"] + log["b"]).mean() > 6.5


def test_a_shared_heat_pump_that_is_paused_rests_for_both_of_its_stores():
    pump = 'daily_draw_kwh = 6\nsource = "heat_pump"\ncop = [[0, 3]]\n'
    text = TANK + pump + TANK.replace("tank", "buffer") + pump + 'shares_source_with = "tank"\n'
    home = running(GRID + inputs("tank_c") + text + limit(6), grid=0.5, tank_c=39, buffer_c=38)
    assert told(home)["buffer"].mode == "on"
    assert told(home, 100, grid=9)["buffer"].mode == "off"
    for after, modes in ((100, {"off"}), (480, {"off"}), (30, {"on", "off"})):
        assert {each.mode for each in told(home, after, grid=0.5, tank_c=35).values()} == modes


def test_a_car_uses_room_that_the_forecast_did_not_expect_if_later_is_no_cheaper():
    for hour, power_kw in ((2, 5.5), (0, 0)):
        home = running(GRID + SLOW_CAR.replace("30", "5") + limit(6), MONDAY + hour * HOUR, grid=0.5)
        home.base_kw = np.r_[5.5, np.full(47, 0.5)]
        assert home.plan().assets["car"].power_kw[0] == 0
        assert told(home)["car"].power_kw == approx(power_kw)


def test_an_overridden_car_is_planned_at_what_fits_and_raises_no_import_limit():
    home = running(GRID + SLOW_CAR + limit(6), grid=0.5)
    override(home, asset="car", mode="on")
    assert home.plan().grid_kw[:2] == approx([6, 6])
    assert ("import_limit", "grid") not in codes(home.schedule)


# Phases


def test_the_fullest_phase_limits_a_three_phase_car_and_not_a_heater_on_another():
    """15 A on the first phase leave 10 A, which is 6.9 kW on three."""
    heater = load("heater", 2.3, 180, '"02:00", "05:00"', "interruptible = true\non_phases = [2]")
    sent = told(running(GRID + SLOW_CAR + heater + PHASES, MONDAY + 4 * HOUR, grid=4, l1=15, l2=1, l3=1))
    assert (sent["car"].power_kw, sent["heater"].power_kw) == approx((6.9, 2.3))
    assert sent["car"].reason == "Turned down to keep the fuse of phase 1"


@pytest.mark.parametrize(("where", "amperes"), [("", 10), ("on_phases = [1]\n", 24)])
def test_a_one_phase_charger_counts_in_full_on_each_phase_that_it_may_be_on(where, amperes):
    car = CAR.replace("11", "7.36") + where + 'output = { preset = "goe", device = "1", phases = 1 }\n'
    sent = told(running(GRID + car + PHASES, MONDAY + 4 * HOUR, grid=4, l1=1, l2=1, l3=15))
    assert sent["car"].power_kw == approx(amperes * 0.23)


def test_a_one_phase_battery_stores_no_more_sun_than_its_phase_carries():
    """The roof gives 4.6 kW on each of the other phases, and the first has 15 A already."""
    text = HOME + "on_phases = [1]\n" + PHASES
    home = running(
        text, MONDAY + 12 * HOUR, grid=-5.75, battery_power=0, battery_soc=30, l1=15, l2=-20, l3=-20
    )
    command = told(home)["home"]
    assert (command.max_kw, command.setpoint_kw) == approx((2.3, 2.3))
    assert told(home, halt=Halt("No plan"))["home"].setpoint_kw == approx(2.3)


def test_a_silent_phase_is_taken_to_carry_what_the_others_leave_of_the_total():
    """Of 6.9 kW, 10 A are on each measured phase. That leaves 15 A on each, so the blind limit decides."""
    home = running(GRID + SLOW_CAR + PHASES, MONDAY + 4 * HOUR, grid=6.9, l1=10, l2=10)
    assert told(home)["car"].power_kw == approx(3 * 25 * 0.23 / 2, abs=0.1)


def test_a_silent_phase_makes_the_site_blind_and_the_plan_keeps_within_the_fuses():
    home = running(GRID + SLOW_CAR.replace("11", "22") + PHASES, MONDAY + 4 * HOUR, grid=0.5, l1=1, l2=1)
    assert home.schedule.grid_kw.max() == approx(3 * 25 * 0.23)
    assert told(home)["car"].power_kw == approx(3 * 25 * 0.23 / 2, abs=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PHASES.replace('unit = "A"', 'unit = "kW"', 1), r"inputs\.l1\.unit.*A, mA"),
        (
            PHASES.replace('"l3"]', '"l4"]').replace('topic = "l3"', 'topic = "l3"\nrole = "phase_current"'),
            r'grid\.phase_inputs: there is no input "l4"',
        ),
        (
            PHASES.replace('"l3"]', '"grid"]').replace(
                'topic = "l3"', 'topic = "l3"\nrole = "phase_current"'
            ),
            r"inputs\.grid\.unit",
        ),
        (PHASES.replace('"l3"]', '"l2"]').partition("[inputs.l3]")[0], "a different input for each phase"),
        ("[grid]\nphase_limit_a = 25\n", "phase_limit_a needs phase_inputs"),
        (CAR + "on_phases = [4]\n", r"loads\.car\.on_phases"),
        (CAR + 'on_phases = [1]\noutput = { preset = "goe", device = "1", phases = 3 }\n', "as many phases"),
        (
            CAR
            + "on_phases = [2]\n"
            + '[grid]\nphase_limit_a = 40\nphase_inputs = ["l1"]\n[inputs.l1]\ntopic = "l1"\nunit = "A"\n',
            "has no phase 2",
        ),
        ("[grid]\nblind_limit_kw = -1\n", r"grid\.blind_limit_kw"),
    ],
)
def test_a_wrong_key_is_refused_with_its_name(text, message):
    with pytest.raises(UserError, match=message):
        check_plannable(site(GRID + text))


# Limits by override


@pytest.mark.parametrize(
    ("home_kw", "soc_pct", "car_kw", "battery_kw"),
    [(4, 10, 4.2, 0), (-2, 10, 6.2, 0), (1, 80, 8.2, -5), (6, 80, 4.2, 0)],
    ids=["an oven", "spare sun", "a battery's help", "help that the home would take"],
)
def test_dimming_is_for_the_assets_and_leaves_them_what_is_spare(home_kw, soc_pct, car_kw, battery_kw):
    home = running(
        HOME + SLOW_CAR + inputs("pv"),
        pv=3 * (home_kw < 0),
        grid=home_kw,
        battery_power=0,
        battery_soc=soc_pct,
    )
    override(home, asset="car", mode="on")
    override(home, controlled_limit_kw=4.2)
    sent = told(home)
    assert sent["car"].power_kw == approx(car_kw)
    assert sent["home"].min_kw <= battery_kw + 0.01  # so it follows the meter down to this


def test_a_charging_battery_counts_against_a_dimming():
    home = running(HOME, MONDAY + 4 * HOUR, grid=3, battery_power=0, battery_soc=10)
    override(home, controlled_limit_kw=4.2)
    assert told(home)["home"].setpoint_kw == approx(4.2)
    assert home.plan().assets["home"].power_kw[0] == approx(4.2)


def test_a_lower_export_limit_reaches_the_battery_the_pv_and_the_plan():
    text = HOME + "grid_export = true\n[grid]\ncurtail_pv = true\n"
    home = running(text, grid=0.5, battery_power=0, battery_soc=90)
    override(home, asset="home", mode="discharge")
    override(home, 1, export_limit_kw=1)
    sent = told(home)
    assert (sent["home"].setpoint_kw, sent["pv"].export_limit_kw) == (-1.5, 1)
    assert home.plan().grid_kw[:2] == approx([-1, -4.5])
    assert told(home, halt=Halt("No plan"))["pv"].export_limit_kw == 1


def test_an_announced_limit_is_prepared_for_kept_replaced_and_withdrawn(make_world):
    world = make_world(HOURLY + GRID + SLOW_CAR + limit(14), MONDAY + HOUR - 120)

    def planned_kw(**message):
        assert world.ask("override", **message)["accepted"]
        world.run(4, tick=2)
        return world.schedule["loads"]["car"]["power_kw"][1:5]

    assert planned_kw(**{"import_limit_kw": 3.5, "from": "02:00", "until": "04:00"}) == approx(
        [11, 3, 3, 11], abs=0.1
    )
    assert planned_kw(**{"import_limit_kw": 5.5, "from": "02:00", "until": "03:00"})[1] <= 5.05
    assert planned_kw(import_limit_kw=2.5, until="01:01")[0] <= 2.05
    assert [each.get("from") for each in world.daemon.health()["overrides"]] == [
        "2026-01-05T02:00:00+01:00",
        None,
    ]
    assert world.ask("override", **{"mode": "auto", "from": "02:00"})["reason"] == "withdrawn"
    assert not world.ask("override", **{"mode": "auto", "from": "02:00"})["accepted"]
    assert len(world.daemon.health()["overrides"]) == 1


def test_of_several_limits_the_lowest_in_force_holds_also_after_a_restart():
    home = running(GRID + SLOW_CAR + limit(14), grid=0.5)
    override(home, 3, asset="car", mode="on")
    override(home, 3, import_limit_kw=8.5)
    override(home, 1, import_limit_kw=4.5, start=NIGHT + 600)
    home.restart()
    seen_kw = [told(home)["car"].power_kw]
    for after in (600, HOUR):
        seen_kw.append(told(home, after, grid=0.5 + seen_kw[-1])["car"].power_kw)
    assert seen_kw == approx([8, 4, 8])


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"import_limit_kw": 3, "start": NIGHT + 3 * HOUR}, "from must be before until"),
        ({"import_limit_kw": 3, "start": NIGHT + 40 * DAY}, "within 31 days"),
        ({"asset": "car", "mode": "on", "start": NIGHT + 60}, "from is for limits"),
        ({"export_limit_kw": 5}, "export_limit_kw can only be lowered"),
    ],
)
def test_a_wrong_limit_is_refused(more, reason):
    home = Running(GRID + CAR + "[grid]\nexport_limit_kw = 4\n", NIGHT)
    assert reason in override(home, **more).reason
    assert home.controller.active_overrides(NIGHT) == []


def test_announced_limits_are_limited_in_number():
    home = Running(GRID + CAR, NIGHT)
    answers = [override(home, import_limit_kw=3, start=NIGHT + n).accepted for n in range(MAX_LIMITS + 1)]
    assert answers == [True] * MAX_LIMITS + [False]


def test_a_limit_that_an_earlier_release_stored_still_holds():
    stored = {"overrides": {"modes": {"car": ["on", NIGHT + HOUR]}, "import": [5, NIGHT + HOUR]}}
    home = Running(GRID + SLOW_CAR, NIGHT, grid=1)
    home.controller = make_controller(home.settings, json.loads(json.dumps(stored)))
    assert told(home)["car"].power_kw == approx(4)
    assert home.controller.override(Override(NIGHT + HOUR, import_limit_kw=7), NIGHT).accepted
    assert [each.get("import_limit_kw") for each in home.controller.active_overrides(NIGHT)] == [None, 7]


# Batteries


def test_an_override_of_a_battery_that_is_not_in_the_plan_is_carried_out():
    home = running(HOME, grid=0.5, battery_power=0)
    override(home, asset="home", mode="charge")
    assert told(home)["home"].setpoint_kw == 5
    command = told(home, 1, battery_soc=95)["home"]
    assert (command.mode, command.min_soc_pct) == ("idle", 10)


def test_a_battery_whose_charge_falls_silent_stops_at_its_estimated_reserve(make_world):
    text = HOURLY + HOME.replace(battery(), battery("reserve_soc_pct = 50"))
    world = make_world(text, MONDAY + 18 * HOUR, 60, {"home": Faults(setpoint_only=True)})
    device = world.site.devices["home"]
    device.config = device.config.model_copy(update={"reserve_soc_pct": 0})
    world.run(60, 2)
    del world.meters.meters["battery_soc"]
    world.run(HOUR, 2, tick=20)
    assert device.soc_pct == approx(50, abs=0.5)
    assert (world.commands["home"]["released"], world.commands["home"]["min_soc_pct"]) == (True, 50)


def test_a_charge_that_recovers_at_rest_does_not_reopen_an_empty_battery():
    home = running(
        HOME + "reserve_soc_pct = 20\n", MONDAY + 19 * HOUR, grid=1, battery_power=0, battery_soc=23
    )
    modes = [told(home, 30, battery_soc=pct)["home"].min_kw < 0 for pct in (21, 20, 22, 22, 26)]
    assert modes == [True, False, False, False, True]
