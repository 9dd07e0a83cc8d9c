import pytest
from pytest import approx

from tests.ingest.rig import LOAD, T0, Rig

WATCHED = LOAD + 'availability_topic = "lwt"\n'
BATTERY = """
[inputs.battery_soc]
topic = "soc"
unit = "%"
{soc}
[inputs.battery_power]
topic = "power"
unit = "W"
{power}
[batteries.home]
capacity_kwh = 10
charge_kw = 5
discharge_kw = 5
"""
PLAIN = BATTERY.format(soc="", power="")
LWT = 'availability_topic = "lwt"'


@pytest.mark.parametrize(
    ("online", "offline"),
    [
        (b"Online", b"Offline"),
        (b"true", b"false"),
        (b"1", b"0"),
        (b'{"state":"online"}', b'{"state":"offline"}'),
    ],
)
def test_a_value_sent_on_change_holds_while_its_source_is_online(online, offline):
    rig = Rig(WATCHED)
    rig.send(0, "lwt", online, retained=True)
    rig.send(0, "load", 1000)
    assert (rig.live(5000), rig.warnings(5000)) == ({"load": 1}, [])
    rig.send(7200, "load", 2000)
    rig.send(9000, "lwt", offline)
    assert rig.stored(20_000) == approx(dict.fromkeys(range(0, 7200, 900), 1) | {7200: 2, 8100: 2})
    assert (rig.live(9001), rig.warnings(9001)) == ({}, [("input_offline", "load")])


def test_coming_back_online_does_not_revive_the_old_value():
    rig = Rig(WATCHED)
    for seconds, topic, payload in [
        (0, "lwt", b"online"),
        (0, "load", b"5"),
        (9, "lwt", b"offline"),
        (20, "lwt", b"online"),
    ]:
        rig.send(seconds, topic, payload)
    assert rig.live(21) == {}


def test_a_source_that_sends_regularly_expires_even_while_online():
    rig = Rig(WATCHED + "holds_while_online = false")
    rig.send(0, "lwt", b"online")
    rig.send(0, "load", 1000)
    assert rig.stored(9000) == {0: 1}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("retained", "after"), [(1000, {9000: 1, 9900: 1}), (3000, {})])
def test_nothing_is_held_through_an_outage_and_only_an_unchanged_value_resumes(order, retained, after):
    rig = Rig(WATCHED)
    rig.send(0, "lwt", b"online")
    rig.send(0, "load", 1000)
    for seconds in (1800, 5000):
        rig.intake.disconnected(T0 + seconds)
    for topic, payload in [("lwt", b"online"), ("load", retained)][::order]:
        rig.send(9000, topic, payload, retained=True)
    rig.intake.reconnected()
    assert rig.stored(10_799) == approx({0: 1, 900: 1, 1800: 1} | after)


@pytest.mark.parametrize("way", ["reconnect", "restart"])
def test_a_held_value_outlasts_a_short_break(way):
    rig = Rig(WATCHED)
    rig.send(0, "lwt", b"online")
    rig.send(0, "load", 1000)
    rig.restart(5000) if way == "restart" else rig.intake.disconnected(T0 + 5000)
    rig.send(5020, "lwt", b"online", retained=True)
    assert rig.live(9000) == {"load": 1}


def test_a_gateways_repeats_of_an_unreachable_inverter_are_not_readings():
    tables = '[inputs.pv]\npreset = "opendtu"\ndevice = 7\n'
    for extra, night in [("", {}), ("offline_is_zero = true", {900: 0, 1800: 0, 2700: 0})]:
        rig = Rig(tables + extra)
        rig.send(0, "solar/7/0/power", 40)
        rig.send(900, "solar/7/status/reachable", 0)
        rig.send(1000, "solar/7/0/power", 40)
        rig.send(3600, "solar/7/status/reachable", 1)
        rig.send(3600, "solar/7/0/power", 60)
        assert rig.stored(4000, "pv") == approx({0: 0.04, 3600: 0.06} | night)


def test_an_idle_batterys_charge_stays_fresh_while_its_power_is():
    rig = Rig(PLAIN)
    rig.send(0, "soc", 40)
    assert rig.live(1000) == {}
    rig.send(5000, "power", 0)
    assert rig.live(5001) == {"battery_soc": 40, "battery_power": 0}
    assert (rig.status(5001, "battery_soc").state, rig.warnings(5001)) == ("ok", [])
    assert rig.stored(5001, "battery_soc") == {0: 40}
    assert rig.live(6000) == {}


