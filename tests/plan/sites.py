"""Small sites and problems that can be solved by hand, and a controller to run them with."""

import json
import time
from dataclasses import replace
from functools import partial

import numpy as np

from edgeagent.assets import PLANNERS, make_controller
from edgeagent.assets.battery.types import BatteryOutlook
from edgeagent.assets.heat_store.types import StoreOutlook
from edgeagent.core.calendar import day_number
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import Slots
from edgeagent.cycle.planning import replan
from edgeagent.forecast.types import Forecast
from edgeagent.plan import planner, rules
from edgeagent.plan.audit import audit as audit_with
from edgeagent.plan.problem import PeaksSoFar, Prices, Problem, horizon
from tests.memory_records import MemoryRecords
from tests.support import at, site

MONDAY = at("2026-01-05T00:00+01:00")
HOUR = 3600
HOURLY = "step_minutes = 60\n"
LOSSLESS = "charge_efficiency = 1\ndischarge_efficiency = 1\nmin_soc_pct = 0\nmax_soc_pct = 100\n"
CHEAP_NIGHT = '[tariff.import]\nprice = 0.4\nperiods = [{ from = "01:00", to = "05:00", price = 0.1 }]\n'
INPUTS = '[inputs.load]\ntopic = "load"\nunit = "kW"\n[inputs.battery_soc]\ntopic = "soc"\nunit = "%"\n'
TANK = (  # 1 kWh for each degree
    '[heat_stores.tank]\ntemperature_input = "tank_c"\nvolume_litres = 860.0095556617296\n'
    "min_c = 40\nmax_c = 50\npower_kw = 4\n"
)

# With ample time, so that a slow or busy machine finds the same plans. test_time_limit.py has the limit.
plan = partial(planner.plan, planners=PLANNERS, clock=time.perf_counter, seconds=300)
by_rules, saving, audit = (
    partial(each, planners=PLANNERS) for each in (rules.by_rules, rules.saving, audit_with)
)


def battery(more="", name="home", kw=5):
    return f"[batteries.{name}]\ncapacity_kwh = 10\ncharge_kw = {kw}\ndischarge_kw = {kw}\n{more}\n"


def load(name, kw, minutes, window='"00:00", "24:00"', more=""):
    opens = f"window = [{window}]\n" if window else ""
    return f"[loads.{name}]\npower_kw = {kw}\nduration_minutes = {minutes}\n{opens}{more}\n"


def problem(text, buy, load_kw=0, pv_kw=0, sell=0, soc=50, start=MONDAY, sure=True, peak_so_far_kw=0, **more):
    """As many slots as `buy` has prices. With `sure=False` batteries get bands, from one scenario."""
    settings = site(text)
    slots = Slots(start, settings.site.step_seconds, len(buy))
    buy, sell, load_kw, pv_kw = (np.full(slots.count, each, float) for each in (buy, sell, load_kw, pv_kw))
    made = Problem(
        settings,
        slots,
        start,
        load_kw,
        pv_kw,
        Prices(buy, sell, *np.zeros((2, slots.count), bool)),
        PLANNERS.unavoidable_kw,
        outlooks(settings, soc, start, slots.end),
        peaks=PeaksSoFar({day_number(settings.site.calendar.date_of(start)): peak_so_far_kw}),
        scenarios=None if sure else (load_kw - pv_kw)[None],
    )
    return replace(made, **more)


def with_tank(made, temperature_c, draw_kw, high_kw=None, cop=1, price=None):
    high_kw, price = draw_kw if high_kw is None else high_kw, made.prices.buy if price is None else price
    arrays = (np.full(made.slots.count, each, float) for each in (draw_kw, high_kw, cop, price))
    tank = StoreOutlook(made.settings.assets["tank"], temperature_c, *arrays)
    return replace(made, assets=made.assets | {"tank": tank})


def with_asset(made, name, **changes):
    return replace(made, assets=made.assets | {name: replace(made.assets[name], **changes)})


def outlooks(settings, soc_pct, now, until):
    """Of the batteries, and of the loads with their windows' jobs."""
    found = {name: BatteryOutlook(config, soc_pct) for name, config in settings.batteries.items()}
    planner_inputs = make_controller(settings).commitments(now, until).planner_inputs
    return found | {name: planner_inputs[name] for name in settings.loads}


def open_jobs(by_asset):
    return tuple(job for each in by_asset.values() for job in getattr(each, "jobs", ()))


def solved(made):
    schedule = plan(made)
    assert not schedule.fallback, schedule.warnings
    return schedule


def codes(schedule):
    return {(notice.code, notice.subject) for notice in schedule.warnings}


def modes(schedule, name="home"):
    return [band.mode for band in schedule.assets[name].commanded]


class Running:
    """A site's controller and planner, on flat forecasts and a clock that the test moves."""

    def __init__(self, text, now=MONDAY, base_kw=0.5, **live):
        self.settings, self.now, self.base_kw, self.live = site(text), now, base_kw, live
        self.records = MemoryRecords(self.settings.site.step_seconds)
        self.controller = make_controller(self.settings)
        self._elapsed, self._elapsed_at, self.register_steps_kwh = 0, now, {}

    @property
    def elapsed(self):
        """The monotonic clock. It follows `now` forwards only."""
        self._elapsed, self._elapsed_at = self._elapsed + max(0, self.now - self._elapsed_at), self.now
        return self._elapsed

    def pass_time(self):
        self.controller.pass_time(self.now, self.elapsed)

    def drain(self):
        self.pass_time()
        return self.controller.drain(self.now)

    @property
    def snapshot(self):
        live = {name: Reading(value, self.now) for name, value in self.live.items()}
        return Snapshot(self.now, self.records, live, register_steps_kwh=self.register_steps_kwh)

    def plan(self):
        slots = horizon(self.settings, self.now)
        flat = Forecast(slots, "flat", *[np.full(slots.count, self.base_kw)] * 4)
        self.pass_time()
        commitments = self.controller.begin_plan(self.now)
        self.schedule = replan(self.settings, self.snapshot, {"base_load": flat}, commitments, lambda: 0.0)
        assert not self.schedule.fallback, self.schedule.warnings
        self.controller.adopt(self.schedule, self.now)
        return self.schedule

    def command(self, asset, after=0, **live):
        self.now += after
        self.live |= live
        commands = self.controller.step(self.snapshot, self.elapsed)
        return next(command for command in commands if (command.asset or "pv") == asset)

    def run(self, asset, hours, tick=300):
        """Plan at each slot, as the daemon does. Gives the hours of the day, by tick, at which it was on."""
        on = []
        for _ in range(round(hours * HOUR / tick)):
            if self.now % self.settings.site.step_seconds == 0:
                self.plan()
            if self.command(asset).mode == "on":
                on.append((self.now - MONDAY) / HOUR)
            self.now += tick
        return on

    def restart(self):
        self.drain()
        self.controller = make_controller(self.settings, json.loads(json.dumps(self.controller.state())))
