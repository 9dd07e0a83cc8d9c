"""Reads the system's clocks, and detects when the wall clock steps or is wrong."""

import time
from collections.abc import Callable
from pathlib import Path

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY

STEP_SECONDS = 30  # a smaller correction of the wall clock does not count as a step
MAX_DISTRUST_SECONDS = DAY  # after this long without a step, the clock is believed over the remembered time
_EARLIEST = 1_767_225_600  # 2026-01-01: a clock that shows a time before this program existed is wrong
_SYNC_WAIT_SECONDS = 300  # from the boot
_TIMESYNC = Path("/run/systemd/timesync")


def awaits_sync() -> bool:
    """Whether systemd-timesyncd runs, and has not set the clock since the boot."""
    return _TIMESYNC.is_dir() and not (_TIMESYNC / "synchronized").exists()


class SystemClock:
    """The machine's clocks, in seconds. A simulation passes in its own."""

    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


class ClockWatch:
    """Decides whether the wall clock can be trusted.

    A step shows as a change in its offset from the monotonic clock. A wall clock that is behind
    `latest_seen`, the latest time trusted so far, is wrong. A machine without a clock battery boots that way,
    or else at the time of its power cut. So while time synchronisation is awaited, the first minutes after a
    boot are not trusted either.
    """

    def __init__(
        self,
        latest_seen: float,
        wall: float,
        monotonic: float,
        awaits_sync: Callable[[], bool] = lambda: False,
    ) -> None:
        self._awaits_sync, self._is_unsynced = awaits_sync, True
        self.latest_seen = max(latest_seen, _EARLIEST)
        self.now = wall
        self.trusted = False
        self.offset = wall - monotonic
        self._steady_since = monotonic
        self._before_leap: tuple[float, float] | None = None  # offset and latest_seen before a forward step
        self.read(wall, monotonic)

    def read(self, wall: float, monotonic: float) -> float:
        """Update `now` and `trusted`. Returns the size of the clock's step in seconds, or 0 if none."""
        step = wall - monotonic - self.offset
        stepped = abs(step) > STEP_SECONDS
        if stepped:
            self._record_step(step, monotonic)
        self.offset = wall - monotonic
        waited_enough = monotonic - self._steady_since > MAX_DISTRUST_SECONDS and wall > _EARLIEST
        if waited_enough and not self.trusted:
            self.latest_seen = wall
        self.trusted = wall >= self.latest_seen - (STEP_SECONDS if self.trusted else 0)
        self._is_unsynced = self._is_unsynced and self._awaits_sync()
        self.trusted &= not (self._is_unsynced and monotonic < _SYNC_WAIT_SECONDS)
        self.now = max(wall, self.latest_seen) if self.trusted else wall  # never backwards while trusted
        self.latest_seen = max(self.latest_seen, wall)
        return step if stepped else 0

    def warnings(self, calendar: Calendar) -> list[Notice]:
        if self._is_unsynced and self.now >= self.latest_seen:
            then = "Tariffs may run late" if self.trusted else "Assets are released for the first 5 minutes"
            message = f"The clock has not been synchronised since the boot. {then}. Check timedatectl."
            return [Notice("clock_unsynced", "clock", message)]
        if self.trusted:
            return []
        message = (
            f"The clock is behind {calendar.iso(self.latest_seen)}, which has already passed. Assets are "
            "released and nothing is stored until it is right. Check time synchronisation (timedatectl)."
        )
        return [Notice("clock_wrong", "clock", message)]

    def _record_step(self, step: float, monotonic: float) -> None:
        self._steady_since = monotonic
        if step > 0:
            self._before_leap = self.offset, self.latest_seen
        elif self._before_leap and abs(self.offset + step - self._before_leap[0]) <= STEP_SECONDS:
            self.latest_seen = self._before_leap[1]  # this step back undoes a wrong forward step
