"""Any car and any load with a worth, beside any site, through control, the history and the plan."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.cycle.planning import make_problem
from edgeagent.cycle.schedule_message import schedule_message
from edgeagent.forecast.types import Forecast
from tests.plan.sites import HOUR, MONDAY, Running, audit, by_rules, plan
from tests.plan.test_any_site import draw_config

INPUTS = "".join(f"[inputs.{name}]\n" for name in ("plug", "ev_pct", "import_price", "export_price"))


def draw_car(rng):
    def maybe(text, chance=0.5):
        return f"{text}\n" if rng.random() < chance else ""

    text = f"[loads.ev]\npower_kw = 7\nmin_power_kw = {rng.choice([0, 1.4])}\n" + maybe(
        'plugged_input = "plug"', 0.8
    )
    text += (
        'soc_input = "ev_pct"\ncapacity_kwh = 40\n'
        + maybe("worth_per_kwh = 0.2")
        + maybe("min_on_minutes = 60", 0.2)
    )
    text += rng.choice(
        ['target_soc_pct = 80\ntarget_time = "07:10"\n'] * 2 + ['window = ["18:00", "06:00"]\n', ""]
    )
    heater = maybe('duration_minutes = 90\ninterruptible = true\nwindow = ["06:00", "20:00"]')
    return text + maybe(f"[loads.heater]\npower_kw = 1\nworth_per_kwh = 0.15\n{heater}")


def draw_problem(seed):
    rng = np.random.default_rng(seed)
    text = (
        draw_config(rng)
        + draw_car(rng)
        + INPUTS.replace("[inputs.ev_pct]\n", '[inputs.ev_pct]\nrole = "car_soc"\n')
    )
    text = text.replace("[inputs.plug]\n", '[inputs.plug]\nrole = "plugged"\n') + "[inputs.battery_soc]\n"
    live = {"plug": rng.integers(2), "ev_pct": rng.integers(1, 101), "t": 50, "battery_soc": 50}
    site = Running(text, MONDAY + int(rng.integers(DAY)), **live)
    step = site.settings.site.step_seconds
    slots, span = (
        Slots.covering(site.now, site.now + 30 * step, step),
        Slots(MONDAY - 7 * DAY, step, 10 * DAY // step),
    )
    hour, buy = span.starts % DAY / HOUR, rng.uniform(-0.05, 0.4, span.count)
    leaves = rng.uniform(0, 14)
    stored = {"import_price": buy, "export_price": buy - rng.uniform(0, 0.25, span.count)}
    site.records.series = {name: Series(span.start, step, values) for name, values in stored.items()}
    if rng.random() < 0.7:
        at_home = np.where((hour < leaves) | (hour > leaves + 9), 1.0, 0.0)
        site.records.series["plug"] = Series(span.start, step, at_home).before(site.now)
    site.command("ev")
    if rng.random() < 0.3:
        site.controller.request(
            "ev", JobRequest("run", deadline=site.now + rng.uniform(600, 5 * DAY)), site.now
        )
    if rng.random() < 0.2:
        site.controller.override(Override(site.now + 5000, "ev", rng.choice(["on", "off"])), site.now)
    powers = {"base_load": rng.exponential(1, slots.count), "pv": rng.uniform(-4, 8, slots.count).clip(0)}
    forecasts = {name: Forecast(slots, "drawn", kw, kw, kw, kw) for name, kw in powers.items()}
    commitments = site.controller.commitments(site.now, slots.end)
    made = make_problem(site.settings, site.snapshot, slots, forecasts, commitments)
    return replace(made, scenarios=made.net_kw + rng.normal(0, 0.5, (5, slots.count))) if seed % 3 else made


def check(seed):
    made = draw_problem(seed)
    schedule = plan(made)
    assert not schedule.fallback, schedule.warnings[0]
    assert audit(by_rules(made)) == []
    assert schedule_message(schedule, made.settings.site.calendar).loads["ev"].soc_pct is not None


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 2**32))
@pytest.mark.slow
def test_every_car_gets_an_audited_plan(seed):
    check(seed)
