"""The site's power now, from meters that each report at their own moment.

A grid reading holds whatever the assets drew when it was taken, and just after a command that is known only
as a range. So an estimate moves only as far as a reading proves that it must. A late meter or a slow
device then delays the estimate, but cannot make it swing.
"""

from collections.abc import Iterable, Mapping

from edgeagent.control.asset_power import ANSWER_SECONDS, SLOWEST_METER_SECONDS, AssetPower, Range, is_near
from edgeagent.core.records import Reading
from edgeagent.settings import Settings

_SKEW_SECONDS = 8  # by this much a reading may be older than its time says
_QUICK_METER_SECONDS = 20


def live_value(live: Mapping[str, Reading], name: str | None) -> float | None:
    return live[name].value if name is not None and name in live else None


def live_total(live: Mapping[str, Reading], names: list[str]) -> Reading | None:
    """The sum of some inputs, at the time of the latest. None if there are none, or if one is stale."""
    if not names or not all(name in live for name in names):
        return None
    return Reading(sum(live[name].value for name in names), max(live[name].at for name in names))


class _SiteMeter:
    """The inputs of one role, added."""

    def __init__(self, settings: Settings, role: str) -> None:
        self.names = settings.inputs_of(role)
        self.reading: Reading | None = None
        self.is_new = False
        self.period_seconds = 0.0
        self.covers_from = 0.0  # the earliest moment that the reading may speak of
        self._is_counter = any(settings.inputs[name].conversion.is_amount for name in self.names)

    def update(self, live: Mapping[str, Reading], now: float) -> None:
        before, self.reading = self.reading, live_total(live, self.names)
        self.is_new = self.reading is not None and self.reading != before
        if self.reading and self.is_new:
            if before and self.reading.at > before.at:
                self.period_seconds = min(self.reading.at - before.at, SLOWEST_METER_SECONDS)
            oldest_at = min(now, *(live[name].at for name in self.names))
            # A counter gives the mean since its last reading.
            self.covers_from = oldest_at - _SKEW_SECONDS - (self.period_seconds if self._is_counter else 0)

    def keeps_up_with(self, other: "_SiteMeter") -> bool:
        return not other.reading or self.period_seconds <= max(_QUICK_METER_SECONDS, 3 * other.period_seconds)