@pytest.mark.parametrize(
    ("tables", "topic", "payload"),
    [
        (PLAIN, "power", b"0"),
        (BATTERY.format(soc=LWT, power=""), "lwt", b"online"),
        (BATTERY.format(soc="", power=LWT), "lwt", b"online"),
    ],
)
def test_a_retained_charge_seeds_the_plan_only_with_a_sign_of_life(tables, topic, payload):
    rig = Rig(tables)
    rig.send(0, "soc", 40, retained=True)
    rig.send(0, "power", 0, retained=True)
    assert rig.live(1) == {}
    rig.send(2, topic, payload)
    assert rig.live(3)["battery_soc"] == 40
    assert rig.stored(900, "battery_soc") == {}


def test_a_charge_that_was_withdrawn_or_may_have_changed_unseen_is_not_kept_fresh():
    withdrawn, unseen, brief = Rig(PLAIN), Rig(PLAIN), Rig(PLAIN)
    for rig in (withdrawn, unseen, brief):
        rig.send(0, "soc", 40)
    withdrawn.send(10, "soc", b"unavailable")
    unseen.restart(10)
    brief.restart(4990)
    for rig in (withdrawn, unseen, brief):
        rig.send(5000, "power", 0)
    assert ["battery_soc" in rig.live(5001) for rig in (withdrawn, unseen, brief)] == [False, False, True]


def test_one_batterys_power_says_nothing_of_anothers_charge():
    tables = "".join(
        f'[inputs.{n}_soc]\ntopic = "{n}/soc"\n[inputs.{n}_kw]\ntopic = "{n}/kw"\nunit = "kW"\n'
        f"[batteries.{n}]\ncapacity_kwh = 5\ncharge_kw = 2\ndischarge_kw = 2\n"
        f'soc_input = "{n}_soc"\npower_input = "{n}_kw"\n'
        for n in "ab"
    )
    rig = Rig(tables)
    for seconds, topic in [(0, "a/soc"), (0, "b/soc"), (5000, "a/kw")]:
        rig.send(seconds, topic, 1)
    assert set(rig.live(5000)) == {"a_soc", "a_kw"}


def test_victron_is_kept_alive_and_asked_to_repeat_values_before_they_expire():
    rig = Rig(
        "".join(
            f'[inputs.{role}]\npreset = "victron"\ndevice = "c0ffee"\n'
            for role in ("battery_soc", "battery_power")
        )
    )
    sent = {seconds: rig.intake.keepalives(T0 + seconds) for seconds in range(601)}
    assert [seconds for seconds, due in sent.items() if due] == list(range(0, 601, 30))
    assert [seconds for seconds, due in sent.items() if due == [("R/c0ffee/keepalive", "")]] == [0, 300, 600]
    assert sent[30] == [("R/c0ffee/keepalive", '{"keepalive-options":["suppress-republish"]}')]
    rig.intake.reconnected()
    assert rig.intake.keepalives(T0 + 601) == [("R/c0ffee/keepalive", "")]


@pytest.mark.parametrize(
    ("online", "total", "night"), [(True, 100.3, "measured"), (True, 109, "filled"), (False, 100.3, "filled")]
)
def test_a_counter_that_is_sent_on_change_rests_while_it_is_online(online, total, night):
    rig = Rig('step_minutes = 60\n[inputs.gas]\ntopic = "g"\nunit = "m3"\navailability_topic = "a"')
    if online:
        rig.send(0, "a", b"online")
    for seconds, m3 in ((0, 100), (1800, 100.1), (3600, 100.2), (10 * 3600, total)):
        rig.send(seconds, "g", m3)
    assert sum(rig.stored(10 * 3600, "gas").values()) == pytest.approx(total - 100)
    assert rig.qualities("gas")[5] == night


def test_the_zeros_between_a_coarse_counter_s_steps_teach_nothing_until_they_are_revised():
    rig = Rig('step_minutes = 60\n[inputs.heat]\ntopic = "h"\nunit = "MWh"')
    for hour, mwh in enumerate([5.01, 5.01, 5.01, 5.02, 5.02, 5.02]):
        rig.send(hour * 3600, "h", mwh)
    rig.flush(5 * 3600)
    assert rig.qualities("heat")[3:] == ["filled"] * 2
    rig.send(6 * 3600, "h", 5.03)
    assert list(rig.stored(6 * 3600, "heat").values()) == pytest.approx([10 / 3] * 6)
    assert set(rig.qualities("heat")) == {"measured"}
