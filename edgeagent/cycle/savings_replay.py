"""The measured slots once more: on each asset's own rule or, after a dry run, as the agent would have it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from edgeagent.assets import kind_of_asset
from edgeagent.assets.comfort import Temperatures, joined_comfort
from edgeagent.assets.own_rule import Measured, OwnRule, Past
from edgeagent.core.records import Records, shifted_series
from edgeagent.core.series import DAY, Bools, Floats, Ints, SlotRow, Slots, median, true_runs
from edgeagent.cycle.balance import assets_kw, grid_power
from edgeagent.cycle.savings_terms import Period
from edgeagent.cycle.trust import trusted
from edgeagent.display import formatting
from edgeagent.messages.savings import Comfort
from edgeagent.plan.bill import energy_cost
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

LEAD_DAYS = 31  # before the first day: the replayed assets settle in them, and they give the median price
_MEDIAN_DAYS = 30


class Book(NamedTuple):
    """One of the two sets of accounts."""

    prefix: str  # of the series that are noted for it
    kind: str  # of its days' documents
    is_dry: bool

    @property
    def price_series(self) -> tuple[str, str]:
        """Of import and export. They also mark the slots that count."""
        return f"{self.prefix}:import_price", f"{self.prefix}:export_price"

    def rules(self, settings: Settings) -> dict[str, OwnRule]:
        """Of the assets that are replayed. In a dry run, only its own meter shows what an asset did."""
        meters = [meter for each in settings.assets.values() for meter in each.power_inputs(settings)]
        return {
            name: rule
            for name, each in settings.assets.items()
            if (rule := kind_of_asset(each).own_rule)
            and (not self.is_dry or any(meters.count(own) == 1 for own in each.power_inputs(settings)))
            and (not self.is_dry or rule.is_rehearsed)
        }

    def left_out(self, settings: Settings) -> list[str]:
        return sorted(settings.assets.keys() - self.rules(settings).keys())

    def why_left_out(self, settings: Settings) -> list[str]:
        """The assets that are left out of a dry run, in a phrase for each cause."""
        by_cause: dict[str, list[str]] = {}
        for name in self.left_out(settings):
            rule = kind_of_asset(settings.assets[name]).own_rule
            is_learnt = rule and not rule.is_rehearsed
            cause = "can be learnt only by steering it" if is_learnt else "has no power meter of its own"
            by_cause.setdefault(cause, []).append(name)
        return [f"what {cause}: {formatting.listed(names)}" for cause, names in by_cause.items()]

    def rows(self, problem: Problem, more: Mapping[str, Mapping[str, float]] = {}) -> list[SlotRow]:
        """The prices and circumstances of a plan's first slot, with any `more` notes by asset."""
        values = dict(zip(self.price_series, (problem.prices.buy[0], problem.prices.sell[0]), strict=True))
        for name, outlook in problem.assets.items():
            if rule := kind_of_asset(outlook.config).own_rule:
                notes = {**rule.notes(outlook, problem.edges[1]), **more.get(name, {})}
                values |= {self.note(name, key): each for key, each in notes.items()}
        return [SlotRow(series, problem.slots.start, float(value)) for series, value in values.items()]

    def note(self, asset: str, key: str) -> str:
        return f"{self.prefix}:{asset}:{key}"


REAL, DRY = Book("billed", "accounts", False), Book("rehearsed", "dry_accounts", True)


class Course(NamedTuple):
    """By slot, and 0 in those that do not count."""

    grid_kw: Floats
    bill: Floats  # for electricity, and for heat from a network


class _Asset(NamedTuple):
    """One asset under one config of its own."""

    name: str
    config: AssetConfig
    rule: OwnRule
    power_kw: Floats  # NaN outside that config's time
    level: Floats


