"""Keeps count of how far pauses have set a thermostat load back, and sees by its meter when it has recovered.

The count is in time and not in energy, so a meter that is stuck or silent cannot lengthen a pause.
"""

import math
from collections.abc import Mapping
from typing import Any

from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.control.asset_power import ANSWER_SECONDS
from edgeagent.core.records import Reading
from edgeagent.core.series import HOUR

_SWITCHING_SECONDS = 30  # a pause ends this much early, for the command to reach the relay
_LEAST_SECONDS = 300  # with no slack left, a load runs at least this long, and until it has this much slack
_LONGEST_RECOVERY_SECONDS = 4 * HOUR  # a load that takes longer needs more than was learnt, and is not paused
LEAST_DRAW_SHARE = 0.1  # of its power. Less is standby


class BacklogCounter:
    """A load that is new, or has just been restarted, has to show that it is warm before any price pause."""

    def __init__(self, load: ThermostatLoad, state: Mapping[str, Any]) -> None:
        self.load = load
        self.off_seconds = float(state.get("off_seconds", 0))  # of the present pause
        self.seconds = float(state.get("backlog_seconds", 0))
        self.has_recovered = False
        self.recovery_rate = 1.0  # the seconds of pause that one second of running makes up for
        self._was_paused, self._is_catching_up = self.seconds > 0, False
        self._on_seconds = self._unrecovered_seconds = 0.0
        self._most_kw = 0.0  # that it has drawn since the last pause
        self._idle_since = math.inf  # on the monotonic clock
        self._last_pause_seconds = load.max_off_seconds

    def state(self) -> dict[str, Any]:
        return {"off_seconds": round(self.off_seconds), "backlog_seconds": round(self.seconds)}

    @property
    def slack_seconds(self) -> float:
        """How much longer the load may be off."""
        if (
            self._is_catching_up
            or self._unrecovered_seconds > self.load.max_off_seconds + _LONGEST_RECOVERY_SECONDS
        ):
            return 0.0
        return max(self.load.max_off_seconds - _SWITCHING_SECONDS - self.seconds, 0.0)

    @property
    def is_recovering(self) -> bool:
        """Whether it has been paused, and its thermostat has not been satisfied since."""
        return self._was_paused and not self.has_recovered

    def count(self, seconds: float, is_off: bool) -> None:
        if is_off:
            self.off_seconds, self.seconds = self.off_seconds + seconds, self.seconds + seconds
            self.has_recovered, self._most_kw, self._idle_since = False, 0.0, math.inf
            self._was_paused, self._last_pause_seconds = True, self.off_seconds
        elif seconds:
            self.off_seconds, self.seconds = 0.0, max(self.seconds - self.recovery_rate * seconds, 0.0)
        self._on_seconds = 0.0 if is_off else self._on_seconds + seconds
        self._unrecovered_seconds = 0.0 if self.has_recovered else self._unrecovered_seconds + seconds
        longest_seconds = self.load.max_off_seconds - _SWITCHING_SECONDS
        is_done = self._on_seconds >= _LEAST_SECONDS and self.seconds <= longest_seconds - _LEAST_SECONDS
        self._is_catching_up = self.seconds >= longest_seconds or (self._is_catching_up and not is_done)

    def observe(self, reading: Reading | None, allowed_at: float, elapsed: float) -> None:
        """Call while it is allowed on. It has recovered once it has drawn, and its power has then fallen.

        One that draws nothing may be slow to start, or its meter stuck, so it gets the length of its pause.
        """
        if reading is None or self.has_recovered:
            self._idle_since = math.inf
            return
        if reading.at > allowed_at:
            self._most_kw = max(self._most_kw, reading.value)
        least_kw = LEAST_DRAW_SHARE * self.load.peak_kw
        is_idle = reading.value < max(self._most_kw / 2, least_kw)
        self._idle_since = min(self._idle_since, elapsed) if is_idle else math.inf
        wait_seconds = ANSWER_SECONDS + (0 if self._most_kw >= least_kw else self._last_pause_seconds)
        if elapsed - self._idle_since >= wait_seconds:
            self.has_recovered, self.seconds, self._is_catching_up = True, 0.0, False
