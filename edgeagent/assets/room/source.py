"""What a source takes for the heat that it gives, and the most that it can give.

A heat pump's efficiency falls as the lift from outdoors to the room grows, and as its power rises, since the
water must then be hotter: power = heat x (a + b lift + c lift^2 + d heat).
"""

from typing import NamedTuple

import numpy as np

from edgeagent.assets.room.config import Room
from edgeagent.core.series import Floats

_USUAL_PUMP = (0.155, 0.002, 0.00012)  # an air source on water of about 35 degrees: a COP of 4.1 at 0
_USUAL_COP = 2.5  # at full power
_USUAL_RISE = 0.12  # of power per heat, from no heat to the most
_PRIOR_SPREADS = (0.1, 0.005, 0.0002)
_FADING_PER_C = 0.015  # of an air source's output, for each degree of lift above the rated one
_RATED_LIFT_C = 13
_LAGGED_SHARE = 0.4  # of the effect of earlier hours' heat, the part that a plan's own hour can change


class Source(NamedTuple):
    per_heat: float = 1.0
    per_lift: float = 0.0
    per_lift_squared: float = 0.0
    per_heat_squared: float = 0.0
    fading_per_c: float = 0.0
    rated_heat_kw: float = np.inf  # known only once the source has been seen saturated

    @classmethod
    def usual(cls, room: Room) -> "Source":
        if room.source != "heat_pump":
            return cls()
        return cls(*_USUAL_PUMP, _USUAL_RISE / (_USUAL_COP * room.power_kw), _FADING_PER_C)

    def first_kw_costs(self, lift_c: Floats) -> Floats:
        """The power for each kW of heat at the lowest output, which is 1 / COP."""
        lift_c = np.maximum(lift_c, 0)
        return np.maximum(self.per_heat + self.per_lift * lift_c + self.per_lift_squared * lift_c**2, 0.1)

    def power_kw(self, heat_kw: Floats, lift_c: Floats) -> Floats:
        return heat_kw * (self.first_kw_costs(lift_c) + self.per_heat_squared * heat_kw)

    def heat_kw(self, power_kw: Floats | float, lift_c: Floats) -> Floats:
        first = self.first_kw_costs(lift_c)
        return np.asarray(2 * power_kw / (first + np.sqrt(first**2 + 4 * self.per_heat_squared * power_kw)))

    def output_share(self, lift_c: Floats) -> Floats:
        """The share of its rated heat that the source can give at this lift."""
        return np.maximum(1 - self.fading_per_c * (lift_c - _RATED_LIFT_C), 0.3)

    def most_heat_kw(self, power_kw: float, lift_c: Floats) -> Floats:
        return np.minimum(self.heat_kw(power_kw, lift_c), self.rated_heat_kw * self.output_share(lift_c))


def fitted_pump(room: Room, power_kw: Floats, heat_kw: Floats, earlier_kw: Floats, lift_c: Floats) -> Source:
    """Least squares, with a usual pump as the prior. `earlier_kw` is the heat that warmed the emitters."""
    usual = Source.usual(room)
    terms = heat_kw[:, None] * np.c_[np.ones(len(lift_c)), lift_c, lift_c**2, heat_kw, earlier_kw]
    prior = np.array([*usual[:4], 0.0])
    spreads = np.array([*_PRIOR_SPREADS, *[2 * usual.per_heat_squared] * 2])
    scaled = terms * spreads / (0.05 * room.power_kw)
    misses = (power_kw - terms @ prior) / (0.05 * room.power_kw)
    a, b, c, now, lagged = prior + spreads * np.linalg.solve(scaled.T @ scaled + np.eye(5), scaled.T @ misses)
    a += (1 - _LAGGED_SHARE) * lagged * heat_kw.mean()
    return Source._make([*map(float, (a, b, c, max(now + _LAGGED_SHARE * lagged, 0))), *usual[4:]])
