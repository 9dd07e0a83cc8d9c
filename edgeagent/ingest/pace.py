"""A meter's usual reporting interval, and so how long it may be silent before its value is in doubt."""

import math
from collections import deque
from collections.abc import Iterable

_LEAST_PATIENCE_SECONDS = 60
_MISSED_REPORTS = 3
_GAPS_KEPT, _GAPS_NEEDED = 50, 5
_USUAL_SHARE = 0.9  # of the gaps. The longest tenth may be outages


class Pace:
    """One meter's reporting interval.

    With `may_send_on_change`, only gaps before a repeated value count, since only those show a timer.
    """

    def __init__(self, may_send_on_change: bool) -> None:
        self._may_send_on_change = may_send_on_change
        self._gaps_seconds: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._heard_at: float | None = None

    def hear(self, now: float, is_repeat: bool) -> None:
        """Note a message. Messages within a second of each other count as one report."""
        if self._heard_at is not None:
            if 0 <= (gap_seconds := now - self._heard_at) < 1:
                return
            if gap_seconds > 0 and (is_repeat or not self._may_send_on_change):
                self._gaps_seconds.append(gap_seconds)
        self._heard_at = now

    def is_overdue(self, silent_seconds: float) -> bool:
        return (
            silent_seconds > _LEAST_PATIENCE_SECONDS and silent_seconds > _MISSED_REPORTS * self.usual_seconds
        )

    @property
    def usual_seconds(self) -> float:
        """The usual time between reports, or infinity until that is known. With few gaps, the longest."""
        gaps = sorted(self._gaps_seconds)
        if len(gaps) < _GAPS_NEEDED:
            return gaps[-1] if len(gaps) > 1 else math.inf
        return gaps[int(_USUAL_SHARE * (len(gaps) - 1))]

    def state(self) -> list[float]:
        return [round(seconds, 1)] if (seconds := self.usual_seconds) < math.inf else []

    def restore(self, state: Iterable[float]) -> None:
        for seconds in state:
            self._gaps_seconds.extend([float(seconds)] * _GAPS_NEEDED)