class SiteReplay:
    """Of the periods that have these slots' step. After a gap, an asset starts from its measured state.

    It does so too where its own config changes.
    """

    def __init__(self, book: Book, periods: Iterable[Period], records: Records, slots: Slots) -> None:
        self._book, self._records, self.slots = book, records, slots
        self.parts = list(_parts(periods, slots))
        buy, sell = (records.read(name, slots).values for name in book.price_series)
        grid_kw, self.day_numbers = np.full(slots.count, np.nan), np.zeros(slots.count, np.int64)
        lowest_kw = np.full(slots.count, -np.inf)
        for settings, part, own in self.parts:
            grid_kw[part] = grid_power(settings, records, own).values if settings.has_electricity else 0
            self.day_numbers[part] = settings.site.calendar.wall_seconds(own.starts) // DAY
            if settings.grid.export_limit_kw is not None:
                lowest_kw[part] = -settings.grid.export_limit_kw
        self.is_noted: Bools = ~np.isnan(buy + sell)
        self.counts: Bools = self.is_noted & ~np.isnan(grid_kw)
        if book.is_dry:  # the slot in which a dry run begins or ends is in one book only
            self.counts &= np.isnan(records.read(REAL.price_series[0], slots).values)
        grid_kw = np.where(self.counts, grid_kw, 0)
        self.metered, self.replayed = (Course(grid_kw.copy(), np.zeros(slots.count)) for _ in range(2))
        self.gained_worth = np.zeros(slots.count)  # of what the real assets stored beyond the replayed ones
        self.latest: dict[str, Past] = {}  # of the assets that were replayed up to the last slot
        self._temperatures: list[tuple[str, slice, Temperatures]] = []
        assets, median_price = self._assets(), self._medians(buy)
        for each in assets:
            if each.config.is_storage:
                self.replayed.grid_kw[:] -= np.where(self.counts, np.nan_to_num(each.power_kw), 0)
        for each in sorted(assets, key=lambda each: each.config.is_storage):
            self._replay(each, median_price)
        np.maximum(self.replayed.grid_kw, np.minimum(grid_kw, lowest_kw), out=self.replayed.grid_kw)
        for course in (self.metered, self.replayed):
            course.bill[:] += np.nan_to_num(energy_cost(course.grid_kw, slots.step_hours, buy, sell))

    def comfort(self, places: Ints) -> dict[str, Comfort]:
        """Of each room, in these slots."""
        hours = self.slots.step_hours
        return joined_comfort(
            {name: found}
            for name, part, each in self._temperatures
            if len(inside := places[(places >= part.start) & (places < part.stop)])
            and (found := each.comfort(hours, inside - part.start))
        )

    def _assets(self) -> list[_Asset]:
        found: list[_Asset] = []
        for settings, part, own in self.parts:
            for name, rule in self._book.rules(settings).items():
                config = settings.assets[name]
                if not (asset := next((a for a in found if (a.name, a.config) == (name, config)), None)):
                    found.append(asset := _Asset(name, config, rule, *np.full((2, self.slots.count), np.nan)))
                asset.power_kw[part] = assets_kw(settings, self._records, [name], own)
                sensor = config.level_input(settings) or ""
                asset.level[part] = trusted(settings, self._records, sensor, own).values
        return found

    def _replay(self, asset: _Asset, median_price: Floats) -> None:
        (name, config, rule, *_), book, hours = asset, self._book, self.slots.step_hours
        keys, grid_kw = rule.noted + (rule.ordered if book.is_dry else ()), self.replayed.grid_kw
        notes = {key: self._records.read(book.note(name, key), self.slots).values for key in keys}
        notes |= {
            key: self._records.read(shifted_series(name, key), self.slots).values for key in rule.shifted
        }
        if not config.electric:
            median_price = self._medians(notes["price"])
        for first, end in true_runs(self.counts & ~np.isnan(asset.power_kw)):
            part = slice(first, end)
            power_kw, noted = asset.power_kw[part], {key: values[part] for key, values in notes.items()}
            measured = Measured(
                hours, power_kw, asset.level[part], noted, -grid_kw[part], self.day_numbers[part]
            )
            replay = rule.follow(config, measured) if book.is_dry else rule.replay(config, measured)
            self.gained_worth[part] += replay.gained_kwh * median_price[part]
            if config.electric:
                grid_kw[part] += replay.power_kw - (0 if config.is_storage else power_kw)
            else:
                self.metered.bill[part] += np.nan_to_num(hours * power_kw * noted["price"])
                self.replayed.bill[part] += np.nan_to_num(hours * replay.power_kw * noted["price"])
            if replay.temperatures:
                self._temperatures.append((name, part, replay.temperatures))
            if end == self.slots.count:
                self.latest[name] = Past(measured, replay)

    def _medians(self, prices: Floats) -> Floats:
        """For each slot, the median price of the days up to its own."""
        days: Ints = self.day_numbers
        found, is_known = np.zeros(len(prices)), self.counts & ~np.isnan(prices)
        for day in sorted(set(days[is_known].tolist())):
            found[days == day] = median(prices[is_known & (days <= day) & (days > day - _MEDIAN_DAYS)])
        return found


def _parts(periods: Iterable[Period], slots: Slots) -> Iterator[tuple[Settings, slice, Slots]]:
    for start, end, settings in periods:
        first, last = np.searchsorted(slots.starts, [start, end]).tolist()
        if first < last and settings.site.step_seconds == slots.step_seconds:
            own = Slots(int(slots.starts[first]), slots.step_seconds, last - first)
            yield settings, slice(first, last), own
