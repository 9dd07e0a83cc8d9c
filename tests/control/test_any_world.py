"""Any site, meters and faults: the import limit is kept, and no command oscillates."""

import random
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from edgeagent.assets.device import Faults
from edgeagent.tools.simulate.meters import Meter
from tests.control.world import inputs, opened
from tests.plan.sites import CHEAP_NIGHT, HOUR, MONDAY, TANK, battery, load

TICK = 2
STEP_SECONDS = 800  # for which the home's draw stays the same. Four steps fit into one slot
QUICKEST_SECONDS = 10  # two readings of a quicker meter are less than any device needs


def draw_site(chance):
    def maybe(text, share=0.5):
        return text if chance.random() < share else ""

    def metered(name):
        return maybe(f'power_input = "{name}_kw"\n' + inputs(f"{name}_kw"))

    site_meter, limit_kw = chance.choice(["grid", "grid", "load"]), chance.choice([6, 9, 14])
    text = f"step_minutes = 60\n{CHEAP_NIGHT}[grid]\nimport_limit_kw = {limit_kw}\n{inputs(site_meter)}"
    text += maybe("[tariff]\npeak_price_per_kw = 5\npeak_min_kw = 5\n", 0.25) + maybe(inputs("pv"), 0.3)
    modes = maybe('modes = ["self_consume", "hold", "charge"]', 0.2)
    text += maybe(inputs("battery_power", "battery_soc") + battery(modes), 0.75)
    car = '[loads.car]\nenergy_kwh = 20\npower_kw = 11\nwindow = ["02:00", "07:00"]\n'
    text += car + chance.choice(
        ["", "min_power_kw = 1.4\n", 'output = { preset = "evcc_loadpoint", phases = 3 }\n']
    )
    text += metered("car") + maybe(
        load("pump", 2, 180, '"02:00", "06:00"', "interruptible = true") + metered("pump")
    )
    return (
        text + maybe(inputs("tank_c") + TANK + "daily_draw_kwh = 40\n" + metered("tank"), 0.3),
        site_meter,
        limit_kw,
    )


def draw_faults(chance, name):
    faults = {"lag_seconds": chance.choice([0, 2, 6, 14]), "ignored_share": chance.choice([0, 0, 0.05])}
    if name == "home":
        faults |= {"power_share": chance.choice([1, 1, 1, 0.4, 0]), "setpoint_only": chance.random() < 0.5}
        faults |= {"capacity_share": 0.9, "tapers": True, "running_loss_share": 0.007, "whole_percents": True}
    return Faults(**faults)


def longest_run(flags):
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0]))
    return (edges[1::2] - edges[::2]).max(initial=0)


def reversals(powers_kw):
    """How often a command turns round, by more than a meter's noise."""
    steps = np.diff(powers_kw)
    return np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 0.3])))


def faults_found(seed):
    chance = random.Random(seed)
    text, site_meter, limit_kw = draw_site(chance)
    faults = {name: draw_faults(chance, name) for name in ("home", "car", "pump", "tank")}
    names = [line[8:-1] for line in text.splitlines() if line.startswith("[inputs.")]
    meters = {
        name: Meter(
            chance.choice([1, 10, 10, 30, 60, 300]), chance.choice([0, 0, 4]), 0.02 * (name == site_meter)
        )
        for name in names
    }
    start = MONDAY + 2 * HOUR - 10
    with (
        tempfile.TemporaryDirectory() as folder,
        opened(Path(folder), text, start, chance.randint(20, 70), faults, meters, seed=seed) as world,
    ):
        assets = [name for name in faults if name in world.site.devices]
        meter = meters[site_meter]
        # Each of the two readings is answered after the devices' lag, or the repeat of a missed command.
        answer_seconds = max(
            faults[name].lag_seconds + 30 * bool(faults[name].ignored_share) for name in assets
        )
        allowed_seconds = 2 * (
            max(meter.period_seconds, QUICKEST_SECONDS) + meter.delay_seconds + answer_seconds + TICK
        )
        world.run(20, tick=TICK)
        for step in range(4):
            home_kw = chance.choice([0.3, 1, 2.5, 0.6 * limit_kw, 0.9 * limit_kw, limit_kw + 2])
            log = world.run(STEP_SECONDS, home_kw, tick=TICK)
            could_give_way = sum(log[name].clip(0) for name in assets) > 0.1
            over_seconds = TICK * longest_run((log["grid"] > limit_kw + 0.15) & could_give_way)
            if over_seconds > allowed_seconds:
                yield (
                    f"step {step}: over the limit for {over_seconds} s",
                    log,
                    (text, faults, meters, home_kw),
                )
            for name in assets:
                if reversals(log[f"{name} told"]) > 4:
                    yield f"step {step}: {name} oscillates", log, (text, faults, meters, home_kw)


@example(62)  # a load meter, and a battery that reports once a minute
@example(125)  # late loads with no meters of their own
@example(306)  # a dead battery, and every meter slow
@example(351)  # a dead battery at the very limit
@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 2**32))
def test_the_limit_is_kept_and_no_command_oscillates(seed):
    assert [fault for fault, *_ in faults_found(seed)] == []
