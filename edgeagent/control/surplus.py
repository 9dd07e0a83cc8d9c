"""The surplus that set points follow: steadied, and raised in steps where an export limit may hide PV."""

import math

CHANGE_SECONDS = 5
DEAD_BAND_KW = 0.05
PROBE_KW = 0.25
SHINES_KW = 0.1  # PV that gives more than this could be held back
_PROBE_SECONDS, _PROBE_REST_SECONDS = 60, 240


class SteadySurplus:
    """`kw` moves at most every 5 seconds, by 50 W or more.

    Where nothing may be exported, PV gives only what is drawn, so a set point that followed the meter would
    never start to charge. `probe_kw` asks for a little more, for as long as PV keeps up.
    """

    def __init__(self) -> None:
        self.kw: float | None = None
        self.probe_kw = 0.0
        self._probe_from_kw, self._changed_at, self._probed_at = 0.0, -math.inf, -math.inf

    def update(self, surplus_kw: float | None, elapsed: float, pv_may_be_held_back: bool) -> None:
        if (
            surplus_kw is None
            or self.kw is None
            or (elapsed - self._changed_at >= CHANGE_SECONDS and abs(surplus_kw - self.kw) > DEAD_BAND_KW)
        ):
            self.kw, self._changed_at = surplus_kw, elapsed
        self._probe(elapsed, pv_may_be_held_back and self.kw is not None and self.kw > -PROBE_KW)

    def _probe(self, elapsed: float, worth_probing: bool) -> None:
        steady_kw = self.kw or 0.0
        if self.probe_kw and steady_kw > self._probe_from_kw + PROBE_KW / 2:
            self._probe_from_kw, self._probed_at = steady_kw, elapsed
        waited = elapsed - self._probed_at
        is_due = waited < _PROBE_SECONDS if self.probe_kw else waited > _PROBE_REST_SECONDS
        wanted_kw = PROBE_KW if is_due and worth_probing else 0.0
        if wanted_kw != self.probe_kw and not 0 < elapsed - self._changed_at < CHANGE_SECONDS:
            self.probe_kw, self._probe_from_kw = wanted_kw, steady_kw
            self._probed_at = self._changed_at = elapsed
