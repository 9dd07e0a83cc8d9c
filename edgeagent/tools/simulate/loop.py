"""Runs the controller against simulated devices, slot by slot, and keeps what their meters saw."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from edgeagent.assets import make_controller
from edgeagent.assets.device import USUAL_FAULTS, Conditions
from edgeagent.control.controller import Controller
from edgeagent.core.records import Reading, Records, Snapshot
from edgeagent.core.series import DAY, Series, Slots
from edgeagent.plan.problem import Problem
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.tools.simulate.file_site import FileSite
from edgeagent.tools.simulate.result import Outcome, SlotRecord, outcome
from edgeagent.tools.simulate.site import Flows, SimulatedSite

FAULTY_STEP_SECONDS = 30  # how often meters report when devices have faults
_SECOND_LOOK_SECONDS = 100  # by this long after a switching, the controller has seen it at the meter
_WATCH_SECONDS = 300  # how often a heat store, or a battery that is about to fill, is looked at
_SPARE_SUN_LOOKS = (60, 120, 180, 300)  # seconds into a row, so that waits to start and stop can run out

Planner = Callable[[Controller, Snapshot], Schedule]
Progress = Callable[[int], None]  # called with each day that is done


class ClosedLoop:
    """One run over `slots`. With `faults`, devices are as imperfect as real ones, and meters are late."""

    def __init__(
        self, file: FileSite, settings: Settings, slots: Slots, soc_pct: float, faults: bool
    ) -> None:
        self._file, self._slots, self._faults = file, slots, faults
        assets = list(settings.assets)
        self._site = SimulatedSite(settings, soc_pct, dict.fromkeys(assets, USUAL_FAULTS) if faults else {})
        self._controller = make_controller(settings)
        self._flows = Flows(0, 0, 0, dict.fromkeys(assets, 0.0))  # of the latest step
        # What the history would hold: the file's rows before the run, and from then on the simulated meters.
        self._history: dict[str, Series] = {
            role: replace(file.series[role], values=file.series[role].values.copy())
            for role in ("load", "pv", *settings.inputs_of("plugged"))
            if role in file.series
        }

    def run(self, planner: Planner, truth: Problem, progress: Progress | None = None) -> Outcome:
        """`truth` spans the whole run."""
        slots, devices = self._slots, self._site.devices
        rows = Slots.covering(slots.start, slots.end, self._file.row_seconds)
        load_kw, sun_kw = (self._file.row_values(role, rows).tolist() for role in ("load", "pv"))
        trace = SlotRecord(
            grid_kw=np.zeros(slots.count),
            curtail_kw=np.zeros(slots.count),
            power_kw={name: np.zeros(slots.count) for name in devices},
            level={name: np.zeros(slots.count) for name, each in devices.items() if each.level is not None},
        )
        for index, start in enumerate(slots.starts.tolist()):
            records, end = self._file.known_at(start, self._history), start + slots.step_seconds
            schedule = planner(self._controller, Snapshot(start, records, self._live(self._flows, start)))
            self._controller.adopt(schedule, start)
            metered: dict[str, float] = defaultdict(float)
            for begin, until in pairwise(self._instants(schedule, start, end)):
                row = rows.index(begin)
                conditions = Conditions(load_kw[row], sun_kw[row], truth.assets, index)
                for seconds, flows in self._step(begin, until, conditions, records):
                    share = seconds / slots.step_seconds
                    trace.grid_kw[index] += flows.grid_kw * share
                    trace.curtail_kw[index] += (conditions.sun_kw - flows.pv_kw) * share
                    for name, power_kw in flows.asset_kw.items():
                        trace.power_kw[name][index] += power_kw * share
                    for name, value in self._readings(flows).items():
                        metered[name] += value * share
            for name, levels in trace.level.items():
                levels[index] = devices[name].level
            self._record(start, metered | {"grid": trace.grid_kw[index]})
            if progress and (index + 1) * slots.step_seconds % DAY == 0:
                progress(1)
        tallies = [
            each.tally(truth, trace.power_kw[name], trace.level.get(name)) for name, each in devices.items()
        ]
        return outcome(truth, trace, tallies)

    def _instants(self, schedule: Schedule, start: int, end: int) -> list[float]:
        """When the controller looks within a slot: at each row, and at each change that is planned."""
        step_seconds = self._file.row_seconds
        if self._faults:
            return list(range(start, end + 1, math.gcd(step_seconds, FAULTY_STEP_SECONDS)))
        instants = {at for plan in schedule.assets.values() for at in plan.changes_at}
        instants.update(range(start, end, step_seconds))
        if any(each.follows_surplus for each in self._site.settings.assets.values()):
            instants.update(
                row + later for row in range(start, end, step_seconds) for later in _SPARE_SUN_LOOKS
            )
        if any(
            each.config.level_input(schedule.problem.settings) and not each.config.is_storage
            for each in schedule.problem.assets.values()
        ):
            instants.update(range(start, end, 2 * _WATCH_SECONDS))
        return [start, *sorted(at for at in instants if start < at < end), end]

    def _step(
        self, begin: float, end: float, conditions: Conditions, records: Records
    ) -> list[tuple[float, Flows]]:
        """Let the controller look, and the devices run. Gives the length and the flows of each part."""
        site = self._site
        if self._faults:  # the meters show the step before, and devices take a while to answer
            self._command(begin, self._flows, records)
            answered = begin + min(USUAL_FAULTS.lag_seconds, (end - begin) / 2)
            return [self._run(begin, answered, conditions), self._run(answered, end, conditions)]
        before = site.flows(begin, 1, conditions)
        self._command(begin, before, records)
        after = site.flows(begin, 1, conditions)
        if site.settings.storage and after != before:
            self._command(
                min(begin + _SECOND_LOOK_SECONDS, (begin + end) / 2), after, records, heard_at=begin
            )
        starts_curtailing = (
            site.flows(begin, end - begin, conditions).pv_kw < after.pv_kw == conditions.sun_kw
        )
        if starts_curtailing and end - begin > _WATCH_SECONDS:
            then = begin + _WATCH_SECONDS
            return [self._run(begin, then, conditions), *self._step(then, end, conditions, records)]
        return [self._run(begin, end, conditions)]

    def _command(self, now: float, flows: Flows, records: Records, heard_at: float | None = None) -> None:
        for command in self._controller.step(Snapshot(now, records, self._live(flows, now)), now):
            self._site.hear(command.topic, vars(command), now if heard_at is None else heard_at)

    def _run(self, begin: float, end: float, conditions: Conditions) -> tuple[float, Flows]:
        self._flows = self._site.run(begin, end - begin, conditions)
        return end - begin, self._flows

    def _readings(self, flows: Flows) -> dict[str, float]:
        """Loads that do exactly as they are told need no meters of their own, nor one at the grid."""
        readings, inputs = self._site.readings(flows), self._site.settings.inputs
        unneeded = () if self._faults else ("grid", "submeter")
        return {name: value for name, value in readings.items() if inputs[name].role not in unneeded}

    def _live(self, flows: Flows, now: float) -> dict[str, Reading]:
        return {name: Reading(value, now) for name, value in self._readings(flows).items()}

    def _record(self, start: int, means: Mapping[str, float]) -> None:
        """Store a slot's readings and commands. Where the file has a gap, the meter was silent."""
        file = self._file
        rows = [(name, start, value) for name, value in means.items()]
        end = start + file.slots.step_seconds
        self._controller.pass_time(end, end)
        rows += [row[:3] for row in self._controller.drain(end)]
        for name, at, value in rows:
            index = file.slots.index(at)
            if name not in self._history:
                self._history[name] = Series.missing(file.slots)
            if not (name in file.series and np.isnan(file.series[name].values[index])):
                self._history[name].values[index] = value
