"""How a hard limit holds a room back, and when the room may go on.

A set point cannot cap power. So a room's draw counts as the home's own use, and it asks the allocator only
for a token power. If a hard limit refuses that, the room is held back until its draw would fit again.
"""

import math

from edgeagent.control.allowance import Allowance, rounded_down
from edgeagent.control.asset_power import ANSWER_SECONDS, AssetPower
from edgeagent.control.frame import Frame
from edgeagent.core.series import HOUR, MINUTE

_TOKEN_KW = 0.005  # it fits wherever a limit is not exceeded
_AGAIN_SECONDS = 30 * MINUTE  # a room that is held again this soon waits until its full power fits
_LONGEST_SECONDS = 2 * HOUR  # a hold is then lifted on trial, since the full power may never fit
_LIMIT_STEP_KW = 0.1


class Hold:
    def __init__(self) -> None:
        self.why = ""  # the reason for the hold, or empty
        self.limit_kw = 0.0  # the power limit that would fit. 0 if only the idle set point will do
        self._needed_kw = 0.0
        self._began_at = self._last_at = -math.inf
        self._fitting, self._over_since, self._ignores_limit = Allowance(), math.inf, False

    def asked_kw(self, device: AssetPower, elapsed: float) -> float:
        """The power to ask the allocator for, beyond the room's present draw."""
        is_waiting = bool(self.why) and elapsed - self._began_at < _LONGEST_SECONDS
        return max(self._needed_kw * is_waiting - device.own_kw, _TOKEN_KW)

    def follow_headroom(self, name: str, device: AssetPower, frame: Frame) -> None:
        """Set `limit_kw` to what the hard limits leave, or to 0 if the source has no meter or ignores it."""
        shares = ((each.headroom_kw, each.shares.get(name)) for each in frame.limits if each.is_hard)
        spare_kw = min((kw / share for kw, share in shares if share), default=math.inf)
        fitting_kw = self._fitting.update(min(device.own_kw + spare_kw, device.config.peak_kw), frame.elapsed)
        is_over = bool(self.why) and spare_kw < -_LIMIT_STEP_KW
        self._over_since = min(self._over_since, frame.elapsed) if is_over else math.inf
        self._ignores_limit |= frame.elapsed - self._over_since >= ANSWER_SECONDS
        is_usable = device.reading is not None and not self._ignores_limit
        self.limit_kw = max(round(rounded_down(fitting_kw, _LIMIT_STEP_KW), 1), 0.0) * is_usable

    def held(self, why: str, device: AssetPower, elapsed: float) -> None:
        if not self.why:
            is_again, peak_kw = elapsed - self._last_at < _AGAIN_SECONDS, device.config.peak_kw
            self._needed_kw, self._began_at = peak_kw if is_again else min(device.own_kw, peak_kw), elapsed
        self.why, self._last_at = why, elapsed

    def ended(self) -> None:
        self.why, self._ignores_limit = "", False
