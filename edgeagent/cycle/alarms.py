"""Compares heat, gas and feeders with their kept day-ahead forecasts, for the warning `demand_unusual`."""

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.records import Records, day_ahead_series, unusual_series
from edgeagent.core.series import DAY, HOUR, SlotRow, Slots, slot_start
from edgeagent.cycle.demand import demand
from edgeagent.cycle.forecasts import unit_of
from edgeagent.forecast.episodes import REVISED_DAYS, WINDOW_DAYS, Episode, Expected, find_episodes, unlearnt
from edgeagent.settings import Settings

_SILENT_SECONDS = DAY  # an alarm lapses this long after its last unusual hour, as when the meter falls silent


def watch(
    settings: Settings, records: Records, name: str, typical: float, now: float
) -> tuple[Episode | None, list[SlotRow]]:
    """The alarm that stands after the last whole hour, and rows that mark what is not to be learnt."""
    end = slot_start(now, HOUR)
    hours = Slots.covering(end - WINDOW_DAYS * DAY, end, HOUR)
    slots = Slots.covering(hours.start, end, settings.site.step_seconds)
    kept = (records.read(day_ahead_series(name, part), slots).on(hours).values for part in Expected._fields)
    measured = demand(settings, records, name, slots).without_filled().on(hours)
    episodes = find_episodes(measured, Expected(*kept), typical)
    revised = Slots.covering(end - REVISED_DAYS * DAY, end + HOUR, slots.step_seconds)
    wanted, marked = unlearnt(episodes, revised), records.read(unusual_series(name), revised).values > 0
    rows = [
        SlotRow(unusual_series(name), int(revised.starts[index]), 1.0 if wanted[index] else np.nan)
        for index in np.flatnonzero(wanted != marked)
    ]
    standing = (each for each in reversed(episodes) if not each.is_over and end - each.end < _SILENT_SECONDS)
    return next(standing, None), rows


def alarm_notice(settings: Settings, name: str, episode: Episode) -> Notice:
    unit, since = unit_of(settings, name), settings.site.calendar.local(episode.start)
    causes = "a leak or a stuck valve" if episode.is_high else "an outage, a closed valve or a faulty meter"
    message = (
        f"Since {since:%a %d %b %H:%M}, demand has been {episode.measured:.3g} {unit} on average, where "
        f"{episode.expected:.3g} was forecast{episode.in_percent}. Check for {causes}. "
    )
    learning = (
        "The forecast is taking it as the new normal." if episode.is_learnt else "It is not being learnt."
    )
    return Notice("demand_unusual", name, message + learning)
