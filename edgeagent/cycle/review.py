"""Keeps each day's first plan, to show it the next day beside what happened."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from edgeagent.assets import show_of
from edgeagent.assets.show import PastLevel
from edgeagent.core.records import Records, day_ahead_series
from edgeagent.core.series import Floats, SlotRow, Slots
from edgeagent.cycle.balance import grid_power
from edgeagent.cycle.trust import total, trusted
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_GRID, _STORAGE = (day_ahead_series("plan", part) for part in ("grid", "storage"))


class Review(NamedTuple):
    """Yesterday's powers in kW, as planned and as measured."""

    slots: Slots
    grid: tuple[Floats, Floats]
    storage: tuple[Floats, Floats]


def first_plan_rows(schedule: Schedule, records: Records) -> list[SlotRow]:
    """The plan's powers and room temperatures for the rest of its day, unless an earlier plan's are kept."""
    slots, settings = schedule.slots, schedule.problem.settings
    calendar = settings.site.calendar
    if not np.isnan(records.read(_GRID, Slots(slots.start, slots.step_seconds, 1)).values[0]):
        return []
    stored_kw = [plan.power_kw for name, plan in schedule.assets.items() if name in settings.storage]
    today = slots.starts < calendar.instant(calendar.date_of(slots.start), 1440)
    kept = {_GRID: schedule.grid_kw, _STORAGE: sum(stored_kw, np.zeros(slots.count))}
    for name in schedule.assets:
        show = show_of(settings.assets[name])
        if show.shows_past_level and (level := show.course(show.part(schedule, name, calendar)).level):
            kept[_level_series(name)] = np.array(level)
    return [
        SlotRow(name, start, value)
        for name, values in kept.items()
        for start, value in zip(slots.starts[today].tolist(), values[today].tolist(), strict=True)
    ]


def past_levels(settings: Settings, records: Records, now: float) -> dict[str, PastLevel]:
    """Over the last day, for each asset whose level the page shows."""
    slots = Slots.before(now, 1, settings.site.step_seconds)
    return {
        name: PastLevel(trusted(settings, records, sensor, slots), records.read(_level_series(name), slots))
        for name, asset in settings.assets.items()
        if show_of(asset).shows_past_level and (sensor := asset.level_input(settings))
    }


def _level_series(asset: str) -> str:
    return day_ahead_series("plan", f"{asset}:level")


def yesterday(settings: Settings, records: Records, now: float) -> Review | None:
    """None if no plan was kept."""
    calendar = settings.site.calendar
    day = calendar.date_of(now) - timedelta(1)
    slots = Slots.covering(calendar.instant(day), calendar.instant(day, 1440), settings.site.step_seconds)
    grid_kw, storage_kw = (records.read(name, slots).values for name in (_GRID, _STORAGE))
    if np.isnan(grid_kw).all():
        return None
    metered_kw = total(settings, records, "battery_power", slots).values
    return Review(slots, (grid_kw, grid_power(settings, records, slots).values), (storage_kw, metered_kw))
