"""Every valid site gets an audited plan from the optimiser, and another from the simple rules."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edgeagent.assets.heat_store.types import StoreOutlook
from edgeagent.assets.load.types import Job
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.types import Backlog, Need, ThermostatOutlook
from edgeagent.cycle.schedule_message import schedule_message
from edgeagent.plan.periodic import Attempt
from edgeagent.plan.problem import ActiveOverride, LimitKey, LoweredLimit, PeaksSoFar, Prices, Switch
from tests.plan.sites import HOUR, MONDAY, audit, by_rules, open_jobs, plan, problem, with_asset

MODES = ['["self_consume", "idle"]', '["self_consume", "idle", "charge", "hold"]']
MODES += ['["self_consume", "idle", "charge", "discharge", "no_charge"]']


def draw_config(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    def maybe(text, chance=0.3):
        return f"{text}\n" if rng.random() < chance else ""

    def window():
        return maybe(f'window = ["{rng.integers(24)}:{pick("00", "20")}", "{rng.integers(25)}:00"]', 0.9)

    text = f"step_minutes = {pick(15, 30, 60)}\n[tariff]\n"
    charge = pick("peak_price_per_kw = 3\n", "peak_steps = [[2, 5], [5, 6], [9, 20]]\n")
    charge += maybe("peak_minutes = 60", 0.5) + maybe("peak_count = 3") + maybe("peak_min_kw = 2")
    text += maybe(charge + maybe('peak_periods = [{ from = "07:00", to = "19:30" }]'), 0.35)
    text += "[grid]\n" + maybe(f"import_limit_kw = {pick(2, 4, 9)}", 0.6)
    text += maybe(pick("curtail_pv = true", "stop_pv = true"), 0.6)
    text += maybe(f"export_limit_kw = {pick(0, 2)}", 0.5)
    for index in range(pick(0, 1, 1, 1, 2, 3)):
        text += f"[batteries.b{index}]\ncapacity_kwh = {pick(1, 10)}\ncharge_kw = {pick(1, 5)}\n"
        text += (
            f"discharge_kw = {pick(0.8, 5)}\n" + maybe("grid_charge = false") + maybe("grid_export = true")
        )
        text += maybe("reserve_soc_pct = 30") + maybe('target_soc_pct = 90\ntarget_time = "07:10"')
        text += maybe("wear_per_kwh = 0.05") + maybe(f"modes = {pick(*MODES)}", 0.2)
        text += maybe("charge_efficiency = 1\ndischarge_efficiency = 1") + maybe("full_every_days = 7")
        text += maybe(f"inverter_kw = {pick(1, 3)}", 0.4 * (index == 0))
    if rng.random() < 0.5:
        text += (
            f"[loads.washer]\nprofile_kw = [2, 0, 0.3, 1]\nprofile_step_minutes = {pick(7, 30)}\n{window()}"
        )
        text += maybe(
            f'[loads.dryer]\npower_kw = 2.5\nduration_minutes = 100\nafter = "washer"\n{window()}', 0.6
        )
    least = maybe("min_on_minutes = 60") + maybe("min_off_minutes = 45")
    spare = maybe(f"worth_per_kwh = {pick(0.1, 0.3)}")
    boiler = f"power_kw = 3\nduration_minutes = {pick(20, 100, 240)}\ninterruptible = true"
    text += maybe(f"[loads.boiler]\n{boiler}\n{window()}{least}{spare}", 0.5)
    car = f"power_kw = 7\nenergy_kwh = {pick(0.5, 8, 60)}\nmin_power_kw = {pick(0, 1.4)}"
    text += maybe(f"[loads.car]\n{car}\n{window()}{maybe(least)}{spare}", 0.4)

    def store(name, source):
        text = (
            f'[heat_stores.{name}]\ntemperature_input = "{name}"\nvolume_litres = {pick(50, 500)}\n{source}\n'
        )
        text += f"min_c = 45\nmax_c = 60\npower_kw = {pick(2, 3)}\nloss_kwh_per_day = 2\ndaily_draw_kwh = 5\n"
        text += maybe(f"min_on_minutes = {pick(0, 50)}", 0.3 * ("network" not in source))
        return text + maybe(f"boost_c = {pick(58, 70)}\nboost_every_days = 7")

    pump = 'source = "heat_pump"\ncop = [[0, 3]]'
    network = f'source = "network"\ntariff = {{ price = 0.1 }}\n{maybe("peak_price_per_kw = 2", 0.5)}'
    shared = store("tank", pump) + store("buffer", f'{pump}\nshares_source_with = "tank"')
    two = store("tank", "") + store("buffer", pump)
    return text + maybe(pick(*(store("tank", each) for each in ("", pump, network)), shared, two), 0.5)


def draw_problem(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 40))
    buy = rng.uniform(rng.choice([-0.1, 0.1, 0.1]), 0.4, count)
    sell = buy - rng.uniform(rng.choice([-0.02, 0, 0]), 0.25, count)
    load_kw, pv_kw = rng.exponential(1, count), rng.uniform(-4, 6, count).clip(0)
    if seed % 4 == 3:  # panels without a meter
        load_kw = load_kw - pv_kw[::-1]
    start = MONDAY + HOUR * int(rng.integers(24))
    own_rng = np.random.default_rng([seed, 1])  # so that the rest of a seed's site does not depend on them
    heaters = "".join(
        f'[loads.heater{index}]\nthermostat = true\npower_input = "heater{index}"\n'
        f"power_kw = {own_rng.choice([1, 4])}\nmax_off_minutes = {own_rng.choice([10, 60, 720])}\n"
        for index in range(own_rng.choice([0, 0, 1, 2]))
    )
    made = problem(draw_config(rng) + heaters, buy, load_kw, pv_kw, sell, start=start)
    made = replace(made, assets={n: a for n, a in made.assets.items() if not n.startswith("heater")})
    settings, draw_kw = made.settings, rng.exponential(0.6, count)
    stores = {
        name: StoreOutlook(
            store, rng.uniform(5, 70), draw_kw, 2 * draw_kw, np.full(count, 3.0 if store.cop else 1), buy
        )
        for name, store in settings.heat_stores.items()
    }
    made = replace(made, assets=made.assets | stores)
    reach_by = start + made.slots.step_seconds * int(rng.integers(-1, count + 1))
    attempt = Attempt(reach_by - 4 * HOUR, reach_by, max(reach_by, start + HOUR) + HOUR)
    for name, store in settings.heat_stores.items():
        made = with_asset(made, name, boost=attempt if store.boost_c else None, peak_so_far_kw=1)
    for name, battery in settings.batteries.items():
        full_charge = attempt if battery.full_every_days else None
        made = with_asset(made, name, soc_pct=rng.uniform(0, 100), full_charge=full_charge)
    return with_heaters(made if rng.random() < 0.4 else in_the_field(made, rng), own_rng)


def with_heaters(made, rng):
    """And now and then, with nobody at home."""
    for name, load in made.settings.assets_of(ThermostatLoad).items():
        recovery_kw, behind_seconds = load.peak_kw * rng.uniform(0.5, 1), rng.choice([0, 400, 9 * HOUR])
        need_kw = recovery_kw * rng.uniform(0.01, 0.95, made.slots.count)
        paused_seconds = behind_seconds if behind_seconds and rng.random() < 0.5 else None
        backlog = Backlog(behind_seconds, not behind_seconds, paused_seconds)
        need = Need(need_kw, need_kw.mean(), recovery_kw)
        outlook = ThermostatOutlook(
            load, need, made.prices.buy, backlog, need.mean_kw * behind_seconds / HOUR
        )
        made = replace(made, assets=made.assets | {name: outlook})
        if made.scenarios is not None and rng.random() < 0.2:
            override = ActiveOverride(rng.choice(["on", "off", "release"]), made.now + 5000)
            made = replace(made, overrides=made.overrides | {name: override})
    return replace(made, away_until=made.now + rng.uniform(0, 50 * HOUR)) if rng.random() < 0.15 else made


def in_the_field(made, rng):
    """Uncertain, in mid-slot, with requests, running jobs and overrides."""
    settings, count = made.settings, made.slots.count
    now = made.now + rng.choice([0, 2, 500, 899])
    jobs, overrides = [job for job in open_jobs(made.assets) if job.deadline > now], {}
    loads = {name: load for name, load in settings.loads.items() if not load.thermostat}
    for name, load in loads.items():
        if rng.random() < 0.3:
            started = now - 600 if load.one_piece and rng.random() < 0.5 else None
            jobs.append(
                Job("#1", "extra", name, now - 600, now + rng.uniform(60, 20 * HOUR), load.run_kwh, started)
            )
        elif rng.random() < 0.15:
            overrides[name] = ActiveOverride(rng.choice(["on", "off", "release"]), now + 5000)
    for name in (*settings.batteries, *settings.heat_stores):
        allowed = settings.batteries[name].allowed_modes if name in settings.batteries else ["on", "off"]
        if rng.random() < 0.15:
            overrides[name] = ActiveOverride(rng.choice([*allowed, "release"]), now + 5000)
    for name in loads:
        switch = Switch(rng.random() < 0.3, now - rng.uniform(0, 2 * HOUR))
        made = with_asset(made, name, jobs=tuple(job for job in jobs if job.load == name), switch=switch)
    for name in settings.heat_stores:
        switch = Switch(rng.random() < 0.3, now - rng.uniform(0, HOUR))
        made = with_asset(made, name, switch=switch, is_served=switch.on)
    today = int(made.billing.day[0])
    unknown = np.arange(count) >= rng.integers(2 * count, size=(2, 1))
    unknown |= rng.random((2, count)) < rng.choice([0, 0, 0.1])
    return replace(
        made,
        now=now,
        overrides=overrides,
        peaks=PeaksSoFar(
            {today - back: rng.uniform(0, 6) for back in range(rng.integers(4))}, rng.uniform(0, 3), 0.5
        ),
        lowered_limits=tuple(
            LoweredLimit(key, rng.choice([0, 1, 4.2]), now + 3 * HOUR, rng.choice([None, now + 4000]))
            for key in get_args(LimitKey)
            if rng.random() < 0.15
        ),
        prices=Prices(made.prices.buy, made.prices.sell, *unknown),
        scenarios=made.net_kw + rng.normal(0, 0.5, (5, count)),
    )


@given(st.integers(0, 2**32))
@example(4064)  # a heat pump's runs have to fit beside jobs that fill the import limit
@pytest.mark.slow
def test_every_valid_site_gets_an_audited_plan(seed):
    made = draw_problem(seed)
    schedule = plan(made)
    assert not schedule.fallback, schedule.warnings[0]
    assert audit(schedule) == []
    assert audit(by_rules(made)) == []
    message = schedule_message(schedule, made.settings.site.calendar)
    assert type(message).model_validate_json(message.model_dump_json()) == message
