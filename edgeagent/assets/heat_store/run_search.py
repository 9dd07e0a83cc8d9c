"""Finds a store's cheapest runs at full power, with a cost for each start and a least time on.

A dynamic programme goes forward in ticks. Each path carries its exact temperature. Of paths that are alike in
temperature and in the state of the source, only the cheapest goes on.
"""

from typing import NamedTuple

import numpy as np

from edgeagent.assets.heat_store.physics import COLD_C
from edgeagent.core.series import Bools, Floats, Ints

_LEAST_SHARE = 0.05  # of a tick: a store with less headroom than that is full


class Tick(NamedTuple):
    seconds: float
    kept_share: float  # of the heat above ambient, after the standing loss
    drawn_c: float
    rise_c: float  # at full power
    ceiling_c: float
    cost: float  # of heating for the whole tick. Infinite if the source is unavailable
    serves_other: bool  # the source is running for another store
    worth_per_c: float
    floors: tuple[tuple[float, float], ...]  # temperatures at its end, and the cost of each degree under them


class Source(NamedTuple):
    least_seconds: float
    start_cost: float
    short_run_cost: float  # of a run that is stopped before its least time
    is_on: bool
    owed_seconds: float  # of the least time of the present run


class _Paths(NamedTuple):
    temperature_c: Floats
    cost: Floats
    is_on: Bools
    owed_seconds: Floats


def cheapest_runs(
    ticks: list[Tick],
    source: Source,
    start_c: float,
    ambient_c: float,
    grain_c: float,
    end_worth_per_c: float,
) -> Floats:
    """The share of each tick, from its start, for which the store is heated."""
    paths = _Paths(
        np.full(1, start_c), np.zeros(1), np.array([source.is_on]), np.full(1, source.owed_seconds)
    )
    longest_seconds = max(tick.seconds for tick in ticks)
    steps: list[tuple[Ints, Floats]] = []
    for tick in ticks:
        count = len(paths.cost)
        paths, shares = _after(paths, tick, source, ambient_c)
        kept = _best_in_each_bin(paths, tick.worth_per_c, grain_c, longest_seconds)
        paths = _Paths._make(field[kept] for field in paths)
        steps.append((kept % count, shares[kept]))
    path, found = int(np.argmin(paths.cost - end_worth_per_c * paths.temperature_c)), []
    for earlier, shares in reversed(steps):
        found.append(shares[path])
        path = earlier[path]
    return np.array(found[::-1])


def _after(paths: _Paths, tick: Tick, source: Source, ambient_c: float) -> tuple[_Paths, Floats]:
    """The paths after a tick, each without and then with heating, and the share of the tick heated."""
    before_c, cost, was_on, owed_seconds = paths
    alone_c = before_c * tick.kept_share + (ambient_c * (1 - tick.kept_share) - tick.drawn_c)
    alone_c = np.maximum(alone_c, np.minimum(before_c, COLD_C))
    zeros, owes = np.zeros(len(cost)), owed_seconds > 0
    if tick.serves_other:  # a run that leads into the other's saves its start
        after, shares = _Paths(alone_c, cost - source.start_cost * was_on, zeros == 0, zeros), zeros
    elif tick.cost == np.inf:
        after, shares = _Paths(alone_c, cost + source.short_run_cost * owes, zeros > 0, zeros), zeros
    else:
        share = np.minimum((tick.ceiling_c - alone_c) / tick.rise_c, 1)
        has_headroom, goes_on = share > _LEAST_SHARE, share == 1
        owed_seconds = np.where(was_on, owed_seconds, source.least_seconds) - share * tick.seconds
        still_owes = owed_seconds > 1
        heated_cost = cost + tick.cost * share + source.start_cost * ~was_on
        heated_cost += source.short_run_cost * (still_owes & ~goes_on)
        alone_cost = cost + np.where(owes, np.where(has_headroom, np.inf, source.short_run_cost), 0)
        shares = np.concatenate([zeros, share])
        after = _Paths(
            np.concatenate([alone_c, alone_c + share * tick.rise_c]),
            np.concatenate([alone_cost, np.where(has_headroom, heated_cost, np.inf)]),
            shares == 1,
            np.concatenate([zeros, owed_seconds * (still_owes & goes_on)]),
        )
    for floor_c, cost_per_c in tick.floors:
        after.cost[:] += cost_per_c * np.maximum(floor_c - after.temperature_c, 0)
    return after, shares


def _best_in_each_bin(paths: _Paths, worth_per_c: float, grain_c: float, tick_seconds: float) -> Ints:
    """The paths to keep. The warmest is always one, so that comfort is never lost to the rounding."""
    possible = np.flatnonzero(paths.cost < np.inf)
    temperature_c = paths.temperature_c[possible]
    state = paths.is_on[possible] + np.ceil(paths.owed_seconds[possible] / tick_seconds)
    bins = state * 1e6 + temperature_c // grain_c
    bins[np.argmax(temperature_c)] = -1e6
    order = np.lexsort((paths.cost[possible] - worth_per_c * temperature_c, bins))
    bins, is_first = bins[order], np.ones(len(order), bool)
    is_first[1:] = bins[1:] != bins[:-1]
    return possible[order[is_first]]
