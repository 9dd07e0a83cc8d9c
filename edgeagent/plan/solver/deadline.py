"""The solver's time limit, on a clock that the caller passes in."""

from collections.abc import Callable
from typing import NamedTuple

Stopwatch = Callable[[], float]  # seconds from any start


class Deadline(NamedTuple):
    clock: Stopwatch
    at: float

    @property
    def seconds_left(self) -> float:
        return self.at - self.clock()

    def part(self, share: float) -> "Deadline":
        """An earlier deadline, after this share of the time that is left."""
        return Deadline(self.clock, self.at - (1 - share) * max(0.0, self.seconds_left))
