"""Runs the closed loop through a file's slots with the daemon's controller, and keeps what the meters saw."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from edgeagent.assets import make_controller
from edgeagent.assets.device import USUAL_FAULTS, Conditions, HeardCommand
from edgeagent.control.controller import Commitments, Controller
from edgeagent.core.memo import remembering
from edgeagent.core.records import Reading, Records, Snapshot
from edgeagent.core.series import DAY, Series, Slots, slot_start
from edgeagent.plan.problem import Problem
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.tools.simulate.closed_loop import ClosedLoop
from edgeagent.tools.simulate.file_site import FileSite
from edgeagent.tools.simulate.result import Outcome, SlotRecord, outcome
from edgeagent.tools.simulate.site import Flows, SimulatedSite

FAULTY_STEP_SECONDS = 30  # how often meters report when devices have faults
_SECOND_LOOK_SECONDS = 100  # by this long after a switching, the controller has seen it at the meter
_WATCH_SECONDS = 300  # how often a heat store, or a battery that is about to fill, is looked at
_PHASE_CHANGE_SECONDS = 120
_SPARE_SUN_LOOKS = (60, 120, 180, 300)  # seconds into a row, so that waits to start and stop can run out

# From the controller, the snapshot and the controller's commitments. None leaves the last schedule in force.
Planner = Callable[[Controller, Snapshot, Commitments], Schedule | None]
Progress = Callable[[int], None]  # called with each day that is done


class FileRun:
    """One run over `truth`. With `faults`, devices are as imperfect as real ones, and meters are late."""

    def __init__(
        self,
        file: FileSite,
        settings: Settings,
        truth: Problem,
        soc_pct: float,
        planner: Planner,
        faults: bool = False,
    ) -> None:
        self._file, self._truth, self._slots, self._faults = file, truth, truth.slots, faults
        assets = list(settings.assets)
        self._needs_meters = faults or any(
            each.starts_by_itself or each.sets_own_power for each in settings.assets.values()
        )
        self._site = SimulatedSite(settings, soc_pct, dict.fromkeys(assets, USUAL_FAULTS) if faults else {})
        self._controller, self._planner = make_controller(settings), planner
        self._loop = ClosedLoop(self._site, self._commands)
        self._records: Records = file.known_at(truth.slots.start, {})
        self._planned_changes: list[float] = []
        self._looks_in_slot = _looks_in_slot(settings, truth.slots.step_seconds)
        follows_sun = any(each.follows_surplus for each in settings.assets.values())
        self._looks_in_row = _SPARE_SUN_LOOKS if follows_sun else ()
        self._flows = Flows(0, 0, 0, dict.fromkeys(assets, 0.0))  # of the latest step
        # What the history would hold: the file's rows before the run, and from then on the simulated meters.
        self._history: dict[str, Series] = {
            role: replace(file.series[role], values=file.series[role].values.copy())
            for role in ("load", "pv", *settings.inputs_of("plugged"))
            if role in file.series
        }

    @remembering()
    def run(self, progress: Progress | None = None) -> Outcome:
        truth, slots, devices = self._truth, self._slots, self._site.devices
        rows = Slots.covering(slots.start, slots.end, self._file.row_seconds)
        load_kw, sun_kw = (self._file.row_values(role, rows).tolist() for role in ("load", "pv"))
        levels = {name: np.zeros(slots.count) for name, each in devices.items() if each.level is not None}
        powers_kw = {name: np.zeros(slots.count) for name in devices}
        trace = SlotRecord(np.zeros(slots.count), np.zeros(slots.count), powers_kw, levels)
        for index, start in enumerate(slots.starts.tolist()):
            self._records = self._file.known_at(start, self._history)
            begin = start
            end = start + slots.step_seconds
            metered: dict[str, float] = defaultdict(float)
            while begin < end:
                row = rows.index(begin)
                conditions = Conditions(load_kw[row], sun_kw[row], truth.assets, index)
                for until, flows in self._step(begin, conditions):
                    share, begin = (until - begin) / slots.step_seconds, until
                    trace.grid_kw[index] += flows.grid_kw * share
                    trace.curtail_kw[index] += (conditions.sun_kw - flows.pv_kw) * share
                    for name, power_kw in flows.asset_kw.items():
                        trace.power_kw[name][index] += power_kw * share
                    for name, value in self._needed(self._site.readings(flows)).items():
                        metered[name] += value * share
            for name, level in levels.items():
                level[index] = devices[name].level
            self._record(start, metered | {"grid": trace.grid_kw[index]})
            if progress and (index + 1) * slots.step_seconds % DAY == 0:
                progress(1)
        tallies = [
            each.tally(truth, trace.power_kw[name], trace.level.get(name)) for name, each in devices.items()
        ]
        return outcome(truth, trace, tallies)

    def _commands(self, now: float, readings: Mapping[str, float]) -> list[tuple[str, HeardCommand]]:
        """As the daemon does: a step of control, a new plan if the controller wants one, and another step."""
        live = {name: Reading(value, now) for name, value in self._needed(readings).items()}
        controller, snapshot = self._controller, Snapshot(now, self._records, live)
        commands = controller.step(snapshot, now)
        if controller.wants_replan(snapshot) and (
            schedule := self._planner(controller, snapshot, controller.begin_plan(now))
        ):
            controller.adopt(schedule, now)
            self._planned_changes = sorted(at for plan in schedule.assets.values() for at in plan.changes_at)
            commands = controller.step(snapshot, now)
        return [(command.topic, command.fields) for command in commands]

    def _next_look(self, now: float) -> float:
        """The controller looks at each row, at each change that is planned, and more often where it must."""
        row_seconds = self._file.row_seconds
        if self._faults:
            return now + math.gcd(row_seconds, FAULTY_STEP_SECONDS)
        row, slot = slot_start(now, row_seconds), slot_start(now, self._slots.step_seconds)
        looks = [row + row_seconds, *self._planned_changes]
        looks += [row + later for later in self._looks_in_row] + [
            slot + later for later in self._looks_in_slot
        ]
        return min(at for at in looks if at > now)

    def _step(self, begin: float, conditions: Conditions) -> list[tuple[float, Flows]]:
        """The controller looks, and the devices run until its next look. Gives each part's end and flows."""
        site, loop = self._site, self._loop
        if self._faults:  # the meters show the step before, and devices take a while to answer
            loop.look(begin, self._flows)
            end = self._next_look(begin)
            answered = begin + min(USUAL_FAULTS.lag_seconds, (end - begin) / 2)
            return [self._run(begin, answered, conditions), self._run(answered, end, conditions)]
        loop.look(begin, before := site.flows(begin, 1, conditions))
        after, end = site.flows(begin, 1, conditions), self._next_look(begin)
        if site.settings.storage and after != before:
            second_look = min(begin + _SECOND_LOOK_SECONDS, (begin + end) / 2)
            loop.look(second_look, after, heard_at=begin)
            end = self._next_look(second_look)
        if site.flows(begin, end - begin, conditions).pv_kw < after.pv_kw == conditions.sun_kw:
            end = min(end, begin + _WATCH_SECONDS)  # curtailment is about to begin
        return [self._run(begin, end, conditions)]

    def _run(self, begin: float, end: float, conditions: Conditions) -> tuple[float, Flows]:
        self._flows = self._site.run(begin, end - begin, conditions)
        return end, self._flows

    def _needed(self, readings: Mapping[str, float]) -> dict[str, float]:
        """Loads that do exactly as they are told need no meters of their own, nor one at the grid."""
        inputs, unneeded = self._site.settings.inputs, () if self._needs_meters else ("grid", "submeter")
        return {name: value for name, value in readings.items() if inputs[name].role not in unneeded}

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


def _looks_in_slot(settings: Settings, step_seconds: int) -> set[int]:
    """The seconds into each slot at which the assets need a look."""
    looks = set[int]()
    for each in settings.assets.values():
        if each.level_input(settings) and not each.is_storage:
            looks.update(range(0, step_seconds, 2 * _WATCH_SECONDS))
        if each.starts_by_itself:
            looks.update(range(0, step_seconds, _WATCH_SECONDS))
        if each.power_ranges:  # a change of phases lasts until a look
            looks.update(range(0, step_seconds, _PHASE_CHANGE_SECONDS))
    return looks
