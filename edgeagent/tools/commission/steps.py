"""Measures how far each meter moved at each step of an asset's command."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from edgeagent.settings import Settings
from edgeagent.settings.reach import reach_of
from edgeagent.tools.setup.traces import Traces

STEADY_SECONDS = 3  # for which a meter has to keep its new value
LEAST_TOLD_KW = 0.05
_STEADY_SHARE = 0.1  # of the step
_CALM_SHARE = 0.2  # of the step: what else may move meanwhile


class Told(NamedTuple):
    """An asset's command."""

    kw: float
    is_fixed: bool = True  # false if the device chooses its power, as a battery that follows the meter does
    phases: int | None = None


class Level(NamedTuple):
    """A stretch of time with one command, and every asset's command at its end."""

    start: float
    end: float
    told: Mapping[str, Told]


@dataclass
class Trial:
    """One asset's steps. The first level is at rest."""

    asset: str
    levels: list[Level] = field(default_factory=list)
    excuse: str | None = None  # why it may rightly do nothing
    is_single: bool = False  # it may be stepped only once
    cut_short: str | None = None  # why it was not stepped, or not to the end
    answer: str | None = None  # what showed that it took a set point, which commands no power


class Move(NamedTuple):
    """How the sum of some inputs changed from the end of one level to the end of the next."""

    by_input: Mapping[str, float]
    before: float
    after: float
    lag_seconds: float  # from the command until it had its new value
    stray: float  # how far it went outside its old and new values meanwhile

    @property
    def change(self) -> float:
        return self.after - self.before


class Step(NamedTuple):
    told_kw: float  # the change of the command
    high: Told  # the command of the two that is further from rest
    meters: Mapping[str, Move | None]  # "own", "grid", "load" and each phase's input. None if it cannot tell
    others_kw: Mapping[str, float]  # what PV and other assets added, at "grid" and at "load"
    is_quiet: bool  # no other asset, and not the PV, can have answered the step
    sun_swing_kw: float

    def is_calm(self, meter: str, share: float = _CALM_SHARE) -> bool:
        """Whether the step alone can have moved this meter, so that it may count against it."""
        move = self.meters.get(meter)
        if move is None or not self.is_quiet:
            return False
        return move.stray <= share * max(abs(self.told_kw), abs(move.change)) + self.sun_swing_kw


def meters_of(settings: Settings, asset: str) -> dict[str, list[str]]:
    """The inputs of each meter that has a bearing on an asset, under the keys of `Step.meters`."""
    config = settings.assets[asset]
    found = {"own": config.power_inputs(settings)}
    if config.electric:
        found |= {role: settings.inputs_of(role) for role in ("grid", "load")}
        found |= {f"phase {n}": [name] for n, name in enumerate(settings.grid.phase_inputs or (), 1)}
    return {key: names for key, names in found.items() if names}


def is_beyond_reach(settings: Settings, name: str, value: float) -> bool:
    """Whether the connection or the device rules this reading out, so that the agent passes it over."""
    lowest, highest = reach_of(settings, name)
    return not lowest <= value <= highest


def delay_seconds(traces: Traces, names: Iterable[str]) -> float:
    return max((traces[name].delay_seconds if name in traces else math.inf for name in names), default=0.0)


def is_heard(traces: Traces, names: Iterable[str], level: Level) -> bool:
    return any(name in traces and traces[name].heard_at(level.end) > level.start for name in names)


def steps_of(settings: Settings, traces: Traces, trial: Trial) -> list[Step]:
    found, meters = [], meters_of(settings, trial.asset)
    for before, after in pairwise(trial.levels):
        told = before.told[trial.asset], after.told[trial.asset]
        if abs(told_kw := told[1].kw - told[0].kw) < LEAST_TOLD_KW:
            continue
        moves = {
            key: _move(traces, names, before, after, told_kw)
            if before is trial.levels[0] or is_heard(traces, names, before)
            else None
            for key, names in meters.items()
        }
        others_kw, is_quiet = _others(settings, traces, trial.asset, before, after, told_kw)
        suns = (
            traces[name].between(after.start, after.end)
            for name in settings.inputs_of("pv")
            if name in traces
        )
        swing_kw = sum(max(each) - min(each) for each in suns if each)
        high = max(told, key=lambda each: abs(each.kw))
        found.append(Step(told_kw, high, moves, others_kw, is_quiet, swing_kw))
    return found


def _changes(traces: Traces, names: Sequence[str], before: Level, after: Level) -> dict[str, float] | None:
    found = {}
    for name in names:
        old, new = (traces[name].value_at(each.end) if name in traces else None for each in (before, after))
        if old is None or new is None:
            return None
        found[name] = new - old
    return found


def _move(traces: Traces, names: Sequence[str], before: Level, after: Level, told_kw: float) -> Move | None:
    """None while the meter is unsteady, or has not reported since the device could have answered."""
    if (changes := _changes(traces, names, before, after)) is None:
        return None
    size = abs(sum(changes.values()))
    tolerance = _STEADY_SHARE * max(size, abs(told_kw))
    settled_at = max(traces[name].settled_at(after.end, tolerance) for name in names)
    heard_at = max(traces[name].heard_at(after.end) for name in names)
    is_stale = heard_at <= after.start or (not size and heard_at < (after.start + after.end) / 2)
    if is_stale or settled_at > after.end - STEADY_SECONDS:
        return None
    old = stray = 0.0
    for name, change in changes.items():
        first = traces[name].value_at(before.end) or 0.0
        middle, values = first + change / 2, traces[name].between(after.start, after.end)
        old += first
        stray += max((abs(each - middle) - abs(change) / 2 for each in values), default=0.0)
    return Move(changes, old, old + sum(changes.values()), max(0.0, settled_at - after.start), stray)


def _others(
    settings: Settings, traces: Traces, asset: str, before: Level, after: Level, told_kw: float
) -> tuple[dict[str, float], bool]:
    sun_kw = sum((_changes(traces, settings.inputs_of("pv"), before, after) or {}).values())
    others_kw, is_quiet = {"grid": -sun_kw, "load": 0.0}, abs(sun_kw) < abs(told_kw) / 2
    counted = set(settings.assets[asset].power_inputs(settings))
    for name, config in settings.assets.items():
        is_seen = settings.inputs_of("grid") or not config.is_storage
        if name == asset or not config.electric or not is_seen:
            continue
        old, new = before.told.get(name), after.told.get(name)
        change_kw = new.kw - old.kw if old and new else 0.0
        names = config.power_inputs(settings)
        if names and (changes := _changes(traces, names, before, after)) is not None:
            kw = sum(each for meter, each in changes.items() if meter not in counted)
            counted.update(names)
            is_known = not config.is_storage or bool(new and new.is_fixed) or is_heard(traces, names, after)
        else:
            kw, is_known = change_kw, not config.is_storage or bool(new and new.is_fixed)
        is_quiet &= is_known and max(abs(kw), abs(change_kw)) < _CALM_SHARE * abs(told_kw)
        others_kw["grid"] += kw
        others_kw["load"] += 0.0 if config.is_storage else kw
    return others_kw, is_quiet
