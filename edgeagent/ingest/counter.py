"""Turns a running counter into rates, through restarts, dips, spikes and wraps.

Each rise is spread over the time it took. A reading that is plausible after the last accepted one is
accepted at once. Any other is unconfirmed until a later one shows whether the counter came back or went on
from the new level.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, HOUR, MINUTE, Floats, Series, Slots
from edgeagent.ingest.slotting import Span, slot_runs

LONG_GAP_SECONDS = 90 * MINUTE  # a rise over a longer gap between readings is marked filled

# Amounts below are in kWh or m3, and rates in kW or m3/h.
_USUAL_RATE = 50  # any home stays below it; a larger site shows its size in its first rises
_HEADROOM = 4  # times the highest rate so far
_SIMILAR_FACTOR = 10  # two rises within this factor confirm each other
_COARSEST_DIGIT = 100  # no counter is taken to move in larger steps
_SMALL_DIP = 1
_MAX_RISE_FROM_ZERO = 10  # a larger rise from 0 may be a meter that has just finished booting
_BINARY_WRAPS = (2**16, 2**24, 2**31, 2**32)


class UnconfirmedLevel(NamedTuple):
    """A level that is not accepted yet, and the rise that led to it from the reading before."""

    first_at: float
    last_at: float
    total: float
    rise: float
    hours: float


@dataclass(slots=True)
class Counter:
    """The state of one counter. Give it readings in order of time.

    Totals are in the meter's unit, and `factor` makes them kWh or m3. The fields after `factor` are stored
    by position, so their order must stay.
    """

    factor: float = 1
    at: float | None = None  # of the last accepted reading
    total: float = 0
    settled_at: float = 0  # spans have been given out up to here; the total has stood still since
    rate: float | None = None  # the latest, in kW or m3/h
    digit: float = 0  # the finest decimal place that has been used
    tick: float = 0  # the step of a counter that moves in equal steps of another size
    last_rise: float = 0
    peak: float = 0  # the highest rise per hour
    drop: float = 0  # how far it fell when it last went on from a lower level
    falls: int = 0  # readings in a row that were lower than the one before
    unconfirmed: UnconfirmedLevel | None = None

    def add(self, at: float, total: float) -> list[Span]:
        """The rates that this reading settles, in kW or m3/h."""
        if self.at is None:
            self.digit = max(1, 10 ** math.floor(math.log10(_COARSEST_DIGIT / self.factor)))
            self._start(at, total)
            return []
        if at <= (self.unconfirmed.last_at if self.unconfirmed else self.at):
            return []
        rise, unconfirmed = total - self.total, self.unconfirmed
        if unconfirmed and self._is_nearer_to(unconfirmed, total):
            return self._follow_unconfirmed(unconfirmed, self.at, at, total)
        hours = _hours(self.at, at)
        if rise / 2 < self.drop <= rise and self.drop > 2 * (self.rate or 0) / self.factor * hours:
            self.total, self.drop = min(total, self.total + self.drop), 0  # back from a long dip
            rise = total - self.total
        if self._is_plausible(self.total, total, hours):
            return self._accept(self.at, at, total)
        if rise < 0:
            self.falls += 1
        if not self._is_small_dip(total):
            self.unconfirmed = UnconfirmedLevel(at, at, total, rise, hours)
        return []

    def standstill(self) -> Span | None:
        """The time since the last rise. It counts as zero until a coarse counter's next step."""
        return Span(self.settled_at, self.at, 0) if self.at and self.at > self.settled_at else None

    def _start(self, at: float, total: float) -> None:
        self.at = self.settled_at = at
        self.total, self.rate, self.unconfirmed = total, None, None
        self.digit = _finest_digit(total, self.digit)

    def _is_plausible(self, before: float, total: float, hours: float, slack: float = 1) -> bool:
        rise = total - before
        if rise < 0 or (before == 0 and rise * self.factor > _MAX_RISE_FROM_ZERO):
            return False
        most = slack * max(_USUAL_RATE / self.factor, _HEADROOM * self.peak) * hours
        return rise <= most or rise <= most + 2 * (self.tick or _finest_digit(total, self.digit))

    def _is_nearer_to(self, unconfirmed: UnconfirmedLevel, total: float) -> bool:
        """Whether the total follows on from the unconfirmed level rather than from the accepted one.

        Counters rise, so a total between a lower unconfirmed level and the accepted one follows the lower.
        """
        between = unconfirmed.total <= total < self.total and not self._is_small_dip(total)
        return between or abs(total - unconfirmed.total) < abs(total - self.total)

    def _is_small_dip(self, total: float) -> bool:
        """Whether the total is a little below the last one.

        Such readings are ignored until the last total is passed again, so nothing is counted twice.
        """
        dip = max(_SMALL_DIP / self.factor, self.last_rise, 2 * self.tick)
        return 0.9 * self.total < total < self.total and self.total - total <= dip

    def _accept(self, before_at: float, at: float, total: float) -> list[Span]:
        """Make this reading the accepted one, and return the rates that it settles."""
        rise, since = total - self.total, self.settled_at
        self.at, self.total, self.unconfirmed, self.falls = at, total, None, 0
        if rise == 0:
            return self._stand_still(at)
        self.digit = _finest_digit(total, self.digit)
        if before_at > since and math.isclose(rise, self.last_rise, rel_tol=1e-3):
            self.tick = min(rise, self.tick or rise)
        elif rise < 0.99 * self.tick:
            self.tick = 0
        # Less than one step can build up unseen. If a steady rate needs more, the demand began later.
        steady = rise * (before_at - since) / (at - since) <= (self.tick or self.digit) * 1.001
        start = since if steady else before_at
        self.rate = rise * self.factor * HOUR / (at - start)
        self.peak = max(self.peak, rise / _hours(start, at))
        self.settled_at, self.last_rise = at, rise
        return [
            Span(since, before_at, self.rate if steady else 0),
            Span(before_at, at, self.rate, filled=at - before_at > LONG_GAP_SECONDS),
        ]

    def _stand_still(self, at: float) -> list[Span]:
        since = self.settled_at
        unseen = (self.rate or 0) / self.factor * (at - since) / HOUR
        if self.rate is None or unseen > 2 * (self.tick or self.digit):
            self.rate = 0
        if at - since < 2 * DAY:
            return []
        self.settled_at = at - DAY
        return [Span(since, self.settled_at, 0)]

    def _follow_unconfirmed(
        self, unconfirmed: UnconfirmedLevel, accepted_at: float, at: float, total: float
    ) -> list[Span]:
        """The rates settled by a reading near the unconfirmed level. Counting on from there confirms it."""
        rise, hours = total - unconfirmed.total, _hours(unconfirmed.last_at, at)
        if rise == 0:
            self.unconfirmed = unconfirmed._replace(last_at=at)
            return []
        similar = rise > 0 and (
            _are_similar(rise, unconfirmed.rise)
            or _are_similar(rise / hours, unconfirmed.rise / unconfirmed.hours)
        )
        if not similar and not self._is_plausible(unconfirmed.total, total, hours):
            if rise < 0:
                self.falls += 1
            self.unconfirmed = UnconfirmedLevel(at, at, total, rise, hours)
            return []
        spans = self._move_to(unconfirmed, accepted_at, confirmed=similar)
        spans += self._accept(unconfirmed.first_at, unconfirmed.last_at, unconfirmed.total)
        return spans + self._accept(unconfirmed.last_at, at, total)

    def _move_to(self, unconfirmed: UnconfirmedLevel, accepted_at: float, confirmed: bool) -> list[Span]:
        """Accept the unconfirmed level, and return the rates up to it.

        The jump is a true rise, a wrap, or a change of meter with an unknown amount in between.
        """
        jump, hours = unconfirmed.total - self.total, _hours(accepted_at, unconfirmed.first_at)
        if jump < 0:
            wrap = min(size for size in (*_BINARY_WRAPS, _next_decade(self.total)) if size > self.total)
            most = _HEADROOM * self.peak * hours + 2 * self.digit
            if self.total > 0.99 * wrap >= 990 and jump + wrap <= most:
                self.total -= wrap
                return self._accept(accepted_at, unconfirmed.first_at, unconfirmed.total)
        elif (confirmed and jump == unconfirmed.rise) or self._is_plausible(
            self.total, unconfirmed.total, hours, _SIMILAR_FACTOR
        ):
            return self._accept(accepted_at, unconfirmed.first_at, unconfirmed.total)
        spans = [Span(self.settled_at, accepted_at, 0)]
        self.drop = -jump if 0 < -jump < unconfirmed.total else 0  # a reset does not come back
        self._start(unconfirmed.first_at, unconfirmed.total)
        return spans


