"""A battery behind a hybrid inverter. PV above the inverter's AC limit is stored first, and is no surplus.

The rest of the site sees only the AC side, so bands are narrowed there, and that PV is added afterwards.
"""

from typing import NamedTuple

from edgeagent.assets.battery.bands import Band, ControlledBattery


class AcSide(NamedTuple):
    battery: ControlledBattery
    free_kw: float = 0.0  # PV above the inverter's limit that the battery can take
    # The band's lower edge, where only PV that fills the inverter prevents discharge.
    resting_min_kw: float = 0.0

    def command(self, band: Band) -> Band:
        """The battery's own band for this AC band, in a mode that a passing cloud does not change."""
        if not (self.free_kw or self.resting_min_kw) or self.battery.config.modes:
            return band
        min_kw = band.min_kw + self.free_kw if band.min_kw > 0 else self.resting_min_kw
        return Band(min_kw, band.max_kw + self.free_kw).tidy()

    def power_kw(self, band: Band, ac_kw: float) -> float:
        """The battery's own power, given its AC power `ac_kw` in this band."""
        return ac_kw + self.free_kw if self.free_kw and self.command(band).max_kw > 0 else ac_kw


def ac_side(each: ControlledBattery, pv_kw: float) -> AcSide:
    if (inverter_kw := each.config.inverter_kw) is None:
        return AcSide(each)
    low_kw, high_kw = each.available_band.within(Band(min(pv_kw - inverter_kw, 0), pv_kw + inverter_kw))
    free_kw = min(max(pv_kw - inverter_kw, 0), high_kw)
    available = Band(low_kw, high_kw - free_kw)
    least_kw, most_kw = (kw if kw <= 0 else max(kw - free_kw, 0) for kw in each.band)
    band = Band(min(least_kw, available.max_kw), max(min(most_kw, each.config.charge_kw - free_kw), low_kw))
    may_discharge = pv_kw >= inverter_kw and each.available_band.min_kw < 0
    resting_min_kw = min(each.band.min_kw, 0) if may_discharge else 0.0
    return AcSide(each._replace(band=band, available_band=available), free_kw, resting_min_kw)