class Balance:
    """Each figure is None while the meters that it needs are stale."""

    def __init__(self, settings: Settings, earlier: "Balance | None" = None) -> None:
        self.surplus_kw: float | None = None  # PV less all consumption: what is left for storage
        self.fixed_kw: float | None = None  # base load less PV: what the site would import with no assets
        self.pv_kw: float | None = None
        self.read_at = 0.0  # when the site's meter last reported
        self.period_seconds = 0.0  # how often it does
        self._grid, self._load, self._pv = (_SiteMeter(settings, role) for role in ("grid", "load", "pv"))
        self._inputs = {name: asset.power_inputs(settings) for name, asset in settings.assets.items()}
        self._sharing = {
            name: [other for other in self._inputs if self._inputs[other] == inputs]
            for name, inputs in self._inputs.items()
        }
        self._shares: dict[str, float] = {}  # of a shared meter's reading
        known = earlier.assets if earlier else {}
        self.assets: dict[str, AssetPower] = {name: known.get(name) or AssetPower() for name in self._inputs}
        self.storage = [self.assets[name] for name in settings.storage]
        self.electric = [
            name for name, each in settings.assets.items() if each.electric and not each.is_storage
        ]
        self._consumers = [self.assets[name] for name in self.electric]
        self._fixed_from_grid = False
        self._updated_at = 0.0

    @property
    def grid_kw(self) -> float | None:
        """The grid meter's latest reading."""
        return self._grid.reading.value if self._grid.reading else None

    @property
    def import_kw(self) -> float | None:
        """The power at the grid connection now, with the changes that were commanded since the reading."""
        if self.fixed_kw is None or (self.grid_kw is not None and not self._fixed_from_grid):
            return self.grid_kw
        low_kw, high_kw = _added(asset.now for asset in self.storage + self._consumers)
        possible = Range(self.fixed_kw + low_kw, self.fixed_kw + high_kw)
        return (
            (possible.low_kw + possible.high_kw) / 2
            if self.grid_kw is None
            else possible.nearest(self.grid_kw)
        )

    @property
    def measured_import_kw(self) -> float | None:
        """The import at the latest reading. With no grid meter, storage counts as far as it is measured."""
        if self.grid_kw is not None or self._load.reading is None:
            return self.grid_kw
        return self._load.reading.value - (self.pv_kw or 0) + sum(each.credited_kw() for each in self.storage)

    def pass_time(self, now: float) -> None:
        for asset in self.assets.values():
            asset.pass_time(now)

    def update(self, live: Mapping[str, Reading], now: float, dark: bool, limit_kw: float) -> None:
        """Take the latest readings. In the `dark`, a silent PV inverter is asleep."""
        seldom = not 0 <= now - self._updated_at < ANSWER_SECONDS
        self._updated_at = now
        for name, asset in self.assets.items():
            asset.pass_time(now)
            asset.observe(self._own_reading(name, live), now, skip_past=seldom)
        for meter in (self._grid, self._load, self._pv):
            meter.update(live, now)
        self.pv_kw = (
            self._pv.reading.value if self._pv.reading else 0.0 if dark or not self._pv.names else None
        )
        self._update_fixed(now, limit_kw)
        self._update_surplus()

    def _own_reading(self, name: str, live: Mapping[str, Reading]) -> Reading | None:
        """A meter that assets share, as a heat pump's stores do, counts for those last told to run."""
        reading, sharing = live_total(live, self._inputs[name]), self._sharing[name]
        if reading is None or len(sharing) == 1:
            return reading
        if any(self.assets[each].told_kw for each in sharing):
            total_kw = sum(self.assets[each].told_kw for each in sharing)
            self._shares |= {each: self.assets[each].told_kw / total_kw for each in sharing}
        return Reading(reading.value * self._shares.get(name, name == sharing[0]), reading.at)

    def _update_fixed(self, now: float, limit_kw: float) -> None:
        """Work out `fixed_kw`: from the grid meter if it will do, since the limits and the bill are there."""
        grid, load = self._grid, self._load
        storage_metered = all(each.reading for each in self.storage)
        load_is_whole = load.reading is not None and self.pv_kw is not None
        self._fixed_from_grid = grid.reading is not None and (
            not load_is_whole or (storage_metered and grid.keeps_up_with(load))
        )
        meter = grid if self._fixed_from_grid else load
        if meter.reading is None:
            self.fixed_kw = None
            return
        self.read_at, self.period_seconds = meter.reading.at, meter.period_seconds
        if meter is grid:
            metered_kw, assets, is_new = meter.reading.value, self.storage + self._consumers, grid.is_new
        else:  # PV that is not known counts as none, which errs on the safe side of the import limit
            metered_kw, assets = meter.reading.value - (self.pv_kw or 0), self._consumers
            is_new = load.is_new or self._pv.is_new
        if is_new or self.fixed_kw is None:
            if (self.measured_import_kw or 0) > limit_kw:
                for asset in assets:
                    if asset in self._consumers or not asset.is_on_its_way(now):
                        asset.stop_waiting(now)
            before_kw = self.fixed_kw
            self.fixed_kw = _without(metered_kw, assets, meter.covers_from, before_kw)
            if before_kw is not None and meter.is_new:
                _notice_arrival(metered_kw - before_kw, assets, now)

    def _update_surplus(self) -> None:
        """Work out `surplus_kw`: from the load meter if it will do, since storage does not move that one."""
        grid, load = self._grid, self._load
        grid_will_do = grid.reading is not None and all(each.reading for each in self.storage)
        if load.reading and self.pv_kw is not None and (not grid_will_do or load.keeps_up_with(grid)):
            self.surplus_kw = self.pv_kw - load.reading.value
        elif not (grid.reading and grid_will_do):
            self.surplus_kw = None
        elif grid.is_new or self.surplus_kw is None:
            before_kw = None if self.surplus_kw is None else -self.surplus_kw
            self.surplus_kw = -_without(grid.reading.value, self.storage, grid.covers_from, before_kw)


def _added(ranges: Iterable[Range]) -> Range:
    low_kw = high_kw = 0.0
    for each in ranges:
        low_kw, high_kw = low_kw + each.low_kw, high_kw + each.high_kw
    return Range(low_kw, high_kw)


def _without(metered_kw: float, assets: list[AssetPower], start: float, before_kw: float | None) -> float:
    """A reading less what these assets drew since `start`: of all such values, the nearest to the last."""
    if before_kw is None:
        return metered_kw - sum(a.reading.value if a.reading else a.told_kw for a in assets)
    drawn = _added(asset.since(start) for asset in assets)
    return Range(metered_kw - drawn.high_kw, metered_kw - drawn.low_kw).nearest(before_kw)


def _notice_arrival(drawn_kw: float, assets: list[AssetPower], now: float) -> None:
    """If the site's meter has moved by just what was commanded, the assets have answered."""
    moving = [asset for asset in assets if asset.coming_kw]
    coming_kw = sum(asset.coming_kw for asset in moving)
    before_kw = sum(a.told_kw - a.coming_kw if a.coming_kw else a.now.nearest(a.told_kw) for a in assets)
    if abs(coming_kw) > 0.3 and is_near(drawn_kw - before_kw, coming_kw):
        for asset in moving:
            asset.arrived(now)
