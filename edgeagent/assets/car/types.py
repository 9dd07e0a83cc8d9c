"""What goes into a car's plan. What comes out is a load's."""

from dataclasses import dataclass

from edgeagent.assets.car.config import Car
from edgeagent.assets.load.types import LoadOutlook


@dataclass(frozen=True)
class CarOutlook(LoadOutlook):
    config: Car
    is_connected: bool | None = None  # None until its plug has reported
    away_seconds: float = 0.0
    soc_pct: float | None = None  # now or, if it is away, when it comes back
    trip_pct: float | None = None  # what an absence usually uses, once that has been seen
    full_pct: float = 100.0  # where it stops by itself
    settled_until: float = 0.0  # any target up to this instant is among its jobs, or is met or cancelled
