"""Keeps each day's first forecast, and scores it against what was measured."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice
from edgeagent.core.records import Records, Snapshot, day_ahead_series
from edgeagent.core.series import DAY, HOUR, Series, SlotRow, Slots
from edgeagent.cycle.demand import WEATHER_FEEDS, demand
from edgeagent.cycle.forecasts import Forecaster, choice_for
from edgeagent.cycle.trust import total
from edgeagent.forecast.errors import Errors, coverage, measure
from edgeagent.settings import Settings

RECENT_DAYS = 14
_LONG_ENOUGH_DAYS = 10
_CLEARLY_WORSE = 1.05  # than `yesterday`, which on a steady series is as good as anything
_PARTS = ("mean", "p10", "p50", "p90")


@dataclass(frozen=True)
class Score:
    """Day-ahead errors, over the slots where the forecast, `yesterday` and the truth are all known."""

    days: float
    mean: Errors
    median: Errors
    yesterday: Errors
    inside: float  # the share of slots between p10 and p90


def day_ahead_rows(forecaster: Forecaster, snapshot: Snapshot, names: Iterable[str]) -> list[SlotRow]:
    """The rows to store: the rest of today for each forecast not yet kept."""
    settings, records, now = forecaster.settings, snapshot.records, snapshot.now
    calendar = settings.site.calendar
    today = Slots.covering(now, calendar.instant(calendar.date_of(now), 1440), settings.site.step_seconds)

    def is_new(series: str) -> bool:
        return bool(np.isnan(records.read(series, today).values[-1]))

    unkept = [name for name in names if is_new(day_ahead_series(name, "mean"))]
    keep = {
        day_ahead_series(name, part): getattr(forecast, part)[: today.count]
        for name, forecast in forecaster.forecasts(snapshot, unkept).items()
        for part in _PARTS
    }
    return [
        SlotRow(series, start, value)
        for series, values in keep.items()
        for start, value in zip(today.starts.tolist(), values.tolist(), strict=True)
    ]


def day_ahead_weather_rows(settings: Settings, snapshot: Snapshot) -> list[SlotRow]:
    """The rows to store: each weather feed's values for the rest of today, where none is kept yet."""
    calendar, records, now = settings.site.calendar, snapshot.records, snapshot.now
    today = Slots.covering(now, calendar.instant(calendar.date_of(now), 1440), settings.site.step_seconds)
    rows = []
    for key in (key for key in WEATHER_FEEDS if settings.inputs_of(f"{key}_forecast")):
        name = day_ahead_series("weather", key)
        values = total(settings, records, f"{key}_forecast", today).values
        is_new = np.isnan(records.read(name, today).values) & ~np.isnan(values)
        rows += [
            SlotRow(name, *row)
            for row in zip(today.starts[is_new].tolist(), values[is_new].tolist(), strict=True)
        ]
    return rows


def score(settings: Settings, records: Records, name: str, slots: Slots) -> Score | None:
    """The errors of the kept forecasts in `slots`, or None while none has a measurement to compare with."""
    longer = Slots.covering(slots.start - DAY - HOUR, slots.end, slots.step_seconds)
    measured = demand(settings, records, name, longer).without_filled()
    actual = measured.on(slots).values
    yesterday = _a_day_earlier(measured, settings.site.calendar).on(slots).values
    kept = {part: records.read(day_ahead_series(name, part), slots).values for part in _PARTS}
    actual[np.isnan(yesterday) | np.isnan(kept["mean"])] = np.nan
    if not (count := np.count_nonzero(~np.isnan(actual))):
        return None
    capacity = choice_for(settings, name).capacity
    return Score(
        days=int(count) * slots.step_seconds / DAY,
        mean=measure(actual, kept["mean"], capacity),
        median=measure(actual, kept["p50"], capacity),
        yesterday=measure(actual, yesterday, capacity),
        inside=coverage(actual, kept["p10"], kept["p90"]),
    )


def poor_forecasts(scores: Mapping[str, Score]) -> list[Notice]:
    """A warning for each forecast that has long been worse than repeating yesterday."""
    return [
        Notice(
            "worse_than_yesterday",
            name,
            f"Over {RECENT_DAYS} days this forecast did worse than repeating yesterday. Check its meter and "
            "the weather inputs, and compare methods with `edgeagent backtest --model all`.",
        )
        for name, found in scores.items()
        if found.days >= _LONG_ENOUGH_DAYS and found.mean.rmse > _CLEARLY_WORSE * found.yesterday.rmse + 1e-6
    ]


def _a_day_earlier(series: Series, calendar: Calendar) -> Series:
    """Each slot's value at the same local time of the day before."""
    wall = calendar.wall_seconds(series.slots.starts)
    times, first = np.unique(wall, return_index=True)
    found = np.searchsorted(times, wall - DAY)
    values = np.where(times[found] == wall - DAY, series.values[first[found]], np.nan)
    return Series(series.start, series.step_seconds, values)
