"""A band is a battery's command: its lowest and highest power, between which it follows the meter.

These functions narrow bands by the state of charge and the grid's limits. The schedule, the live commands and
the simulator all use them, so they agree.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edgeagent.assets.battery.config import Battery
from edgeagent.core.commands import BatteryMode

ZERO_KW = 0.001


class Band(NamedTuple):
    min_kw: float
    max_kw: float

    @property
    def mode(self) -> BatteryMode:
        return mode_of(*self)

    def clamp(self, power_kw: float) -> float:
        min_kw, max_kw = self  # each plan calls this a thousand times, and `min` and `max` are slow
        power_kw = min_kw if min_kw > power_kw else power_kw
        return max_kw if max_kw < power_kw else power_kw

    def within(self, other: "Band") -> "Band":
        (min_kw, max_kw), (least_kw, most_kw) = self, other
        if least_kw <= min_kw <= max_kw <= most_kw:
            return self
        return Band(other.clamp(min_kw), other.clamp(max_kw))

    def tidy(self) -> "Band":
        """The band without rounding noise, so that a solver's tiny error is not taken for another mode."""
        return Band(_tidied_kw(self.min_kw), _tidied_kw(self.max_kw))


def mode_of(min_kw: float, max_kw: float, noise_kw: float = 0.0) -> BatteryMode:
    """The mode of a band with these edges. An edge within `noise_kw` of zero counts as zero."""
    if min_kw > noise_kw:
        return "charge"
    if max_kw < -noise_kw:
        return "discharge"
    if min_kw < -noise_kw:
        return "self_consume" if max_kw > noise_kw else "no_charge"
    return "hold" if max_kw > noise_kw else "idle"


def _tidied_kw(kw: float) -> float:
    return 0.0 if -ZERO_KW < kw < ZERO_KW else round(kw, 4)


class GridLimits(NamedTuple):
    """The most that may be imported and exported."""

    import_kw: float
    export_kw: float
    peak_kw: float = math.inf  # the cap on import under a demand charge. An overridden battery ignores it

    def allow(self, grid_kw: float) -> bool:
        return -self.export_kw <= grid_kw <= self.import_kw and grid_kw <= self.peak_kw

    def for_import(self, each: "ControlledBattery") -> float:
        return self.import_kw if each.overridden else min(self.import_kw, self.peak_kw)


class ControlledBattery(NamedTuple):
    """A battery, the band that it should follow, and the powers that its charge allows."""

    config: Battery
    band: Band
    available_band: Band
    overridden: bool = False


def full_band(battery: Battery, mode: str | None = None) -> Band:
    """The band of a mode at full power. No mode, or a release, gives self-consumption."""
    up, down = battery.charge_kw, -battery.discharge_kw
    match mode:
        case "charge":
            return Band(up, up)
        case "discharge":
            return Band(down, down)
    return Band(0 if mode in ("hold", "idle") else down, 0 if mode in ("no_charge", "idle") else up)


def within_override(powers: Band, override: Band) -> Band:
    """`powers`, kept to the directions that an override allows. Not even a grid limit opens another."""
    return Band(powers.min_kw if override.min_kw < 0 else 0.0, powers.max_kw if override.max_kw > 0 else 0.0)


def narrow(controlled: Sequence[ControlledBattery], surplus_kw: float, limits: GridLimits) -> list[Band]:
    """The bands to command, given PV less consumption. At most one battery follows the meter."""
    if len(controlled) == 1 and not (only := controlled[0]).config.modes:
        grid_kw = only.band.within(only.available_band).clamp(surplus_kw) - surplus_kw
        if limits.allow(grid_kw):  # the usual case, with nothing to share or to hold back
            return [only.band.within(_directions(only)).tidy()]
    controlled, listed = list(controlled), dict[int, Band]()
    # Batteries with fixed `modes` choose first, and the others fit in.
    for index, each in enumerate(controlled):
        if each.config.modes:
            powers = _keep_limits(controlled, _share(controlled, surplus_kw), surplus_kw, limits)
            alone = all(band.min_kw == band.max_kw for band in listed.values())
            others_kw = sum(powers) - powers[index]
            most_kw = limits.for_import(each) + surplus_kw - others_kw
            listed[index] = _nearest_mode(each, powers[index], others_kw, surplus_kw, alone, most_kw)
            fixed = Band(*[listed[index].within(each.available_band).clamp(surplus_kw)] * 2)
            controlled[index] = ControlledBattery(each.config, fixed, fixed, each.overridden)
    free = _share(controlled, surplus_kw)
    powers = _keep_limits(controlled, free, surplus_kw, limits)
    bands = []
    for each, free_kw, kw in zip(controlled, free, powers, strict=True):
        low, high = each.band.within(_directions(each))
        bands.append(Band(kw if kw < free_kw else low, kw if kw > free_kw else high))
    if len(controlled) > 1:
        taken = any(band.min_kw < band.max_kw for band in listed.values())
        follower = None if taken else _follower(bands, powers, surplus_kw)
        bands = [bands[index] if index == follower else Band(kw, kw) for index, kw in enumerate(powers)]
    return [listed.get(index) or band.tidy() for index, band in enumerate(bands)]


