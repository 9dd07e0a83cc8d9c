"""Everything that a plan is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import HOUR, Bools, Floats, Slots, slot_start
from edgeagent.settings import Settings

GRACE_SECONDS = 60  # a job this close to done, or to its deadline, is done or on time


def horizon(settings: Settings, now: float, day_start_minutes: int = 0) -> Slots:
    """From the current slot for 48 hours, or to the end of tomorrow if that is later."""
    site = settings.site
    start = slot_start(now, site.step_seconds)
    tomorrow_ends = site.calendar.instant(site.calendar.date_of(now) + timedelta(days=2), day_start_minutes)
    return Slots.covering(start, max(start + 48 * HOUR, tomorrow_ends), site.step_seconds)


class Run(NamedTuple):
    """A stretch of time in which a device is on."""

    start: float
    end: float


class Forced(NamedTuple):
    """An override's mode for one asset."""

    mode: str
    until: float


class Switch(NamedTuple):
    """Whether a load or heat store is on, and since when."""

    on: bool = False
    since: float = 0.0


@dataclass(frozen=True)
class Job:
    """One run of a load that is still to be done, in whole or in part."""

    key: str
    load: str
    earliest: float
    deadline: float
    energy_kwh: float  # still to deliver
    started_at: float | None = None  # of a one-piece job, which then runs on
    planned: tuple[Run, ...] = ()  # in the last plan, which a new one leaves only for a clear gain

    @property
    def requested(self) -> bool:
        """As against a window's run."""
        return self.key.startswith("#")

    def goes_with(self, first: "Job") -> bool:
        """Whether `first`, a job of the load that this one follows, is of the same round and not the next."""
        if first.started_at is not None:
            return first.earliest < self.deadline
        if first.deadline <= self.earliest or self.deadline <= first.earliest:
            return False
        if self.requested:
            return first.requested or first.earliest <= self.earliest + HOUR
        return first.earliest <= self.earliest + 12 * HOUR or first.deadline <= self.deadline


@dataclass(frozen=True)
class Prices:
    """Per kWh in each slot."""

    buy: Floats
    sell: Floats
    estimated: Bools


@dataclass(frozen=True)
class StoreOutlook:
    """A heat store now, and what lies ahead of it."""

    temperature_c: float
    draw_kw: Floats
    high_draw_kw: Floats  # on a high-demand day
    cop: Floats  # heat for each kW of its power
    price: Floats  # per kWh of its power


@dataclass(frozen=True)
class Problem:
    """Only the batteries in `soc_pct` and the heat stores in `stores` are planned.

    `scenarios` holds rows of what base load less PV might be. Without it, the forecasts are certain.
    """

    settings: Settings
    slots: Slots
    now: float  # within the first slot, of which only the rest is planned
    base_load_kw: Floats
    pv_kw: Floats
    prices: Prices
    soc_pct: Mapping[str, float] = field(default_factory=dict)
    stores: Mapping[str, StoreOutlook] = field(default_factory=dict)
    jobs: tuple[Job, ...] = ()
    switches: Mapping[str, Switch] = field(default_factory=dict)
    overrides: Mapping[str, Forced] = field(default_factory=dict)
    lowered_import: tuple[float, float] | None = None  # an override's limit in kW, and its end
    modes: Mapping[str, str] = field(default_factory=dict)  # that the batteries are in now
    peak_so_far_kw: float = 0.0
    usual_price_spread: float = 0.0  # the standard deviation of import prices within a usual day
    scenarios: Floats | None = None
    end_soc_pct: float | None = None
    warnings: tuple[Notice, ...] = ()

    @cached_property
    def edges(self) -> Floats:
        """Now, and the end of each slot."""
        return np.asarray(np.r_[self.now, self.slots.starts + self.slots.step_seconds].astype(float))

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / HOUR

    @cached_property
    def net_kw(self) -> Floats:
        return self.base_load_kw - self.pv_kw

    @cached_property
    def import_limit_kw(self) -> Floats:
        limit = np.full(self.slots.count, self.settings.grid.import_limit_kw or np.inf)
        if self.lowered_import:
            lowered = self.edges[:-1] < self.lowered_import[1]
            limit[lowered] = np.minimum(limit[lowered], self.lowered_import[0])
        return limit

    @property
    def export_limit_kw(self) -> float:
        limit = self.settings.grid.export_limit_kw
        return np.inf if limit is None else limit

    @cached_property
    def export_cap_kw(self) -> Floats:
        """The export limit to command: nothing, where export costs money and PV may be curtailed."""
        return np.where((self.prices.sell < 0) & self.settings.grid.curtail_pv, 0.0, self.export_limit_kw)

    @cached_property
    def price_scale(self) -> float:
        """A usual price. Penalties and margins are multiples of it, so the currency does not matter."""
        prices = [self.prices.buy, self.prices.sell, *(store.price for store in self.stores.values())]
        return max(float(np.abs(price).mean()) for price in prices) or 1.0

    def forced(self, asset: str) -> tuple[str | None, Bools]:
        """An asset's overridden mode, and the slots that start under it."""
        mode, until = self.overrides.get(asset, (None, -np.inf))
        return mode, self.edges[:-1] < until

    def soc_goals(self, name: str) -> dict[int, float]:
        """The least charge in % that a battery should have at the end of certain slots."""
        battery, calendar = self.settings.batteries[name], self.settings.site.calendar
        goals = {}
        if battery.target_soc_pct is not None and battery.target_time is not None:
            for ahead in range((self.slots.end - self.slots.start) // (24 * HOUR) + 2):
                due = calendar.instant(calendar.date_of(self.now) + timedelta(ahead), battery.target_time)
                if self.now < due <= self.slots.end:
                    goals[max(0, self.slots.index(due) - 1)] = battery.target_soc_pct
        if self.end_soc_pct is not None:
            last = self.slots.count - 1
            goals[last] = max(goals.get(last, 0), self.end_soc_pct)
        return goals

    def months(self) -> list[tuple[Bools, float]]:
        """The slots of each calendar month, and the peak that it costs nothing more to reach there."""
        wall = self.settings.site.calendar.wall_seconds(self.slots.starts)
        month = wall.astype("datetime64[s]").astype("datetime64[M]")
        least_kw = self.settings.tariff.peak_min_kw
        return [
            (month == each, max(least_kw, self.peak_so_far_kw if each == month[0] else 0))
            for each in sorted(set(month))
        ]

    def leftover_price(self, prices: Floats) -> float:
        """What a kWh is worth after the horizon: a little under a cheap price of its last day.

        Any more, and a plan would buy energy only to own it at the end.
        """
        last_day = np.sort(prices[-24 * HOUR // self.slots.step_seconds :])
        return 0.98 * max(0.0, float(last_day[len(last_day) // 4]))

    def leftover_battery_price(self, name: str) -> float:
        """Per kWh stored."""
        if self.end_soc_pct is not None:
            return 0.0
        battery = self.settings.batteries[name]
        worth = self.leftover_price(self.prices.buy) - battery.wear_per_kwh
        return max(0.0, worth) * battery.discharge_efficiency

    def leftover_heat_price(self, name: str) -> float:
        """Per kWh of heat stored."""
        return self.leftover_price(self.stores[name].price / self.stores[name].cop)
