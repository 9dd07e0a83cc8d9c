"""Watches a backtest for unusual demand, as the daemon watches a site."""

import numpy as np

from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import DAY, HOUR, Series, Slots
from edgeagent.forecast.episodes import (
    REVISED_DAYS,
    WINDOW_DAYS,
    Episode,
    Expected,
    find_episodes,
    typical_demand,
    unlearnt,
    without,
)
from edgeagent.forecast.types import Forecast, Kind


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

    def to_learn_from(self, past: Series) -> Series:
        """Look at the last days of `past`, and give it without the episodes that are not to be learnt."""
        if not self._is_watched or (typical := typical_demand(past)) is None:
            return past
        hours = Slots(past.end - WINDOW_DAYS * DAY, HOUR, WINDOW_DAYS * 24)
        kept = (Series(self._slots.start, self._slots.step_seconds, row) for row in self._kept)
        expected = Expected(*(each.between(hours.start, hours.end).on(hours).values for each in kept))
        found = find_episodes(past.without_filled().on(hours), expected, typical)
        since = past.end - REVISED_DAYS * DAY
        for episode in (each for each in found if each.end > since):
            same = [e for e in self._episodes if e.end > episode.start and e.is_high == episode.is_high]
            self._episodes = [each for each in self._episodes if each not in same]
            self._episodes.append(episode if not same else episode.continuing(same[0]))
        first = max(0, self._slots.index(since))
        self._left_out[first:] = unlearnt(found, self._slots)[first:]
        start = max(0, self._slots.index(past.start))
        return without(past, self._left_out[start : start + len(past.values)])