def _directions(each: ControlledBattery) -> Band:
    """Full power in each direction that the state of charge allows."""
    battery = each.config
    return Band(
        -battery.discharge_kw if each.available_band.min_kw < -ZERO_KW else 0,
        battery.charge_kw if each.available_band.max_kw > ZERO_KW else 0,
    )


def _share(controlled: Sequence[ControlledBattery], surplus_kw: float) -> list[float]:
    """Each battery's power: what its band forces, and then, in turn, the remaining surplus or demand."""
    bands = [each.band.within(each.available_band) for each in controlled]
    powers = [band.clamp(0) for band in bands]
    for index, band in enumerate(bands):
        powers[index] = band.clamp(surplus_kw - sum(powers) + powers[index])
    return powers


def _keep_limits(
    controlled: Sequence[ControlledBattery], free: list[float], surplus_kw: float, limits: GridLimits
) -> list[float]:
    """Battery powers that keep the grid within its limits.

    Planned charging or export is reduced first. If that is not enough, the battery reverses direction.
    """
    powers = list(free)
    if limits.allow(sum(free) - surplus_kw):
        return powers
    for against in (False, True):
        for index, each in enumerate(controlled):
            kw, grid_kw = powers[index], sum(powers) - surplus_kw
            import_kw = limits.for_import(each)
            if grid_kw > import_kw:
                least_kw = each.available_band.min_kw if against else min(kw, 0)
                powers[index] = max(least_kw, kw - grid_kw + import_kw)
            elif -grid_kw > limits.export_kw:
                # At an export limit of 0, the plan's band has already weighed storing against curtailing.
                most_kw = each.available_band.max_kw if against and limits.export_kw else max(kw, 0)
                powers[index] = min(most_kw, kw - grid_kw - limits.export_kw)
    return powers


def _follower(bands: list[Band], powers: list[float], surplus_kw: float) -> int | None:
    """The index of the one battery that may follow the meter, or None.

    A battery cannot see the others, so they must be idle while it follows.
    """
    working = [index for index, kw in enumerate(powers) if abs(kw) > ZERO_KW]
    if len(working) > 1:
        return None
    fitting = [
        i for i in working or range(len(bands)) if abs(bands[i].clamp(surplus_kw) - powers[i]) < ZERO_KW
    ]
    return max(fitting, key=lambda index: bands[index].max_kw - bands[index].min_kw, default=None)


def _nearest_mode(
    each: ControlledBattery,
    power_kw: float,
    others_kw: float,
    surplus_kw: float,
    may_follow: bool,
    most_kw: float,
) -> Band:
    """The band of the allowed mode that comes nearest to `power_kw`.

    It may fall short of that power, but should not buy or sell beyond it. A power above `most_kw` would break
    the import limit.
    """
    wanted, left_kw = each.band.within(_directions(each)), surplus_kw - others_kw
    harmless = Band(min(power_kw, left_kw, 0), max(power_kw, left_kw, 0))

    def distance(band: Band) -> tuple[bool, bool, bool, float, float]:
        kw = band.within(each.available_band).clamp(surplus_kw)
        return (
            band.min_kw < band.max_kw and not may_follow,
            abs(harmless.clamp(kw) - kw) > ZERO_KW,
            kw > max(most_kw, power_kw) + ZERO_KW,
            round(abs(kw - power_kw), 2),
            abs(band.min_kw - wanted.min_kw) + abs(band.max_kw - wanted.max_kw),
        )

    # A forced charge or discharge does not stop at our limits on the state of charge, so rule it out there.
    open_ways = _directions(each)
    listed = (full_band(each.config, mode) for mode in each.config.allowed_modes)
    return min((band for band in listed if open_ways.clamp(band.clamp(0)) == band.clamp(0)), key=distance)
