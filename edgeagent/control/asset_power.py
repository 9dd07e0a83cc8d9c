"""What one asset draws at each moment, from its meter and, between readings, from its commands."""

from collections import deque
from typing import NamedTuple

from edgeagent.core.records import Reading
from edgeagent.core.series import DAY

SLOWEST_METER_SECONDS = 330
ANSWER_SECONDS = 60  # by then a device has acted on a command, and a new reading shows it
_HURRIED_SECONDS = 16  # the same while import is over the limit
_PROVEN_SECONDS = 25  # and then for storage that has given this power before
_OVERDRAW_SECONDS = 1800  # for which it is remembered that a consumer drew more than it was told
_AT_ONCE_SECONDS = 10  # a reading this soon after a command need not show it


class Range(NamedTuple):
    """A power that is known only to lie between two values."""

    low_kw: float
    high_kw: float

    def nearest(self, power_kw: float) -> float:
        return min(max(power_kw, self.low_kw), self.high_kw)


class Answer(NamedTuple):
    """A reading, and the nearest power that the device had lately been told."""

    told_kw: float
    measured_kw: float
    at: float


class _Told(NamedTuple):
    at: float
    kw: float


def is_near(power_kw: float, told_kw: float) -> bool:
    return abs(power_kw - told_kw) <= max(0.1, 0.1 * abs(told_kw))


