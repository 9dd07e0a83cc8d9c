"""Each day's bill with the agent, beside that of the same day with each asset on its own rule."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from edgeagent.assets.comfort import joined_comfort
from edgeagent.core.calendar import day_date
from edgeagent.core.records import Records
from edgeagent.core.series import Slots, slot_start
from edgeagent.cycle.savings_replay import DRY, LEAD_DAYS, REAL, Book, SiteReplay
from edgeagent.cycle.savings_terms import Terms, periods
from edgeagent.messages.savings import Comfort
from edgeagent.plan.demand_charge import billing_slots, part_month_fee
from edgeagent.settings import Settings

OPEN_DAYS = 8  # a job may wait a week, so a day's result can change for this long
_EARLIER_KIND = "savings"  # of the days that were stored before there were terms. They are only read


class DayResult(NamedTuple):
    """One local day. `own_` figures are with each asset on its own rule: in a dry run, the metered ones."""

    hours: float  # in which the agent ran and the grid's power is known
    bill: float  # for energy
    own_bill: float
    stored: float  # the worth of the energy that the day left in stores, beyond the own rules
    peak_kw: float
    own_peak_kw: float
    demand_charge: float = 0.0  # by how much the day raised the month's charge so far
    own_demand_charge: float = 0.0
    is_final: bool = False
    since: int = 0  # the start of the first slot in which the agent planned
    until: int = 0  # and the end of the last
    rooms: Mapping[str, Comfort] = {}

    def document(self) -> dict[str, Any]:
        """As it is stored. Without rooms, earlier releases can read it too."""
        rooms = {name: each.model_dump() for name, each in self.rooms.items()}
        return {key: value for key, value in (self._asdict() | {"rooms": rooms}).items() if value != {}}

    @classmethod
    def of_document(cls, stored: Mapping[str, Any]) -> "DayResult":
        rooms = {name: Comfort(**each) for name, each in stored.get("rooms", {}).items()}
        return cls(**{**stored, "rooms": rooms})


Days = dict[date, DayResult]
_NOTHING = DayResult(0, 0, 0, 0, 0, 0)
_SUMMED = ("hours", "bill", "own_bill", "stored", "demand_charge", "own_demand_charge")


def stored_days(items: Callable[[str], Mapping[str, Any] | None]) -> dict[Book, Days] | None:
    """From the history's documents, which `items` gives by kind. None if some cannot be read."""
    earlier, real, dry = (items(kind) for kind in (_EARLIER_KIND, REAL.kind, DRY.kind))
    if earlier is None or real is None or dry is None:
        return None
    return {
        book: {date.fromisoformat(day): DayResult.of_document(found[day]) for day in sorted(found)}
        for book, found in ((REAL, {**earlier, **real}), (DRY, dry))
    }


def updated_days(
    book: Book, settings: Settings, terms: Terms, records: Records, kept: Mapping[date, DayResult], now: float
) -> Days:
    """The kept days, with the open ones worked out anew: each slot by the terms of its own time."""
    calendar, first_noted = settings.site.calendar, records.start_of(book.price_series[0])
    today = calendar.date_of(now)
    settled = today - timedelta(OPEN_DAYS)

    def is_open(day: date) -> bool:
        """Not once its slots are pruned or the clock is behind it. Today is open after an undone leap."""
        each = kept[day]
        return each.until <= now and (day == today or (not each.is_final and each.since >= first_noted))

    days = {day: each._replace(is_final=True) for day, each in kept.items() if not is_open(day)}
    closed, first = set(days), min([settled, *(kept.keys() - days.keys())])
    start = calendar.instant(first - timedelta(LEAD_DAYS))
    for day, part, its_terms in sorted(_parts(book, settings, terms, records, start, now), key=_began):
        if day >= first and day not in closed:
            month = {other: each for other, each in days.items() if day.replace(day=1) <= other <= day}
            days[day] = _with_part(its_terms, month, day, part)._replace(is_final=day < settled)
    # A day of which nothing can be read now keeps its result.
    days = {day: each._replace(is_final=day < settled) for day, each in kept.items()} | days
    return dict(sorted(days.items()))


def joined(*results: DayResult) -> DayResult:
    """The sums, and the highest peaks."""
    sums: dict[str, Any] = {
        key: round(sum(getattr(each, key) for each in results), 4) + 0.0 for key in _SUMMED
    }
    peaks = {key: max(getattr(e, key) for e in (_NOTHING, *results)) for key in ("peak_kw", "own_peak_kw")}
    return DayResult(**sums | peaks, rooms=joined_comfort(each.rooms for each in results))


class _Part(NamedTuple):
    """The slots of one day under one config."""

    day: date
    result: DayResult
    settings: Settings


def _began(part: _Part) -> int:
    return part.result.since


def _parts(
    book: Book, present: Settings, terms: Terms, records: Records, start: int, now: float
) -> Iterator[_Part]:
    in_force = list(periods(terms, type(present), start))
    for step in {each.settings.site.step_seconds for each in in_force}:
        slots = Slots.covering(start, slot_start(now, step), step)
        if not np.isnan(records.read(book.price_series[0], slots).values).all():
            yield from _replayed_parts(book, SiteReplay(book, in_force, records, slots))


def _replayed_parts(book: Book, site: SiteReplay) -> Iterator[_Part]:
    slots = site.slots
    ours, own = (site.replayed, site.metered) if book.is_dry else (site.metered, site.replayed)
    stored = -site.gained_worth if book.is_dry else site.gained_worth
    for settings, part, _ in site.parts:
        billing, places = billing_slots(settings, slots), np.arange(slots.count)[part][site.is_noted[part]]
        means_kw = [billing.interval_means(np.maximum(each.grid_kw, 0)) for each in (ours, own)]
        for number in sorted(set(site.day_numbers[places].tolist())):
            day = places[site.day_numbers[places] == number]
            figures = (
                site.counts[day].sum() * slots.step_hours,
                *(values[day].sum() for values in (ours.bill, own.bill, stored)),
                *((kw[day] * billing.counts[day]).max() for kw in means_kw),
            )
            since, last = slots.starts[day[[0, -1]]].tolist()
            result = DayResult(*(round(float(each), 4) for each in figures))  # type: ignore[arg-type]
            result = result._replace(since=since, until=last + slots.step_seconds, rooms=site.comfort(day))
            yield _Part(day_date(number), result, settings)


def _with_part(settings: Settings, month: Days, day: date, part: DayResult) -> DayResult:
    """The day with this further part, which pays for what it adds to the month's fee, at its own tariff."""
    so_far = month.get(day, _NOTHING)
    whole = joined(so_far, part)._replace(since=so_far.since or part.since, until=part.until)

    def fee(days: Days, peak: str) -> float:
        hours, peaks_kw = sum(e.hours for e in days.values()), [getattr(e, peak) for e in days.values()]
        return part_month_fee(settings, day, hours, peaks_kw)

    def rise(peak: str) -> float:
        return fee(month | {day: whole}, peak) - fee(month, peak)

    return whole._replace(
        demand_charge=round(so_far.demand_charge + rise("peak_kw"), 4),
        own_demand_charge=round(so_far.own_demand_charge + rise("own_peak_kw"), 4),
    )
