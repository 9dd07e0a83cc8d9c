import json
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from edgeagent.core.errors import UserError
from edgeagent.core.series import Series
from edgeagent.ingest.intake import ROWS_PER_DRAIN, Intake
from tests.ingest.rig import LOAD, STAMPED, T0, Rig
from tests.memory_records import MemoryRecords
from tests.support import at

COUNTER = '[inputs.load]\ntopic = "load"\nunit = "kWh"\n'
STAMPED_COUNTER = STAMPED.replace('"W"', '"kWh"')
DAY = 86400


def test_samples_are_weighted_by_time():
    rig = Rig(LOAD)
    for seconds, watts in [(0, 1000), (600, 4000), (900, 500)]:
        rig.send(seconds, "load", watts)
    assert rig.stored(1000) == approx({0: 2.0, 900: 0.5})
    assert rig.qualities() == ["measured", "partial"]
    assert rig.live(1000) == {"load": 0.5}


def test_a_drain_gives_only_what_changed():
    rig = Rig(LOAD + "max_age_seconds = 3600")
    rig.send(0, "load", 1000)
    assert [row.start - T0 for row in rig.flush(1000)] == [0, 900]
    assert [row.start - T0 for row in rig.flush(1900)] == [900, 1800]
    assert [row.start - T0 for row in rig.flush(9000)] == [1800, 2700]
    assert rig.flush(9100) == []


def test_a_silent_meter_expires_and_its_slots_are_missing():
    rig = Rig(LOAD)
    rig.send(300, "load", 1000)
    assert (rig.live(1199), rig.warnings(1199)) == ({"load": 1}, [])
    assert (rig.live(1200), rig.warnings(1200)) == ({}, [("input_stale", "load")])
    assert (rig.status(5000).state, rig.status(5000).age_seconds) == ("stale", 4700)
    rig.send(5400, "load", 2000)
    assert rig.stored(5500) == approx({0: 1, 900: 1, 5400: 2})
    assert rig.qualities() == ["partial"] * 3


def test_an_input_that_never_speaks_is_named_after_its_max_age():
    rig = Rig(LOAD)
    assert (rig.status(0).state, rig.warnings(0)) == ("waiting", [])
    assert rig.warnings(901) == [("input_silent", "load")]


@pytest.mark.parametrize("tables", [LOAD, COUNTER])
def test_a_retained_reading_without_a_stamp_is_no_sample(tables):
    rig = Rig(tables)
    for reconnect in range(3):
        rig.intake.reconnected()
        rig.send(600 * reconnect, "load", 1000 + reconnect, retained=True)
    assert (rig.stored(2000), rig.live(1200), rig.status(1200).rejected) == ({}, {}, 0)


def test_a_retained_reading_with_a_stamp_counts_once_at_its_own_time():
    rig = Rig(STAMPED)
    for seconds in (5000, 6000):
        rig.send(seconds, "load", {"w": 700, "at": T0}, retained=True)
        rig.restart(seconds)
    assert (rig.stored(7000), rig.live(7000)) == ({0: approx(0.7)}, {})


@pytest.mark.parametrize(
    "word", [b"unavailable", b"unknown", b"nan", b"NaN", b"null", b"None", b"", b'"unknown"']
)
@pytest.mark.parametrize("wrap", [b"%s", b'{"w": %s}'])
def test_no_value_is_counted_is_never_zero_and_ends_the_hold(word, wrap):
    rig = Rig(LOAD if wrap == b"%s" else LOAD + 'field = "w"')
    rig.send(0, "load", wrap % b"1000")
    rig.send(100, "load", wrap % word if word in (b"NaN", b"null", b'"unknown"') else word)
    assert (rig.stored(2000), rig.qualities()) == ({0: 1}, ["partial"])
    assert (rig.live(101), rig.status(101).rejected) == ({}, 1)


JUNK = [
    b"1e30",
    b"-1e30",
    b"1e999",
    b"inf",
    b"true",
    b"1_000",
    b"12,5",
    b"[1]",
    b"{}",
    b"\xff\xfe",
    b"4294967295",
]
JUNK += [b"[" * 50_000, b"9" * 3_000_000, b"9" * 5000]