def _hours(start: float, end: float) -> float:
    """The hours between two readings, but at least a minute: delayed readings arrive in a burst."""
    return max(end - start, MINUTE) / HOUR


def _are_similar(one: float, other: float) -> bool:
    return other / _SIMILAR_FACTOR <= one <= other * _SIMILAR_FACTOR


def _next_decade(total: float) -> int:
    decade: int = 10 ** len(str(int(total)))
    return decade


def _finest_digit(total: float, digit: float) -> float:
    while digit > 2e-6 and abs(math.remainder(total, digit)) > 1e-7 + abs(total) * 1e-13:
        digit /= 10
    return digit


def counter_series(times: Floats, totals: Floats, step_seconds: int, factor: float = 1) -> Series:
    """Mean rates from a counter's readings, in any order. `factor` makes the totals kWh or m3."""
    known = np.flatnonzero(np.isfinite(totals) & (totals >= 0))
    known = known[np.argsort(times[known], kind="stable")]
    if not len(known):
        return Series.missing(Slots(0, step_seconds, 0))
    counter = Counter(factor)
    readings = zip(map(float, times[known]), map(float, totals[known]), strict=True)
    spans = [span for at, total in readings for span in counter.add(at, total)]
    slots = Slots.covering(times[known[0]], times[known[-1]], step_seconds)
    rates = Series.missing(slots)
    for run in slot_runs(filter(None, [*spans, counter.standstill()]), step_seconds):
        place = slice(slots.index(run.start), slots.index(run.start) + run.slots)
        rates.values[place], rates.qualities[place] = run.value, run.quality
    return rates
