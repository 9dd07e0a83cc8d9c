"""At drawn sites, right wiring is never blamed, wrong wiring never proved, and a calm site gets a verdict."""

import random

import pytest

from edgeagent.assets.device import Faults
from edgeagent.tools.simulate.meters import Meter
from tests.support import site
from tests.tools.commission.installation import (
    BATTERY,
    CAR,
    HEATER,
    TARIFF,
    Installation,
    PlainAgent,
    Wiring,
    switching,
)

pytestmark = pytest.mark.slow

HARD_SEEDS = 65, 85, 128, 1371, 2035, 2042, 2113, 3011  # very late answers, and hobs in time with the steps


def drawn_site(seed, is_calm):
    """A calm site has quick meters on every asset, and nothing else that moves."""
    chance = random.Random(seed)
    meter = chance.choice(["grid", "grid", "load"])
    units, tables, own = {meter: "kW"}, "", {}
    for name, table in chance.sample(
        [("home", BATTERY), ("car", CAR), ("heater", HEATER)], chance.randint(1, 3)
    ):
        tables += table
        if name == "home":
            units["battery_soc"] = "%"
            tables += chance.choice(
                ["", "grid_export = true\n", 'modes = ["self_consume", "hold", "charge"]\n']
            )
        if is_calm or name == "home" or chance.random() < 0.7:
            own[name] = f"{name}_meter"
            units[own[name]] = "kW" if is_calm or name == "home" or chance.random() < 0.8 else "kWh"
            tables += f'power_input = "{own[name]}"\n'
    sun_kw = chance.choice([0, chance.uniform(1, 8)])
    if sun_kw and (is_calm or chance.random() < 0.7):
        units["pv"] = "kW"
    if is_calm and "modes" in tables:
        sun_kw = 0
    inputs = "".join(f'[inputs.{name}]\ntopic = "{name}"\nunit = "{unit}"\n' for name, unit in units.items())
    settings, wiring = site(inputs + TARIFF + tables), Wiring()
    periods, delays, lags = ([1, 2, 10], [0, 2], [0, 5, 15])
    if not is_calm:
        periods, delays, lags = [*periods, 10, 30, 60, 300], [*delays, 0, 8, 30], [*lags, 40, 90]
        wiring.has_zero_export = chance.random() < 0.2
        wiring.on_change = [name for name in own.values() if chance.random() < 0.2]
        for name, unit in units.items():
            steps = {"kW": [0, 0, 0, 0.1, 1], "kWh": [0.001, 0.01, 0.1], "%": [1]}
            wiring.resolutions_kw[name] = chance.choice(steps[unit])
    meters = {name: Meter(chance.choice(periods), chance.choice(delays), 0.02) for name in units}
    faults = {
        name: Faults(chance.choice(lags), power_share=chance.choice([1, 1, 1 / 3]) if name == "car" else 1)
        for name in settings.assets
    }
    soc_pct = 50 if is_calm else chance.choice([10, 50, 50, 85, 95])
    home_kw = chance.uniform(0.2, 2)
    noises = [] if is_calm else [
        switching(chance, 2, 150, 300),
        switching(chance, chance.choice([1, 2, 5]), chance.uniform(5, 90), chance.uniform(5, 90), True),
        switching(chance, chance.uniform(0.1, 3), 20, 60),
    ]  # fmt: skip
    noises = [each for each in noises if chance.random() < 0.4]
    cloud = switching(chance, 0 if is_calm else chance.choice([0, 0.3, 0.7]), 30, 40)

    def build():
        made = Installation(settings, PlainAgent(settings), wiring, soc_pct, faults, meters, seed)
        made.home_kw = lambda now: home_kw + sum(each(now) for each in noises)
        made.sun_kw = lambda now: sun_kw * (1 - cloud(now))
        return made

    return chance, settings, wiring, meter, own, build


def miswire(chance, settings, wiring, meter, own):
    """Draw one fault, and give the subject that should be named."""
    asset = chance.choice(list(settings.assets))
    is_seen = meter == "grid" or asset != "home"
    samples = [name for name in (meter, own.get(asset)) if name and settings.inputs[name].unit == "kW"]
    kind = chance.choice(["sign", "unit", "deaf", *["outside"] * (is_seen and asset in own)])
    if kind == "deaf":
        wiring.deaf = (asset,)
        return asset
    if kind == "outside":
        wiring.outside = (asset,)
        return own[asset]
    name = chance.choice(samples if is_seen else samples[1:])
    wiring.factors[name] = -1 if kind == "sign" else chance.choice([1000, 0.001])
    return name


def right_wiring(seed, is_calm):
    *_, build = drawn_site(seed, is_calm)
    return (made := build()), made.commission()


def wrong_wiring(seed, is_calm):
    *drawn, build = drawn_site(seed, is_calm)
    subject = miswire(*drawn)
    return (made := build()), made.commission(), subject


@pytest.mark.parametrize("seed", [*range(40), *HARD_SEEDS])
def test_right_wiring_is_never_blamed(seed):
    made, verdicts = right_wiring(seed, is_calm=False)
    assert (verdicts.findings, made.daemon.health()["overrides"]) == ({}, [])


@pytest.mark.parametrize("seed", range(30))
def test_wrong_wiring_is_never_proved(seed):
    _, verdicts, subject = wrong_wiring(seed, is_calm=False)
    assert subject not in verdicts.proved


@pytest.mark.parametrize("seed", range(15))
def test_a_calm_site_is_proved_within_ten_minutes(seed):
    made, verdicts = right_wiring(seed, is_calm=True)
    assert (verdicts.findings, made.now - made.began < 600) == ({}, True)
    assert made.settings.assets.keys() <= verdicts.proved.keys()


@pytest.mark.parametrize("seed", range(40))
def test_at_a_calm_site_the_one_fault_is_named(seed):
    _, verdicts, subject = wrong_wiring(seed, is_calm=True)
    assert list(verdicts.findings) == [subject]


def test_a_coarse_counter_s_power_is_not_given_as_measured():
    """A step of 1 kWh in two reports of 19 s is 95 kW, where 150 kW flow."""
    settings = site(
        '[inputs.supply]\ntopic = "supply"\nunit = "kWh"\n'
        '[inputs.buffer_c]\ntopic = "buffer_c"\nunit = "degC"\n'
        '[heat_stores.buffer]\nsource = "network"\npower_kw = 150\nvolume_litres = 10000\nmin_c = 55\n'
        'max_c = 80\ndaily_draw_kwh = 100\npower_input = "supply"\ntemperature_input = "buffer_c"\n'
        "tariff.price = 0.1\n"
    )
    wiring, meters = Wiring(resolutions_kw={"supply": 1}), {"supply": Meter(19, 0, 0)}
    verdicts = Installation(settings, PlainAgent(settings), wiring, meters=meters).commission()
    assert verdicts.findings == {}
    assert "by a counter" in verdicts.proved["buffer"]
    assert "read that and not its counter" in verdicts.not_proved["supply"]
