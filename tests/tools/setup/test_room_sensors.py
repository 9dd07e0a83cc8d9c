"""Room sensors and heating bridges are found and read. The payloads are invented, in each bridge's form."""

import pytest

from edgeagent.tools.setup.proposal import propose
from tests.ingest.rig import T0, Rig
from tests.support import site
from tests.tools.setup.test_proposal import survey_of, uncommented


@pytest.mark.parametrize(
    ("preset", "topic", "payload"),
    [
        ("ems_esp", "ems-esp/thermostat_data", {"hc1": {"seltemp": 22, "currtemp": 20}}),
        ("zigbee2mqtt", "zigbee2mqtt/hall", {"local_temperature": 20, "occupied_heating_setpoint": 22}),
        ("heishamon", "panasonic_heat_pump/main/Room_Thermostat_Temp", 20),
        ("ecowitt2mqtt", "ecowitt2mqtt/roof", {"tempin": 68, "temp": 40}),
        ("weewx", "weather/loop", {"dateTime": T0, "inTemp_F": "68.0", "outTemp_F": "40.0"}),
        (None, "plc/livingroom", {"target_temp": 22, "temp": 20}),
    ],
)
def test_a_room_s_temperature_is_proposed_but_left_off(preset, topic, payload):
    proposal = propose(survey_of([(topic, payload)]))
    assert site(proposal).inputs_of("room_temperature") == []
    rig = Rig(uncommented(proposal).replace('"?"', '"degC"'))
    (name,) = rig.settings.inputs_of("room_temperature")
    rig.send(0, topic, payload)
    assert (rig.settings.inputs[name].preset, rig.intake.live(T0)[name].value) == (preset, pytest.approx(20))


def test_ems_esp_gives_what_a_room_and_a_tank_need():
    keys = {"temperature": "", "store_temperature": "", "submeter": "", "heat": ""}
    keys["feeder"] = 'reading = "heating_energy"\n'
    rig = Rig("".join(f'[inputs.{role}]\npreset = "ems_esp"\n{more}' for role, more in keys.items()))
    for seconds, heat_kwh, taken_kwh in ((0, 900.0, 300.0), (360, 900.45, 300.15)):
        boiler = {"outdoortemp": -2.5, "dhw": {"curtemp": 48}, "hpcurrpower": 1500}
        rig.send(seconds, "ems-esp/boiler_data", boiler | {"nrgheat": heat_kwh, "meterheat": taken_kwh})
    values = {name: each.value for name, each in rig.intake.live(T0 + 360).items()}
    assert values == pytest.approx(dict(zip(keys, (-2.5, 48, 1.5, 4.5, 1.5), strict=True)))
