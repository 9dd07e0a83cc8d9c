"""Checks a battery's reported state of charge against its metered energy."""

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.physics import moved_pct
from edgeagent.control.levels import LevelCheck
from edgeagent.core.records import Reading
from edgeagent.core.series import HOUR, MINUTE
from edgeagent.settings import Settings

STALE_PCT = 5  # a reading is stale once the metered energy should have moved it by this much
_COARSEST_STEP_PCT = 10
_FULL_PCT = 97  # here a battery may go on taking energy, to balance its cells
_STANDBY_SHARE = 0.02  # of rated power: this little feeds the inverter, and not the cells
_STANDBY_KW, _KEEP_ALIVE_KW = 0.04, 0.25
_RETRY_SECONDS = 30 * MINUTE


class ChargeCheck(LevelCheck):
    stuck_message = (
        f"It has not changed, though the battery's meter says that it should have by {STALE_PCT} points. "
        "The battery is released until it does. Check the device, and the battery's capacity_kwh."
    )

    def __init__(self, battery: Battery) -> None:
        super().__init__(battery)
        self.battery = battery
        self._power_kw: float | None = None
        self._counted_at: float | None = None
        self._moved_pct = 0.0  # by the metered energy, since the reading last changed
        self._unmetered_seconds = 0.0  # since the reading last changed
        self._resting_seconds = 0.0
        self._step_pct: float | None = None  # the sensor's resolution: its smallest change so far

    @property
    def tolerance(self) -> float:
        return max(STALE_PCT, 1.5 * (self._step_pct or 0))

    def power_inputs(self, settings: Settings) -> list[str]:
        return self.battery.power_inputs(settings)

    def count(self, power_kw: float | None, now: float) -> None:
        seconds, kw = now - (self._counted_at or now), self._power_kw
        self._power_kw, self._counted_at = power_kw, now
        if self.believed is None or seconds <= 0:
            return
        if kw is None or seconds > HOUR:
            self._unmetered_seconds += seconds
        elif self._is_standby(kw, self.believed.value):
            self._resting_seconds += seconds
            # Trust a stuck sensor again if it still reports: while the battery is idle, its reading could
            # never change and clear the fault.
            if self.is_stuck and self._resting_seconds > _RETRY_SECONDS > now - self.believed.at:
                self.is_stuck, self._moved_pct = False, 0.0
        else:
            self._resting_seconds = 0.0
            self._moved_pct += moved_pct(self.battery, kw, seconds / HOUR)
            self.is_stuck |= abs(self._moved_pct) > self.tolerance

    def _is_standby(self, power_kw: float, soc_pct: float) -> bool:
        """Whether this power may go to the inverter, a cell heater or balancing, and not into storage."""
        if power_kw > 0 and soc_pct >= _FULL_PCT:
            return True
        is_empty = power_kw > 0 and soc_pct <= self.battery.floor_pct + 2
        return abs(power_kw) <= max(
            _STANDBY_SHARE * self.battery.peak_kw, _KEEP_ALIVE_KW if is_empty else _STANDBY_KW
        )

    def _reach(self, seconds: float) -> float:
        """The largest plausible change in percentage points, by the rated power or, if less, by the meter.

        That is doubled, since the real capacity may be far under the nameplate's.
        """
        pct_per_second = 100 * self.battery.peak_kw / HOUR / self.battery.capacity_kwh
        metered_pct = abs(self._moved_pct) + self._unmetered_seconds * pct_per_second
        return 2 * min(seconds * pct_per_second, metered_pct)

    def _believe(self, reading: Reading) -> None:
        if self.believed is None or (change_pct := abs(reading.value - self.believed.value)) > 0:
            if self.believed is not None and change_pct <= _COARSEST_STEP_PCT:
                self._step_pct = min(change_pct, self._step_pct or change_pct)
            self._moved_pct = self._unmetered_seconds = 0.0
            self.is_stuck = False
        self.believed = reading
