import json
import re

import pytest

from edgeagent.ingest.intake import Intake
from edgeagent.settings.presets import builtin_preset, preset_names
from edgeagent.settings.water import water_inputs
from edgeagent.tools.setup.guesses import guess_inputs
from edgeagent.tools.setup.proposal import propose
from edgeagent.tools.setup.recognise import recognise
from edgeagent.tools.setup.survey import MAX_TOPICS, Survey
from tests.ingest.test_wire_examples import EXAMPLES
from tests.support import site


def survey_of(messages):
    survey = Survey()
    for topic, payload in messages:
        survey.note(topic, (payload if isinstance(payload, str) else json.dumps(payload)).encode())
    return survey


def switched_on(messages):
    return site(propose(survey_of(messages))).inputs


def uncommented(text):
    return re.sub(r"(?m)^# ", "", text)


@pytest.mark.parametrize("name", preset_names())
def test_each_presets_own_example_is_recognised_as_it_and_no_other(name):
    preset = builtin_preset(name)
    messages = [(preset.example.topic, preset.example.payload)]
    messages += [(preset.seen_with.replace("<device>", name), "0")] if preset.seen_with else []
    proposal = uncommented(propose(survey_of(messages)))
    assert {
        source.preset
        for source in site(proposal.replace('"?"', '"kW"' if "ha_" in name else '"K"')).inputs.values()
    } == {name}


@pytest.mark.parametrize("example", [one for one in EXAMPLES if one["expect"]], ids=lambda one: one["source"])
def test_each_wire_example_is_found(example):
    proposal = propose(survey_of([(example["topic"], example["payload"])]))
    assert set(re.findall(r'preset = "(\w+)"', proposal)) == {example["source"]}


def test_a_crowded_broker_gives_one_source_for_each_role_that_would_be_added():
    inputs = switched_on((one["topic"], one["payload"]) for one in EXAMPLES)
    roles = [source.role for source in inputs.values()]
    assert [roles.count(role) for role in ("grid", "pv", "battery_power", "battery_soc", "heat")] == [
        1,
        1,
        1,
        1,
        2,
    ]


def test_three_phases_are_added_but_two_clamps_are_not():
    for channels, count in ((3, 3), (2, 1)):
        messages = [
            (f"shellies/em/emeter/{n}/{key}", "5") for n in range(channels) for key in ("power", "total")
        ]
        assert [source.unit for source in switched_on(messages).values()] == ["W"] * count


def test_a_shellys_channels_are_separate_meters_and_each_is_listed_once():
    messages = [(f"pro/status/em1:{n}", {"act_power": 5}) for n in range(3)]
    messages.append(("pro/events/rpc", {"params": {"em1:0": {"act_power": 5}}}))
    assert len(switched_on(messages)) == 1
    assert propose(survey_of(messages)).count("[inputs.") == 3


def test_a_meter_with_registers_only_gets_both():
    inputs = switched_on(
        [("tele/m/SENSOR", {"Time": "2026-01-15T10:05:00", "MT681": {"Total_in": 5, "Total_out": 1}})]
    )
    assert [(source.role, source.scale) for source in inputs.values()] == [("grid", 1), ("grid", -1)]


def test_many_heat_meters_become_one_wildcard():
    inputs = switched_on((f"wmbusmeters/{n}", {"total_energy_consumption_kwh": 5}) for n in range(200))
    assert {name: source.topic for name, source in inputs.items()} == {"heat": "wmbusmeters/+"}


def test_unknown_sources_are_guessed_with_their_announced_units_but_left_off():
    messages = [
        ("ha/sensor/grid_power/state", "420"),
        ("ha/sensor/grid_power/unit_of_measurement", '"W"'),
        ("ha/sensor/grid_voltage/state", "230"),
        ("ha/sensor/grid_voltage/unit_of_measurement", '"V"'),
        ("node/sensor/solar/state", "1.5"),
        (
            "homeassistant/sensor/node/solar/config",
            {"stat_t": "node/sensor/solar/state", "unit_of_meas": "kW"},
        ),
        ("plc", {"a:b": {"x": 1}}),
        ("edgeagent/home/health", {"version": 1}),
    ]
    proposal = propose(survey_of(messages))
    assert site(proposal).inputs == {}
    found = {name: (one.preset, one.unit) for name, one in site(uncommented(proposal)).inputs.items()}
    assert found == {"grid": ("ha_statestream", "W"), "pv": ("esphome", "kW")}
    assert r'topic = "plc", field = "\"a:b\".x": 1' in proposal
    assert "edgeagent" not in proposal


def test_an_awkward_name_cannot_break_out_of_its_quotes():
    device = 'a" [mqtt] \\ é'
    settings = site(uncommented(propose(survey_of([(f"zigbee2mqtt/{device}", {"power": 1})]))))
    assert f"zigbee2mqtt/{device}" in Intake(settings).topics


def test_the_survey_is_bounded():
    survey = survey_of((f"t/{n}", "1") for n in range(MAX_TOPICS + 5))
    assert (len(survey.topics), survey.is_full) == (MAX_TOPICS, True)
    assert recognise(survey_of([("t", "x" * 600_000)])) == []


@pytest.mark.parametrize("count", [1, 3, 9])
def test_each_heat_meter_gets_its_own_water(count):
    telegram = {"total_kwh": 5, "total_volume_m3": 1, "t1_temperature_c": 70, "t2_temperature_c": 40}
    settings = site(propose(survey_of((f"wmbusmeters/{n}", telegram) for n in range(count))))
    for heat in settings.inputs_of("heat"):
        topics = [settings.inputs[name].topic for name in water_inputs(settings, heat)]
        assert topics == [settings.inputs[heat].topic] * 3


@pytest.mark.parametrize(
    ("topic", "role"),
    [
        ("house/grid/power", "grid"),
        ("house/power", "load"),
        ("meter/power", "grid"),
        ("grid/consumption/power", "grid"),
        ("inverter/load_power", "load"),
        ("inverter/grid_power", "grid"),
        ("inverter/power", "pv"),
        ("solar_charger/power", "pv"),
        ("battery_inverter/power", "battery_power"),
        ("house/battery/soc", "battery_soc"),
        ("home/car/soc", "car_soc"),
        ("garage/ev/battery/soc", "car_soc"),
        ("vehicle/batteryLevel", "car_soc"),
        ("home/car/battery/power", "submeter"),
        ("home/charger/power", "submeter"),
        ("house/heat_pump/power", "submeter"),
        ("house/heatpump/consumption/energy", "submeter"),
        ("house/heat_pump/thermal_power", "heat"),
        ("house/heat_meter/energy", "heat"),
        ("house/gas_meter/energy", "gas"),
        ("weather/indoor/temperature", "room_temperature"),
        ("house/tank/temperature", "store_temperature"),
        ("house/tank/target_temperature", None),
        ("home/car/soc_limit", None),
    ],
)
def test_a_guess_is_of_the_thing_measured_and_not_of_where_it_is(topic, role):
    assert [guess.role for guess in guess_inputs(survey_of([(topic, "40")]), [topic])] == [role]


def test_guesses_for_assets_are_named_after_their_devices():
    topics = ("house/heat_pump/power", "home/charger/power", "house/tank/temperature")
    proposal = propose(survey_of((topic, "40") for topic in topics))
    assert set(re.findall(r"\[inputs\.(\w+)\]", proposal)) == {
        "heat_pump_power",
        "charger_power",
        "tank_temperature",
    }
