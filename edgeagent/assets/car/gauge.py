"""What is known of a car between readings: whether it is connected, its charge, and how it charges."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from edgeagent.assets.car.config import Car
from edgeagent.core.records import Reading, live_value

USUAL_TRIP_PCT = 20  # the charge that a trip uses, until the car's own trips have been seen
PATIENCE_SECONDS = 900  # for a first reading of its plug or its charge
_SHORTEST_TRIP_SECONDS = 1200
_NEWS_PCT = 3  # a reading this far from the estimate brings a new plan
_EMPTY_PCT = 15  # a jump to 0 from above this is ignored, since sleeping cars report 0
_USUAL_LIMIT_PCT = 79  # many cars are set to stop at 80 %
_TRIP_WEIGHT = 0.3  # of the latest trip in the usual one
_LOG_SECONDS, _LOG_LENGTH = 300, 288


@dataclass
class CarMemory:
    """What outlives a restart."""

    plugged: bool | None = None  # None while its input has no value
    left_at: float | None = None
    soc_pct: float | None = None  # the latest reading, and the energy since then
    reported_pct: float | None = None
    left_with_pct: float | None = None  # until the first reading after it has come back
    owes_trip: bool = False  # it has left, and no reading since then has shown what the trip used
    trip_pct: float | None = None
    limit_pct: float | None = None  # at which it last stopped by itself
    reached_kw: float | None = None  # when it was last told its full power
    is_overdue: bool = False  # it has missed a target in this visit, and is still short


class CarGauge:
    def __init__(self, car: Car, state: Mapping[str, Any] | None) -> None:
        known = {each.name for each in fields(CarMemory)}
        self._car, self.memory = car, CarMemory(**{k: v for k, v in (state or {}).items() if k in known})
        if not car.soc_input:
            self.memory = CarMemory(self.memory.plugged, self.memory.left_at)
        self.surprises = 0  # counts the readings that need a new plan
        self.plug_is_silent = False
        self._plug_silent_since = self._soc_awaited_since = math.inf  # on the monotonic clock
        self._added_pct = 0.0
        self._log: deque[tuple[float, float]] = deque(maxlen=_LOG_LENGTH)  # times, and `_added_pct` by then

    def state(self) -> dict[str, Any]:
        return asdict(self.memory)

    @property
    def is_connected(self) -> bool | None:
        """None while a first plug reading is awaited. True if none comes, so that the car is charged."""
        if not self._car.plugged_input or self.plug_is_silent:
            return True
        return self.memory.plugged

    @property
    def charge_is_assumed(self) -> bool:
        return self.memory.soc_pct is not None and self.memory.reported_pct is None

    @property
    def may_be_full(self) -> bool:
        """Whether the car may have reached its own charge limit."""
        memory = self.memory
        limit_pct = (
            _USUAL_LIMIT_PCT if memory.limit_pct is None else min(memory.limit_pct - 2, _USUAL_LIMIT_PCT)
        )
        return max(memory.soc_pct or 0, memory.reported_pct or 0) >= limit_pct

    def expected_pct(self) -> float | None:
        """Its charge, less a usual trip if no reading has shown the last one."""
        memory = self.memory
        if memory.soc_pct is None or not memory.owes_trip:
            return memory.soc_pct
        return max(0.0, memory.soc_pct - (USUAL_TRIP_PCT if memory.trip_pct is None else memory.trip_pct))

    def observe(self, live: Mapping[str, Reading], now: float, elapsed: float) -> None:
        car, memory = self._car, self.memory
        if car.plugged_input:
            plug = live_value(live, car.plugged_input)
            self._plug_silent_since = min(self._plug_silent_since, elapsed) if plug is None else math.inf
            self.plug_is_silent = elapsed - self._plug_silent_since >= PATIENCE_SECONDS
            if plug is not None:
                self._take_plug(plug >= 0.5, now)
        if reading := live.get(car.soc_input or ""):
            self._take_charge(reading)
        if car.soc_input and memory.soc_pct is None and self.is_connected:
            self._soc_awaited_since = min(self._soc_awaited_since, elapsed)
            if elapsed - self._soc_awaited_since >= PATIENCE_SECONDS:
                memory.soc_pct, self.surprises = 0.0, self.surprises + 1

    def add(self, energy_kwh: float, now: float) -> None:
        """Add the energy that the car has drawn since the last call to its estimated charge."""
        memory = self.memory
        if memory.soc_pct is None or not energy_kwh:
            return
        if not self._log or not 0 <= now - self._log[-1][0] < _LOG_SECONDS:
            self._log.append((now, self._added_pct))
        self._added_pct += (added_pct := energy_kwh / self._car.kwh_per_pct)
        memory.soc_pct = min(100.0, memory.soc_pct + added_pct)
        if memory.left_with_pct is not None:
            memory.left_with_pct += added_pct
        if memory.limit_pct is not None and (memory.reported_pct or 0) > memory.limit_pct + 2:
            memory.limit_pct = None

    def _take_plug(self, plugged: bool, now: float) -> None:
        memory = self.memory
        if not plugged and memory.plugged is not False:
            memory.left_at, memory.owes_trip = now, bool(memory.plugged)
            memory.left_with_pct = memory.soc_pct if memory.plugged else None
        elif plugged and memory.plugged is False:
            if 0 <= now - (memory.left_at or 0) < _SHORTEST_TRIP_SECONDS:
                memory.left_with_pct = None
            else:
                memory.soc_pct = self.expected_pct()
            memory.left_at, memory.owes_trip = None, False
        memory.plugged = plugged

    def _take_charge(self, reading: Reading) -> None:
        """Only a changed value counts, since many bridges repeat an old one."""
        memory, expected_pct = self.memory, self.expected_pct()
        is_asleep = reading.value == 0 and (memory.reported_pct or 0) > _EMPTY_PCT
        if reading.value == memory.reported_pct or is_asleep:
            return
        added_by_then = next((added for at, added in self._log if at > reading.at), self._added_pct)
        soc_pct = min(100.0, reading.value + self._added_pct - added_by_then)
        if memory.plugged and memory.left_with_pct is not None:
            used_pct, usual_pct = max(0.0, memory.left_with_pct - soc_pct), memory.trip_pct
            memory.trip_pct = (
                used_pct if usual_pct is None else usual_pct + _TRIP_WEIGHT * (used_pct - usual_pct)
            )
            memory.left_with_pct = None
        # A reading that comes late may only show the charge with which it left.
        shows_trip = memory.left_with_pct is None or abs(soc_pct - memory.left_with_pct) > _NEWS_PCT
        memory.soc_pct, memory.reported_pct = soc_pct, reading.value
        memory.owes_trip = memory.owes_trip and not shows_trip
        self.surprises += expected_pct is None or abs((self.expected_pct() or 0) - expected_pct) >= _NEWS_PCT
