"""A battery's command is a band. This is how bands, limits and the meter settle on a power.

The schedule, the live commands and the simulator all use these functions, so they agree.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edgeagent.core.commands import BatteryMode
from edgeagent.settings.assets import Battery

ZERO_KW = 0.001


class Band(NamedTuple):
    min_kw: float
    max_kw: float

    @property
    def mode(self) -> BatteryMode:
        if self.min_kw > 0:
            return "charge"
        if self.max_kw < 0:
            return "discharge"
        if self.min_kw < 0:
            return "self_consume" if self.max_kw > 0 else "no_charge"
        return "hold" if self.max_kw > 0 else "idle"

    def clamp(self, power_kw: float) -> float:
        return min(max(power_kw, self.min_kw), self.max_kw)

    def within(self, other: "Band") -> "Band":
        return Band(other.clamp(self.min_kw), other.clamp(self.max_kw))

    def tidy(self) -> "Band":
        """To the watt, so that a solver's dust is not taken for a mode."""
        return Band(*(0.0 if abs(kw) < ZERO_KW else round(kw, 4) for kw in self))


class Limits(NamedTuple):
    """At the grid connection."""

    import_kw: float
    export_kw: float
    peak_kw: float = math.inf  # import under a demand charge, which an override outranks

    def for_import(self, unit: "Unit") -> float:
        return self.import_kw if unit.overridden else min(self.import_kw, self.peak_kw)


class Unit(NamedTuple):
    """A battery, the band that it should follow, and the powers that its charge allows."""

    battery: Battery
    band: Band
    able: Band
    overridden: bool = False


def full_band(battery: Battery, mode: str) -> Band:
    """A mode at full power. Anything unknown is a release, which is self-consumption."""
    up, down = battery.charge_kw, -battery.discharge_kw
    named = {"charge": (up, up), "discharge": (down, down), "hold": (0, up), "no_charge": (down, 0)}
    return Band(0, 0) if mode == "idle" else Band(*named.get(mode, (down, up)))


def allowed_modes(battery: Battery) -> list[BatteryMode]:
    """The modes that the config allows, with the least forceful first."""
    order: list[BatteryMode] = ["self_consume", "hold", "no_charge", "idle"]
    order += ["charge"] if battery.grid_charge else []
    order += ["discharge"] if battery.grid_export else []
    return [mode for mode in order if battery.modes is None or mode in battery.modes]


def able(battery: Battery, soc_pct: float, hours: float, floor_pct: float) -> Band:
    """The mean powers that keep the charge within its limits for this long."""
    above_kwh = battery.kwh(max(0.0, soc_pct - floor_pct))
    room_kwh = battery.kwh(max(0.0, battery.max_soc_pct - soc_pct))
    return Band(
        -min(battery.discharge_kw, above_kwh * battery.discharge_efficiency / hours),
        min(battery.charge_kw, room_kwh / battery.charge_efficiency / hours),
    )


def obeying(powers: Band, override: Band) -> Band:
    """Not even a grid limit moves a battery in a direction that an override has closed."""
    return Band(powers.min_kw * (override.min_kw < 0), powers.max_kw * (override.max_kw > 0))


def soc_after(battery: Battery, soc_pct: float, power_kw: float, hours: float) -> float:
    stored = battery.charge_efficiency if power_kw > 0 else 1 / battery.discharge_efficiency
    return soc_pct + power_kw * stored * hours / battery.capacity_kwh * 100


