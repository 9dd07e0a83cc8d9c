"""`commission` through the daemon's own loop, on a stepped clock."""

import random
from contextlib import ExitStack, closing
from datetime import datetime

import pytest

from edgeagent.assets.device import Faults
from edgeagent.config import parse_settings
from edgeagent.core.errors import UserError
from edgeagent.tools.simulate.meters import Meter
from tests.control.world import flat_past, inputs
from tests.daemon.stepped import SteppedDaemon
from tests.support import SITE
from tests.tools.commission.installation import (
    BATTERY,
    CAR,
    HEATER,
    NOON,
    TARIFF,
    Installation,
    Wiring,
    switching,
)

pytestmark = pytest.mark.slow

STORAGE = inputs("battery_power", "battery_soc") + BATTERY
METERED_CAR = inputs("wallbox") + CAR + 'power_input = "wallbox"\n'
GRID = inputs("grid")
HOME = GRID + inputs("pv") + STORAGE + METERED_CAR
TANK = inputs("tank_c", "element") + (
    '[heat_stores.water]\ntemperature_input = "tank_c"\npower_input = "element"\nvolume_litres = 200\n'
    "min_c = 40\nmax_c = 70\npower_kw = 3\ndaily_draw_kwh = 1\n"
)
CAR_SENSORS = (
    '[inputs.plug]\ntopic = "plug"\n[inputs.car_pct]\ntopic = "car_pct"\n'
    + METERED_CAR
    + 'plugged_input = "plug"\nsoc_input = "car_pct"\ncapacity_kwh = 60\n'
)
PHASES = "".join(
    f'[inputs.l{n}]\ntopic = "l{n}"\nunit = "A"\nrole = "phase_current"\n' for n in (1, 2, 3)
) + ('[grid]\nphase_limit_a = 25\nphase_inputs = ["l1", "l2", "l3"]\n')


@pytest.fixture
def make(tmp_path):
    def build(text, wiring=None, sun_kw=0.0, home_kw=0.5, **options):
        settings = parse_settings(f"{SITE}{text}{TARIFF}[history]\nflush_seconds = 3600\n", tmp_path)
        daemon = stack.enter_context(closing(SteppedDaemon(settings, NOON, flat_past(settings, NOON, 0.5))))
        made = Installation(settings, daemon, wiring, **options)
        made.sun_kw, made.home_kw = (lambda now: sun_kw), (lambda now: home_kw)
        made.run(45)
        return made

    with ExitStack() as stack:
        yield build


def overrides(made):
    return made.daemon.health()["overrides"]


def test_a_right_site_is_proved_and_nothing_is_left(make):
    made = make(HOME, sun_kw=4)
    verdicts = made.commission()
    assert (verdicts.findings, list(verdicts.not_proved)) == ({}, ["pv"])
    assert set(verdicts.proved) == {"home", "car", "grid", "battery_power", "wallbox"}
    assert (overrides(made), made.now - made.began < 120) == ([], True)


@pytest.mark.parametrize(
    ("wiring", "advice"),
    [
        (Wiring({"battery_power": -1}), {"battery_power": "scale = -1"}),
        (Wiring({"grid": -1}), {"grid": "scale = -1"}),
        (Wiring({"grid": 1000}), {"grid": "1,000 times too large"}),
        (Wiring({"wallbox": 1000}), {"wallbox": "1,000 times too large"}),
        (Wiring({"wallbox": 1 / 3}), {"wallbox": "every phase"}),
        (Wiring({"wallbox": 0}), {"wallbox": "stood still"}),
        (Wiring({"pv": -1}), {"pv": "negative"}),
        (Wiring({"pv": 1000}), {"pv": "1,000 times too large"}),
        (Wiring({"pv": 0.001}), {"pv": "1,000 times too small"}),
        (Wiring(deaf=("home",)), {"home": "nothing moved"}),
        (Wiring(inverted=("car",)), {"car": "the opposite"}),
        (Wiring(outside=("car", "home")), {"grid": "its place"}),
        (
            Wiring({"battery_power": -1, "grid": -1}, outside=("car",)),
            {"battery_power": "scale = -1", "grid": "scale = -1", "wallbox": "behind the site's meter"},
        ),
    ],
)
def test_what_is_wrong_is_named_with_its_cure(make, wiring, advice):
    made = make(HOME + "[grid]\nimport_limit_kw = 25\n", wiring, sun_kw=4)
    findings = made.commission().findings
    assert findings.keys() == advice.keys()
    assert [name for name in advice if advice[name] not in findings[name]] == []
    assert made.now - made.began < 600


