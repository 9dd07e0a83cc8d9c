"""Picks the slots with the highest total score, under minimum up and down times, by dynamic programming."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgeagent.core.series import Bools, Floats


class RunRules(NamedTuple):
    """Constraints on runs, with lengths in slots. A run that reaches the last slot may have any length."""

    least_on: int
    least_off: int
    least_opening: int  # the minimum length of a run that starts in the first slot
    uncounted: int  # slots of that opening run which do not count towards the number wanted
    may_start: Bools  # for each slot boundary
    may_stop: Bools


class _Tables(NamedTuple):
    """The best scores so far, by the number of slots used and by slot boundary."""

    running: Floats  # in a run that is long enough to stop at the boundary
    rested: Floats  # in a pause that is long enough to start at the boundary
    began: Bools  # whether the run in `running` has exactly the minimum length


def best_runs(score: Floats, count: int, rules: RunRules) -> Bools:
    """Which slots are on: `count` of them, or as many as fit. A score of -inf bars a slot."""
    tables = _tables(score, count, rules)
    on = np.zeros(len(score), bool)
    used, tail = _ending(score, tables, rules)
    on[len(on) - tail :] = True
    used, edge = used - tail, len(on) - tail - (rules.least_off if tail else 0)
    while edge > 0:
        stopped = tables.running[used, : edge + 1] + np.where(rules.may_stop[: edge + 1], 0, -np.inf)
        if not used and stopped.max() <= 0:
            break
        stop = edge = int(stopped.argmax())
        while edge > 0 and not tables.began[used, edge]:
            used, edge = used - 1, edge - 1
        start = max(0, edge - rules.least_on)
        on[start:stop] = True
        used, edge = used - rules.least_on, start - rules.least_off
    return on


def _tables(score: Floats, count: int, rules: RunRules) -> _Tables:
    size, least_on, least_off = len(score), rules.least_on, rules.least_off
    start_score, stop_score = np.where([rules.may_start, rules.may_stop], 0, -np.inf)
    start_score[0] = -np.inf
    opening, shortest_run = np.cumsum(score), sliding_window_view(score, least_on).sum(axis=1)
    shape = (count + 1, size + 1)
    tables = _Tables(np.full(shape, -np.inf), np.full(shape, -np.inf), np.zeros(shape, bool))
    for used, (running, rested, began) in enumerate(zip(*tables, strict=True)):
        if used:
            running[1:] = tables.running[used - 1, :-1] + score
        if rules.least_opening <= (length := used + rules.uncounted) <= size:
            running[length] = opening[length - 1]
        if used >= least_on:
            started = tables.rested[used - least_on, :-least_on] + shortest_run
            began[least_on:] = started > running[least_on:]
            np.maximum(running[least_on:], started, out=running[least_on:])
        rested[least_off:] = np.maximum.accumulate(running + stop_score)[:-least_off]
        if not used:
            np.maximum(rested, 0, out=rested)
        rested += start_score
    return tables


def _ending(score: Floats, tables: _Tables, rules: RunRules) -> tuple[int, int]:
    """The most slots that fit, and how many of them are in a last run that the horizon cuts short."""
    for used in range(len(tables.running) - 1, 0, -1):
        tails = np.arange(1, min(used + 1, rules.least_on))
        cut_short = tables.rested[used - tails, len(score) - tails] + np.cumsum(score[::-1])[tails - 1]
        totals = np.r_[tables.running[used, rules.may_stop].max(), cut_short]
        if totals.max() > -np.inf:
            return used, int(totals.argmax())
    return 0, 0
