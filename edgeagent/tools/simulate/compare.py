"""Runs the daemon's own forecasts, plans and commands over a file, beside simpler and ideal control."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.control.controller import Commitments, Controller
from edgeagent.core.errors import UserError
from edgeagent.core.records import Snapshot
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.cycle.planning import replan
from edgeagent.forecast.types import Forecast
from edgeagent.plan.planner import plan
from edgeagent.plan.rules import by_rules
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.tools.simulate.file_site import FileSite
from edgeagent.tools.simulate.loop import ClosedLoop, Planner, Progress
from edgeagent.tools.simulate.result import Outcome, Simulation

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
    truth = site.certain(slots, site.first_readings(soc_pct, slots.start), Commitments())
    bare = site.settings.with_assets({n: a for n, a in site.settings.assets.items() if not a.is_storage})

    def run(
        config: Settings, planner: Planner, faulty: bool = False, tell: Progress | None = None
    ) -> Outcome:
        return ClosedLoop(site, config, slots, soc_pct, faulty).run(planner, truth, tell)

    agent = AgentPlanner(site)
    achieved = run(site.settings, agent, faults, progress)
    # Foresight has to end as full as it began, unless the agent did not.
    end_pct = min([soc_pct, *(float(achieved.trace.level[name][-1]) for name in settings.storage)])
    # It is planned on slot means, so it also runs on them: swings would throw it off for a whole day.
    on_means = ClosedLoop(FileSite(settings, columns), site.settings, slots, soc_pct, faults=False)
    return Simulation(
        slots,
        truth.base_load_kw,
        truth.pv_kw,
        truth.prices.buy,
        truth.prices.sell,
        agent=achieved,
        no_battery=run(bare, Yardstick(site, slots, None)),
        self_consumption=run(site.settings, Yardstick(site, slots, None), faults),
        foresight=on_means.run(Yardstick(site, slots, end_pct), truth),
        warnings=dict(agent.warnings),
        notes=site.notes(slots),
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
    """Plans at each slot, from what the daemon would know by then. `shared` has forecasts by their slot."""

    def __init__(self, site: FileSite, shared: Mapping[int, Mapping[str, Forecast]] | None = None) -> None:
        self._shared = shared or {}
        self.site, self.warnings = site, Counter[tuple[str, str]]()
        heat = (
            ["heat"] if any(store.heat_input for store in site.settings.assets_of(HeatStore).values()) else []
        )
        known = [name for name, role in (("base_load", "load"), ("pv", "pv")) if role in site.series]
        self.forecaster = Forecaster(site.settings, known + heat)

    def forecasts(self, snapshot: Snapshot) -> Mapping[str, Forecast]:
        self.forecaster.refit(snapshot)
        return self.forecaster.forecasts(snapshot)

    def __call__(self, controller: Controller, snapshot: Snapshot) -> Schedule:
        forecasts = self._shared.get(int(snapshot.now)) or self.forecasts(snapshot)
        schedule = replan(controller.settings, snapshot, forecasts, controller.commitments(snapshot.now))
        notices = (*schedule.warnings, *controller.warnings(snapshot.now))
        self.warnings.update((notice.code, notice.subject) for notice in notices)
        return schedule


class Yardstick:
    """Plans on the true data, once a day and when a car comes or goes.

    It plans by simple rules, or for the lowest bill that ends at `end_pct`.
    """

    def __init__(self, site: FileSite, slots: Slots, end_pct: float | None) -> None:
        self.site, self.slots, self.end_pct = site, slots, end_pct
        self.schedule: Schedule | None = None
        self._plugs: list[float] = []

    def __call__(self, controller: Controller, snapshot: Snapshot) -> Schedule:
        now = snapshot.now
        plugs = [snapshot.live[name].value for name in controller.settings.inputs_of("plugged")]
        if self.schedule is None or now >= self.schedule.valid_until or plugs != self._plugs:
            self._plugs = plugs
            ahead = Slots.covering(
                now, min(now + _FORESIGHT_DAYS * DAY, self.slots.end), self.slots.step_seconds
            )
            problem = self.site.certain(
                ahead, snapshot.live, controller.commitments(now, ahead.end), snapshot.records
            )
            if self.end_pct is None:
                made = replace(by_rules(problem), fallback=True)
            else:
                made = plan(
                    replace(problem, end_soc_pct=self.end_pct if ahead.end == self.slots.end else None)
                )
            self.schedule = replace(made, valid_until=now + DAY)
        return self.schedule
