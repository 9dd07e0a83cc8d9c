"""Sums of the daily savings, and the peak's part in a plan's estimated saving."""

from collections.abc import Mapping
from datetime import date, timedelta

from edgeagent.assets import PLANNERS
from edgeagent.cycle.savings import DayResult, Days, joined
from edgeagent.cycle.savings_replay import DRY, REAL, Book
from edgeagent.display.comfort import comfort_losses
from edgeagent.messages.savings import Saved, SavingsMessage
from edgeagent.plan.rules import by_rules
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings


def summed(books: Mapping[Book, Days], first: date = date.min, last: date = date.max) -> Saved:
    real, dry = (
        joined(*(each for day, each in books.get(book, {}).items() if first <= day <= last))
        for book in (REAL, DRY)
    )
    return Saved(
        saving=_saving(real),
        **{key: value for key, value in real._asdict().items() if key in Saved.model_fields},
        comfort_losses=comfort_losses(real.rooms),
        would_save=_saving(dry),
        dry_run_hours=dry.hours,
        dry_run_bill=round(dry.own_bill + dry.own_demand_charge, 4),
    )


def _saving(sums: DayResult) -> float:
    own = sums.own_bill + sums.own_demand_charge
    return round(own - sums.bill - sums.demand_charge + sums.stored, 4) + 0.0


def savings_message(settings: Settings, books: Mapping[Book, Days], now: float) -> SavingsMessage:
    today = settings.site.calendar.date_of(now)
    return SavingsMessage(
        issued_at=settings.site.calendar.iso(now),
        currency=settings.site.currency,
        today=summed(books, today, today),
        yesterday=summed(books, today - timedelta(1), today - timedelta(1)),
        month=summed(books, today.replace(day=1), today),
        total=summed(books),
    )


def peak_saving(schedule: Schedule) -> float:
    """How much of a plan's estimated saving is a whole month's demand charge."""
    if not schedule.problem.settings.tariff.has_demand_charge:
        return 0.0
    plain, planned = (
        each.net_cost - each.cost - sum(kind.unbilled_cost(each) for kind in PLANNERS.of_assets)
        for each in (by_rules(schedule.problem, PLANNERS), schedule)
    )
    return plain - planned
