"""The site's power now, from meters that each report at their own moment.

A grid reading holds whatever the assets drew when it was taken, and just after a command that is known only
as a range. So an estimate moves only as far as a reading proves that it must. A late meter or a slow
device then delays the estimate, but cannot make it swing.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from edgeagent.control.asset_power import (
    ANSWER_SECONDS,
    SKEW_SECONDS,
    SLOWEST_METER_SECONDS,
    AssetPower,
    Range,
)
from edgeagent.control.obedience import is_near
from edgeagent.core import balance
from edgeagent.core.errors import Notice
from edgeagent.core.records import Reading, Snapshot
from edgeagent.settings import Settings
from edgeagent.settings.outputs import VOLTS

_QUICK_METER_SECONDS = 20
_AMPERE_KW = VOLTS / 1000
_NOISE_KW = 0.05

Shares = list[tuple[AssetPower, float]]  # assets, and how much of each one's power goes through a meter


def live_total(live: Mapping[str, Reading], names: list[str]) -> Reading | None:
    """The sum of some inputs, at the time of the latest. None if there are none, or if one is stale."""
    if len(names) == 1:
        return live.get(names[0])
    if not names or not all(name in live for name in names):
        return None
    return Reading(sum(live[name].value for name in names), max(live[name].at for name in names))


class _SiteMeter:
    """Some inputs, added."""

    def __init__(self, settings: Settings, names: list[str]) -> None:
        self.names = names
        self.reading: Reading | None = None
        self.is_new = False
        self.period_seconds = 0.0
        self.covers_from = 0.0  # the earliest moment that the reading may speak of
        self._is_counter = any(settings.inputs[name].conversion.is_amount for name in names)

    def update(self, live: Mapping[str, Reading]) -> None:
        before, self.reading = self.reading, live_total(live, self.names)
        self.is_new = self.reading is not None and self.reading != before
        if self.reading and self.is_new:
            if before and self.reading.at > before.at:
                self.period_seconds = min(self.reading.at - before.at, SLOWEST_METER_SECONDS)
            oldest_at = min(live[name].at for name in self.names)
            # A counter gives the mean since its last reading.
            self.covers_from = oldest_at - SKEW_SECONDS - (self.period_seconds if self._is_counter else 0)

    def keeps_up_with(self, other: "_SiteMeter") -> bool:
        return not other.reading or self.period_seconds <= max(_QUICK_METER_SECONDS, 3 * other.period_seconds)


@dataclass
class HomeUse:
    """What a meter shows beyond the assets' commanded power: at the connection, or on one phase."""

    kw: float | None = None  # by the last reading, however old
    read_at: float = 0.0  # on the wall clock, since it outlives a restart
    is_measured: bool = False  # the meter is fresh
    unused_kw: float = 0.0  # of the released assets' full power, what the meter shows that they do not draw
    own_kw: float = 0.0  # the part of `kw` that the meters of assets which set their own power showed

    def note_meter(self, is_fresh: bool) -> None:
        self.is_measured, self.unused_kw = is_fresh, self.unused_kw * is_fresh

    def update(self, metered_kw: float, shares: Shares, start: float, now: float) -> None:
        self.kw, self.read_at = _without(metered_kw, shares, start, self.kw), now
        self.own_kw = sum(share * a.own_kw for a, share in shares if a.reading)
        most_kw = sum(share * (a.config.peak_kw if a.is_free else a.now.high_kw) for a, share in shares)
        self.unused_kw = max(0.0, self.kw + most_kw - metered_kw)


