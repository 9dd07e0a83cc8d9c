"""A battery's command is a band. This is how bands, limits and the meter settle on a power.

The schedule, the live commands and the simulator all use these functions, so they agree.
"""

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


class Unit(NamedTuple):
    """A battery, the band that it should follow, and the powers that its charge allows."""

    battery: Battery
    band: Band
    able: Band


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


def soc_after(battery: Battery, soc_pct: float, power_kw: float, hours: float) -> float:
    stored = battery.charge_efficiency if power_kw > 0 else 1 / battery.discharge_efficiency
    return soc_pct + power_kw * stored * hours / battery.capacity_kwh * 100


def narrow(units: Sequence[Unit], surplus_kw: float, limits: Limits) -> list[Band]:
    """The bands to command, given PV less consumption. At most one of them follows the meter."""
    powers = _share(units, surplus_kw)
    kept = _keep_limits(units, powers, surplus_kw, limits)
    bands = []
    for unit, free_kw, kw in zip(units, powers, kept, strict=True):
        low, high = unit.band.within(_directions(unit))
        bands.append(Band(kw if kw < free_kw else low, kw if kw > free_kw else high))
    if len(units) > 1:
        bands = _one_follower(bands, kept, surplus_kw)
    return [
        _listed(unit, band, kw, surplus_kw) if unit.battery.modes else band.tidy()
        for unit, band, kw in zip(units, bands, kept, strict=True)
    ]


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
            if grid_kw > limits.import_kw:
                least_kw = unit.able.min_kw if against else min(kw, 0)
                powers[index] = max(least_kw, kw - grid_kw + limits.import_kw)
            elif -grid_kw > limits.export_kw:
                # With no export at all, the band itself has weighed storing against spilling.
                most_kw = unit.able.max_kw if against and limits.export_kw else max(kw, 0)
                powers[index] = min(most_kw, kw - grid_kw - limits.export_kw)
    return powers


def _one_follower(bands: list[Band], powers: list[float], surplus_kw: float) -> list[Band]:
    """A follower does not see the other batteries, so it may follow only while they rest."""
    fixed = [Band(kw, kw) for kw in powers]
    working = [index for index, kw in enumerate(powers) if abs(kw) > ZERO_KW]
    if len(working) <= 1:
        index = working[0] if working else max(range(len(bands)), key=lambda i: bands[i][1] - bands[i][0])
        if abs(bands[index].clamp(surplus_kw) - powers[index]) < ZERO_KW or len(working) == 0:
            fixed[index] = bands[index]
    return fixed


def _listed(unit: Unit, wanted: Band, power_kw: float, surplus_kw: float) -> Band:
    """The listed mode nearest to a band. It may fall short of the power, but not trade beyond it."""
    battery = unit.battery

    def distance(band: Band) -> tuple[bool, float, float]:
        kw = band.within(unit.able).clamp(surplus_kw)
        beyond = kw > max(power_kw, surplus_kw) + ZERO_KW or kw < min(power_kw, surplus_kw) - ZERO_KW
        return beyond, round(abs(kw - power_kw), 2), abs(band[0] - wanted[0]) + abs(band[1] - wanted[1])

    return min((full_band(battery, mode) for mode in allowed_modes(battery)), key=distance)
