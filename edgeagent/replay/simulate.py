"""The closed loop: the daemon's own forecasts, plans and commands, driven by a file."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.records import Reading, Snapshot
from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.cycle.control import Commitments, Controller
from edgeagent.cycle.forecasts import Forecaster
from edgeagent.cycle.planning import replan
from edgeagent.plan.planner import by_rules, plan
from edgeagent.plan.problem import StoreOutlook
from edgeagent.plan.schedule import Schedule
from edgeagent.replay.simulate_data import FileRecords, FileSite
from edgeagent.replay.simulate_plant import Flows, Plant, Truth
from edgeagent.replay.simulate_result import Outcome, Simulation, Trace, outcome
from edgeagent.settings import Settings

HISTORY_DAYS = 14  # without a first day, this much of the file is only history
_FORESIGHT_DAYS = 3
_READ_SECONDS = 100  # by this long after a switching, the controller has seen it at the meter

Progress = Callable[[int], None]  # called with each day that is done


def simulate(
    settings: Settings,
    columns: Mapping[str, Series],
    first: date | None = None,
    last: date | None = None,
    soc_pct: float = 50,
    progress: Progress = lambda _days: None,
) -> Simulation:
    """Run a site through the local days `first` to `last` of a data file's columns."""
    site = FileSite(settings, columns)
    slots = span(site, first, last)
    truth = site.certain(slots, site.sensors({}, site.half_full_c(), slots.start), Commitments())
    loop = _Loop(site, slots, soc_pct, truth.stores)
    bare = site.settings.model_copy(update={"batteries": {}})

    def run(config: Settings, planner: "_Planner", tell: Progress | None = None) -> Outcome:
        return outcome(truth, loop.run(config, planner, tell))

    agent = _Agent(site)
    achieved = run(site.settings, agent, progress)
    # Foresight has to end as full as it began, unless the agent did not.
    end_pct = min([soc_pct, *(float(course[-1]) for course in achieved.trace.soc_pct.values())])
    return Simulation(
        slots,
        truth.base_load_kw,
        truth.pv_kw,
        truth.prices.buy,
        truth.prices.sell,
        agent=achieved,
        no_battery=run(bare, _Yardstick(site, slots, None)),
        self_consumption=run(site.settings, _Yardstick(site, slots, None)),
        foresight=run(site.settings, _Yardstick(site, slots, end_pct)),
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


class _Agent:
    """Plans at each slot, from what the daemon would know by then."""

    def __init__(self, site: FileSite) -> None:
        self.site, self.warnings = site, Counter[tuple[str, str]]()
        heat = ["heat"] * any(store.heat_input for store in site.settings.heat_stores.values())
        known = [name for name, role in (("base_load", "load"), ("pv", "pv")) if role in site.series]
        self.forecaster = Forecaster(site.settings, known + heat)

    def __call__(self, controller: Controller, snapshot: Snapshot) -> Schedule:
        self.forecaster.refit(snapshot)
        forecasts = self.forecaster.forecasts(snapshot)
        schedule = replan(controller.settings, snapshot, forecasts, controller.commitments(snapshot.now))
        self.warnings.update((notice.code, notice.subject) for notice in schedule.warnings)
        return schedule


class _Yardstick:
    """Plans once a day on the true data: by simple rules, or for the lowest bill that ends at `end_pct`."""

    def __init__(self, site: FileSite, slots: Slots, end_pct: float | None) -> None:
        self.site, self.slots, self.end_pct = site, slots, end_pct
        self.schedule: Schedule | None = None

    def __call__(self, controller: Controller, snapshot: Snapshot) -> Schedule:
        now = snapshot.now
        if self.schedule is None or now >= self.schedule.valid_until:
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


_Planner = Callable[[Controller, Snapshot], Schedule]


class _Loop:
    def __init__(
        self, site: FileSite, slots: Slots, soc_pct: float, stores: Mapping[str, StoreOutlook]
    ) -> None:
        self.site, self.slots, self.soc_pct = site, slots, soc_pct
        load_kw, pv_kw = (site.values(role, slots).tolist() for role in ("load", "pv"))
        self.truths = [
            Truth(
                load_kw[i],
                pv_kw[i],
                {name: float(s.draw_kw[i]) for name, s in stores.items()},
                {name: float(s.cop[i]) for name, s in stores.items()},
            )
            for i in range(slots.count)
        ]

    def run(self, settings: Settings, planner: _Planner, progress: Progress | None) -> Trace:
        site, slots = self.site, self.slots
        controller, plant = Controller(settings), Plant(settings, self.soc_pct, site.half_full_c())
        grid = Series.missing(slots)  # the simulated meter, from which the month's peak is known
        found: dict[tuple[str, str], Floats] = defaultdict(lambda: np.zeros(slots.count))
        switched_kw: dict[str, float] = {}
        for index, (start, truth) in enumerate(zip(slots.starts.tolist(), self.truths, strict=True)):
            records = site.known_at(start, grid)
            schedule = planner(
                controller, Snapshot(start, records, site.sensors(plant.soc_pct, plant.store_c, start))
            )
            controller.adopt(schedule, start)
            for begin, end in pairwise(_switchings(schedule, start, start + slots.step_seconds)):
                flows = self._step(controller, plant, records, truth, switched_kw, begin, end)
                switched_kw, share = flows.switched_kw, (end - begin) / slots.step_seconds
                found["grid", ""][index] += flows.grid_kw * share
                found["curtail", ""][index] += flows.curtail_kw * share
                for kind, powers in (("battery", flows.battery_kw), ("switched", switched_kw)):
                    for name, power_kw in powers.items():
                        found[kind, name][index] += power_kw * share
            for kind, states in (("soc", plant.soc_pct), ("temperature", plant.store_c)):
                for name, state in states.items():
                    found[kind, name][index] = state
            grid.values[index] = found["grid", ""][index]
            controller.drain(start + slots.step_seconds)
            if progress and (index + 1) * slots.step_seconds % DAY == 0:
                progress(1)
        by_asset = (
            {name: values for (each, name), values in found.items() if each == kind}
            for kind in ("battery", "soc", "switched", "temperature")
        )
        return Trace(found["grid", ""], found["curtail", ""], *by_asset)

    def _step(
        self,
        controller: Controller,
        plant: Plant,
        records: FileRecords,
        truth: Truth,
        switched_kw: dict[str, float],
        begin: float,
        end: float,
    ) -> Flows:
        """A stretch of time in which nothing is switched."""

        def seen(now: float, drawn_kw: Mapping[str, float]) -> Snapshot:
            meters = {"load": truth.load_kw + plant.electric_kw(drawn_kw), "pv": truth.pv_kw}
            live = {name: Reading(kw, now) for name, kw in meters.items()}
            return Snapshot(now, records, live | self.site.sensors(plant.soc_pct, plant.store_c, now))

        hours = (end - begin) / HOUR
        commands = controller.commands(seen(begin, switched_kw))
        now_kw = plant.switched_kw(commands, truth, hours)
        if plant.soc_pct and now_kw != switched_kw:
            commands = controller.commands(seen(min(begin + _READ_SECONDS, (begin + end) / 2), now_kw))
        return plant.run(commands, now_kw, truth, hours)


def _switchings(schedule: Schedule, start: int, end: int) -> list[float]:
    """The instants at which to ask the controller: the slot's edges, and each planned change within it."""
    demand, settings = schedule.demand, schedule.problem.settings
    runs = [run for job in demand.jobs for run in job.runs]
    runs += [run for store in demand.heat_stores.values() for run in store.runs]
    instants = {edge for run in runs for edge in run}
    for each in demand.jobs:
        if each.runs and (steps := settings.loads[each.job.load].profile_kw):
            instants.update(np.linspace(*each.runs[0], len(steps) + 1).tolist())
    if demand.heat_stores:  # a store's temperature is watched between plans
        instants.update(range(start, end, 600))
    return [start, *sorted(at for at in instants if start < at < end), end]
