import pytest

from edgeagent.tools.setup.diagnosis import Diagnosis
from tests.ingest.rig import T0, Rig

BATTERY = "[batteries.home]\ncapacity_kwh = 10\ncharge_kw = 5\ndischarge_kw = 5\n"


def findings(more="", **inputs):
    """Each input is given as its unit and the values that it sends."""
    rig = Rig(
        "".join(
            f'[inputs.{name}]\ntopic = "{name}"\nunit = "{unit}"\n' for name, (unit, *_) in inputs.items()
        )
        + more
    )
    diagnosis = Diagnosis(rig.settings, rig.intake)
    for name, (_, *values) in inputs.items():
        for number, value in enumerate(values):
            rig.send(10 * number, name, value)
            diagnosis.observe(T0 + 10 * number)
    return [f"{notice.subject}: {notice.message}" for notice in diagnosis.findings(T0 + 20, 20)]


@pytest.mark.parametrize(
    ("inputs", "parts"),
    [
        ({"load": ("W",)}, ["load: Nothing came on load in 20 s"]),
        ({"load": ("W", {"w": 1})}, ["set `field`"]),
        ({"load": ("kW", 1432)}, ["1432 kW", 'unit "W"']),
        ({"load": ("W", 1.432)}, ['unit "kW"']),
        ({"grid": ("kWh", 4821337.6)}, ['unit "Wh"']),
        ({"battery_soc": ("%", 0.63)}, ['"fraction"']),
        ({"temperature": ("degC", 59)}, ['"degF"']),
        ({"temperature": ("degC", 280)}, ["check unit"]),
        ({"room_temperature": ("degC", 48)}, ['"degF"']),
        ({"room_temperature": ("degC", 4.5)}, ["outdoors?"]),
        ({"wind": ("m/s", 45)}, ['"km/h"']),
        ({"spot_price": ("EUR/kWh", [{"start": T0, "value": 94}])}, ['"EUR/MWh"']),
        ({"pv": ("W", -2000)}, ["pv: It is negative", "scale = -1"]),
        ({"grid": ("W", -900)}, ["scale = -1", "PV that needs an input"]),
        ({"grid": ("W", 2500), "pv": ("W", 3000), "load": ("W", 500)}, ["grid: ", "5.50 kW", "scale = -1"]),
        ({"grid": ("W", 100), "load": ("W", 3000)}, ["no phase or source is left out"]),
    ],
)
def test_points_out_what_is_likely_wrong(inputs, parts):
    (finding,) = findings(**inputs)
    assert [part for part in parts if part not in finding] == []


def test_a_battery_that_charges_while_it_empties_has_the_wrong_sign():
    (finding,) = findings(BATTERY, battery_power=("W", 3000, 3000), battery_soc=("%", 50, 49.9))
    assert finding.startswith(
        "battery_power: It says that the battery charges, but the state of charge falls"
    )


def test_a_battery_that_charges_from_nothing_has_the_wrong_sign():
    (finding,) = findings(BATTERY, battery_power=("W", 1800), grid=("W", 0), pv=("W", 0))
    assert finding.startswith("battery_power: ")


def test_a_sound_site_has_no_findings():
    inputs = {"grid": ("W", -1000), "pv": ("kW", 4), "battery_power": ("W", 2500), "load": ("W", 480)}
    assert (
        findings(BATTERY, **inputs, battery_soc=("%", 50, 50.1), heat=("MW", 300), gas=("m3", 5, 5.001)) == []
    )


def test_a_charger_that_draws_more_than_the_site_is_pointed_out():
    car = '[loads.car]\nenergy_kwh = 30\npower_kw = 11\npower_input = "wallbox"\n'
    (finding,) = findings(car, grid=("W", 500), wallbox=("W", 11000))
    assert finding.startswith("wallbox: It shows 11.00 kW, which leaves the home -10.50 kW.")
    assert findings(car, grid=("W", 11500), wallbox=("W", 11000)) == []


def test_a_heat_networks_water_is_not_too_hot():
    assert findings(supply_temperature=("degC", 115), return_temperature=("degC", 60)) == []


def test_a_coarse_register_s_first_step_is_no_rate():
    """1 kWh within 10 s would be 360 kW. At 150 kW, a step comes every 24 s."""
    site = "[grid]\nimport_limit_kw = 110\n"
    assert findings(site, grid=("MWh", 812.344, 812.345, 812.345)) == []
    (finding,) = findings(site, grid=("MWh", 812.344, 812.394, 812.444))
    assert "18000 kW is more than this site can have" in finding
