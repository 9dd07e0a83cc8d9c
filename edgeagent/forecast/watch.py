"""Replays the daemon's search for unusual demand on a history, one day at a time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.forecast.episodes import (
    LEAST_HISTORY_SECONDS,
    REVISED_DAYS,
    WINDOW_DAYS,
    Episode,
    Expected,
    typical_demand,
    unlearnt,
    without,
)
from edgeagent.forecast.model import Model
from edgeagent.forecast.service import fit, predict
from edgeagent.forecast.shifts import unusual_demand
from edgeagent.forecast.types import Forecast, Kind, Known


class Watch:
    def __init__(self, demand: Series, kind: Kind) -> None:
        self._slots, self._is_watched = demand.slots, kind in DEMANDS and demand.step_seconds <= HOUR
        self._kept = np.full((3, self._slots.count), np.nan)
        self._left_out = np.zeros(self._slots.count, bool)
        self._episodes: list[Episode] = []

    @property
    def episodes(self) -> tuple[Episode, ...]:
        return tuple(self._episodes)

    def keep(self, forecast: Forecast) -> None:
        places = self._slots.index(forecast.slots.start) + np.arange(forecast.slots.count)
        inside = (places >= 0) & (places < self._slots.count)
        self._kept[:, places[inside]] = np.array([forecast.p10, forecast.mean, forecast.p90])[:, inside]

    def expected(self, hours: Slots) -> Expected:
        """The forecasts that `keep` has stored for these hours."""
        kept = (Series(self._slots.start, self._slots.step_seconds, row) for row in self._kept)
        return Expected(*(each.between(hours.start, hours.end).on(hours).values for each in kept))

    def to_learn_from(self, known: Known) -> Series:
        """The demand without the episodes to leave out of training.

        Also updates `episodes` for the last days.
        """
        past = known.demand
        if not self._is_watched or (typical := typical_demand(past)) is None:
            return past
        hours = Slots(past.end - WINDOW_DAYS * DAY, HOUR, WINDOW_DAYS * 24)
        found = unusual_demand(known, self.expected(hours), typical)
        since = past.end - REVISED_DAYS * DAY
        for episode in (each for each in found if each.end > since):
            same = [e for e in self._episodes if e.end > episode.start and e.is_high == episode.is_high]
            self._episodes = [each for each in self._episodes if each not in same]
            self._episodes.append(episode if not same else episode.continuing(same[0]))
        first = max(0, self._slots.index(since))
        self._left_out[first:] = unlearnt(found, self._slots)[first:]
        start = max(0, self._slots.index(past.start))
        return without(past, self._left_out[start : start + len(past.values)])


def day_by_day(known: Known, hours: Slots, method: str, options: Mapping[str, Any]) -> Expected:
    """The day-ahead forecasts that would have been issued for these hours, each from the days before it."""
    demand, calendar, step = known.demand, known.calendar, known.demand.step_seconds
    watch = Watch(demand.on(Slots.covering(demand.start, hours.end, step)), known.kind)
    start = calendar.next_time(0, max(hours.start, demand.start + LEAST_HISTORY_SECONDS - DAY) - DAY)
    model: Model | None = None
    while start < hours.end:
        day = Slots.covering(start, end := calendar.next_time(0, start), step)
        then = known.as_on(day.start)
        then = replace(then, demand=watch.to_learn_from(then))
        if model is None or start - model.fitted_until >= (start - demand.start) / 4:
            model = fit(then, method, options)
        watch.keep(predict(model, then, day))
        start = end
    return watch.expected(hours)