def narrow(units: Sequence[Unit], surplus_kw: float, limits: Limits) -> list[Band]:
    """The bands to command, given PV less consumption. At most one of them follows the meter."""
    units, listed = list(units), dict[int, Band]()
    for index, unit in enumerate(units):  # those with few modes choose first, and the others fit in
        if unit.battery.modes:
            powers = _keep_limits(units, _share(units, surplus_kw), surplus_kw, limits)
            alone = all(band.min_kw == band.max_kw for band in listed.values())
            others_kw = sum(powers) - powers[index]
            most_kw = limits.for_import(unit) + surplus_kw - others_kw
            listed[index] = _nearest_mode(unit, powers[index], others_kw, surplus_kw, alone, most_kw)
            fixed = Band(*[listed[index].within(unit.able).clamp(surplus_kw)] * 2)
            units[index] = Unit(unit.battery, fixed, fixed, unit.overridden)
    free = _share(units, surplus_kw)
    powers = _keep_limits(units, free, surplus_kw, limits)
    bands = []
    for unit, free_kw, kw in zip(units, free, powers, strict=True):
        low, high = unit.band.within(_directions(unit))
        bands.append(Band(kw if kw < free_kw else low, kw if kw > free_kw else high))
    if len(units) > 1:
        taken = any(band.min_kw < band.max_kw for band in listed.values())
        follower = None if taken else _follower(bands, powers, surplus_kw)
        bands = [bands[index] if index == follower else Band(kw, kw) for index, kw in enumerate(powers)]
    return [listed.get(index) or band.tidy() for index, band in enumerate(bands)]


def _directions(unit: Unit) -> Band:
    """Full power in each direction that the charge leaves open."""
    battery = unit.battery
    return Band(
        -battery.discharge_kw if unit.able.min_kw < -ZERO_KW else 0,
        battery.charge_kw if unit.able.max_kw > ZERO_KW else 0,
    )


def _share(units: Sequence[Unit], surplus_kw: float) -> list[float]:
    """What is forced comes first. Then each battery in turn takes what is left at the meter."""
    bands = [unit.band.within(unit.able) for unit in units]
    powers = [band.clamp(0) for band in bands]
    for index, band in enumerate(bands):
        powers[index] = band.clamp(surplus_kw - sum(powers) + powers[index])
    return powers


def _keep_limits(units: Sequence[Unit], free: list[float], surplus_kw: float, limits: Limits) -> list[float]:
    """First give up forced trades, then work against the excess."""
    powers = list(free)
    for against in (False, True):
        for index, unit in enumerate(units):
            kw, grid_kw = powers[index], sum(powers) - surplus_kw
            import_kw = limits.for_import(unit)
            if grid_kw > import_kw:
                least_kw = unit.able.min_kw if against else min(kw, 0)
                powers[index] = max(least_kw, kw - grid_kw + import_kw)
            elif -grid_kw > limits.export_kw:
                # With no export at all, the band itself has weighed storing against spilling.
                most_kw = unit.able.max_kw if against and limits.export_kw else max(kw, 0)
                powers[index] = min(most_kw, kw - grid_kw - limits.export_kw)
    return powers


def _follower(bands: list[Band], powers: list[float], surplus_kw: float) -> int | None:
    """A follower does not see the other batteries, so it may follow only while they rest."""
    working = [index for index, kw in enumerate(powers) if abs(kw) > ZERO_KW]
    if len(working) > 1:
        return None
    fitting = [
        i for i in working or range(len(bands)) if abs(bands[i].clamp(surplus_kw) - powers[i]) < ZERO_KW
    ]
    return max(fitting, key=lambda index: bands[index].max_kw - bands[index].min_kw, default=None)


def _nearest_mode(
    unit: Unit, power_kw: float, others_kw: float, surplus_kw: float, may_follow: bool, most_kw: float
) -> Band:
    """The listed mode nearest to a power. It may fall short of it, but not trade beyond it.

    Above `most_kw`, it would break the import limit.
    """
    wanted, left_kw = unit.band.within(_directions(unit)), surplus_kw - others_kw
    harmless = Band(min(power_kw, left_kw, 0), max(power_kw, left_kw, 0))

    def distance(band: Band) -> tuple[bool, bool, bool, float, float]:
        kw = band.within(unit.able).clamp(surplus_kw)
        return (
            band.min_kw < band.max_kw and not may_follow,
            abs(harmless.clamp(kw) - kw) > ZERO_KW,
            kw > max(most_kw, power_kw) + ZERO_KW,
            round(abs(kw - power_kw), 2),
            abs(band.min_kw - wanted.min_kw) + abs(band.max_kw - wanted.max_kw),
        )

    # A forced mode does not stop at our charge limits, so it is no way to rest at one.
    open_ways = _directions(unit)
    listed = (full_band(unit.battery, mode) for mode in allowed_modes(unit.battery))
    return min((band for band in listed if open_ways.clamp(band.clamp(0)) == band.clamp(0)), key=distance)
