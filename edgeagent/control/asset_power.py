"""What one asset draws at each moment, from its meter and, between readings, from its commands.

All times are on the monotonic clock.
"""

import math
from collections import deque
from typing import NamedTuple

from edgeagent.control.obedience import Answer, Obedience, is_near
from edgeagent.core.records import Reading
from edgeagent.core.series import HOUR
from edgeagent.settings.assets import AssetConfig

SLOWEST_METER_SECONDS = 330
ANSWER_SECONDS = 60  # by then a device has acted on a command, and a new reading shows it
_HURRIED_SECONDS = 16  # the same while a limit is exceeded
_PROVEN_SECONDS = 25  # and then for storage that has given this power before
SKEW_SECONDS = 8  # by this much a reading may be older than its time says


class Range(NamedTuple):
    """A power that is known only to lie between two values."""

    low_kw: float
    high_kw: float

    def nearest(self, power_kw: float) -> float:
        return min(max(power_kw, self.low_kw), self.high_kw)


class _Told(NamedTuple):
    at: float
    kw: float


class AssetPower:
    """After a command, the power is a range from the old value to the new, until a reading settles it.

    A consumer's range never reaches above what it was told. Whatever it draws beyond that counts as the
    home's own use, so a sub-meter that is stuck or wrong cannot hide an overload from the site's meter.
    """

    def __init__(self, config: AssetConfig) -> None:
        self.config, self.obedience = config, Obedience(config.peak_kw)
        self.now = Range(0.0, 0.0)
        self.reading: Reading | None = None
        self.phases: int | None = None  # those that a charger which switches them was last told
        self.answer: Answer | None = None
        self.held_to_kw: float | None = None  # for one that sets its own power, while a limit holds it
        self._told = deque([_Told(-math.inf, 0.0)])  # the commands that may be in force, the oldest first
        self._past: deque[tuple[float, Range]] = deque()  # each range, and until when it held
        self._settled_at = -math.inf  # readings from then on show the latest command
        # Until then it may draw as it likes.
        self._free_until = -math.inf if config.is_storage or config.sets_own_power else math.inf
        self._handed_back_at = math.inf  # since when a person has had it released
        self._obeys = True  # its latest reading fits a command
        self._has_fitted = False  # one of its readings has fitted a command to draw power
        self._metered: Reading | None = None  # as the meter sent it
        self._contradicted: Reading | None = None  # the site's meter has shown a change that this has not
        self._shown_at, self._was_shown_alone = -math.inf, False  # that change, until its meter has answered
        self._unseen_falls = 0  # in a row, which the site's meter did not show, and no meter of its own could
        self._lowered_at = self._moved_at = -math.inf  # its command, and its register
        self._period_seconds: float = SLOWEST_METER_SECONDS

    def reconfigure(self, config: AssetConfig) -> None:
        if config != self.config:
            self.config, self.obedience, self._contradicted = config, Obedience(config.peak_kw), None
            self.phases = self.phases if config.power_ranges else None

    @property
    def told_kw(self) -> float:
        return self._told[-1].kw

    @property
    def told_lately_kw(self) -> list[float]:
        """The commands that may be in force."""
        return [told.kw for told in self._told]

    @property
    def told_at(self) -> float:
        return self._told[-1].at

    @property
    def is_free(self) -> bool:
        """Whether it may draw anything up to its full power: it is released, or on its own thermostat."""
        return self._free_until == math.inf

    @property
    def _is_released(self) -> bool:
        return self.is_free and not self.told_kw

    @property
    def expected(self) -> Range:
        """As `now`, but a thermostat load is taken to have started until a reading follows its command."""
        is_unread = self.reading is not None and self.reading.at <= self.told_at
        return Range(self.told_kw, self.told_kw) if self.is_free and self.told_kw and is_unread else self.now

    @property
    def measured_kw(self) -> float | None:
        return self.reading.value if self.reading else None

    @property
    def coming_kw(self) -> float:
        """The change that has been commanded, and has not been seen yet."""
        return self._told[-1].kw - self._told[0].kw

    @property
    def is_idle(self) -> bool:
        """Whether it is taken to draw nothing: two falls eased no overload, and no change has shown since."""
        return self._unseen_falls >= 2

    @property
    def has_stopped_unseen(self) -> bool:
        """Whether it is taken to be off, though its slow meter has yet to show that."""
        is_old = self.reading is not None and self.reading.at < self.told_at
        return is_old and self._period_seconds > 2 * ANSWER_SECONDS and not self.now.high_kw

    @property
    def is_misread(self) -> bool:
        """Whether its meter goes on reporting a power that the site's meter has contradicted."""
        return self._contradicted is not None and self._has_reported_late and not self.is_free

    @property
    def _has_reported_late(self) -> bool:
        """Whether its meter has reported since the device had the time to follow its last command."""
        return self._metered is not None and self._metered.at > self.told_at + ANSWER_SECONDS

    @property
    def commanded_kw(self) -> float:
        """The most that it may be drawing because it was told to."""
        return min(self.now.high_kw, max(told.kw for told in self._told))

    @property
    def own_kw(self) -> float:
        """The draw of an asset that sets its own power. With a silent meter, the most that it may be."""
        if not self.config.sets_own_power:
            return 0.0
        return max(self.reading.value, 0.0) if self.reading else self._own_most_kw

    @property
    def _own_most_kw(self) -> float:
        return self.config.peak_kw if self.held_to_kw is None else self.held_to_kw

    @property
    def unbidden_kw(self) -> float:
        """The most that it draws beyond its command. Handed back, that is all, until its meter shows less."""
        if self.config.sets_own_power:  # a slow meter would show a rise too late
            is_watched = self._period_seconds <= ANSWER_SECONDS and self.held_to_kw is None
            return max(self.own_kw, 0.0 if is_watched else self._own_most_kw)
        is_shown = self.reading is not None and self.reading.at >= self._handed_back_at + ANSWER_SECONDS
        is_unknown = self._handed_back_at < math.inf and not is_shown
        return max((self.config.peak_kw if is_unknown else self.measured_kw or 0.0) - self.now.high_kw, 0.0)

    def note_handed_back(self, is_handed_back: bool, elapsed: float) -> None:
        """Handed back, it has no command by which its meter could be judged."""
        self._handed_back_at = min(self._handed_back_at, elapsed) if is_handed_back else math.inf
        self._contradicted = None if is_handed_back else self._contradicted

    def tell(self, power_kw: float, elapsed: float, is_free: bool = False) -> None:
        if self.config.sets_own_power or (power_kw == self.told_kw and is_free == self.is_free):
            return
        if power_kw < self.told_kw - 0.5:
            self._lowered_at = elapsed
        self._told.append(_Told(elapsed, power_kw))
        self._settled_at = elapsed + ANSWER_SECONDS
        self._free_until = math.inf if is_free else min(self._free_until, self._settled_at)
        self._update(elapsed)

    def pass_time(self, elapsed: float) -> None:
        if len(self._told) > 1:
            self._take_as_done(elapsed - ANSWER_SECONDS, elapsed)

    def observe(self, metered: Reading | None, step_kwh: float, elapsed: float, skip_past: bool) -> None:
        """`step_kwh` is its register's. `skip_past`: the last look was so long ago that it says nothing."""
        before, self._metered = self._metered, metered
        if metered and metered != before:
            if before and metered.at > before.at:
                self._period_seconds = metered.at - before.at
            self.reading = self._within_step(metered, before, step_kwh)
            if self._contradicted and self._is_believed_again(self.reading.value, self._contradicted.value):
                self._contradicted = None
            elif self._contradicted and self._has_reported_late:
                self._contradicted, self._shown_at = self.reading, -math.inf
        if self.reading is None or metered is None or self._contradicted:
            self.reading = self.answer = None
        elif metered != before:
            self._compare(self.reading.value, metered.at)
        elif self._still_holds(self.reading, elapsed):
            self._compare(self.reading.value, elapsed)
        self._update(elapsed)
        if skip_past:
            self._past.clear()

    def _is_believed_again(self, measured_kw: float, contradicted_kw: float) -> bool:
        """Once it fits the command, or has moved. A first move must fit what the site's meter has shown."""
        has_moved = not is_near(measured_kw, contradicted_kw) and self._shown_at <= self.told_at
        is_cleared = self._has_reported_late and (has_moved or not self._was_shown_alone)
        return is_cleared or is_near(measured_kw, self.told_kw)

    def arrived(self, elapsed: float, is_alone: bool) -> None:
        """The site's meter has shown the latest command being done. Only `is_alone` proves whose it was."""
        if self.reading and not self.config.is_storage and not is_near(self.reading.value, self.told_kw):
            # One step may be chance, so it does not outweigh a meter that fitted before and has moved.
            is_proven = self._has_fitted and not is_near(self.reading.value, self._told[0].kw)
            self._contradicted, self.reading = self.reading, None
            self._was_shown_alone, self._shown_at = is_alone and not (self._is_released or is_proven), elapsed
        self._unseen_falls = 0
        self._take_as_done(elapsed, elapsed)

    def stop_waiting(self, elapsed: float) -> None:
        """Over a limit, a device gets less time to act, unless it is known to be on its way."""
        fell_in_vain = self.told_kw > 0 and self.coming_kw < 0 and elapsed - self.told_at >= _HURRIED_SECONDS
        if self.config.is_storage:
            if self.is_on_its_way(elapsed):
                return
        elif self.reading is None:
            self._unseen_falls += fell_in_vain
        elif self._obeys and self.reading.at > self.told_at and not is_near(self.reading.value, self.told_kw):
            return
        elif fell_in_vain and self.reading.value < self.told_kw:  # its slow meter may be right after all
            self._settled_at = min(self._settled_at, self.reading.at)
        if self._take_as_done(elapsed - _HURRIED_SECONDS, elapsed):
            self._past.clear()

    def is_on_its_way(self, elapsed: float) -> bool:
        """For storage: whether it has only just been told to give what it has been seen to give before."""
        return elapsed - self._lowered_at < _PROVEN_SECONDS and self.obedience.has_reached(self.told_kw)

    def credited_kw(self) -> float:
        """For storage: the most that it may be drawing. A power given before is taken on trust."""
        if self.reading is None:
            return self.now.high_kw
        if self.is_on_its_way(self.reading.at):
            return self.told_kw
        return min(self.now.high_kw, max(self.reading.value, self.told_kw))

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

    def _take_as_done(self, told_by: float, elapsed: float) -> bool:
        """Take the commands up to this time as carried out. False if that settles nothing."""
        count = len(self._told)
        while len(self._told) > 1 and self._told[1].at <= told_by:
            self._told.popleft()
            self._free_until = self._free_until if self.is_free else -math.inf
        self._update(elapsed)
        return len(self._told) < count or count == 1

    def _within_step(self, metered: Reading, before: Reading | None, step_kwh: float) -> Reading:
        """A register gives only a range of power, so take the point of it that is nearest to the command."""
        stands_still = metered.value == 0 and before is not None and before.value == 0
        self._moved_at = self._moved_at if stands_still else metered.at
        still_since = self._moved_at if self.config.sets_own_power else self.told_at
        seconds = max(self._period_seconds, metered.at - still_since if stands_still else 0)
        step_kw = step_kwh * HOUR / seconds
        expected_kw = self._own_most_kw if self.config.sets_own_power else self.told_kw
        return Reading(
            Range(metered.value - step_kw, metered.value + step_kw).nearest(expected_kw), metered.at
        )

    def _compare(self, measured_kw: float, at: float) -> None:
        """Match a reading to a command. Commands are done in order, so those before the match are over."""
        earlier_kw = [told.kw for told in self._told if told.at <= at]
        if not earlier_kw:
            return
        told_kw = Range(min(earlier_kw), max(earlier_kw)).nearest(measured_kw)
        self.answer, self._obeys = Answer(told_kw, measured_kw, at), is_near(measured_kw, told_kw)
        self._has_fitted |= self._obeys and told_kw >= 1 and told_kw in earlier_kw
        fitting = next((i for i, kw in enumerate(earlier_kw) if is_near(measured_kw, kw)), None)
        for _ in range(fitting or 0):
            self._told.popleft()
        if is_settled := fitting is not None and len(self._told) == 1:
            self._settled_at = min(self._settled_at, at)
            self._free_until = self._free_until if self.is_free else -math.inf
        if not self.is_free:
            self.obedience.observe(self.answer, is_settled)

    def _still_holds(self, reading: Reading, elapsed: float) -> bool:
        """Whether an old reading is still true: a fresh meter that is silent for long sends only changes."""
        silent = elapsed - reading.at > min(2 * self._period_seconds, SLOWEST_METER_SECONDS)
        return silent and elapsed >= self._settled_at

    def _update(self, elapsed: float) -> None:
        reading, gain, is_free = self.reading, self.obedience.gain, elapsed < self._free_until
        powers_kw = [told.kw * gain for told in self._told]
        if reading is None:
            powers_kw += [0.0, self.config.peak_kw] if is_free else []
        elif self._is_released or reading.at >= self._settled_at or self._still_holds(reading, elapsed):
            powers_kw = [reading.value]
        elif self.is_free:
            powers_kw = [0.0, self.config.peak_kw]
        elif not (self._obeys and reading.at < self._told[0].at + SKEW_SECONDS):
            powers_kw.append(reading.value)
        low_kw, high_kw = min(powers_kw), max(powers_kw)
        if not self.config.is_storage:
            most_kw = self.config.peak_kw if is_free else max(told.kw for told in self._told)
            most_kw *= not (reading is None and self.is_idle)
            low_kw, high_kw = min(low_kw, most_kw), min(high_kw, most_kw)
        if (low_kw, high_kw) != self.now:
            self._past.append((elapsed, self.now))
            self.now = Range(low_kw, high_kw)
        while self._past and elapsed - self._past[0][0] > SLOWEST_METER_SECONDS:
            self._past.popleft()
