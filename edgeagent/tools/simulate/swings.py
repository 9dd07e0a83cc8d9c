"""Invented swings within a slot: appliances that switch, and clouds that pass."""

import random

from edgeagent.core.series import HOUR, MINUTE

_APPLIANCES = ((2.0, 3, 1.2), (2.5, 12, 0.25), (0.15, 20, 1.0))  # kW, minutes, and starts for each kWh used
_CLOUD_SECONDS = 3 * MINUTE


class Swings:
    """Departures from smooth series of load and sun, which leave their long-run means about as they are."""

    def __init__(self, seed: int = 0) -> None:
        self._chance = random.Random(seed)
        self._running_until = [0.0] * len(_APPLIANCES)
        self._shade = 0.0

    def step(self, now: float, seconds: float, load_kw: float, sun_kw: float) -> tuple[float, float]:
        """The load and the sun in the coming seconds. A kettle, an oven and a fridge take turns."""
        swung_kw = 0.7 * load_kw
        for index, (power_kw, minutes, per_hour) in enumerate(_APPLIANCES):
            if self._chance.random() < load_kw * per_hour * seconds / HOUR:
                self._running_until[index] = now + minutes * MINUTE
            swung_kw += power_kw if now < self._running_until[index] else 0
        if self._chance.random() < seconds / _CLOUD_SECONDS:
            self._shade = self._chance.uniform(-0.4, 0.4)
        return swung_kw, sun_kw * (1 - self._shade)
