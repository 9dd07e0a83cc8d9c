"""Everything that a plan is made from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeVar

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import HOUR, Bools, Floats, Slots, slot_start
from edgeagent.plan import demand_charge
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

GRACE_SECONDS = 60  # the tolerance within which a job counts as done, or as on time


def horizon(settings: Settings, now: float, day_start_minutes: int = 0) -> Slots:
    """The slots to plan: from the current one for 48 hours, or to the end of tomorrow if that is later."""
    site = settings.site
    start = slot_start(now, site.step_seconds)
    tomorrow_ends = site.calendar.instant(site.calendar.date_of(now) + timedelta(days=2), day_start_minutes)
    return Slots.covering(start, max(start + 48 * HOUR, tomorrow_ends), site.step_seconds)


class Run(NamedTuple):
    """A stretch of time in which a device is on."""

    start: float
    end: float


def joined(runs: Iterable[Run]) -> tuple[Run, ...]:
    """The runs, with empty ones dropped and adjoining ones merged."""
    found: list[Run] = []
    for start, end in runs:
        if end - start < 0.5:
            continue
        if found and start - found[-1].end < 1:
            start = found.pop().start
        found.append(Run(float(start), round(float(end), 1)))
    return tuple(found)


class ActiveOverride(NamedTuple):
    """An override's mode for one asset."""

    mode: str
    until: float


LimitKey = Literal["import_limit_kw", "controlled_limit_kw", "export_limit_kw"]


class LoweredLimit(NamedTuple):
    """An override's limit on the site's import, on the assets alone, or on export."""

    key: LimitKey
    kw: float
    until: float
    start: float | None = None  # None if the limit applied at once, and was not announced ahead


class Switch(NamedTuple):
    """Whether a device is on, and since when."""

    on: bool = False
    since: float = 0.0


@dataclass(frozen=True)
class Prices:
    """Per kWh in each slot."""

    buy: Floats
    sell: Floats
    buy_estimated: Bools
    sell_estimated: Bools

    @property
    def estimated(self) -> Bools:
        return self.buy_estimated | self.sell_estimated


@dataclass(frozen=True)
class PeaksSoFar:
    """What this month's demand charge has counted before the first slot."""

    daily_kw: Mapping[int, float] = field(default_factory=dict)  # by the day's number
    interval_kwh: float = 0.0  # imported in the earlier slots of the present billing interval
    interval_hours: float = 0.0  # the metered time within those slots


@dataclass(frozen=True)
class AssetOutlook:
    """An asset's state when the plan begins, and what lies ahead of it. Each kind adds its own fields."""

    config: AssetConfig  # with no more power than the device has been measured to reach

    @property
    def support_kw(self) -> float:
        """The most power that the asset can supply to the site."""
        return 0.0

    @property
    def prices(self) -> tuple[Floats, ...]:
        """The prices per kWh, in each slot, of any other energy that the asset buys."""
        return ()

    def on_a_usual_day(self) -> Self:
        """A copy without one-off demands, such as a full charge for cell balancing."""
        return self


_Outlook = TypeVar("_Outlook", bound=AssetOutlook)


