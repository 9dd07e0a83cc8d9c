"""The demo's last days, with the agent in command of the simulated home."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from edgeagent.control.controller import Commitments, Controller
from edgeagent.core.records import Snapshot, commanded_series
from edgeagent.core.series import HOUR, Series, Slots, slot_start
from edgeagent.cycle import review
from edgeagent.cycle.savings_replay import REAL
from edgeagent.history import History
from edgeagent.plan.problem import AssetOutlook, Problem
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.tools.demo.home import START_PCT, Home
from edgeagent.tools.simulate.compare import AgentPlanner
from edgeagent.tools.simulate.file_run import FileRun
from edgeagent.tools.simulate.file_site import FileSite

AGENT_DAYS = 3  # before today
_PLAN_SECONDS = 6 * HOUR  # far less often than the daemon, so that the demo starts soon


def write_past_days(settings: Settings, home: Home, history: History, now: float) -> None:
    """Store what the meters would have shown and the daemon would have noted, from which it has savings."""
    calendar, step, series = settings.site.calendar, settings.site.step_seconds, home.past(now)
    # The last slot is left out, since the live battery does not start where this one ends.
    start = calendar.instant(calendar.date_of(now) - timedelta(AGENT_DAYS))
    slots, rows = Slots.covering(start, slot_start(now, step) - step, step), series["spot_price"].slots
    site = FileSite(settings, {name: each.on(rows) for name, each in series.items() if name != "heat"})
    truth = site.truth(slots, START_PCT, Commitments())
    planner = _NotingPlanner(site, truth, history)
    with history.atomic():
        trace = FileRun(site, site.settings, truth, START_PCT, planner).run().trace
    power_kw, soc_pct = trace.power_kw, trace.level["home"]
    metered = {
        "load": truth.base_load_kw + power_kw["dishwasher"] + power_kw["car"],
        "battery_power": power_kw["home"],
        "battery_soc": (soc_pct + np.r_[START_PCT, soc_pct[:-1]]) / 2,
        "wallbox": power_kw["car"],
        commanded_series("dishwasher"): power_kw["dishwasher"],
    }
    for name, values in metered.items():
        history.write_series(name, Series(slots.start, step, values))


class _NotingPlanner:
    def __init__(self, site: FileSite, truth: Problem, history: History) -> None:
        self._truth, self._history, self._agent = truth, history, AgentPlanner(site)
        self._planned_at = 0.0

    def __call__(self, controller: Controller, snapshot: Snapshot, due: Commitments) -> Schedule | None:
        self._history.write(REAL.rows(self._present_slot(snapshot.now, due)))
        if snapshot.now < self._planned_at + _PLAN_SECONDS:
            return None
        self._planned_at, schedule = snapshot.now, self._agent(controller, snapshot, due)
        self._history.write(review.first_plan_rows(schedule, self._history))
        return replace(schedule, valid_until=schedule.valid_until + _PLAN_SECONDS)

    def _present_slot(self, now: float, due: Commitments) -> Problem:
        """With just what the accounts note: its prices, and the jobs that are open."""
        truth, index = self._truth, self._truth.slots.index(now)
        return replace(
            truth,
            slots=Slots.covering(now, now + 1, truth.slots.step_seconds),
            prices=replace(truth.prices, buy=truth.prices.buy[index:], sell=truth.prices.sell[index:]),
            assets={
                name: each for name, each in due.planner_inputs.items() if isinstance(each, AssetOutlook)
            },
        )
