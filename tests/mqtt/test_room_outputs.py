"""A room's command at its thermostat. Expected values are from each bridge's documentation or source."""

import json
import re
from contextlib import closing
from itertools import permutations

import pytest

from edgeagent.assets.room.types import RoomCommand
from edgeagent.config import parse_settings
from edgeagent.core.errors import UserError
from tests.control.world import inputs
from tests.daemon.stepped import SteppedDaemon
from tests.mqtt.bridges import EmsEsp, HeishaMon, TwoRelays, Wire, ZigbeeThermostat
from tests.mqtt.test_outputs import outputs, run
from tests.plan.sites import MONDAY
from tests.support import SITE

ROOM = (
    inputs("pump", "grid")
    + '[inputs.indoor]\ntopic = "indoor"\nunit = "degC"\n'
    + '[inputs.temperature]\ntopic = "outdoor"\nunit = "degC"\n'
    + '[rooms.it]\ntemperature_input = "indoor"\npower_input = "pump"\npower_kw = 3\nsetpoint_step_c = 0.5\n'
)
HEATED = ROOM + "min_c = 20\nmax_c = 22.5\nsetpoint_c = 20.5\n"
COOLED = ROOM + 'mode = "cool"\nmin_c = 23\nmax_c = 25\nsetpoint_c = 25\n'
ZIGBEE = 'preset = "zigbee2mqtt_thermostat", device = "hall"'
SG_READY = [f'preset = "sg_ready_{make}", device = "sg"' for make in ("tasmota", "shelly")]


def heat(mode, wanted_c=20.5, held_c=16, limit_kw=None):
    return [RoomCommand("it", "", "room", mode, 0, wanted_c, 20.5, held_c, 1, limit_kw)]


def cool(mode, wanted_c=25, held_c=29):
    return [RoomCommand("it", "", "room", mode, 0, wanted_c, 25, held_c, -1)]


def zigbee():
    return ZigbeeThermostat(occupied_heating_setpoint=19, occupied_cooling_setpoint=27)


HEATING = heat("on", 22), heat("off"), heat("release")
COOLING = cool("on", 23.5), cool("off"), cool("release")


@pytest.mark.parametrize(
    ("room", "keys", "bridge", "commands", "key", "values"),
    [
        (HEATED, 'preset = "ems_esp"', EmsEsp(20.5), HEATING, "hc1", [22, 16, 20.5]),
        (HEATED, 'preset = "ems_esp", channel = 2', EmsEsp(18), HEATING, "hc2", [22, 16, 20.5]),
        (HEATED, 'preset = "heishamon_room"', HeishaMon(), HEATING, "Heat", [3, -5, 0]),
        (COOLED, 'preset = "heishamon_room"', HeishaMon(), COOLING, "Cool", [-3, 5, 0]),
        (HEATED, ZIGBEE, zigbee(), HEATING, "occupied_heating_setpoint", [22, 16, 20.5]),
        (COOLED, ZIGBEE, zigbee(), COOLING, "occupied_cooling_setpoint", [23.5, 29, 25]),
    ],
)
def test_a_thermostat_gets_each_set_point_once_and_then_its_own(room, keys, bridge, commands, key, values):
    wire = Wire(outputs(room, keys), bridge)
    for command, value in zip(commands, values, strict=True):
        assert (wire.run(command, 200).stored[key], wire.warnings) == (value, {})
    assert bridge.writes == {key: 3}


def test_a_set_point_that_the_thermostat_s_programme_has_undone_is_sent_again():
    wire = Wire(outputs(HEATED, 'preset = "ems_esp"'), EmsEsp(20.5))
    wire.run(heat("on", 22), 100).stored["hc1"] = 17
    assert wire.run(heat("on", 22), 30).stored["hc1"] == 22


def test_a_thermostat_with_another_name_for_its_set_point_is_warned_of_until_that_is_given():
    for more, value, codes in (("", 19, {"output_unconfirmed"}), (', options.heat = "current"', 22, set())):
        wire = Wire(outputs(HEATED, ZIGBEE + more), ZigbeeThermostat(current=19))
        assert (wire.run(heat("on", 22), 200).stored["current"], set(wire.warnings)) == (value, codes)


def test_an_idle_set_point_between_two_steps_is_taken_as_the_more_comfortable():
    for room, command, payload in (
        (HEATED, heat("off", 0, 16.2), "16.5"),
        (COOLED, cool("off", 0, 28.8), "28.5"),
    ):
        assert outputs(room, 'preset = "ems_esp"').messages(command, None, 0)[0][1] == payload


@pytest.mark.parametrize("keys", SG_READY)
def test_sg_ready_goes_between_any_two_states_without_closing_both_contacts(keys):
    states = {"0:1": heat("on", 21), "1:0": heat("off"), "0:0": heat("on", 20)}
    wire = Wire(outputs(HEATED, keys), TwoRelays())
    for first, second in permutations(states, 2):
        assert [wire.run(states[each], 1).contacts for each in (first, second)] == [first, second]
    assert wire.bridge.seen == set(states)
    wire.run(heat("off"), 1)
    assert wire.run(heat("release"), 1).contacts == "0:0"