@pytest.mark.parametrize("junk", JUNK, ids=range(len(JUNK)))
@pytest.mark.parametrize("wrap", [b"%s", b'{"w": %s}'])
def test_junk_is_counted_and_changes_nothing(junk, wrap):
    rig = Rig(LOAD if wrap == b"%s" else LOAD + 'field = "w"')
    rig.send(0, "load", wrap % b"1000")
    rig.send(100, "load", wrap % junk)
    assert (rig.stored(900), rig.qualities(), rig.status(101).rejected) == ({0: 1}, ["measured"], 1)
    assert len(rig.status(101).last_error) < 120


def test_a_missing_key_is_counted_but_the_last_value_holds():
    rig = Rig(LOAD + 'field = "now.watts"')
    rig.send(0, "load", {"now": {"watts": "1500.5"}})
    rig.send(10, "load", {"now": {"volts": 230}})
    assert rig.live(20) == {"load": approx(1.5005)}
    assert rig.status(20).last_error == 'the payload has no now.watts (it has "now")'


def test_a_city_network_is_plausible_but_a_failed_probe_is_not():
    rig = Rig('[inputs.heat]\ntopic = "heat"\nunit = "MW"\n[inputs.temperature]\ntopic = "t"\nunit = "degC"')
    for topic, value in [("heat", 300), ("heat", 1e30), ("t", -3), ("t", 85), ("t", -127)]:
        rig.send(0, topic, value)
    assert rig.live(1) == {"heat": 300_000, "temperature": -3}


def test_rejections_are_logged_at_a_bounded_rate(caplog):
    rig = Rig(LOAD)
    with caplog.at_level(logging.WARNING):
        for seconds in range(1000):
            rig.send(seconds, "load", b"x\x1b[2J\nforged")
    assert len(caplog.messages) == 2
    assert "599 more" in caplog.messages[1]
    assert all(message.isprintable() for message in caplog.messages)


@pytest.mark.parametrize(
    "stamp",
    [
        T0,
        T0 * 1000,
        T0 * 10**9,
        f"{T0}.0",
        "2026-01-15T00:00:00Z",
        "2026-01-15 01:00:00",
        "2026-01-15T05:30+05:30",
    ],
)
def test_times_in_each_usual_form(stamp):
    rig = Rig(STAMPED)
    rig.send(60, "load", {"w": 1, "at": stamp})
    assert rig.intake.live(T0 + 60)["load"].at == T0


@pytest.mark.parametrize("utc", ["2026-10-25T00:30:00Z", "2026-10-25T01:30:00Z"])
def test_a_local_time_in_the_repeated_hour_is_the_one_nearer_its_arrival(utc):
    rig = Rig(STAMPED)
    rig.send(at(utc) - T0 + 2, "load", {"w": 1, "at": "2026-10-25T02:30:00"})
    assert rig.intake.live(at(utc) + 2)["load"].at == at(utc)


@pytest.mark.parametrize("stamp", [0, 309, "1970-01-01T00:05:09", "2000-01-01T00:00:00Z"])
def test_a_device_with_no_clock_gets_the_time_of_receipt(stamp):
    rig = Rig(STAMPED)
    rig.send(0, "load", {"w": 500, "at": stamp}, retained=True)
    rig.send(900, "load", {"w": 1000, "at": stamp})
    assert rig.stored(1800) == {900: 1}


@pytest.mark.parametrize("stamp", [T0 + 3600, "soon", None, -5, 1e30, True, "2021-01-01T00:00Z"])
def test_a_time_that_cannot_be_right_is_refused(stamp):
    rig = Rig(STAMPED)
    rig.send(0, "load", {"w": 500, "at": stamp})
    assert (rig.stored(9000), rig.status(0).rejected) == ({}, 1)


def test_a_clock_that_lags_is_pointed_out():
    rig = Rig(STAMPED)
    rig.send(3600, "load", {"w": 500, "at": T0})
    assert rig.warnings(3601) == [("input_late", "load")]


