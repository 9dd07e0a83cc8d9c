"""Checks a history before it is forecast from: is it complete, plausible, typical and consistent?"""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.doubts import doubted, find_doubts
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Quality, Series, true_runs
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.methods.regression import Temperature
from edgeagent.forecast.methods.tables import SHORT_GAP_SECONDS
from edgeagent.forecast.types import CannotForecast
from edgeagent.forecast.weather import interpolate_short_gaps
from edgeagent.tools.gas.patterns import (
    Decomposition,
    HeatingSeason,
    autocorrelation,
    decompose,
    heating_seasons,
)
from edgeagent.tools.gas.totals import Period, Totals

Fault = Literal["gap", "negative", "too_high", "stuck", "atypical"]

_ROBUST_DEVIATIONS = 5
_NEIGHBOUR_WEEKS = 4
_SHIFT_DAYS = 28
_SHIFT_RATIOS: dict[Literal["mean", "spread"], float] = {"mean": 2.0, "spread": 4.0}


@dataclass(frozen=True)
class Finding:
    """A run of slots with the same fault. `value` is the one furthest from zero, and NaN for a gap."""

    fault: Fault
    start: int
    end: int
    value: float


@dataclass(frozen=True)
class Shift:
    """A lasting change.

    The four weeks from `day` are `ratio` times the four before, the weather allowed for.
    """

    day: date
    of: Literal["mean", "spread"]
    ratio: float


@dataclass(frozen=True, eq=False)
class SlotInspection:
    series: Series
    counts: dict[str, int]  # slots that are measured, partial, filled and missing
    findings: list[Finding]
    coarse_days: int  # days whose values change only on the hour, although slots are shorter
    mended: Series  # without implausible values, and with gaps of up to two hours filled and marked
    autocorrelation: Floats  # by lag in slots

    def worst_first(self, fault: Fault) -> list[Finding]:
        """The findings of one fault: the longest first for gaps and stuck values, else the largest first."""
        runs = [finding for finding in self.findings if finding.fault == fault]
        if fault in ("gap", "stuck"):
            return sorted(runs, key=lambda run: run.end - run.start, reverse=True)
        return sorted(runs, key=lambda run: abs(run.value), reverse=True)

    def fault_names(self) -> list[str]:
        """The fault of each slot, or "" if it has none."""
        slots = self.mended.slots
        faults = np.full(slots.count, "", object)
        for finding in self.findings:
            faults[slots.index(finding.start) : slots.index(finding.end)] = finding.fault
        return list(faults)

    def quality_names(self) -> list[str]:
        """The quality of each mended slot, or "missing"."""
        names = np.array([quality.name.lower() for quality in Quality])[self.mended.qualities]
        return list(np.where(np.isnan(self.mended.values), "missing", names))


@dataclass(frozen=True, eq=False)
class Inspection:
    slots: SlotInspection | None  # None for rows of days or longer
    totals: Totals
    missing_periods: list[date]
    negative_periods: list[date]
    shifts: list[Shift]
    autocorrelation: Floats  # of the totals, by lag in periods
    decompositions: list[Decomposition]  # additive and multiplicative, where the totals allow
    heating_seasons: list[HeatingSeason] | None  # None without temperatures by the hour


def inspect(
    rows: Totals,
    calendar: Calendar,
    demand: Series | None = None,
    temperature: Series | None = None,
    period: Period | None = None,
    capacity: float | None = None,
) -> Inspection:
    """The faults and patterns of a history, of which `rows` are the finest totals at hand.

    Without `period`, patterns are sought in months if there are two years of days.
    """
    totals = rows.by(period) if period else rows
    if period is None and rows.period == "day" and len(rows.amounts) >= 730:
        months = rows.by("month")
        totals = months if decompose(months.amounts, months.season) else rows
    decompositions = (decompose(totals.amounts, totals.season, kind) for kind in (False, True))
    return Inspection(
        None if demand is None else inspect_slots(demand.trimmed(), calendar, capacity),
        totals,
        [totals.start(index) for index in np.flatnonzero(np.isnan(totals.amounts)).tolist()],
        [totals.start(index) for index in np.flatnonzero(totals.amounts < 0).tolist()],
        shifts(rows) if rows.period == "day" else [],
        autocorrelation(totals.amounts, 2 * totals.season),
        [found for found in decompositions if found],
        None if temperature is None else heating_seasons(temperature, calendar),
    )


