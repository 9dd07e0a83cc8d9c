"""Keeping each day's first forecast, and comparing it with what happened."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice
from edgeagent.core.records import Records
from edgeagent.core.series import DAY, HOUR, Series, SlotRow, Slots
from edgeagent.cycle.demand import demand
from edgeagent.forecast.errors import Errors, coverage, measure
from edgeagent.forecast.types import Forecast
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


def day_ahead_series(name: str, part: str) -> str:
    """Where a kept forecast is stored. The weather that it used has the name "weather"."""
    return f"day_ahead:{name}:{part}"


def rest_of_day(calendar: Calendar, step_seconds: int, now: float) -> Slots:
    return Slots.covering(now, calendar.instant(calendar.date_of(now), 1440), step_seconds)


def is_kept(records: Records, name: str, today: Slots) -> bool:
    return not np.isnan(records.read(day_ahead_series(name, "mean"), today).values[-1])


def forecast_rows(name: str, forecast: Forecast, today: Slots) -> list[SlotRow]:
    start, step_seconds = forecast.slots.start, forecast.slots.step_seconds
    return kept_rows(
        name, {part: Series(start, step_seconds, getattr(forecast, part)) for part in _PARTS}, today
    )


def kept_rows(name: str, parts: Mapping[str, Series], today: Slots) -> list[SlotRow]:
    return [
        SlotRow(day_ahead_series(name, part), start, value)
        for part, series in parts.items()
        for start, value in zip(today.starts.tolist(), series.on(today).values.tolist(), strict=True)
    ]


def score(settings: Settings, records: Records, name: str, slots: Slots) -> Score | None:
    """None while no kept forecast has met its outcome."""
    longer = Slots.covering(slots.start - DAY - HOUR, slots.end, slots.step_seconds)
    measured = demand(settings, records, name, longer).without_filled()
    actual = measured.on(slots).values
    yesterday = _a_day_earlier(measured, settings.site.calendar).on(slots).values
    kept = {part: records.read(day_ahead_series(name, part), slots).values for part in _PARTS}
    actual[np.isnan(yesterday) | np.isnan(kept["mean"])] = np.nan
    if not (count := np.count_nonzero(~np.isnan(actual))):
        return None
    choice = settings.forecasts.get(name.partition("/")[0])
    capacity = choice.capacity if choice else None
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