def test_of_three_clamps_the_reversed_one_is_named(make):
    clamps = "".join(f'[inputs.g{n}]\ntopic = "g{n}"\nunit = "kW"\nrole = "grid"\n' for n in (1, 2, 3))
    assert list(make(clamps + METERED_CAR, Wiring({"g2": -1})).commission().findings) == ["g2"]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_import_limit_holds_even_behind_a_reversed_meter(make, sign):
    car = METERED_CAR + "min_power_kw = 1.4\n[grid]\nimport_limit_kw = 9\n"
    made = make(GRID + car, Wiring({"grid": sign}), home_kw=3)
    made.send(import_limit_kw=8.5, until="18:00")
    made.run(2)
    before = overrides(made)
    verdicts = made.commission()
    assert 5 < max(made.grid_kw) <= 9.05
    assert list(verdicts.findings) == ["grid"] * (sign < 0)
    assert overrides(made) == before


def test_an_earlier_override_is_kept_and_its_asset_left_alone(make):
    made = make(HOME)
    made.send(asset="car", mode="off", until="18:00")
    made.run(2)
    before = overrides(made)
    verdicts = made.commission()
    assert "override" in verdicts.not_proved["car"] and "home" in verdicts.proved
    assert overrides(made) == before != []


def test_an_override_that_comes_meanwhile_is_kept(make):
    made = make(GRID + METERED_CAR, Wiring(deaf=("car",)))
    made.begin()
    made.run(30)
    made.send(asset="car", mode="release", until="18:00")
    assert "override" in made.finish().not_proved["car"]
    assert [each["mode"] for each in overrides(made)] == ["release"]


def test_a_stop_hands_all_back_at_once(make):
    made = make(HOME, Wiring(deaf=("home",)))
    made.begin()
    made.run(100)
    assert len(overrides(made)) == 2
    made.visit.procedure.stop()
    verdicts = made.finish()
    assert (overrides(made), verdicts.findings, made.now - made.began < 110) == ([], {}, True)


def test_if_it_is_killed_its_overrides_end_within_two_minutes(make):
    made = make(HOME, Wiring(deaf=("home",)))
    made.begin()
    made.run(100)
    ends = [datetime.fromisoformat(each["until"]).timestamp() - made.now for each in overrides(made)]
    assert len(ends) == 2 and 0 < min(ends) <= max(ends) <= 120


def test_an_agent_that_stops_meanwhile_is_an_error(make):
    made = make(HOME)
    made.begin()
    made.run(10)
    made.agent.receive(f"{made.settings.prefix}/status", b"offline", False, made.now)
    made.finish()
    assert "no agent is running" in str(made.visit.procedure.error)


def test_a_dry_run_is_refused(make):
    with pytest.raises(UserError, match="dry run"):
        make("dry_run = true\n" + HOME).begin()


def test_an_edit_that_the_agent_has_not_loaded_is_a_finding(make):
    made = make(GRID + METERED_CAR, Wiring({"grid": -1}))
    mended = made.settings.inputs["grid"].model_copy(update={"scale": -1})
    made.settings = made.settings.model_copy(update={"inputs": made.settings.inputs | {"grid": mended}})
    assert "Reload" in made.commission().findings["grid"]


def test_a_programme_is_never_started_or_ended(make):
    made = make(GRID + METERED_CAR + "[loads.dishes]\npower_kw = 2\nduration_minutes = 90\n")
    assert "programme" in made.commission().not_proved["dishes"]
    assert {each.get("asset") for each in made.overrides} == {"car"}


@pytest.mark.parametrize(
    ("change", "reason"), [({"plugged": False}, "plugged in"), ({"limit_pct": 80}, "full")]
)
def test_a_car_that_cannot_charge_is_not_blamed(make, change, reason):
    made = make(GRID + CAR_SENSORS, soc_pct=80)
    vars(made.site.devices["car"]).update(change)
    made.run(30)
    verdicts = made.commission()
    assert verdicts.findings == {} and reason in verdicts.not_proved["car"]


@pytest.mark.parametrize(
    ("keys", "soc_pct", "sun_kw", "lag_seconds"),
    [
        ("", 95, 0, 0),
        ("grid_export = true\n", 95, 4, 0),
        ("", 10, 0, 0),
        ("grid_charge = false\n", 50, 4, 0),
        ('modes = ["self_consume", "hold", "charge"]\n', 50, 0, 70),
        ('modes = ["self_consume", "hold", "charge"]\n', 95, 0, 0),
        ("inverter_kw = 5\n", 50, 4, 5),
    ],
)
def test_a_battery_is_stepped_in_whatever_way_is_open(make, keys, soc_pct, sun_kw, lag_seconds):
    faults = {"home": Faults(lag_seconds)}
    made = make(GRID + inputs("pv") + STORAGE + keys, None, sun_kw, 1.0, soc_pct=soc_pct, faults=faults)
    verdicts = made.commission()
    assert (verdicts.findings, set(verdicts.proved)) == ({}, {"home", "grid", "battery_power"})