class AssetPower:
    """After a command, the power is a range from the old value to the new, until a reading settles it."""

    def __init__(self) -> None:
        self.now = Range(0.0, 0.0)
        self.reading: Reading | None = None
        self.answer: Answer | None = None
        self._told = deque([_Told(0.0, 0.0)])  # the commands that may be in force, the oldest first
        self._past: deque[tuple[float, Range]] = deque()  # each range, and until when it held
        self._settled_at = 0.0  # readings from then on show the latest command
        self._obeys = True
        self._lowered_at = 0.0
        self._lowest: Reading | None = None  # of its recent readings
        self._overdrawn: Answer | None = None
        self.floor_kw = 0.0  # for a consumer: a power under which it has shown that it will not go
        self._gain = 1.0  # what it does for each kW that it is told
        self._period_seconds: float = SLOWEST_METER_SECONDS
        self._updated_at = 0.0

    @property
    def told_kw(self) -> float:
        return self._told[-1].kw

    @property
    def coming_kw(self) -> float:
        """The change that has been commanded, and has not been seen yet."""
        return self._told[-1].kw - self._told[0].kw

    @property
    def excess_kw(self) -> float:
        """How much more it draws, or less it gives, than it is told, where it follows all the same."""
        return max(0.0, (self._gain - 1) * self.told_kw)

    @property
    def overdraw_kw(self) -> float:
        """For a consumer: how much more than it was told it has lately drawn."""
        over = self._overdrawn
        return max(self.excess_kw, over.measured_kw - over.told_kw if over and not self.floor_kw else 0.0)

    def tell(self, power_kw: float, now: float) -> None:
        if power_kw != self.told_kw:
            if power_kw < self.told_kw - 0.5:
                self._lowered_at = now
            self._told.append(_Told(now, power_kw))
            self._settled_at = now + ANSWER_SECONDS
            self._update(now)

    def pass_time(self, now: float) -> None:
        if now < self._updated_at:  # the clock has stepped back
            self._told, self._settled_at = deque([_Told(0.0, self.told_kw)]), now
        while len(self._told) > 1 and self._told[1].at <= now - ANSWER_SECONDS:
            self._told.popleft()
        self._update(now)

    def observe(self, reading: Reading | None, now: float, skip_past: bool) -> None:
        """`skip_past` is for a caller that looks so seldom that earlier ranges say nothing."""
        if reading and reading != self.reading:
            if self.reading and reading.at > self.reading.at:
                self._period_seconds = reading.at - self.reading.at
            self._compare(reading.value, min(reading.at, now))
        elif reading and self._still_holds(reading, now):
            self._compare(reading.value, now)
        elif not reading:
            self.answer = None
        self.reading = reading
        self._update(now)
        if skip_past:
            self._past.clear()

    def arrived(self, now: float) -> None:
        """The site's meter has shown the latest command being done."""
        self._told = deque([self._told[-1]])
        self._update(now)

    def stop_waiting(self, now: float) -> None:
        """Over the import limit, a device gets less time before its command is taken as done."""
        overdue = sum(told.at <= now - _HURRIED_SECONDS for told in self._told)
        for _ in range(overdue - 1):
            self._told.popleft()
        if overdue > 1 or overdue == len(self._told):
            self._update(now)
            self._past.clear()

    def is_on_its_way(self, now: float) -> bool:
        """For storage: whether it has only just been told to give what it has been seen to give before."""
        return 0 <= now - self._lowered_at < _PROVEN_SECONDS and self._has_given_as_much()

    def credited_kw(self) -> float:
        """For storage: the most that it may be drawing. A power given before is taken on trust."""
        if self.reading is None:
            return self.now.high_kw
        if self.reading.at < self._lowered_at + _PROVEN_SECONDS and self._has_given_as_much():
            return self.told_kw
        return min(self.now.high_kw, max(self.reading.value, self.told_kw))

    def _has_given_as_much(self) -> bool:
        lowest = self._lowest
        return lowest is not None and (lowest.value < self.told_kw or is_near(lowest.value, self.told_kw))

    def distrust(self) -> None:
        """Until its next reading agrees with a command, no command is taken as done."""
        self._obeys = False

    def since(self, start: float) -> Range:
        """All that it may have drawn from `start` until now."""
        low_kw, high_kw = self.now
        for until, earlier in reversed(self._past):
            if until <= start:
                break
            low_kw, high_kw = min(low_kw, earlier.low_kw), max(high_kw, earlier.high_kw)
        return Range(low_kw, high_kw)

    def _compare(self, measured_kw: float, at: float) -> None:
        """Match a reading to a command. Commands are done in order, so those before the match are over."""
        earlier_kw = [told.kw for told in self._told if told.at <= at]
        if not earlier_kw:
            return
        told_kw = Range(min(earlier_kw), max(earlier_kw)).nearest(measured_kw)
        self.answer, self._obeys = Answer(told_kw, measured_kw, at), is_near(measured_kw, told_kw)
        self._note_overdraw(self.answer)
        if not self._lowest or measured_kw <= self._lowest.value + 0.1 or abs(at - self._lowest.at) > DAY:
            self._lowest = Reading(measured_kw, at)
        fitting = next((i for i, kw in enumerate(earlier_kw) if is_near(measured_kw, kw)), None)
        for _ in range(fitting or 0):
            self._told.popleft()
        if fitting is not None and len(self._told) == 1:
            self._settled_at = min(self._settled_at, at)
            self._gain = measured_kw / self.told_kw if abs(self.told_kw) > 1 else self._gain

    def _note_overdraw(self, answer: Answer) -> None:
        before, (told_kw, measured_kw, at) = self._overdrawn, answer
        if measured_kw > told_kw > 0 and not self._obeys:
            if before and told_kw < before.told_kw - 0.2 and abs(measured_kw / before.measured_kw - 1) < 0.03:
                self.floor_kw = measured_kw
            self._overdrawn = answer
            return
        follows = told_kw > 0 and self._obeys and len(self._told) == 1
        disproves_floor = not self.floor_kw or measured_kw < self.floor_kw
        if (follows and disproves_floor) or (before and abs(at - before.at) > _OVERDRAW_SECONDS):
            self._overdrawn, self.floor_kw = None, 0.0

    def _still_holds(self, reading: Reading, now: float) -> bool:
        """Whether an old reading is still true: a fresh meter that is silent for long sends only changes."""
        silent = now - reading.at > min(2 * self._period_seconds, SLOWEST_METER_SECONDS)
        return silent and now >= self._settled_at

    def _update(self, now: float) -> None:
        reading, powers_kw = self.reading, [told.kw * self._gain for told in self._told]
        if reading and (reading.at >= self._settled_at or self._still_holds(reading, now)):
            powers_kw = [reading.value]
        elif reading and not (self._obeys and reading.at < self._told[0].at + _AT_ONCE_SECONDS):
            powers_kw.append(reading.value)
        if (present := Range(min(powers_kw), max(powers_kw))) != self.now:
            self._past.append((now, self.now))
            self.now = present
        while self._past and not 0 <= now - self._past[0][0] <= SLOWEST_METER_SECONDS:
            self._past.popleft()
        self._updated_at = now
