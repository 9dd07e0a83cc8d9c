"""Compares heat, gas and feeders with their forecasts and with the weeks before, for `demand_unusual`."""

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.records import AWAY_SERIES, Records, Snapshot, day_ahead_series, unusual_series
from edgeagent.core.series import DAY, HOUR, Series, SlotRow, Slots, slot_start
from edgeagent.cycle.demand import demand, weather
from edgeagent.cycle.forecasts import choice_for, kind_of, known_at, unit_of
from edgeagent.display.formatting import format_number
from edgeagent.forecast.episodes import REVISED_DAYS, WINDOW_DAYS, Episode, Expected, unlearnt
from edgeagent.forecast.shifts import SHIFT_WINDOW_DAYS, unusual_demand
from edgeagent.forecast.types import Known
from edgeagent.forecast.watch import day_by_day
from edgeagent.settings import Settings

_SILENT_SECONDS = DAY  # an alarm lapses this long after its last unusual hour, as when the meter falls silent
_LEAST_UNSEEN_HOURS = 3  # fewer cannot make an alarm

Hindcast = tuple[Series, ...]  # the parts of `Expected`, by the hour. Empty if there was no need for one


def watched_hours(now: float) -> Slots:
    return Slots.before(now, WINDOW_DAYS, HOUR)


def expected_demand(
    settings: Settings, records: Records, name: str, hours: Slots, hindcast: Hindcast
) -> Expected:
    """The kept day-ahead forecasts, and the hindcast where none was kept."""
    slots = Slots.covering(hours.start, hours.end, settings.site.step_seconds)
    kept = [records.read(day_ahead_series(name, part), slots).on(hours) for part in Expected._fields]
    if hindcast:
        kept = [each.or_else(other.on(hours)) for each, other in zip(kept, hindcast, strict=True)]
    return Expected(*(each.values for each in kept))


def hindcast(settings: Settings, records: Records, name: str, now: float) -> Hindcast:
    """Forecasts for a recent past that the daemon did not see, such as an imported one. This is slow.

    They are not stored, since they were never issued and must not be scored.
    """
    hours, site = watched_hours(now), settings.site
    slots = Slots.covering(hours.start, hours.end, site.step_seconds)
    is_measured = np.isfinite(demand(settings, records, name, slots).without_filled().on(hours).values)
    is_unseen = is_measured & np.isnan(expected_demand(settings, records, name, hours, ()).mean)
    if is_unseen.sum() < _LEAST_UNSEEN_HOURS:
        return ()
    known = known_at(settings, Snapshot(now, records, {}), name, for_any_method=False)
    choice, unseen = choice_for(settings, name), hours.starts[is_unseen]
    hours = Slots.covering(unseen[0], unseen[-1] + HOUR, HOUR)
    return tuple(
        Series(hours.start, HOUR, each) for each in day_by_day(known, hours, choice.model, choice.options)
    )


def watch(
    settings: Settings, records: Records, name: str, typical: float, expected: Expected, now: float
) -> tuple[Episode | None, list[SlotRow]]:
    """The alarm that stands after the last whole hour, and rows that mark what is not to be learnt.

    `expected` is for the `watched_hours`.
    """
    end, site = slot_start(now, HOUR), settings.site
    slots = Slots.before(end, SHIFT_WINDOW_DAYS, site.step_seconds)
    measured, seen = demand(settings, records, name, slots), weather(settings, records, slots, now)
    episodes = unusual_demand(
        Known(measured, site.calendar, kind_of(settings, name), seen), expected, typical
    )
    revised = Slots.covering(end - REVISED_DAYS * DAY, end + HOUR, slots.step_seconds)
    wanted, marked = unlearnt(episodes, revised), records.read(unusual_series(name), revised).values > 0
    rows = [
        SlotRow(unusual_series(name), int(revised.starts[index]), 1.0 if wanted[index] else np.nan)
        for index in np.flatnonzero(wanted != marked)
    ]
    standing = [each for each in episodes if _stands(each, end) and not _is_absence(each, records, slots)]
    return next((each for each in standing if each.is_high == standing[-1].is_high), None), rows


def _stands(episode: Episode, now: int) -> bool:
    """A shift is judged by whole days, so its last hour may be a day older."""
    return not episode.is_over and now - episode.end < _SILENT_SECONDS + DAY * episode.is_shift


def _is_absence(episode: Episode, records: Records, slots: Slots) -> bool:
    """Whether demand is low in a time when nobody was home."""
    during = Slots.covering(episode.start, episode.end, slots.step_seconds)
    return not episode.is_high and bool((records.read(AWAY_SERIES, during).values > 0).any())


def alarm_notice(settings: Settings, name: str, episode: Episode) -> Notice:
    unit, since = unit_of(settings, name), settings.site.calendar.local(episode.start)
    causes = "a leak or a stuck valve" if episode.is_high else "an outage, a closed valve or a faulty meter"
    measured, usual = (format_number(float(f"{each:.3g}")) for each in (episode.measured, episode.expected))
    expected = "was usual for such days in the weeks before" if episode.is_shift else "was forecast"
    message = (
        f"Since {since:%a %d %b %H:%M}, demand has been {measured} {unit} on average, where "
        f"{usual} {expected}{episode.in_percent}. Check for {causes}. "
    )
    learning = (
        "The forecast is taking it as the new normal." if episode.is_learnt else "It is not being learnt."
    )
    return Notice("demand_unusual", name, message + learning)