def test_a_battery_with_no_way_to_move_is_not_blamed(make):
    verdicts = make(GRID + STORAGE + "grid_charge = false\n", soc_pct=10).commission()
    assert (verdicts.findings, verdicts.proved) == ({}, {})


def test_a_load_meter_proves_a_car_but_not_a_batterys_place(make):
    verdicts = make(inputs("load") + STORAGE + METERED_CAR).commission()
    assert (verdicts.findings, set(verdicts.proved)) == ({}, {"home", "car", "load", "wallbox"})
    assert "place" in verdicts.not_proved["battery_power"]


def test_assets_with_no_meter_and_a_slow_site_meter_are_proved(make):
    verdicts = make(GRID + CAR + HEATER + TANK, meters={"grid": Meter(60, 2, 0.02)}).commission()
    assert (verdicts.findings, verdicts.not_proved) == ({}, {})


def test_a_heat_pump_is_started_once_and_keeps_its_least_run(make):
    made = make(GRID + TANK + 'source = "heat_pump"\ncop = [[7, 3]]\n', faults={"water": Faults(40)})
    made.run(60)
    assert set(made.commission().proved) == {"water", "element", "grid"}
    made.run(60)
    modes = [command["mode"] for _, command in made.commands]
    assert set(modes[modes.index("on") :]) == {"on"}


def test_a_tank_that_its_thermostat_keeps_off_is_not_blamed(make):
    made = make(GRID + TANK, Wiring(deaf=("water",)))
    made.site.devices["water"].temperature_c = 66
    made.run(30)
    verdicts = made.commission()
    assert verdicts.findings == {} and "thermostat" in verdicts.not_proved["water"]


@pytest.mark.parametrize(
    ("on_phases", "wrong"), [("on_phases = [2]\n", []), ("on_phases = [1]\n", ["l2"]), ("", ["l2"])]
)
def test_an_asset_on_another_phase_than_control_counts_on_is_found(make, on_phases, wrong):
    made = make(GRID + PHASES + METERED_CAR + HEATER + on_phases, Wiring(phase_of={"heater": 2}))
    verdicts = made.commission()
    assert list(verdicts.findings) == wrong
    assert {"l1", "l2", "l3"} - verdicts.proved.keys() == set(wrong)


def test_only_the_named_asset_is_stepped_and_clouds_prove_the_pv(make):
    made = make(HOME + HEATER, faults={"car": Faults(45)})
    cloud = switching(random.Random(0), 3, 25, 25, is_regular=True)
    made.sun_kw = lambda now: 5 - cloud(now)
    verdicts = made.commission("car")
    assert (verdicts.findings, set(verdicts.proved)) == ({}, {"car", "wallbox", "grid", "pv"})
    assert {(each["asset"], each["mode"]) for each in made.overrides if each["asset"] != "car"} == {
        ("home", "idle"),
        ("home", "auto"),
    }


ROOM = inputs("element") + (
    '[inputs.indoor]\ntopic = "indoor"\nunit = "degC"\nrole = "room_temperature"\n'
    '[rooms.house]\ntemperature_input = "indoor"\npower_input = "element"\nsource = "element"\n'
    "power_kw = 4\nmin_c = 20\nsetpoint_c = 20.5\n"
)


@pytest.mark.parametrize("share", [1, 0.2])
def test_a_room_is_only_turned_up_within_its_band_and_never_blamed(make, share):
    """With a fifth of its power, the source has no more to give."""
    made = make(GRID + ROOM + "max_c = 22\n", faults={"house": Faults(power_share=share)})
    verdicts = made.commission()
    assert "went to 22 degC" in (verdicts.proved if share == 1 else verdicts.not_proved)["house"]
    assert {command["setpoint_c"] for _, command in made.commands} == {20.5, 22}
    assert (verdicts.findings, overrides(made), made.commands[-1][1]["setpoint_c"]) == ({}, [], 20.5)


def test_a_room_at_the_top_of_its_band_is_left_alone(make):
    made = make(GRID + ROOM + "max_c = 20.7\n")
    assert "leaves no set point" in made.commission().not_proved["house"]
    assert not made.overrides
