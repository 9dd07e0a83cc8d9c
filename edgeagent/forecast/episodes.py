"""Finds episodes: hours of demand far outside the day-ahead prediction interval.

An outage or a stuck valve would cause one. This is a CUSUM test: each hour adds evidence by how far outside
the interval it is, up to a cap, and an hour inside takes some away. So a gross fault shows in three hours, a
milder one in more, and a single outlier never.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, HOUR, Bools, Floats, Series, Slots

LEAST_HISTORY_SECONDS = 14 * DAY  # with less, demand outside the interval is to be expected
WINDOW_DAYS = 14  # how far back episodes are searched for
REVISED_DAYS = 5  # older findings are not revised, since the window may cut off their start
NEW_NORMAL_SECONDS = 3 * DAY
_FLOOR = 0.3  # of typical demand, added to both sides of each ratio so that small amounts count for little
_MOST_EVIDENCE = 0.58  # the cap for one hour, as the logarithm of that ratio
_MOST_IF_OFTEN_OFF = 0.21  # the cap for too little demand, at a meter that is off for a part of most days
_LEAST_ALLOWANCE = 0.07  # subtracted from each hour's evidence
_WIDTH_ALLOWANCE = 0.25  # for an erratic meter, the allowance is this share of the interval's width
_JOINED_HOURS = 24  # alarms with a shorter gap between them are one episode
ALARM = 1.6  # the evidence that raises an alarm
_FULL = 2.4  # evidence stops growing here, so that an alarm ends soon after its cause


class Expected(NamedTuple):
    """Day-ahead forecasts as they were issued, by the hour."""

    p10: Floats
    mean: Floats
    p90: Floats


@dataclass(frozen=True)
class Episode:
    start: int
    noticed_at: int
    end: int  # of the last hour that was outside the prediction interval
    is_over: bool
    measured: float  # the mean from start to end
    expected: float
    is_learnt: bool  # counts as the new normal: it has lasted for days, or began from a standstill
    is_shift: bool = False  # `expected` comes from the weeks before, and not from the forecast

    @property
    def is_high(self) -> bool:
        return self.measured > self.expected

    @property
    def in_percent(self) -> str:
        """The difference as text, such as " (80 % more)". Empty where next to nothing was expected."""
        if self.expected <= 0 or self.measured > 10 * self.expected:
            return ""
        return (
            f" ({abs(self.measured / self.expected - 1):.0%} {'more' if self.is_high else 'less'})".replace(
                "%", " %"
            )
        )

    def continuing(self, earlier: "Episode") -> "Episode":
        """This episode, with the start that an earlier search gave it."""
        return replace(self, start=min(self.start, earlier.start), noticed_at=earlier.noticed_at)


def typical_demand(past: Series) -> float | None:
    """The mean absolute demand. None if the history is too short to be watched."""
    known = past.values[np.isfinite(past.values)]
    return float(np.abs(known).mean()) if len(known) * past.step_seconds >= LEAST_HISTORY_SECONDS else None


def find_episodes(hours: Series, expected: Expected, typical: float) -> list[Episode]:
    """The episodes in these hours, in order of time. `typical` is the meter's long-run mean."""
    # An offset for negative net demand, so that ratios can be taken.
    lift = -np.fmin.reduce(expected.p10, initial=0)
    expected, floor = Expected(*(each + lift for each in expected)), _FLOOR * max(typical, 1e-9)
    measured = np.maximum(hours.values + lift, 0)
    is_known = np.isfinite(measured + expected.p10 + expected.p90)
    if not is_known.any():
        return []
    often_off = (expected.p10[is_known] < floor / 10).mean() > 0.1
    too_high = np.log((measured + floor) / (expected.p90 + floor))
    too_low = np.log((expected.p10 + floor) / (measured + floor))
    widths = np.log((expected.p90 + floor) / (expected.p10 + floor))[is_known]
    allowance = max(_LEAST_ALLOWANCE, _WIDTH_ALLOWANCE * float(widths.mean()))
    found = []
    for excess, most in (
        (too_high, _MOST_EVIDENCE),
        (too_low, _MOST_IF_OFTEN_OFF if often_off else _MOST_EVIDENCE),
    ):
        # An hour that was expected to be off says nothing about an outage, for or against.
        tells = is_known & ((excess is too_high) | (expected.p10 > floor / 3) | (measured > floor / 3))
        evidence = np.where(tells, np.minimum(excess - allowance, most), 0)
        for first, noticed, last, is_over in stretches(evidence):
            span = first + np.flatnonzero(is_known[first : last + 1])
            start, noticed_at, end = (hours.start + HOUR * each for each in (first, noticed + 1, last + 1))
            means = float(measured[span].mean()), float(expected.mean[span].mean())
            is_learnt = end - start >= NEW_NORMAL_SECONDS or means[1] < floor
            found.append(
                Episode(start, noticed_at, end, is_over, means[0] - lift, means[1] - lift, is_learnt)
            )
    return _without_returns(sorted(found, key=lambda episode: episode.start))


def stretches(evidence: Floats) -> list[tuple[int, int, int, bool]]:
    """For each CUSUM alarm: its first hour, the hour that raised it, its last hour, and if it is over."""
    found: list[tuple[int, int, int, bool]] = []
    total, first, last, noticed = 0.0, 0, 0, None
    for hour, value in enumerate(evidence.tolist()):
        first = first if total else hour
        last = hour if value > 0 else last
        total = min(max(0.0, total + (value if noticed is None or value > 0 else 2 * value)), _FULL)
        if noticed is None and total >= ALARM:
            noticed = hour
            if found and first - found[-1][2] <= _JOINED_HOURS:
                first, noticed, *_ = found.pop()
        elif noticed is not None and not total:
            found.append((first, noticed, last, True))
            noticed = None
    return found if noticed is None else [*found, (first, noticed, last, False)]


def _without_returns(episodes: list[Episode]) -> list[Episode]:
    """The episodes, without those that only undo a change which the forecast has learnt."""
    return [
        episode
        for index, episode in enumerate(episodes)
        if not any(each.is_learnt and each.is_high != episode.is_high for each in episodes[:index])
    ]


def unlearnt(episodes: list[Episode], slots: Slots) -> Bools:
    """The slots to leave out of training. An episode that is not over includes all later slots."""
    found, starts = np.zeros(slots.count, bool), slots.starts
    for each in episodes:
        if not each.is_learnt:
            found |= (starts >= each.start) & ((starts < each.end) | (not each.is_over))
    return found


def without(series: Series, left_out: Bools) -> Series:
    return replace(series, values=np.where(left_out, np.nan, series.values)) if left_out.any() else series
