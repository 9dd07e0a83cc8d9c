"""Reads the clock, and notices when the wall clock steps, or is known to be wrong."""

import time

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY

STEP_SECONDS = 30  # smaller corrections are ridden out
GIVE_IN_SECONDS = DAY  # after this long, it is the remembered time that was wrong
_EARLIEST = 1_767_225_600  # 2026-01-01: no right clock is older than this program


class SystemClock:
    """The machine's clocks, in seconds. A simulation passes in its own."""

    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


class ClockWatch:
    """Compares the wall clock with the monotonic one, and with the latest time that it has trusted.

    A clock behind that mark is wrong: a box without a clock battery boots that way.
    """

    def __init__(self, mark: float, wall: float, monotonic: float) -> None:
        self.mark = max(mark, _EARLIEST)
        self.now = wall
        self.trusted = False
        self.offset = wall - monotonic
        self._steady_since = monotonic
        self._before_leap: tuple[float, float] | None = None  # the offset and mark before a forward step
        self.read(wall, monotonic)

    def read(self, wall: float, monotonic: float) -> float:
        """Update `now` and `trusted`. Gives the size of a step in seconds, or 0."""
        step = wall - monotonic - self.offset
        stepped = abs(step) > STEP_SECONDS
        if stepped:
            self._stepped(step, monotonic)
        self.offset = wall - monotonic
        given_in = monotonic - self._steady_since > GIVE_IN_SECONDS and wall > _EARLIEST
        if given_in and not self.trusted:
            self.mark = wall
        self.trusted = wall >= self.mark - (STEP_SECONDS if self.trusted else 0)
        self.now = max(wall, self.mark) if self.trusted else wall  # it never runs backwards while trusted
        self.mark = max(self.mark, wall)
        return step if stepped else 0

    def warnings(self, calendar: Calendar) -> list[Notice]:
        if self.trusted:
            return []
        message = (
            f"The clock is behind {calendar.iso(self.mark)}, which has already passed. Assets are released "
            "and nothing is stored until it is right. Check time synchronisation (timedatectl)."
        )
        return [Notice("clock_wrong", "clock", message)]

    def _stepped(self, step: float, monotonic: float) -> None:
        self._steady_since = monotonic
        if step > 0:
            self._before_leap = self.offset, self.mark
        elif self._before_leap and abs(self.offset + step - self._before_leap[0]) <= STEP_SECONDS:
            self.mark = self._before_leap[1]  # the leap was the mistake, and this undoes it
