"""Evenly spaced slots and the values on them. A slot is named by its start and holds a mean."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Amount = TypeVar("Amount", float, Floats)  # one number, or one for each slot

MINUTE = 60
HOUR = 3600
DAY = 86400


class Quality(IntEnum):
    """How a slot's value came about, from best to worst."""

    MEASURED = 0
    PARTIAL = 1  # readings cover only part of the slot
    FILLED = 2  # spread or interpolated over a long gap: the total is right, but not the shape


class SlotRow(NamedTuple):
    """One slot of one series, to be written to the history. It replaces the stored value; NaN erases it."""

    series: str
    start: int
    value: float
    quality: Quality = Quality.MEASURED
    is_late: bool = False  # it may fill a gap, but replaces no measured slot


def slot_start(at: float, step_seconds: int) -> int:
    """The start of the slot that holds an instant."""
    return int(at // step_seconds) * step_seconds


@dataclass(frozen=True)
class Slots:
    """A run of equal slots."""

    start: int
    step_seconds: int
    count: int

    @classmethod
    def covering(cls, start: float, end: float, step_seconds: int) -> Self:
        """The fewest slots, aligned to UTC, that hold all of [start, end)."""
        first = slot_start(start, step_seconds)
        return cls(first, step_seconds, max(0, math.ceil((end - first) / step_seconds)))

    @classmethod
    def before(cls, at: float, days: int, step_seconds: int) -> Self:
        """The slots of so many days, up to the slot that holds an instant."""
        return cls(slot_start(at, step_seconds) - days * DAY, step_seconds, days * DAY // step_seconds)

    @property
    def end(self) -> int:
        return self.start + self.count * self.step_seconds

    @property
    def step_hours(self) -> float:
        return self.step_seconds / HOUR

    @property
    def starts(self) -> Ints:
        return self.start + self.step_seconds * np.arange(self.count, dtype=np.int64)

    def index(self, at: float) -> int:
        """The position of the slot that holds an instant. It may lie outside 0..count."""
        return int((at - self.start) // self.step_seconds)


@dataclass(frozen=True, eq=False)
class Series:
    """Values on slots. NaN is missing. Without `quality`, every value is measured."""

    start: int
    step_seconds: int
    values: Floats
    quality: NDArray[np.uint8] | None = None

    @classmethod
    def missing(cls, slots: Slots) -> Self:
        count = slots.count
        return cls(slots.start, slots.step_seconds, np.full(count, np.nan), np.zeros(count, np.uint8))

    @property
    def slots(self) -> Slots:
        return Slots(self.start, self.step_seconds, len(self.values))

    @property
    def end(self) -> int:
        return self.start + len(self.values) * self.step_seconds

    @property
    def qualities(self) -> NDArray[np.uint8]:
        return np.zeros(len(self.values), np.uint8) if self.quality is None else self.quality

    def between(self, start: float, end: float) -> Self:
        """The slots that lie wholly within [start, end), sharing this series' memory."""
        first = min(max(0, -int((self.start - start) // self.step_seconds)), len(self.values))
        return self._part(first, max(first, int((end - self.start) // self.step_seconds)))

    def before(self, end: float) -> Self:
        """The slots that are over by `end`."""
        return self._part(0, max(0, int((end - self.start) // self.step_seconds)))

    def trimmed(self) -> Self:
        """This series without the missing slots at either end."""
        is_gap = np.isnan(self.values)
        if is_gap.all():
            return self._part(0, 0)
        return self._part(int(is_gap.argmin()), len(is_gap) - int(is_gap[::-1].argmin()))

    @property
    def first_known(self) -> float:
        """The start of the first slot with a value, or infinity."""
        known = self.trimmed()
        return known.start if len(known.values) else math.inf

    @property
    def has_filled(self) -> bool:
        return self.quality is not None and Quality.FILLED in self.quality.tobytes()

    def without_filled(self) -> "Series":
        """This series with its filled slots set to NaN, so that no daily shape is learnt from them."""
        if self.quality is None:
            return self
        values = self.values
        if self.has_filled:
            values = np.where(self.quality == Quality.FILLED.value, np.nan, values)
        return Series(self.start, self.step_seconds, values)

    def on(self, slots: Slots) -> "Series":
        """A copy on other slots: repeated where they are shorter, averaged where they are longer.

        A slot that is known only in part holds the mean of that part, and is marked partial.
        """
        grain = math.gcd(self.step_seconds, slots.step_seconds, slots.start - self.start)
        if grain == self.step_seconds == slots.step_seconds:
            return self._padded(slots)
        offsets = Slots(slots.start - self.start, grain, slots.count * slots.step_seconds // grain).starts
        source = as_indices(offsets // self.step_seconds).reshape(slots.count, slots.step_seconds // grain)
        inside = (source >= 0) & (source < len(self.values))
        if not inside.any():
            return Series.missing(slots)
        values = np.where(inside, self.values.take(source, mode="clip"), np.nan)
        known = ~np.isnan(values)
        worst = np.where(known, self.qualities.take(source, mode="clip"), Quality.PARTIAL).max(axis=1)
        with np.errstate(invalid="ignore"):
            mean = np.where(known, values, 0).sum(axis=1) / known.sum(axis=1)
        return Series(slots.start, slots.step_seconds, mean, worst.astype(np.uint8))

    def or_else(self, other: "Series") -> "Series":
        """This series, with its gaps taken from another on the same slots."""
        gap = np.isnan(self.values)
        values = np.where(gap, other.values, self.values)
        quality = np.where(gap, other.qualities, self.qualities)
        return Series(self.start, self.step_seconds, values, quality)

    def plus(self, other: "Series", factor: float = 1) -> "Series":
        """The sum with `factor` times another series on the same slots; missing where either is."""
        quality = np.maximum(self.qualities, other.qualities)
        return Series(self.start, self.step_seconds, self.values + factor * other.values, quality)

    def at_step(self, step_seconds: int) -> "Series":
        """The same span at another step."""
        return self.on(Slots.covering(self.start, self.end, step_seconds))

    def _padded(self, slots: Slots) -> "Series":
        values, quality = np.empty(slots.count), np.zeros(slots.count, np.uint8)
        values.fill(np.nan)
        shift = slots.index(self.start)
        first, last = max(0, shift), min(slots.count, shift + len(self.values))
        if first < last:
            values[first:last] = self.values[first - shift : last - shift]
            if self.quality is not None:
                quality[first:last] = self.quality[first - shift : last - shift]
        return Series(slots.start, slots.step_seconds, values, quality)

    def _part(self, first: int, last: int) -> Self:
        step, quality = self.step_seconds, None if self.quality is None else self.quality[first:last]
        return type(self)(self.start + first * step, step, self.values[first:last], quality)


def as_indices(numbers: Ints) -> Ints:
    """In the machine's own width. On 32 bits, numpy's `bincount`, `take` and `repeat` refuse int64.

    Times are int64 everywhere, and so is any position that is worked out from them.
    """
    return numbers.astype(np.intp, copy=False)


def interpolated(values: Floats) -> Floats:
    """The values with each gap bridged by a straight line, and the nearest value repeated at either end."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else values


def quantiles_of(values: Floats | Ints, levels: ArrayLike) -> Floats:
    """As np.quantile of finite values. That, np.median and a plain np.unique load 1 MiB of masked arrays."""
    ranks = np.multiply(levels, len(values) - 1)
    return np.asarray(np.interp(ranks, np.arange(len(values)), np.sort(values)))


def median(values: Floats | Ints) -> float:
    return float(quantiles_of(values, 0.5))


def true_runs(flags: Bools) -> list[tuple[int, int]]:
    """The first index of each unbroken run of true flags, and the index just after it."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
