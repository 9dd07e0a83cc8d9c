"""Simulated meters: each reports at its own pace and moment, and may be late and noisy."""

import random
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple


class Meter(NamedTuple):
    period_seconds: float
    delay_seconds: float = 0  # the age of a value when it is sent
    noise: float = 0  # the most by which it is wrong, either way


class Meters:
    """A site's meters, by input. All report at the start; `seed` decides their later moments and noise."""

    def __init__(self, meters: Mapping[str, Meter], now: float, seed: int = 0) -> None:
        self.meters, self._chance = dict(meters), random.Random(seed)
        self._due_at = {name: now - self._chance.uniform(0, m.period_seconds) for name, m in meters.items()}
        self._past: dict[str, deque[tuple[float, float]]] = {name: deque() for name in meters}

    def report(self, now: float, truth: Mapping[str, float]) -> dict[str, float]:
        """The readings that are sent now. Call it at each step of the simulation."""
        sent = {}
        for name, meter in self.meters.items():
            past = self._past[name]
            past.append((now, truth[name]))
            while len(past) > 1 and past[1][0] <= now - meter.delay_seconds:
                past.popleft()
            if now >= self._due_at[name]:
                self._due_at[name] = max(now, self._due_at[name] + meter.period_seconds)
                sent[name] = past[0][1] + self._chance.uniform(-meter.noise, meter.noise)
        return sent
