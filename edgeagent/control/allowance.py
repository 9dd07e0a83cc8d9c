"""A power that falls at once, and rises only to what has been there for a while."""

import math
from collections import deque

WAIT_SECONDS = 60  # headroom has to last this long before it is used
GRAIN_KW = 0.05
_LEAST_RISE_KW = 0.2


class Allowance:
    def __init__(self) -> None:
        self._lowest: deque[tuple[float, float]] = deque()  # times and powers, both rising
        self._kw = 0.0

    def update(self, headroom_kw: float, elapsed: float) -> float:
        lowest = self._lowest
        while lowest and elapsed - lowest[0][0] >= WAIT_SECONDS:
            lowest.popleft()
        if not lowest:
            self._kw = headroom_kw
        while lowest and lowest[-1][1] >= headroom_kw:
            lowest.pop()
        lowest.append((elapsed, headroom_kw))
        lasting_kw = lowest[0][1]
        if not self._kw - 1e-6 <= lasting_kw < self._kw + _LEAST_RISE_KW:
            self._kw = rounded_down(lasting_kw, GRAIN_KW)
        return self._kw


def rounded_up(power_kw: float, step_kw: float) -> float:
    """To a charger's next step, so that a job does not fall behind. A tenth of a step over is let pass."""
    return math.ceil(power_kw / step_kw - 0.1) * step_kw


def rounded_down(power_kw: float, step_kw: float) -> float:
    return math.floor(power_kw / step_kw + 1e-6) * step_kw if math.isfinite(power_kw) else power_kw
