"""A demand charge as it is billed: the intervals that count, each day's peak, and the month's fee."""

from calendar import monthrange
from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar, day_date
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Slots, slot_start
from edgeagent.plan.tariff import within_any
from edgeagent.settings import Settings
from edgeagent.settings.tariff import Tariff


class BillingSlots(NamedTuple):
    """For each slot, its billing interval and its day."""

    interval: Ints  # numbered from 0
    counts: Bools  # whether the interval can set a peak
    day: Ints  # the local day's number

    def interval_means(self, values: Floats, weights: Floats | None = None) -> Floats:
        """For each slot, the mean of `values` over its billing interval."""
        weights = np.ones(len(values)) if weights is None else weights
        means = np.bincount(self.interval, values * weights) / np.bincount(self.interval, weights)
        return means[self.interval]

    def daily_peaks_kw(self, grid_kw: Floats, weights: Floats | None = None) -> dict[int, float]:
        """Each day's highest mean import in a billing interval. Export does not offset import.

        A day is left out if none of its intervals can set a peak.
        """
        means_kw = self.interval_means(np.maximum(grid_kw, 0), weights)
        days = sorted(set(self.day[self.counts].tolist()))
        return {day: float(means_kw[self.counts & (self.day == day)].max()) for day in days}


def interval_seconds(settings: Settings) -> int:
    return 60 * (settings.tariff.peak_minutes or settings.site.step_minutes)


def interval_start(settings: Settings, at: float) -> int:
    """The start of the billing interval that holds this instant."""
    return int(_interval_starts(settings, np.array([slot_start(at, settings.site.step_seconds)]))[0])


def billing_slots(settings: Settings, slots: Slots) -> BillingSlots:
    calendar, periods = settings.site.calendar, settings.tariff.peak_periods
    starts, counts = _interval_starts(settings, slots.starts), np.ones(slots.count, bool)
    if periods:  # an interval counts if it begins or ends in a period
        first, last = (calendar.wall_seconds(starts + into) for into in (0, interval_seconds(settings) - 1))
        counts = within_any(periods, calendar, first) | within_any(periods, calendar, last)
    numbers = np.cumsum(np.diff(starts, prepend=starts[:1]) != 0)
    return BillingSlots(numbers, counts, calendar.wall_seconds(starts) // DAY)


def _interval_starts(settings: Settings, slot_starts: Ints) -> Ints:
    """The start of each slot's billing interval, aligned to the local clock as far as whole slots allow."""
    if (step := settings.site.step_seconds) == interval_seconds(settings):
        return slot_starts
    into = settings.site.calendar.wall_seconds(slot_starts) % interval_seconds(settings)
    return slot_starts - into // step * step


def months(calendar: Calendar, slots: Slots) -> list[Bools]:
    """The slots of each calendar month."""
    month = calendar.wall_seconds(slots.starts).astype("datetime64[s]").astype("datetime64[M]")
    return [month == each for each in month[np.r_[True, month[1:] != month[:-1]]]]


def month_share(calendar: Calendar, day: date, hours: float) -> float:
    """`hours` as a fraction of this day's month."""
    first, last = day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1])
    return hours * HOUR / (calendar.instant(last, 1440) - calendar.instant(first))


def billed_kw(tariff: Tariff, daily_peaks_kw: Iterable[float]) -> float:
    """The billed peak: the mean of the `peak_count` highest daily peaks, and at least `peak_min_kw`.

    If there are fewer days than that, the missing ones count as 0.
    """
    highest_kw = sorted(daily_peaks_kw, reverse=True)[: tariff.peak_count]
    return max(tariff.peak_min_kw, sum(highest_kw) / tariff.peak_count)


def monthly_fee(tariff: Tariff, daily_peaks_kw: Iterable[float]) -> float:
    """The fee of a whole month, if these are all its daily peaks."""
    peak_kw = billed_kw(tariff, daily_peaks_kw)
    if not tariff.peak_steps:
        return tariff.peak_price_per_kw * peak_kw
    fitting = (fee for up_to_kw, fee in tariff.peak_steps if peak_kw <= up_to_kw + 1e-6)
    return next(fitting, tariff.peak_steps[-1][1])


def target_within(tariff: Tariff, daily_peaks_kw: Iterable[float], peak_kw: float) -> float:
    """The highest peak that every remaining day may reach, if the month is to be billed at `peak_kw`."""
    count = tariff.peak_count
    highest_kw = sorted(daily_peaks_kw, reverse=True)
    return max(0.0, min((count * peak_kw - sum(highest_kw[:n])) / (count - n) for n in range(count)))


def of_month(daily_peaks_kw: Mapping[int, float], day: int) -> list[float]:
    """The daily peaks in the same month as `day`."""
    first = day_date(day).replace(day=1)
    return [kw for each, kw in daily_peaks_kw.items() if day_date(each).replace(day=1) == first]


def part_month_fee(settings: Settings, day: date, hours: float, daily_peaks_kw: Iterable[float]) -> float:
    """The monthly fee for these daily peaks, pro rata for `hours` of this day's month.

    While there are fewer days with a peak than `peak_count`, their mean stands in for the others.
    """
    peaks_kw = [kw for kw in daily_peaks_kw if kw > 0]
    if peaks_kw:
        peaks_kw += [sum(peaks_kw) / len(peaks_kw)] * (settings.tariff.peak_count - len(peaks_kw))
    return monthly_fee(settings.tariff, peaks_kw) * month_share(settings.site.calendar, day, hours)


def demand_charge(settings: Settings, slots: Slots, grid_kw: Floats) -> float:
    """The demand charge for this grid power, summed over all the months that it touches."""
    billing, total = billing_slots(settings, slots), 0.0
    daily_kw = billing.daily_peaks_kw(grid_kw)
    for month in months(settings.site.calendar, slots):
        day, hours = int(billing.day[month][0]), int(month.sum()) * slots.step_hours
        total += part_month_fee(settings, day_date(day), hours, of_month(daily_kw, day))
    return total
