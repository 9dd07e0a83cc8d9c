"""Checks the sensor of an asset's charge or temperature against what physics allows.

One reading that is ruled out changes nothing until a second confirms it. The history keeps it all the same.
"""

from abc import ABC, abstractmethod

from edgeagent.core.records import Reading
from edgeagent.core.series import MINUTE
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

_UNCONTRADICTED_SECONDS = 10 * MINUTE  # a source that sends only changes confirms a value by its silence


class LevelCheck(ABC):
    """Such sensors often report only a change, so silence alone does not make them stale."""

    stuck_message = ""  # the warning while `is_stuck`

    def __init__(self, config: AssetConfig) -> None:
        self.config = config
        self.believed: Reading | None = None
        self.is_stuck = False
        self._latest: Reading | None = None

    @property
    @abstractmethod
    def tolerance(self) -> float:
        """The largest change that needs no explanation."""

    @abstractmethod
    def _reach(self, seconds: float) -> float:
        """The most that the level can have moved in this time."""

    def power_inputs(self, settings: Settings) -> list[str]:
        """The inputs whose power explains its changes, and whose signs of life keep it fresh."""
        return []

    def count(self, power_kw: float | None, now: float) -> None:
        """Take the measured power from now on, if there is any."""
        return

    def take(self, reading: Reading, now: float) -> None:
        """Call with each new reading, and again at each step of control."""
        before, self._latest = self._latest, reading
        if reading == self.believed:
            return
        if reading == before:
            confirmed = abs(now - reading.at) >= _UNCONTRADICTED_SECONDS
        else:
            confirmed = before not in (None, self.believed) and self._could_follow(before, reading)
        if confirmed or self._could_follow(self.believed, reading):
            self._believe(reading)

    def _could_follow(self, earlier: Reading | None, reading: Reading) -> bool:
        if earlier is None:
            return True
        return abs(reading.value - earlier.value) <= self.tolerance + self._reach(
            abs(reading.at - earlier.at)
        )

    def _believe(self, reading: Reading) -> None:
        self.believed = reading