class Balance:
    """Each figure is None while the meters that it needs are stale. Times are on the monotonic clock."""

    def __init__(
        self, settings: Settings, state: Mapping[str, Any], earlier: "Balance | None" = None
    ) -> None:
        self.surplus_kw: float | None = None  # PV less all consumption: what is left for storage
        self.pv_kw: float | None = None
        self.read_at = 0.0  # when the site's meter last reported
        self.period_seconds = 0.0  # how often it does
        self._grid, self._load, self._pv = (
            _SiteMeter(settings, settings.inputs_of(role)) for role in ("grid", "load", "pv")
        )
        phase_inputs = [name for name in settings.grid.phase_inputs or () if name in settings.inputs]
        self._phase_meters = [_SiteMeter(settings, [name]) for name in phase_inputs]
        self._phase_limit_kw = settings.grid.phase_limit_kw
        stored = {name: HomeUse(float(kw), float(read_at)) for name, (kw, read_at) in state.items()}
        self._uses = {name: stored.get(name, HomeUse()) for name in ("", *phase_inputs)}
        self.home, *self.phases = self._uses.values()  # base load less PV, and the same on each phase
        self._inputs = {name: asset.power_inputs(settings) for name, asset in settings.assets.items()}
        self._sharing = {
            name: [other for other in self._inputs if self._inputs[other] == inputs]
            for name, inputs in self._inputs.items()
        }
        self._shares: dict[str, float] = {}  # of a shared meter's reading
        self.assets: dict[str, AssetPower] = {}
        for name, config in settings.assets.items():
            known = earlier.assets.get(name) if earlier else None
            self.assets[name] = known if known and known.config.table == config.table else AssetPower(config)
            self.assets[name].reconfigure(config)
        electric = {name: each for name, each in self.assets.items() if each.config.electric}
        self.storage = [each for each in electric.values() if each.config.is_storage]
        self.consumers = {name: each for name, each in electric.items() if not each.config.is_storage}
        self._electric = list(electric.values())
        self._watched = {
            *(name for meter in (self._grid, self._load, self._pv) for name in meter.names),
            *(name for names in (phase_inputs, *self._inputs.values()) for name in names),
        }
        # Each input's reading, and the same on the monotonic clock.
        self._seen: dict[str, tuple[Reading, Reading]] = earlier._seen if earlier else {}
        self._displaced_kw: dict[str, float] = {}
        self._fixed_from_grid = False
        self._over_since, self._over_until = math.inf, -math.inf
        self._updated_at: float = earlier._updated_at if earlier else -math.inf

    def state(self) -> dict[str, Any]:
        return {
            name: [round(use.kw, 3), use.read_at] for name, use in self._uses.items() if use.kw is not None
        }

    def warnings(self) -> list[Notice]:
        message = (
            "The site's meter shows that {} does as it is told, but this one does not, and is not believed. "
            "Check its wiring, unit and scale."
        )
        misread = (name for name, each in self.assets.items() if each.is_misread)
        return [Notice("meters_disagree", self._inputs[name][0], message.format(name)) for name in misread]

    @property
    def fixed_kw(self) -> float | None:
        """Base load less PV: what the site would import with no assets."""
        return self.home.kw if self.home.is_measured else None

    @property
    def grid_kw(self) -> float | None:
        """The grid meter's latest reading."""
        return self._grid.reading.value if self._grid.reading else None

    @property
    def import_kw(self) -> float | None:
        """The power at the grid connection now, with the changes that were commanded since the reading."""
        fixed_kw, measured_kw = self.fixed_kw, self._measured_import_kw
        if fixed_kw is None or measured_kw is None or (self._grid.reading and not self._fixed_from_grid):
            return self.grid_kw
        low_kw, high_kw = _added((asset.expected, 1) for asset in self._electric)
        return Range(fixed_kw + low_kw, fixed_kw + high_kw).nearest(measured_kw)

    @property
    def is_still_over(self) -> bool:
        """Whether two readings in a row have been over a hard limit on import, or a phase's fuse."""
        return self._over_until - self._over_since >= SKEW_SECONDS

    @property
    def _measured_import_kw(self) -> float | None:
        """The import at the latest reading. With no grid meter, storage counts as far as it is measured."""
        if self._grid.reading or self._load.reading is None:
            return self.grid_kw
        storage_kw = sum(each.credited_kw() for each in self.storage)
        return balance.grid_kw(self._load.reading.value, self.pv_kw or 0.0, storage_kw)

    def update(self, snapshot: Snapshot, now: float, elapsed: float, dark: bool, limit_kw: float) -> None:
        """Take the latest readings. In the `dark`, a silent PV inverter is asleep."""
        live, seldom = self._on_our_clock(snapshot, elapsed), elapsed - self._updated_at >= ANSWER_SECONDS
        self._updated_at = elapsed
        for name, asset in self.assets.items():
            step_kwh = sum(snapshot.register_steps_kwh.get(each, 0) for each in self._inputs[name])
            asset.observe(self._own_reading(name, live), step_kwh, elapsed, skip_past=seldom)
        for meter in (self._grid, self._load, self._pv, *self._phase_meters):
            meter.update(live)
        self.pv_kw = (
            self._pv.reading.value if self._pv.reading else 0.0 if dark or not self._pv.names else None
        )
        is_over = (self._measured_import_kw or 0) > limit_kw + _NOISE_KW
        over_at = self._update_phases(now, elapsed)
        self._update_home(is_over, now, elapsed)
        self._update_surplus()
        self._update_displaced(elapsed)
        self._over_until = max(over_at + [self.read_at] * is_over, default=-math.inf)
        self._over_since = min(self._over_since, self._over_until) if over_at or is_over else math.inf

    def displaced_kw(self, asset: str) -> float:
        """The part of the home's use that ends when this asset takes over the source that it shares."""
        return 0.0 if self.is_still_over else self._displaced_kw.get(asset, 0.0)

    def _update_displaced(self, elapsed: float) -> None:
        """After the asset's start it counts until the meters have had the time to show the change."""
        for name, each in self.consumers.items():
            if partner := each.config.source_partner:
                if not self.assets[partner].told_kw:
                    self._displaced_kw[partner] = self.assets[name].measured_kw or 0.0
                elif elapsed - self.assets[partner].told_at > 2 * ANSWER_SECONDS:
                    self._displaced_kw[partner] = 0.0

    def _on_our_clock(self, snapshot: Snapshot, elapsed: float) -> dict[str, Reading]:
        for name in self._watched:
            if (reading := snapshot.live.get(name)) is None:
                self._seen.pop(name, None)
            elif name not in self._seen or self._seen[name][0] != reading:
                self._seen[name] = (
                    reading,
                    Reading(reading.value, elapsed - max(0, snapshot.now - reading.at)),
                )
        return {name: ours for name, (_, ours) in self._seen.items()}

    def _own_reading(self, name: str, live: Mapping[str, Reading]) -> Reading | None:
        """A meter that assets share, as a heat pump's stores do, counts for those last told to run.

        While none is, it counts for one that sets its own power, if there is such.
        """
        reading, sharing = live_total(live, self._inputs[name]), self._sharing[name]
        if reading is None or len(sharing) == 1:
            return reading
        if any(self.assets[each].told_kw for each in sharing):
            total_kw = sum(self.assets[each].told_kw for each in sharing)
            self._shares |= {each: self.assets[each].told_kw / total_kw for each in sharing}
        elif own := [each for each in sharing if self.assets[each].config.sets_own_power]:
            self._shares |= {each: each == own[0] for each in sharing}
        return Reading(reading.value * self._shares.get(name, name == sharing[0]), reading.at)

    def _update_phases(self, now: float, elapsed: float) -> list[float]:
        """Gives the times of the readings that are over the fuse."""
        over_at = []
        for phase, (meter, use) in enumerate(zip(self._phase_meters, self.phases, strict=True), 1):
            use.note_meter(meter.reading is not None)
            if meter.reading is None:
                continue
            metered_kw = meter.reading.value * _AMPERE_KW
            if is_over := metered_kw > self._phase_limit_kw + _NOISE_KW:
                over_at.append(meter.reading.at)
            if meter.is_new:
                for asset in self._electric if is_over else ():
                    asset.stop_waiting(elapsed)
                count = len(self.phases)
                shares = [
                    (each, each.config.phase_share(phase, count, each.phases)) for each in self._electric
                ]
                use.update(metered_kw, shares, meter.covers_from, now)
        return over_at

    def _update_home(self, is_over: bool, now: float, elapsed: float) -> None:
        """Use the grid meter if it will do, since the limits and the bill are there."""
        grid, load, home = self._grid, self._load, self.home
        load_is_whole = load.reading is not None and self.pv_kw is not None
        self._fixed_from_grid = grid.reading is not None and (
            not load_is_whole or (all(each.reading for each in self.storage) and grid.keeps_up_with(load))
        )
        meter, before_kw = grid if self._fixed_from_grid else load, self.fixed_kw
        home.note_meter(meter.reading is not None)
        if meter.reading is None:
            return
        self.read_at, self.period_seconds = meter.reading.at, meter.period_seconds
        if meter is grid:
            metered_kw, assets, is_new = meter.reading.value, self._electric, grid.is_new
        else:  # PV that is not known counts as none, which errs on the safe side of the import limit
            metered_kw, assets = meter.reading.value - (self.pv_kw or 0), list(self.consumers.values())
            is_new = load.is_new or self._pv.is_new or (self.pv_kw is None and bool(self._pv.names))
        if is_new or before_kw is None:
            for asset in assets if is_over else ():
                asset.stop_waiting(elapsed)
            home.update(metered_kw, [(each, 1) for each in assets], meter.covers_from, now)
            if before_kw is not None and meter.is_new:
                _notice_arrival(metered_kw - before_kw, assets, elapsed)

    def _update_surplus(self) -> None:
        """Use the load meter if it will do, since storage does not move that one."""
        grid, load = self._grid, self._load
        grid_will_do = grid.reading is not None and all(each.reading for each in self.storage)
        if load.reading and self.pv_kw is not None and (not grid_will_do or load.keeps_up_with(grid)):
            self.surplus_kw = self.pv_kw - load.reading.value
        elif not (grid.reading and grid_will_do):
            self.surplus_kw = None
        elif grid.is_new or self.surplus_kw is None:
            before_kw = None if self.surplus_kw is None else -self.surplus_kw
            shares: Shares = [(each, 1) for each in self.storage]
            self.surplus_kw = -_without(grid.reading.value, shares, grid.covers_from, before_kw)


