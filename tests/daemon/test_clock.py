import pytest

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR
from edgeagent.daemon.clock import ClockWatch
from tests.control.test_in_the_world import CAR, GRID, NIGHT
from tests.control.world import opened
from tests.plan.sites import load
from tests.support import at

NOW = at("2026-12-01T12:00Z")


def test_a_boot_on_last_weeks_time_is_wrong_until_the_clock_is_set():
    clock = ClockWatch(NOW, NOW - 7 * DAY, 0)
    assert not clock.trusted
    assert clock.read(NOW + 100, 60) == 7 * DAY + 40
    assert clock.trusted


def test_a_first_boot_in_1970_is_wrong_however_long_it_lasts():
    clock = ClockWatch(0, 50, 0)
    clock.read(50 + 3 * DAY, 3 * DAY)
    assert not clock.trusted


def test_after_a_step_back_it_waits_for_the_time_that_it_has_seen():
    clock = ClockWatch(0, NOW, 0)
    clock.read(NOW - HOUR + 1, 1)
    clock.read(NOW - HOUR + 601, 601)
    assert not clock.trusted
    clock.read(NOW + 1, HOUR + 1)
    assert clock.trusted


def test_a_small_correction_is_ridden_out_without_running_backwards():
    clock = ClockWatch(0, NOW, 0)
    assert clock.read(NOW - 5, 1) == 0
    assert (clock.trusted, clock.now) == (True, NOW)


def test_a_leap_into_the_future_that_is_undone_is_forgotten():
    clock = ClockWatch(0, NOW, 0)
    clock.read(NOW + 4000 * DAY, 10)
    clock.read(NOW + 4000 * DAY + 600, 610)
    assert clock.now == NOW + 4000 * DAY + 600
    clock.read(NOW + 620, 620)
    clock.read(NOW + 1220, 1220)
    assert (clock.trusted, clock.now) == (True, NOW + 1220)


@pytest.mark.parametrize("step_seconds", [DAY, -HOUR])
def test_a_step_is_not_followed_until_it_has_lasted_ten_minutes(step_seconds):
    clock = ClockWatch(0, NOW, 0)
    for second in (1, 600):
        assert clock.read(NOW + second + step_seconds, second) == 0
        assert (clock.trusted, clock.now) == (True, NOW + second)
    assert [notice.code for notice in clock.warnings(Calendar("UTC"))] == ["clock_stepped"]
    assert clock.read(NOW + 601 + step_seconds, 601) == step_seconds


def test_the_step_of_a_first_synchronisation_is_followed_at_once():
    awaited = [True]
    clock = ClockWatch(NOW, NOW + 400, 400, lambda: awaited[0])
    awaited[0] = False
    assert clock.read(NOW + 3 * HOUR + 401, 401) == 3 * HOUR


def test_a_clock_that_is_a_day_ahead_for_a_moment_changes_no_command(tmp_path):
    def commands(name, error_seconds):
        (tmp_path / name).mkdir()
        with opened(tmp_path / name, GRID + CAR + load("dishes", 2, 10, '"02:00", "03:00"'), NIGHT) as world:
            world.run(300, tick=30)
            world.daemon.clock.error_seconds = error_seconds
            world.run(30, tick=30)
            world.daemon.clock.error_seconds = 0
            log = world.run(1200, tick=30)
            return log["car"].tolist(), log["dishes"].tolist()

    assert commands("wrong", DAY) == commands("right", 0)


def test_a_remembered_time_far_ahead_is_given_up_after_a_day():
    clock = ClockWatch(NOW + 4000 * DAY, NOW, 0)
    clock.read(NOW + DAY + 1, DAY + 1)
    assert (clock.trusted, clock.now) == (True, NOW + DAY + 1)


def test_a_boot_at_the_time_of_the_power_cut_waits_for_synchronisation():
    awaited = [True]
    clock = ClockWatch(NOW, NOW + 30, 20, lambda: awaited[0])
    assert not clock.trusted
    awaited[0] = False
    clock.read(NOW + 3 * HOUR, 40)
    assert (clock.trusted, clock.warnings(Calendar("UTC"))) == (True, [])


def test_a_site_without_a_time_server_goes_on_after_five_minutes_with_a_warning():
    clock = ClockWatch(NOW, NOW + 30, 20, lambda: True)
    clock.read(NOW + 310, 300)
    assert clock.trusted
    assert [notice.code for notice in clock.warnings(Calendar("UTC"))] == ["clock_unsynced"]
