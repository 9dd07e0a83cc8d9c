"""Turns a meter's cumulative register into rates, through resets, dips, spikes, standstills and rollovers.

A register gives the amount, but not always when it was used. A rise that is plausible by the meter's habits
is at once spread over the time it took. Any other reading is unconfirmed until a later one shows what it was:
a wrong reading, a new base to count from, a real start of demand, or the catch-up of a stuck register. A rise
that is later undone is taken back.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.ingest.habits import HEADROOM, LONG_GAP_SECONDS, Habits, hours_of
from edgeagent.ingest.slotting import Span, slot_runs

# Amounts below are in kWh or m3, and rates in kW or m3/h.
# The rates of a whole home, and of one appliance.
_HOME_SIZES = {"power": (50, 3.7), "gas": (5, 2.5), "flow": (5, 2.5)}
_COARSEST_DIGIT = 100  # the coarsest resolution that a counter is assumed to have
_SMALL_DIP = 1
_MAX_RISE_FROM_ZERO = 10  # a larger rise from 0 may be a meter that has just finished booting
_BINARY_WRAPS = (2**16, 2**24, 2**31, 2**32)
_LONGEST_STUCK_SECONDS = 40 * DAY
_LEAP_HALF_LIFE_SECONDS = 2 * HOUR


class UnconfirmedTotal(NamedTuple):
    """A total that is not accepted yet, and the rise that led to it from the reading before."""

    first_at: float
    last_at: float
    total: float
    rise: float
    hours: float


class Leap(NamedTuple):
    """The steepest recent rise. If the total falls back, this is the rise that may have been wrong."""

    since: float  # when `total_before` was reached
    at: float
    total_before: float
    rise: float
    hours: float


@dataclass(slots=True)
class Counter:
    """The state of one counter, which takes readings in order of time.

    Totals are in the meter's unit, and `factor` converts them to kWh or m3.
    """

    factor: float
    habits: Habits
    at: float | None = None  # of the last accepted reading
    total: float = 0
    settled_at: float = 0  # rates have been returned up to this time
    moved_at: float = 0  # when the total last rose
    rate: float | None = None  # the latest, in kW or m3/h
    drop: float = 0  # the last jump that was not counted: positive for a fall, negative for a rise
    falls: int = 0  # readings in a row that were lower than the one before
    unconfirmed: UnconfirmedTotal | None = None
    leap: Leap | None = None

    @classmethod
    def new(cls, factor: float = 1, quantity: str = "power") -> Self:
        digit = max(1, 10 ** math.floor(math.log10(_COARSEST_DIGIT / factor)))
        home, appliance = _HOME_SIZES[quantity]
        return cls(factor, Habits(home / factor, appliance / factor, digit))

    def copy(self) -> Self:
        return replace(self, habits=copy(self.habits))

    def state(self) -> list[Any]:
        """JSON for `restore`. Earlier releases stored the first eleven items, so their order must stay."""
        habits = self.habits
        return [
            *(self.at, self.total, self.settled_at, self.rate),
            *(habits.digit, habits.tick, habits.last_rise, habits.size),
            *(self.drop, self.falls, self.unconfirmed, self.leap, self.moved_at),
            *(float(f"{habits.usual_rate:.3g}"), round(habits.pace_seconds), round(habits.moving_seconds)),
            *(habits.least_rise, int(habits.has_rested)),
        ]

    def restore(self, state: list[Any]) -> None:
        at, total, settled_at, rate, *steps, drop, falls, unconfirmed = state[:11]
        leap, moved_at, *habits = state[11:] or (None, settled_at)
        self.at, self.rate = (None if each is None else float(each) for each in (at, rate))
        self.total, self.settled_at, self.moved_at = float(total), float(settled_at), float(moved_at)
        self.drop, self.falls = float(drop), int(falls)
        self.habits = Habits(self.habits.home_size, self.habits.appliance_size, *map(float, steps + habits))
        self.unconfirmed = UnconfirmedTotal(*map(float, unconfirmed)) if unconfirmed else None
        self.leap = Leap(*map(float, leap)) if leap else None

    def add(self, at: float, total: float) -> list[Span]:
        """The rates that this reading settles, in kW or m3/h.

        A span replaces earlier ones that it overlaps.
        """
        if self.at is None:
            self._start(at, total)
            return []
        if at <= (self.unconfirmed.last_at if self.unconfirmed else self.at):
            return []
        rise, unconfirmed = total - self.total, self.unconfirmed
        if unconfirmed and self._is_nearer_to(unconfirmed, total):
            return self._follow_unconfirmed(unconfirmed, self.at, at, total)
        hours = hours_of(at - self.at)
        if self._cancels_last_jump(total, hours):
            self.total, self.drop = min(total, self.total + self.drop), 0
            return [span._replace(filled=True) for span in self._accept(self.at, at, total)]
        if self._is_plausible(self.total, total, hours):
            if not self._has_caught_up(self.at, at, total):
                return self._accept(self.at, at, total)
            # Control cannot wait to learn if this was a catch-up or a real start.
            self.rate = rise * self.factor / hours
        if rise < 0:
            self.falls += 1
        if not self._is_small_dip(total):
            self.unconfirmed = UnconfirmedTotal(at, at, total, rise, hours)
        return []

    def standstill(self) -> Span | None:
        """The time since the last rise, as a rate of 0 until a rise revises it.

        None while a meter that gives only totals, such as one a day, is not yet due.
        """
        if self.at is None or self.at <= self.settled_at or self._awaits_total(self.at):
            return None
        return Span(self.settled_at, self.at, 0)

    def _awaits_total(self, at: float) -> bool:
        return self.habits.gives_only_totals and self.habits.is_within_pace(at - self.moved_at)

    def _start(self, at: float, total: float) -> None:
        self.at = self.settled_at = self.moved_at = at
        self.total, self.rate, self.unconfirmed, self.leap = total, None, None, None
        self.habits.see_digits(total)
        self.habits.least_rise = self.habits.last_rise = 0  # the meter may have been replaced

    def _is_plausible(self, before: float, total: float, hours: float) -> bool:
        rise = total - before
        if rise < 0 or (before == 0 and rise * self.factor > _MAX_RISE_FROM_ZERO):
            return False
        return self.habits.may_rise(rise, total, hours)

    def _has_caught_up(self, before_at: float, at: float, total: float) -> bool:
        rise = total - self.total
        if rise <= 0 or before_at <= self.moved_at:
            return False
        return self.habits.has_caught_up(rise, total, at - before_at, at - self.moved_at)

    def _cancels_last_jump(self, total: float, hours: float) -> bool:
        """Whether this reading cancels the last jump that was not counted."""
        rise, drop = total - self.total, abs(self.drop)
        is_clear = drop > 2 * (self.rate or 0) / self.factor * hours or rise > 1.5 * self.habits.size * hours
        left, most = rise - self.drop, drop if self.drop > 0 else drop / 2
        return is_clear and 0 <= left < most and self.habits.may_rise(left, total, 2 * hours)

    def _undoes_leap(self, total: float) -> bool:
        leap = self.leap
        if leap is None or not 0 < leap.total_before <= total:
            return False
        return leap.rise / 2 < self.total - total <= leap.rise * 1.001

    def _is_nearer_to(self, unconfirmed: UnconfirmedTotal, total: float) -> bool:
        """Whether `total` follows on from the unconfirmed total rather than from the accepted one.

        Counters rise, so a total between a lower unconfirmed one and the accepted one follows the lower.
        """
        between = unconfirmed.total <= total < self.total and not self._is_small_dip(total)
        return between or abs(total - unconfirmed.total) < abs(total - self.total)

    def _is_small_dip(self, total: float) -> bool:
        """Whether the total is a little below the last one.

        Such readings are ignored until the last total is passed again, so nothing is counted twice.
        """
        dip = max(_SMALL_DIP / self.factor, self.habits.last_rise, 2 * self.habits.tick)
        is_small = 0.9 * self.total < total < self.total and self.total - total <= dip
        return is_small and not self._undoes_leap(total)

    def _accept(self, before_at: float, at: float, total: float, has_caught_up: bool = False) -> list[Span]:
        """Make this reading the accepted one, and return the rates that it settles."""
        habits, rise, since, total_before = self.habits, total - self.total, self.settled_at, self.total
        self.at, self.total, self.unconfirmed, self.falls = at, total, None, 0
        if rise == 0:
            return self._stand_still(at)
        rate_before = 0 if has_caught_up else (self.rate or 0) / self.factor
        habits.learn_step(rise, total, after_standstill=before_at > since)
        # Only less than the register's resolution can build up unseen. If a steady rate since the last rise
        # would have built up more, the demand began later.
        is_steady = rise * (before_at - since) / (at - since) <= habits.step * 1.001
        if has_caught_up:
            since = start = max(self.moved_at, at - _LONGEST_STUCK_SECONDS)
            habits.pace_seconds = at - start
        elif is_steady or habits.is_within_pace(at - self.moved_at):
            start = since
        else:
            start = max(since, at - habits.last_interval(at - before_at))
        habits.learn(rise, at - start, start - since, rate_before)
        self._note_leap(Leap(since, at, total_before, rise, hours_of(at - before_at)))
        self.rate, self.settled_at, self.moved_at = rise * self.factor * HOUR / (at - start), at, at
        if is_steady and not has_caught_up and not habits.gives_only_totals:  # one step of a coarse register
            is_gap = at - before_at > LONG_GAP_SECONDS
            return [Span(since, before_at, self.rate), Span(before_at, at, self.rate, is_gap)]
        return [
            Span(since, start, 0),
            Span(start, at, self.rate, has_caught_up or at - start > LONG_GAP_SECONDS),
        ]

    def _note_leap(self, new: Leap) -> None:
        old = self.leap or new
        fading = 0.5 ** ((new.at - old.at) / _LEAP_HALF_LIFE_SECONDS)
        self.leap = new if new.rise / new.hours >= fading * old.rise / old.hours else old

    def _stand_still(self, at: float) -> list[Span]:
        since = self.settled_at
        if self.habits.is_within_pace(at - self.moved_at):
            return []
        unseen = (self.rate or 0) / self.factor * (at - since) / HOUR
        if self.rate is None or unseen > 2 * self.habits.step:
            self.rate = 0
        if at - since < 2 * DAY:
            return []
        self.settled_at = at - DAY
        return [Span(since, self.settled_at, 0)]

    def _follow_unconfirmed(
        self, pending: UnconfirmedTotal, accepted_at: float, at: float, total: float
    ) -> list[Span]:
        """The rates that are settled by a reading near the unconfirmed total."""
        rise, hours = total - pending.total, hours_of(at - pending.last_at)
        still_hours = hours_of(pending.first_at - self.moved_at)
        goes_on = pending.first_at == pending.last_at and self.habits.has_started(
            pending.rise / pending.hours, pending.rise / still_hours, rise / hours
        )
        has_caught_up = self._has_caught_up(accepted_at, pending.first_at, pending.total)
        if has_caught_up and goes_on:
            has_caught_up = self.habits.doubts_a_first_rest(pending.rise / still_hours)
        took_hours = still_hours if has_caught_up else hours_of(pending.first_at - accepted_at)
        is_explained = self._is_plausible(self.total, pending.total, took_hours)
        is_explained |= self._undoes_leap(pending.total)
        is_similar = rise > 0 and (
            _are_similar(rise, pending.rise) or _are_similar(rise / hours, pending.rise / pending.hours)
        )
        if rise == 0 and not is_explained:
            self.unconfirmed = pending._replace(last_at=at)
            return []
        if not (is_explained or is_similar or self._is_plausible(pending.total, total, hours)):
            if rise < 0:
                self.falls += 1
            self.unconfirmed = UnconfirmedTotal(at, at, total, rise, hours)
            return []
        jump = pending.total - self.total
        # A jump that was too large to be accepted once is accepted when it comes again.
        recurs = _are_similar(jump, -self.drop) and self.habits.may_rise(jump / HEADROOM, total, took_hours)
        if 0 < jump == pending.rise and (is_similar or recurs) and not is_explained:
            self.habits.size, self.drop, is_explained = max(self.habits.size, jump / took_hours), 0, True
        if jump > 0 and is_explained:
            spans = self._accept(accepted_at, pending.first_at, pending.total, has_caught_up)
        else:
            spans = self._move_to(pending, accepted_at)
        return spans + self.add(pending.last_at, pending.total) + self.add(at, total)

    def _move_to(self, pending: UnconfirmedTotal, accepted_at: float) -> list[Span]:
        """Accept a total that no plausible rise leads to, and return the rates up to it.

        That total undoes a wrong rise, or follows a rollover, or is a new meter's, with an unknown amount in
        between.
        """
        jump, hours, leap = pending.total - self.total, hours_of(pending.first_at - accepted_at), self.leap
        if leap and self._undoes_leap(pending.total):
            rate = (pending.total - leap.total_before) * self.factor * HOUR / (pending.first_at - leap.since)
            self._start(pending.first_at, pending.total)
            return [Span(leap.since, pending.first_at, rate, filled=True)]
        wrap = min(size for size in (*_BINARY_WRAPS, _next_decade(self.total)) if size > self.total)
        most = HEADROOM * max(self.habits.size * hours, self.habits.last_rise) + 2 * self.habits.digit
        if jump < 0 and self.total > 0.99 * wrap >= 990 and jump + wrap <= most:
            self.total -= wrap
            return self._accept(accepted_at, pending.first_at, pending.total)
        spans = [Span(self.settled_at, accepted_at, 0)]
        self.drop = -jump if -jump < pending.total else 0  # a reset is never cancelled
        self._start(pending.first_at, pending.total)
        return spans


def _are_similar(one: float, other: float) -> bool:
    return other / HEADROOM <= one <= other * HEADROOM


def _next_decade(total: float) -> int:
    decade: int = 10 ** len(str(int(total)))
    return decade


def counter_series(
    times: Floats, totals: Floats, step_seconds: int, factor: float = 1, quantity: str = "power"
) -> Series:
    """Mean rates from a counter's readings, in any order. `factor` makes the totals kWh or m3."""
    known = np.flatnonzero(np.isfinite(totals) & (totals >= 0))
    known = known[np.argsort(times[known], kind="stable")]
    if not len(known):
        return Series.missing(Slots(0, step_seconds, 0))
    counter = Counter.new(factor, quantity)
    readings = zip(map(float, times[known]), map(float, totals[known]), strict=True)
    spans = [span for at, total in readings for span in counter.add(at, total)]
    if last := counter.unconfirmed:  # no later reading will come
        spans += counter.add(last.last_at + 1e-3, last.total)
    slots = Slots.covering(times[known[0]], times[known[-1]], step_seconds)
    rates = Series.missing(slots)
    for run in slot_runs(filter(None, [*spans, counter.standstill()]), step_seconds):
        place = slice(slots.index(run.start), slots.index(run.start) + run.slots)
        rates.values[place], rates.qualities[place] = run.value, run.quality
    return rates
