"""Deletes old slots, and keeps their daily means."""

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, Slots
from edgeagent.history.store import History, day_means

_DAYS_AT_ONCE = 30  # bounds the memory, however many years are deleted


def prune(history: History, calendar: Calendar, keep_days: int, now: float) -> None:
    """Delete all slots before the latest `keep_days` past days that hold data.

    Days are counted by their data, and not by the clock alone, so a clock years ahead deletes nothing.
    """
    history.settle()
    today = int(now // DAY)
    latest_days = "SELECT DISTINCT day FROM blocks WHERE day < ? ORDER BY day DESC"
    if not (oldest_kept := history.sql(f"{latest_days} LIMIT 1 OFFSET ?", today, keep_days - 1)):
        return
    [(cutoff,)] = oldest_kept
    for name, first in history.sql(
        "SELECT series, min(day) FROM blocks WHERE day < ? GROUP BY series", cutoff
    ):
        with history.atomic():
            for start in range(first, cutoff, _DAYS_AT_ONCE):
                _keep_means(history, calendar, name, start, min(start + _DAYS_AT_ONCE, cutoff))
            history.sql("DELETE FROM blocks WHERE series = ? AND day < ?", name, cutoff)


def _keep_means(history: History, calendar: Calendar, name: str, first_day: int, end_day: int) -> None:
    # A local day can reach into the next UTC day, so read past the end. The next part sees only
    # the rest of that day, so a mean over fewer hours must not replace the stored one.
    old = history.read(name, Slots.covering(first_day * DAY, (end_day + 2) * DAY, history.step_seconds))
    for day, (mean, hours) in day_means(old, calendar).items():
        history.sql(
            "INSERT INTO days VALUES (?, ?, ?, ?) ON CONFLICT (series, date) DO UPDATE "
            "SET mean = excluded.mean, hours = excluded.hours WHERE excluded.hours >= hours",
            *(name, day.isoformat(), mean, hours),
        )