@dataclass(frozen=True)
class Problem:
    """The input of one plan. Only the assets in `assets` are planned.

    `scenarios` has a row of net load (base load less PV) for each scenario. If it is None, the forecasts are
    taken as known data.
    """

    settings: Settings
    slots: Slots
    now: float  # within the first slot, of which only the rest is planned
    base_load_kw: Floats
    pv_kw: Floats
    prices: Prices
    unavoidable_parts_kw: Callable[["Problem"], Iterable[Floats]]  # the power of assets that no plan can move
    assets: Mapping[str, AssetOutlook] = field(default_factory=dict)
    overrides: Mapping[str, ActiveOverride] = field(default_factory=dict)
    lowered_limits: tuple[LoweredLimit, ...] = ()
    away_until: float | None = None  # the time of the owners' return. None while somebody is home
    peaks: PeaksSoFar = field(default_factory=PeaksSoFar)
    usual_price_spread: float = 0.0  # the standard deviation of import prices within a usual day
    trusts_estimates: bool = False  # whether a trade at a known price may rely on later, estimated prices
    scenarios: Floats | None = None
    pv_scenarios: Floats | None = None  # the PV in each scenario
    # The base load's p90 less PV's p10, for control while the site's meter is silent.
    high_net_kw: Floats | None = None
    end_soc_pct: float | None = None  # storage must end with this charge, and more is worth nothing
    curtails_freely: bool = False  # PV may be curtailed at any time, and not only as its command can
    warnings: tuple[Notice, ...] = ()

    def outlooks(self, kind: type[_Outlook]) -> dict[str, _Outlook]:
        """The planned assets of exactly this kind."""
        return {name: asset for name, asset in self.assets.items() if type(asset) is kind}

    def outlook(self, name: str, kind: type[_Outlook]) -> _Outlook:
        found = self.assets[name]
        assert isinstance(found, kind)
        return found

    @property
    def has_storage(self) -> bool:
        return any(asset.config.is_storage for asset in self.assets.values())

    def without_storage(self) -> "Problem":
        return replace(self, assets={n: a for n, a in self.assets.items() if not a.config.is_storage})

    def with_less_pv(self, lost_kw: Floats) -> "Problem":
        """The problem with PV reduced by `lost_kw`. Each scenario loses the same share."""
        if not lost_kw.any():
            return self
        less = replace(self, pv_kw=self.pv_kw - lost_kw)
        if self.scenarios is None:
            return less
        pv_kw = self.pv_kw[None] if self.pv_scenarios is None else self.pv_scenarios
        each_lost_kw = pv_kw * lost_kw / np.maximum(self.pv_kw, 1e-9)
        return replace(less, scenarios=self.scenarios + each_lost_kw, pv_scenarios=pv_kw - each_lost_kw)

    @cached_property
    def unavoidable_kw(self) -> Floats:
        """The import, before storage, that no plan can move: the home, running jobs and overrides."""
        return sum(self.unavoidable_parts_kw(self), self.net_kw + self.pv_over_inverter_kw)

    @cached_property
    def edges(self) -> Floats:
        """The slot boundaries: now, and then the end of each slot."""
        return np.concatenate([[self.now], self.slots.starts + self.slots.step_seconds], dtype=float)

    @cached_property
    def hours(self) -> Floats:
        return (self.edges[1:] - self.edges[:-1]) / HOUR

    @cached_property
    def net_kw(self) -> Floats:
        """Base load less PV."""
        return self.base_load_kw - self.pv_kw

    @cached_property
    def import_limit_kw(self) -> Floats:
        """For each slot, the lowest import limit. A `controlled_limit_kw` allows the net load on top."""
        dimmed_kw = self._lowered_kw("controlled_limit_kw", np.inf) + np.maximum(self.net_kw, 0)
        return np.minimum(self._lowered_kw("import_limit_kw", self.settings.grid.connection_kw), dimmed_kw)

    @cached_property
    def export_limit_kw(self) -> Floats:
        limit_kw = self.settings.grid.export_limit_kw
        return self._lowered_kw("export_limit_kw", np.inf if limit_kw is None else limit_kw)

    def _lowered_kw(self, key: LimitKey, configured_kw: float) -> Floats:
        """For each slot, the lowest limit with this key that holds in any part of the slot."""
        found_kw = np.full(self.slots.count, float(configured_kw))
        for limit in self.lowered_limits:
            if limit.key == key:
                holds = (self.edges[:-1] < limit.until) & (self.edges[1:] > (limit.start or 0))
                found_kw[holds] = np.minimum(found_kw[holds], limit.kw)
        return found_kw

    @cached_property
    def inverter_kw(self) -> float:
        """The AC limit of a hybrid inverter. Infinite if there is none."""
        return self.settings.hybrid_inverter[1] if self.settings.hybrid_inverter else np.inf

    @cached_property
    def pv_over_inverter_kw(self) -> Floats:
        """PV above a hybrid inverter's AC limit, which is clipped unless it is stored."""
        return np.maximum(self.pv_kw - self.inverter_kw, 0)

    @cached_property
    def export_cap_kw(self) -> Floats:
        """The export limit to command: 0 where export costs money and PV may be curtailed."""
        return np.where((self.prices.sell < 0) & self.settings.grid.curtail_pv, 0.0, self.export_limit_kw)

    @cached_property
    def stops_pv(self) -> Bools:
        """The slots in which PV is stopped: a known, negative import price earns more than export does."""
        prices = self.prices
        export_price = np.where(self.export_cap_kw > 0, prices.sell, 0)
        return (-prices.buy > export_price.clip(0)) & ~prices.buy_estimated & bool(self.settings.grid.stop_pv)

    @cached_property
    def price_scale(self) -> float:
        """A typical price. Penalties and margins are multiples of it, so the currency does not matter."""
        prices = [self.prices.buy, self.prices.sell]
        prices += [price for asset in self.assets.values() for price in asset.prices]
        return max(float(np.abs(price).mean()) for price in prices) or 1.0

    def override_of(self, asset: str) -> tuple[str | None, Bools]:
        """The mode of an asset's override, and the slots that start while the override holds."""
        mode, until = self.overrides.get(asset, (None, -np.inf))
        return mode, self.edges[:-1] < until

    @cached_property
    def billing(self) -> demand_charge.BillingSlots:
        return demand_charge.billing_slots(self.settings, self.slots)

    @cached_property
    def months(self) -> list[Bools]:
        """The slots of each calendar month."""
        return demand_charge.months(self.settings.site.calendar, self.slots)

    def leftover_price(self, prices: Floats) -> float:
        """The terminal value of a stored kWh: a little under the lower quartile of the last day's prices.

        Any more, and a plan would buy energy only to own it at the end.
        """
        last_day = np.sort(prices[-24 * HOUR // self.slots.step_seconds :])
        return 0.98 * max(0.0, float(last_day[len(last_day) // 4]))