def inspect_slots(series: Series, calendar: Calendar, capacity: float | None = None) -> SlotInspection:
    values, step = series.values, series.step_seconds
    missing, positive = np.isnan(values), values[values > 0]
    ceiling = capacity or (
        20 * float(np.quantile(positive, 0.99, method="lower")) if len(positive) else np.inf
    )
    faults: dict[Fault, Bools] = {"gap": missing, "negative": values < 0, "too_high": values > ceiling}
    faults["stuck"] = _stuck(series)
    plausible = np.where(np.logical_or.reduce(list(faults.values())), np.nan, values)
    wall = calendar.wall_seconds(series.slots.starts)
    faults["atypical"] = _atypical(plausible, wall // (7 * DAY), wall % DAY // HOUR)
    findings = [
        Finding(fault, series.start + a * step, series.start + b * step, float(max(values[a:b], key=abs)))
        for fault, flags in faults.items()
        for a, b in true_runs(flags)
    ]
    counts = {quality.name.lower(): int((series.qualities[~missing] == quality).sum()) for quality in Quality}
    quality = np.where(np.isnan(plausible), Quality.FILLED, series.qualities).astype(np.uint8)
    mended = Series(series.start, step, interpolate_short_gaps(plausible, SHORT_GAP_SECONDS // step), quality)
    moved = np.abs(np.diff(values)) > 0
    within = moved & (wall[1:] % HOUR > 0)
    coarse = len(np.setdiff1d(wall[1:][moved & (wall[1:] % DAY > 0)] // DAY, wall[1:][within] // DAY))
    return SlotInspection(
        *(series, counts | {"missing": int(missing.sum())}, findings, coarse if step < HOUR else 0, mended),
        autocorrelation(mended.values, 8 * DAY // step),
    )


def shifts(days: Totals) -> list[Shift]:
    """Lasting changes, such as a new unit, meter or consumer. Only the strongest in eight weeks is given."""
    if len(days.amounts) < 2 * _SHIFT_DAYS:
        return []
    means, spreads = _by_window(_weather_normalised(days))
    sizes, scatter = _by_window(days.amounts)[0], spreads / np.where(means > 0, means, np.nan)
    # Between two quiet spells, such as the months of a summer, any ratio may come about.
    matters = np.fmax(sizes[_SHIFT_DAYS:], sizes[:-_SHIFT_DAYS]) > 0.7 * np.nanmean(days.amounts)
    found: list[Shift] = []
    for of, measures in zip(_SHIFT_RATIOS, (means, spreads), strict=True):
        logs = np.log(np.where((measures > 1e-9 * means) & (means > 0), measures, np.nan))
        change = logs[_SHIFT_DAYS:] - logs[:-_SHIFT_DAYS]
        # Windows that straddle a change of the mean are scattered, so the cleanest pair marks its day.
        blur = 0.1 + scatter[_SHIFT_DAYS:] + scatter[:-_SHIFT_DAYS] if of == "mean" else 1
        large = np.flatnonzero(matters & (np.abs(change) >= np.log(_SHIFT_RATIOS[of])))
        for index in large[np.argsort(-(np.abs(change) / blur)[large], kind="stable")].tolist():
            day = days.start(index + _SHIFT_DAYS)
            if all(abs((day - other.day).days) > 2 * _SHIFT_DAYS for other in found):
                found.append(Shift(day, of, float(np.exp(change[index]))))
    return sorted(found, key=lambda shift: shift.day)


def _by_window(values: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the four weeks from each day, where most of them are known."""
    windows = np.lib.stride_tricks.sliding_window_view(values, _SHIFT_DAYS)
    full = np.isfinite(windows).mean(axis=1) >= 0.75
    means, spreads = np.full((2, len(windows)), np.nan)
    means[full], spreads[full] = np.nanmean(windows[full], axis=1), np.nanstd(windows[full], axis=1)
    return means, spreads


def _weather_normalised(days: Totals) -> Floats:
    """Each day's demand over that expected at its temperature, or the plain demand if that is unknown.

    The divisor has a floor, so that a summer's small errors are not magnified.
    """
    try:
        coefficients = Temperature().fit_periods(PeriodHistory(days.amounts, 7, days.weather))
    except CannotForecast:
        return days.amounts
    air = np.minimum(days.weather["temperature"][: len(days.amounts)], coefficients["balance_c"])
    expected = coefficients["constant"] + coefficients["slopes"] * air
    floor = 0.5 * float(np.nanmean(np.abs(days.amounts))) or 1
    ratios: Floats = 1 + (days.amounts - expected) / np.maximum(expected, floor)
    return ratios


def _stuck(series: Series) -> Bools:
    """The slots that forecasts take as frozen, or that hold one value other than 0 for over a day."""
    values = series.without_filled().values
    flags = doubted(series, [each for each in find_doubts(series, "heat") if each.cause == "frozen"])
    for first, last in true_runs((np.diff(values) == 0) & (values[1:] != 0)):
        flags[first : last + 1] |= (last + 1 - first) * series.step_seconds > DAY
    return flags


def _atypical(values: Floats, weeks: Ints, hours: Ints) -> Bools:
    """A mask of the values that lie far from the median of their hour of the day.

    Only the weeks around count, so that winter is not atypical of summer.
    """
    flags = np.zeros(len(values), bool)
    for hour in range(24):
        places = np.flatnonzero((hours == hour) & np.isfinite(values))
        own, own_weeks = values[places], weeks[places]
        for week in np.unique(own_weeks):
            around = own[np.abs(own_weeks - week) <= _NEIGHBOUR_WEEKS]
            centre = np.median(around)
            distances = np.abs(around - centre)
            # Scaled to a normal deviation. The mean distance serves where most values are equal.
            deviation = 1.4826 * np.median(distances) or 1.2533 * distances.mean()
            this = own_weeks == week
            flags[places[this]] = (np.abs(own[this] - centre) > _ROBUST_DEVIATIONS * deviation) & (
                len(around) >= 7
            )
    return flags
