"""Runs the daemon's own forecasts, plans and commands over a file, beside simpler and ideal control."""

import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

from edgeagent.assets import PLANNERS
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.room.types import RoomOutlook
from edgeagent.control.controller import Commitments, Controller
from edgeagent.core.errors import UserError
from edgeagent.core.records import Snapshot
from edgeagent.core.series import DAY, Series, Slots, slot_start
from edgeagent.cycle.asset_models import AssetModels
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.cycle.planning import replan
from edgeagent.forecast.types import Forecast
from edgeagent.plan.planner import OVERDUE_SECONDS, plan
from edgeagent.plan.rules import by_rules
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.tools.simulate import rooms
from edgeagent.tools.simulate.file_run import FileRun, Progress
from edgeagent.tools.simulate.file_site import FileSite
from edgeagent.tools.simulate.result import Simulation

HISTORY_DAYS = 14  # without a first day, this much of the file is only history
_FORESIGHT_DAYS = 3


def simulate(
    settings: Settings,
    columns: Mapping[str, Series],
    first: date | None = None,
    last: date | None = None,
    soc_pct: float = 50,
    progress: Progress = lambda _days: None,
    rows: Mapping[str, Series] | None = None,
    faults: bool = False,
) -> Simulation:
    """Run a site through the local days `first` to `last` of a data file's columns.

    `rows` are the same columns at the file's own step. With `faults`, the devices that the agent and
    self-consumption run are imperfect.
    """
    site = FileSite(settings, columns, rows)
    slots = span(site, first, last)
    truth = site.truth(slots, soc_pct, Commitments())
    bare = site.settings.with_assets({n: a for n, a in site.settings.assets.items() if not a.is_storage})

    agent = AgentPlanner(site)
    achieved = FileRun(site, site.settings, truth, soc_pct, agent, faults).run(progress)
    # Foresight has to end as full as it began, unless the agent did not.
    end_pct = min([soc_pct, *(float(achieved.trace.level[name][-1]) for name in settings.storage)])
    # It is planned on slot means, so it also runs on them: swings would throw it off for a whole day.
    on_means = FileRun(
        FileSite(settings, columns), site.settings, truth, soc_pct, Yardstick(site, slots, end_pct)
    )
    return Simulation(
        truth,
        agent=achieved,
        no_battery=FileRun(site, bare, truth, soc_pct, Yardstick(site, slots)).run(),
        self_consumption=FileRun(site, site.settings, truth, soc_pct, Yardstick(site, slots), faults).run(),
        foresight=on_means.run(),
        warnings={key: len(warned) for key, warned in agent.warned_slots.items()},
        notes=(*site.notes(slots), *rooms.learning_notes(settings, slots, agent.room_states)),
    )


def span(site: FileSite, first: date | None, last: date | None) -> Slots:
    """The slots to simulate: those of the days asked for that the file has."""
    calendar, rows = site.settings.site.calendar, site.slots
    begins, ends = calendar.date_of(rows.start), calendar.date_of(rows.end - 1)
    last = last or ends
    first = first or begins + timedelta(days=min(HISTORY_DAYS, max(0, (last - begins).days + 1) // 2))
    if not begins <= first <= last <= ends:
        raise UserError(f"--from and --to must be in order and within the file's days, {begins} to {ends}")
    start, end = max(rows.start, calendar.instant(first)), min(rows.end, calendar.instant(last, 1440))
    return Slots.covering(start, end, rows.step_seconds)


class AgentPlanner:
    """Plans from what the daemon would know by then. `shared` has forecasts by their slot."""

    def __init__(self, site: FileSite, shared: Mapping[int, Mapping[str, Forecast]] | None = None) -> None:
        self._shared = shared or {}
        self._slot: int | None = None
        self._forecasts: Mapping[str, Forecast] = {}
        self.site, self.warned_slots = site, defaultdict[tuple[str, str], set[int]](set)
        self.room_states = defaultdict[str, dict[int, str]](dict)  # by room and slot
        self._models = AssetModels(site.settings)
        heat = ["heat"] * any(store.heat_input for store in site.settings.assets_of(HeatStore).values())
        known = [name for name, role in (("base_load", "load"), ("pv", "pv")) if role in site.series]
        self.forecaster = Forecaster(site.settings, known + heat)

    def forecasts(self, snapshot: Snapshot) -> Mapping[str, Forecast]:
        self.forecaster.refit(snapshot)
        return self.forecaster.forecasts(snapshot)

    def __call__(self, controller: Controller, snapshot: Snapshot, commitments: Commitments) -> Schedule:
        if (slot := slot_start(snapshot.now, self.site.slots.step_seconds)) != self._slot:
            self._slot, self._forecasts = slot, self._shared.get(slot) or self.forecasts(snapshot)
        self._models.refit(snapshot)
        snapshot = replace(snapshot, asset_models=self._models.models)
        schedule = replan(controller.settings, snapshot, self._forecasts, commitments, time.perf_counter)
        for name, outlook in schedule.problem.outlooks(RoomOutlook).items():
            self.room_states[name][slot] = outlook.state
        for notice in (*schedule.warnings, *controller.warnings(snapshot.now)):
            self.warned_slots[notice.code, notice.subject].add(slot)
        return schedule


class Yardstick:
    """Plans on the true data, once a day and when a car comes or goes.

    It plans by simple rules, or for the lowest bill that ends at `end_pct`.
    """

    def __init__(self, site: FileSite, slots: Slots, end_pct: float | None = None) -> None:
        self.site, self.slots, self.end_pct = site, slots, end_pct
        self._planned_for: object = None

    def __call__(self, controller: Controller, snapshot: Snapshot, _: Commitments) -> Schedule | None:
        now, step_seconds = snapshot.now, self.slots.step_seconds
        plugs = [snapshot.live[name].value for name in controller.settings.inputs_of("plugged")]
        if self._planned_for == (occasion := ((now - self.slots.start) // DAY, plugs)):
            return None
        self._planned_for = occasion
        ahead = Slots.covering(now, min(now + _FORESIGHT_DAYS * DAY, self.slots.end), step_seconds)
        problem = self.site.certain(
            ahead, snapshot.live, controller.commitments(now, ahead.end), snapshot.records
        )
        if self.end_pct is None:
            made = replace(by_rules(problem, PLANNERS), fallback=True)
        else:
            end_pct = self.end_pct if ahead.end == self.slots.end else None
            made = plan(replace(problem, end_soc_pct=end_pct), PLANNERS, time.perf_counter)
        return replace(made, valid_until=now + DAY + OVERDUE_SECONDS)
