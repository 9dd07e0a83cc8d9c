"""One input for many meters: each topic under a wildcard is a series `<input>/<meter>`."""

import math
import re
from typing import Any

from edgeagent.core.errors import Notice
from edgeagent.core.records import GONE_SECONDS
from edgeagent.core.series import DAY, SlotRow
from edgeagent.core.topics import filter_pattern
from edgeagent.ingest.channel import State
from edgeagent.ingest.decoding import excerpt
from edgeagent.ingest.reading_channel import MeterChannel
from edgeagent.ingest.tracks import BufferLimits, Track
from edgeagent.ingest.values import NoValue
from edgeagent.settings import Settings

MAX_NAME_LENGTH = 64
_BUFFER = BufferLimits(block=32, blocks=4, undrained=700)
_MOST_WAITING = 4000  # topics beyond `max_meters` whose latest reading is kept
_TENURE_PER_SECOND_SENT = 2  # so a new meter that misses a report keeps its place
_UNSAFE = re.compile(r"^[.-]|[^\w.-]")


def meter_name(levels: tuple[str, ...]) -> str:
    """A meter's name from the topic levels under the wildcard, safe in a topic, a CSV cell and a page.

    Unsafe characters become %XX, so no two meters share a name.
    """
    text = "/".join(levels)
    name = _UNSAFE.sub(
        lambda char: "".join(f"%{byte:02X}" for byte in char[0].encode()), text[: MAX_NAME_LENGTH + 1]
    )
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"the meter's name {excerpt(text)} must have 1 to {MAX_NAME_LENGTH} characters")
    return name


class WildcardChannel(MeterChannel):
    """An input with up to `max_meters` places, each a meter's track.

    When all places are taken, a topic that sends repeatedly takes the place of a meter that has stopped.
    """

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self.pattern = filter_pattern(self.source.topic or "")
        self.tracks: dict[str, Track] = {}
        self._first_at: dict[str, float] = {}  # the time of each track's first reading
        self._waiting: dict[str, tuple[float, float, float]] = {}  # the latest time, value and arrival
        self._refused_at: float | None = None
        # The meter whose tenure ends first, and when that was looked up.
        self._weakest: tuple[str, float] | None = None

    def take(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        match = self.pattern.fullmatch(topic)
        levels = match.groups() if match else ()
        try:
            reading = self._read(payload, now)
        except NoValue:
            if track := self.tracks.get(meter_name(levels)):
                track.end_at(now)
            raise
        if reading is None or (retained and reading[1] is None):
            return
        value, at = reading
        meter = meter_name(levels)
        if meter not in self.tracks:  # only now, so that junk takes no meter's place
            self._admit(meter, now if at is None else at, value, now)
        track = self.tracks[meter]
        track.add((now if self._time else max(now, track.last_at)) if at is None else at, value, now)

    def _admit(self, meter: str, at: float, value: float, now: float) -> None:
        """Give a new meter a track, with any reading that it sent while it waited.

        Raises ValueError if full.
        """
        earlier = self._waiting.pop(meter, None)
        earlier = earlier if earlier and earlier[0] < at else None
        if len(self.tracks) >= self.source.max_meters and not self._make_room(now, bool(earlier)):
            self._waiting[meter], self._refused_at = (at, value, now), now
            if len(self._waiting) > _MOST_WAITING:
                del self._waiting[next(iter(self._waiting))]
            raise ValueError(f"it is from one meter more than max_meters = {self.source.max_meters}")
        self.tracks[meter], self._first_at[meter] = self._new_track(_BUFFER), earlier[0] if earlier else at
        if earlier:
            self.tracks[meter].add(*earlier)

    def _make_room(self, now: float, has_sent_before: bool) -> bool:
        """Drop the meter whose tenure ended first, and return whether one was dropped.

        A topic's first message displaces only a meter that has been silent for `GONE_SECONDS`.
        """
        if self._weakest is None or abs(now - self._weakest[1]) > 1:  # cached against a flood of messages
            self._weakest = min(self.tracks, key=self._tenure_ends), now
        meter = self._weakest[0]
        if now <= (
            self._tenure_ends(meter) if has_sent_before else self.tracks[meter].last_at + GONE_SECONDS
        ):
            return False
        del self.tracks[meter], self._first_at[meter]
        self._weakest = None
        return True

    def _tenure_seconds(self, meter: str) -> float:
        """How long a meter may be silent and keep its place. This grows while the meter keeps sending."""
        return min(
            GONE_SECONDS, _TENURE_PER_SECOND_SENT * (self.tracks[meter].last_at - self._first_at[meter])
        )

    def _tenure_ends(self, meter: str) -> float:
        return self.tracks[meter].last_at + self._tenure_seconds(meter)

    def is_missed(self, meter: str, now: float) -> bool:
        """Whether a meter's silence is worth a warning.

        For a topic that sent only briefly, that lasts a day.
        """
        track = self.tracks[meter]
        was_meter = self._tenure_seconds(meter) > self.source.max_age_seconds
        return not track.is_fresh(now) and now - track.last_at < (GONE_SECONDS if was_meter else DAY)

    def drain(self, now: float, most: int) -> list[SlotRow]:
        each = max(16, most // max(1, len(self.tracks)))
        return [
            row
            for meter, track in self.tracks.items()
            for row in track.drain(f"{self.name}/{meter}", now, each)
        ]

    def condition(self, now: float) -> tuple[State, float | None, float | None]:
        """The state, the time of the latest reading, and the sum of the meters that have a current value."""
        if not self.tracks:
            return "waiting", None, None
        fresh = [track.latest() for track in self.tracks.values() if track.is_fresh(now)]
        values = [reading.value for reading in fresh if reading]
        at = max(track.last_at for track in self.tracks.values())
        # Temperatures are averaged.
        count = len(values) if self.source.conversion.quantity == "temperature" else 1
        return "ok" if fresh else "stale", at, sum(values) / count if values else None

    def warnings(self, now: float, listened_seconds: float) -> list[Notice]:
        found = super().warnings(now, listened_seconds)
        silent = sorted(meter for meter in self.tracks if self.is_missed(meter, now))
        if silent and not found:
            names = ", ".join(silent[:5]) + (" and others" if len(silent) > 5 else "")
            message = f"No current value from {names}. Check those meters, or raise max_age_seconds."
            found.append(Notice("meters_silent", self.name, message))
        if self._refused_at is not None and now - self._refused_at < DAY:
            message = (
                f"More than {self.source.max_meters} meters send on {self.source.topic}, and the others are "
                "left out. Narrow the topic, or raise max_meters."
            )
            found.append(Notice("too_many_meters", self.name, message))
        return found

    def state(self) -> Any:
        """Each track's state. While a meter's tenure still grows, its first reading's time is added."""
        return {
            meter: track.state() + [self._first_at[meter]] * (self._tenure_seconds(meter) < GONE_SECONDS)
            for meter, track in self.tracks.items()
        }

    def restore(self, state: Any, same_step: bool) -> None:
        for meter, saved in list(state.items())[: self.source.max_meters]:
            is_settled, track = isinstance(saved[-1], list), self._new_track(_BUFFER)
            track.restore(saved if is_settled else saved[:-1], same_step)
            self.tracks[meter], self._first_at[meter] = track, -math.inf if is_settled else float(saved[-1])
