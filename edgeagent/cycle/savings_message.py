"""Sums of the daily savings."""

from collections.abc import Collection, Mapping
from datetime import date, timedelta

from edgeagent.cycle.savings import DayResult
from edgeagent.messages.savings import Saved, SavingsMessage
from edgeagent.settings import Settings

_SUMMED = ("hours", "bill", "own_bill", "stored", "demand_charge", "own_demand_charge")


def summed(days: Collection[DayResult]) -> Saved:
    sums = {key: sum(getattr(day, key) for day in days) for key in _SUMMED}
    peaks = {key: max((getattr(day, key) for day in days), default=0) for key in ("peak_kw", "own_peak_kw")}
    own = sums["own_bill"] + sums["own_demand_charge"]
    saving = own - sums["bill"] - sums["demand_charge"] + sums["stored"]
    return Saved(**{key: round(value, 4) + 0.0 for key, value in (sums | peaks | {"saving": saving}).items()})


def savings_message(settings: Settings, days: Mapping[date, DayResult], now: float) -> SavingsMessage:
    today = settings.site.calendar.date_of(now)

    def between(first: date, last: date) -> Saved:
        return summed([result for day, result in days.items() if first <= day <= last])

    return SavingsMessage(
        issued_at=settings.site.calendar.iso(now),
        currency=settings.site.currency,
        today=between(today, today),
        yesterday=between(today - timedelta(1), today - timedelta(1)),
        month=between(today.replace(day=1), today),
        total=summed(days.values()),
    )