def _added(ranges: Iterable[tuple[Range, float]]) -> Range:
    low_kw = high_kw = 0.0
    for each, share in ranges:
        low_kw, high_kw = low_kw + share * each.low_kw, high_kw + share * each.high_kw
    return Range(low_kw, high_kw)


def _without(metered_kw: float, shares: Shares, start: float, before_kw: float | None) -> float:
    """A reading less what these assets drew since `start`: of all such values, the nearest to the last."""
    if before_kw is None:
        return metered_kw - sum(share * a.now.nearest(a.measured_kw or 0.0) for a, share in shares)
    drawn = _added((asset.since(start), share) for asset, share in shares)
    return Range(metered_kw - drawn.high_kw, metered_kw - drawn.low_kw).nearest(before_kw)


def _notice_arrival(drawn_kw: float, assets: list[AssetPower], elapsed: float) -> None:
    """If the site's meter has moved by just what was commanded, the assets have answered."""
    moving = [asset for asset in assets if asset.coming_kw]
    coming_kw = sum(asset.coming_kw for asset in moving)
    before_kw = sum(a.now.nearest(a.told_kw - a.coming_kw) for a in assets)
    if abs(coming_kw) > 0.3 and is_near(drawn_kw - before_kw, coming_kw):
        for asset in moving:
            asset.arrived(elapsed, is_alone=len(moving) == 1)