READINGS = st.dictionaries(st.integers(0, 20_000), st.integers(0, 9000), min_size=1, max_size=40)


@given(READINGS, st.randoms(use_true_random=False))
def test_any_order_and_any_repeats_give_the_means_of_a_second_by_second_sum(readings, random):
    held = np.full(21_600, np.nan)
    for seconds in sorted(readings):
        held[seconds : seconds + 900] = readings[seconds] / 1000
    slots = held.reshape(-1, 900)
    expected = {900 * n: np.nanmean(slot) for n, slot in enumerate(slots) if not np.isnan(slot).all()}
    arrivals = [*readings, *random.sample(list(readings), len(readings) // 2)]
    random.shuffle(arrivals)
    rig = Rig(STAMPED)
    for seconds in arrivals:
        rig.send(21_600, "load", {"w": readings[seconds], "at": T0 + seconds})
        if random.random() < 0.3:
            rig.flush(21_600)
    assert rig.stored(21_600) == approx(expected)


def test_a_late_reading_finds_its_place_behind_thousands_but_memory_is_bounded():
    rig = Rig(STAMPED)
    for seconds in range(0, 90_000, 10):
        if not 45_000 < seconds < 45_900:
            rig.send(seconds, "load", {"w": 1000, "at": T0 + seconds})
    rig.flush(90_000)
    rig.send(90_000, "load", {"w": 3000, "at": T0 + 45_450})
    rig.send(90_000, "load", {"w": 3000, "at": T0 + 5})
    assert rig.stored(90_000) == approx(dict.fromkeys(range(0, 90_000, 900), 1) | {45_000: 2})
    assert "too late" in rig.status(90_000).last_error


@given(st.permutations(range(9)))
def test_a_counters_readings_may_come_in_any_order(order):
    rig, totals = Rig(STAMPED_COUNTER), [50.1, 50.3, 50.9, 0, 51.3, 52.2, 52.3, 52.7, 53.6]
    for index in [*order, order[0]]:
        rig.send(7200, "load", {"w": totals[index], "at": T0 + 900 * index})
        rig.flush(7200)
    assert list(rig.stored(7200).values()) == approx([0.8, 2.4, 0.8, 0.8, 3.6, 0.4, 1.6, 3.6])


@given(READINGS, st.sets(st.integers(0, 39)), st.sampled_from([LOAD, COUNTER]))
def test_restarts_and_flushes_change_no_slot(readings, restarts, tables):
    steady, restarted = Rig(tables), Rig(tables)
    for index, seconds in enumerate(sorted(readings)):
        value = readings[seconds] if tables == LOAD else 500 + seconds // 700 * (readings[seconds] > 900)
        if index in restarts:
            restarted.restart(seconds)
        steady.send(seconds, "load", value)
        restarted.send(seconds, "load", value)
    assert restarted.stored(30_000) == approx(steady.stored(30_000), abs=1e-6)


def test_a_counter_that_restarts_at_zero_loses_and_gains_nothing():
    rig = Rig(COUNTER)
    for seconds, total in [(0, 13423.7), (300, 0), (900, 13423.8)]:
        rig.send(seconds, "load", total)
    assert (rig.stored(900), rig.live(900)) == ({0: approx(0.4)}, {"load": approx(0.4)})


def test_a_coarse_counters_zeros_are_revised_at_its_next_step():
    rig = Rig(COUNTER)
    for seconds in range(0, 3600, 300):
        rig.send(seconds, "load", 184251)
        rig.flush(seconds)
    assert set(rig.stored(3500).values()) == {0}
    rig.send(3600, "load", 184252)
    assert rig.stored(3600) == approx(dict.fromkeys(range(0, 3600, 900), 1))


def test_an_export_register_and_gas_in_kwh():
    rig = Rig(
        COUNTER + 'scale = -1\nrole = "grid"\n[inputs.gas]\ntopic = "load"\nunit = "kWh"\nkwh_per_m3 = 10'
    )
    rig.send(0, "load", 100.5)
    rig.send(900, "load", 101.5)
    assert (rig.stored(900), rig.stored(900, "gas")) == ({0: approx(-4)}, {0: approx(0.4)})


def test_a_year_long_gap_is_filled_over_several_drains_even_across_a_restart():
    rig = Rig(COUNTER)
    rig.send(0, "load", 1000.5)
    rig.restart(10)
    rig.send(365 * DAY, "load", 1000.5 + 4380)
    assert len(rig.flush(365 * DAY)) == ROWS_PER_DRAIN
    assert len(json.dumps(rig.intake.state())) < 400
    rig.intake = Intake(rig.settings, rig.intake.state())
    assert rig.stored(365 * DAY) == approx(dict.fromkeys(range(0, 365 * DAY, 900), 0.5))
    assert set(rig.qualities()) == {"filled"}


def test_a_counter_that_keeps_falling_is_pointed_out():
    rig = Rig(COUNTER)
    for step in range(7):
        rig.send(60 * step, "load", 500 - step / 100)
    assert rig.warnings(400) == [("counter_falls", "load")]


def test_saved_state_is_not_applied_to_another_meter():
    rig = Rig(COUNTER)
    rig.send(0, "load", 100.5)
    rig.restart(10, COUNTER.replace('topic = "load"', 'topic = "other"'))
    rig.send(900, "other", 103.5)
    assert rig.stored(900) == {}


def test_a_counter_goes_on_when_the_step_is_changed():
    rig = Rig(COUNTER)
    rig.send(0, "load", 100.5)
    rig.restart(10, "step_minutes = 60\n" + COUNTER)
    rig.send(3600, "load", 103.5)
    assert rig.stored(3600) == approx({0: 3})


@pytest.mark.parametrize("state", [[1], "text", {"inputs": 3}, {"heard_at": 1, "inputs": {"load": [1]}}])
def test_damaged_state_is_a_fresh_start(state):
    rig = Rig(LOAD)
    rig.intake = Intake(rig.settings, state)
    rig.send(0, "load", 1000)
    assert rig.live(0) == {"load": 1}


def test_one_value_cannot_be_added_to_itself():
    with pytest.raises(UserError, match=r"inputs\.again: it reads the same value as inputs\.load"):
        Rig(LOAD + '[inputs.again]\nrole = "load"\ntopic = "load"\nunit = "W"')


def test_a_lost_sign_is_held_back_also_after_a_restart():
    rig = Rig(LOAD)
    rig.send(0, "load", 400)
    rig.restart(60)
    for seconds, watts in ((120, 167_200), (180, 167_350), (900, 400)):
        rig.send(seconds, "load", watts)
    assert (rig.stored(900), rig.status(900).rejected) == (approx({0: 0.4}), 2)


def test_samples_whose_clock_goes_back_get_the_time_of_receipt_and_spoil_no_slot():
    rig, records = Rig(STAMPED), MemoryRecords(900)
    for seconds in range(0, 4 * 3600, 60):
        is_wrong = seconds >= 3 * 3600
        rig.send(seconds, "load", {"w": 1000 + 2000 * is_wrong, "at": T0 + seconds - 7200 * is_wrong})
        records.write(rig.flush(seconds))
    assert records.series["load"].values == approx([1] * 12 + [2.867] + [3] * 3, abs=0.001)
    assert rig.warnings(4 * 3600) == [("input_late", "load")]


@pytest.mark.parametrize("tables", [STAMPED, STAMPED_COUNTER])
def test_a_clock_that_is_months_behind_fills_a_gap_and_no_more(tables):
    rig, july = Rig(tables), T0 - 150 * 86400
    records = MemoryRecords(900, {"load": Series(july, 900, np.array([7, 7, np.nan, 7, 7, 7]))})
    for seconds in range(0, 4000, 300):
        value = 2000 if tables == STAMPED else 50 + seconds / 1800
        rig.send(seconds, "load", {"w": value, "at": july + seconds})
        records.write(rig.flush(seconds))
    assert records.series["load"].values == approx([7, 7, 2, 7, 7, 7])
