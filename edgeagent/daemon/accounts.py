"""Keeps the daily savings in the history, and publishes their sums."""

from collections.abc import Callable
from datetime import date

from edgeagent.core.series import HOUR
from edgeagent.cycle import review
from edgeagent.cycle.savings import DayResult, days_from, noted_rows, updated_days
from edgeagent.cycle.savings_message import savings_message
from edgeagent.daemon.storage import Storage
from edgeagent.messages.savings import SavingsMessage
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings


class Accounts:
    def __init__(self, settings: Settings, storage: Storage, retain: Callable[[str, str], None]) -> None:
        self.savings: SavingsMessage | None = None
        self.yesterday: review.Review | None = None
        self._settings, self._storage, self._retain = settings, storage, retain
        self._days: dict[date, DayResult] | None = None
        self._hour: float | None = None

    def note(self, schedule: Schedule) -> None:
        """Call it with each plan. A dry run saves nothing, so it does not count."""
        if not self._settings.site.dry_run:
            self._storage.add([*noted_rows(schedule), *review.first_plan_rows(schedule, self._storage)])

    def update(self, now: float) -> None:
        """Work out the latest days, if that has not been done in this hour."""
        settings, storage = self._settings, self._storage
        if not settings.has_assets or self._hour == now // HOUR:
            return
        self._hour = now // HOUR
        kept = days_from(storage.items("savings")) if self._days is None else self._days
        self._days = updated_days(settings, storage, kept, now)
        changed = {day: result for day, result in self._days.items() if kept.get(day) != result}
        storage.add([], {("savings", day.isoformat()): result._asdict() for day, result in changed.items()})
        self.savings = savings_message(settings, self._days, now)
        self.yesterday = review.yesterday(settings, storage, now)
        self._retain(f"{settings.prefix}/savings", self.savings.model_dump_json())
