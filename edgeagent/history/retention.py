"""Dropping old slots, and keeping their daily means."""

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, Slots
from edgeagent.history.store import History, day_means


def prune(history: History, calendar: Calendar, keep_days: int, now: float) -> None:
    """Drop the days that are older than `keep_days` by the clock, and also by count.

    A day goes only once `keep_days` later days hold data, so a clock that is years ahead drops nothing.
    """
    today = int(now // DAY)
    by_count = history.sql(
        "SELECT DISTINCT day FROM blocks WHERE day < ? ORDER BY day DESC LIMIT 1 OFFSET ?",
        today,
        keep_days - 1,
    )
    if not by_count:
        return
    [(cutoff,)] = by_count
    for name, first in history.sql(
        "SELECT series, min(day) FROM blocks WHERE day < ? GROUP BY series", cutoff
    ):
        with history.atomic():
            # A local day reaches into the next UTC day. What is left of it later must not replace it.
            old = history.read(name, Slots.covering(first * DAY, (cutoff + 2) * DAY, history.step_seconds))
            for day, (mean, hours) in day_means(old, calendar).items():
                history.sql(
                    "INSERT INTO days VALUES (?, ?, ?, ?) ON CONFLICT (series, date) DO UPDATE "
                    "SET mean = excluded.mean, hours = excluded.hours WHERE excluded.hours >= hours",
                    *(name, day.isoformat(), mean, hours),
                )
            history.sql("DELETE FROM blocks WHERE series = ? AND day < ?", name, cutoff)