@pytest.mark.parametrize("keys", SG_READY)
@pytest.mark.parametrize(("command", "contacts"), [(cool("off"), "1:0"), (cool("on", 24), "0:1")])
def test_sg_ready_holds_while_the_agent_lives_and_is_normal_a_lease_after_it_dies(keys, command, contacts):
    wire = Wire(outputs(COOLED, keys), TwoRelays())
    assert {wire.run(command, 1).contacts for _ in range(200)} == {contacts}
    assert wire.warnings == {}
    assert wire.run([], 90).contacts == "0:0"


@pytest.mark.parametrize(
    ("room", "first", "second", "sent_at"),
    [
        (HEATED, heat("on", 21), heat("on", 22), 600),
        (HEATED, heat("on", 22), heat("on", 20), 600),
        (HEATED, heat("on", 22), heat("off"), 1),
        (COOLED, cool("on", 23), cool("off"), 1),
        (COOLED, cool("off"), cool("on", 24), 1),
        (COOLED, cool("off", 0, 24), cool("off", 0, 29), 1),
        (HEATED, heat("off", 21, 21, 2), heat("off", 21, 21, 1), 1),
        (HEATED, heat("off", 21, 21, 1), heat("off", 21, 21, 2), 600),
        (HEATED, heat("on", 22), heat("release"), 1),
    ],
)
def test_the_least_interval_holds_back_neither_a_limit_nor_its_end(room, first, second, sent_at):
    out = outputs(room, 'topic = "t", payload = "$setpoint_c $power_limit_w", min_interval_seconds = 600')
    run(out, first, 0, 1)
    assert [at for at, *_ in run(out, second, 1, 602)] == [sent_at]


def test_a_template_has_the_set_point_in_each_form():
    payload = "$mode $setpoint_c $offset_c $shift_c $sg_ready $power_limit_kw $heat_or_cool"
    out = outputs(HEATED, f'topic = "t", payload = "{payload}", shift_per_degree = 3')
    assert [out.messages(each, None, 0)[0][1] for each in (heat("on", 21.2), heat("release"))] == [
        "set 21.2 0.7 2.1 raised 3.000 heat",
        "release 20.5 0 0 normal 3.000 heat",
    ]


@pytest.mark.parametrize(
    ("room", "keys", "message"),
    [
        (HEATED.replace("setpoint_step_c = 0.5", ""), ZIGBEE, "Set setpoint_step_c to a multiple of 0.5"),
        (HEATED.replace("20.5", "20.2"), 'preset = "ems_esp"', "Set setpoint_c to a multiple of 0.5"),
        (HEATED, 'preset = "heishamon_room", shift_per_degree = 1', "setpoint_step_c to a multiple of 1"),
        (HEATED.replace("22.5", "24"), 'preset = "heishamon_room"', "by only 2.5 degrees"),
        (HEATED, 'preset = "heishamon"', "this preset is for heat_stores"),
        (HEATED, 'topic = "t", send.on = "1"', "send.on is not for this kind of asset"),
        (HEATED, 'topic = "t", send.raised = "1", send.normal = "0"', "or send.dimmed"),
        (HEATED, SG_READY[0] + ", repeat_seconds = 0", "timer runs out"),
    ],
)
def test_an_output_that_cannot_follow_the_room_is_refused(room, keys, message):
    with pytest.raises(UserError, match=re.escape(message)):
        outputs(room, keys)


def test_a_power_limit_that_no_message_carries_is_warned_of():
    room = HEATED + "takes_power_limit = true\n"
    assert "takes_power_limit" in outputs(room, ZIGBEE).config_warnings[0]
    assert not outputs(room, 'topic = "t", payload = "$setpoint_c $power_limit_w"').config_warnings


@pytest.mark.parametrize(("room", "own", "best", "idle"), [(HEATED, 20.5, 22.5, 16), (COOLED, 25, 23, 29)])
def test_with_its_writes_used_up_a_room_still_gives_way_and_ends_at_its_own(tmp_path, room, own, best, idle):
    output = 'output = { topic = "t", payload = "$setpoint_c", max_writes_per_day = 4 }\n'
    settings = parse_settings(f"{SITE}[grid]\nimport_limit_kw = 6\n{room}{output}", tmp_path)
    written = []

    def live(minutes, home_kw=0.5, mode=None):
        for _ in range(2 * minutes):
            now, pump_kw = daemon.clock.now + 30, 0 if written[-1:] == [idle] else 2
            payloads = {"indoor": "22", "outdoor": "5", "pump": f"{pump_kw}", "grid": f"{home_kw + pump_kw}"}
            if mode:
                override = {"asset": "it", "mode": mode, "until": "06:00"}
                payloads[f"{settings.prefix}/override"], mode = json.dumps(override), None
            written.extend(float(sent) for topic, sent in daemon.step(now, payloads) if topic == "t")
        return written[-1]

    with closing(SteppedDaemon(settings, MONDAY)) as daemon:
        assert [live(2), live(1, mode="on"), live(1, mode="auto"), live(1, mode="on")] == [
            own,
            best,
            own,
            own,
        ]
        assert ("write_limit", "it") in daemon.warnings()
        for _ in range(2):
            assert (live(2, home_kw=5.5), live(15)) == (idle, own)
        assert live(1, mode="off") == idle
        assert [float(sent) for topic, sent in daemon.restart() if topic == "t"] == [own]
