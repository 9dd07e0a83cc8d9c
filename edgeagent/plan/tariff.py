"""The price of each slot: from periods, the spot price and price inputs, estimated where it is late."""

from collections.abc import Sequence

import numpy as np

from edgeagent.core.calendar import WEEKDAYS, Calendar, weekdays
from edgeagent.core.memo import memoised
from edgeagent.core.series import DAY, Bools, Floats, Ints, Series, Slots, as_indices
from edgeagent.settings.tariff import ExportRate, Rate, Times

ESTIMATE_DAYS = 7


def rate_prices(rate: Rate, calendar: Calendar, slots: Slots, spot: Floats | float = 0.0) -> Floats:
    """A rate's price in each slot. A period that begins or ends within a slot counts pro rata."""
    fixed = np.full(slots.count, float(rate.price))
    if rate.periods:
        edges = [edge for period in rate.periods for edge in (period.start_minutes, period.end_minutes)]
        grain = int(np.gcd.reduce([slots.step_seconds, 900, *(60 * edge for edge in edges)]))
        parts = Slots(slots.start, grain, slots.count * slots.step_seconds // grain)
        wall = calendar.wall_seconds(parts.starts)
        inside = within_each(rate.periods, calendar, wall)
        each = np.select(inside, [float(period.price) for period in rate.periods], rate.price)
        fixed = each.reshape(slots.count, -1).mean(axis=1)
    whole = (fixed + (rate.spot_factor * spot if rate.spot_factor else 0)) * (1 + rate.tax_pct / 100)
    is_unpaid = isinstance(rate, ExportRate) and rate.unpaid_at_negative_spot and np.less(spot, 0)
    return np.where(is_unpaid, 0.0, whole)


def within_any(periods: Sequence[Times], calendar: Calendar, wall: Ints) -> Bools:
    """Which of these local wall-clock times lie in any of the periods."""
    return np.asarray(np.any(within_each(periods, calendar, wall), axis=0))


def within_each(periods: Sequence[Times], calendar: Calendar, wall: Ints) -> list[Bools]:
    by_holiday = any("holiday" in (period.days or ()) for period in periods)
    return [_within(period, calendar, wall, by_holiday) for period in periods]


def _within(period: Times, calendar: Calendar, wall: Ints, by_holiday: bool) -> Bools:
    day, into = np.divmod(wall - 60 * period.start_minutes, DAY)  # the day on which the period started
    inside: Bools = into < 60 * ((period.end_minutes - period.start_minutes) % 1440 or 1440)
    if period.months:
        month = day.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
        inside &= np.array([number in period.months for number in range(13)])[month]
    if period.days:
        kind = np.where(by_holiday and calendar.holidays(day), len(WEEKDAYS), weekdays(day))
        inside &= np.array([name in period.days for name in (*WEEKDAYS, "holiday")])[kind]
    return inside


def prices(
    rate: Rate | None, calendar: Calendar, slots: Slots, spot: Series | None, final: Series | None
) -> tuple[Floats, Bools]:
    """The import or export price in each slot, and which prices are estimates.

    `spot` and `final` are the price inputs, if the site has them, from some days before `slots` on.
    """
    values, estimated = np.zeros(slots.count), np.zeros(slots.count, bool)
    if rate is not None:
        market = np.zeros(slots.count)
        if rate.spot_key:
            market, estimated = _completed(spot or Series.missing(slots), calendar, slots)
        values = rate_prices(rate, calendar, slots, market)
    if final is not None:
        given, lacking = _completed(final, calendar, slots)
        if rate is None:
            return given, lacking
        values, estimated = np.where(lacking, values, given), estimated & lacking
    return values, estimated


def _completed(series: Series, calendar: Calendar, slots: Slots) -> tuple[Floats, Bools]:
    """The prices with their gaps filled, and which were missing.

    A missing price is the mean at that time of day in the last known week, or else that week's overall mean.
    """
    values = series.on(slots).values
    missing = np.isnan(values)
    if not missing.any() or not len((known := series.trimmed()).values):
        return np.where(missing, 0, values), missing
    known = known.between(known.end - ESTIMATE_DAYS * DAY, known.end)
    usual = _by_time_of_day(known, calendar, slots.step_seconds)
    return np.where(
        missing, usual[calendar.wall_seconds(slots.starts) % DAY // slots.step_seconds], values
    ), missing


@memoised(4)
def _by_time_of_day(known: Series, calendar: Calendar, step: int) -> Floats:
    present = ~np.isnan(known.values)
    place = as_indices(calendar.wall_seconds(known.slots.starts)[present] % DAY // step)
    counts = np.bincount(place, minlength=DAY // step)
    sums = np.bincount(place, known.values[present], DAY // step)
    return np.where(counts > 0, sums / np.maximum(counts, 1), known.values[present].mean())
