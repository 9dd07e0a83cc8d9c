"""The base class of all inputs: their state, rejected messages and warnings."""

import logging
import math
import zlib
from abc import ABC, abstractmethod
from typing import Any, Literal
from zoneinfo import ZoneInfo

from edgeagent.core.calendar import format_duration
from edgeagent.core.errors import Notice
from edgeagent.core.jsonpath import JsonPath
from edgeagent.core.records import Reading
from edgeagent.core.roles import ROLES
from edgeagent.core.series import MINUTE, SlotRow
from edgeagent.ingest.suspects import Suspects
from edgeagent.messages.health import InputHealth
from edgeagent.settings import Settings

log = logging.getLogger(__name__)

LOG_SECONDS = 10 * MINUTE  # each input logs at most one rejection in this time

State = Literal["ok", "waiting", "stale", "offline"]


class Channel(ABC):
    """One configured input. `take` raises ValueError for a message that cannot be used."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.source = name, settings.inputs[name]
        self.rejected = 0
        self.last_error: str | None = None
        self.filtered_out = 0  # messages that did not meet `where`
        self._step_seconds = settings.site.step_seconds
        self._zone = ZoneInfo(self.source.timezone or settings.site.timezone)
        self._field = JsonPath(self.source.field) if self.source.field else None
        self._where = JsonPath(self.source.where).search if self.source.where else None
        self._logged_at, self._logged = -math.inf, 0
        self.suspects = Suspects(name, settings)

    @property
    def signature(self) -> int:
        """A checksum of the config keys that saved state depends on. If it changes, that state is dropped."""
        source = self.source
        return zlib.crc32(repr((source.topic, source.field, source.conversion, source.scale)).encode())

    @abstractmethod
    def take(self, topic: str, payload: bytes, retained: bool, now: float) -> None: ...

    @abstractmethod
    def understands(self, payload: bytes) -> bool:
        """Whether the payload has this input's shape, whatever its times. Nothing is stored."""

    @abstractmethod
    def drain(self, now: float, most: int) -> list[SlotRow]:
        """The slots that have changed since the last call.

        A meter's slots beyond `most` wait for the next.
        """

    @abstractmethod
    def condition(self, now: float) -> tuple[State, float | None, float | None]:
        """The input's state, the time of its last good message, and its value."""

    @abstractmethod
    def state(self) -> Any:
        """JSON from which `restore` can continue after a restart."""

    @abstractmethod
    def restore(self, state: Any, same_step: bool) -> None: ...

    def live(self, now: float) -> Reading | None:
        return None

    def reject(self, reason: str, now: float) -> None:
        self.rejected += 1
        self.last_error = reason
        if abs(now - self._logged_at) >= LOG_SECONDS:
            others = self.rejected - self._logged - 1
            more = f" ({others} more since the last such line)" if others else ""
            log.warning("Input %s skipped a message: %s%s", self.name, reason, more)
            self._logged_at, self._logged = now, self.rejected

    def status(self, now: float) -> InputHealth:
        state, at, value = self.condition(now)
        return InputHealth(
            state=state,
            age_seconds=None if at is None else round(max(0.0, now - at), 1),
            value=None if value is None else round(value, 6),
            unit=ROLES[self.source.role].unit,
            rejected=self.rejected,
            last_error=self.last_error,
        )

    def warnings(self, now: float, listened_seconds: float) -> list[Notice]:
        """The input's warnings. They leave out ages and counts, so a lasting fault keeps the same text."""
        state = self.condition(now)[0]
        origin = f"on {self.source.topic}" if self.source.topic else "from its url"
        if state == "offline":
            message = f"{self.source.availability_topic} says that the source is offline. Check the device."
            return [Notice("input_offline", self.name, message)]
        if state == "stale":
            return [Notice("input_stale", self.name, self._stale_message(origin))]
        if state == "waiting" and listened_seconds > self.source.max_age_seconds:
            usual = "Check the device and the input's keys with `edgeagent check --live`"
            advice = f"{self.source.advice.get('silent', usual)}."
            return [Notice("input_silent", self.name, f"Nothing usable has come {origin}. {advice}")]
        return []

    def _stale_message(self, origin: str) -> str:
        return (
            f"No current value {origin}, so its slots are missing. Check the device. If it sends less "
            f"often than every {format_duration(self.source.max_age_seconds)}, raise max_age_seconds; "
            "if only on change, set availability_topic."
        )
