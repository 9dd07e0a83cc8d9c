"""Feeding the intake, in a way that can be done again if the clock turns out to have been wrong."""

import logging
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from edgeagent.core.roles import ROLES
from edgeagent.core.series import HOUR, Quality, Series, SlotRow, Slots
from edgeagent.daemon.clock import ClockWatch
from edgeagent.daemon.storage import Storage
from edgeagent.ingest.intake import Intake
from edgeagent.mqtt.inbox import Received
from edgeagent.settings import Settings

log = logging.getLogger(__name__)

PROBATION_SECONDS = HOUR  # a step forward this soon after the start is the clock being set
JOURNAL_BYTES = 2 << 20
_BYTES_PER_ENTRY = 250  # Python's own, beside the payload


@dataclass
class _Rewind:
    """How things stood before the clock came into doubt, and the latest messages since."""

    intake_state: Any
    slots: Slots
    stored: dict[str, Series]
    until_monotonic: float
    journal: deque[Received] = field(default_factory=deque)
    journal_bytes: int = 0

    def note(self, message: Received) -> None:
        self.journal.append(message)
        self.journal_bytes += len(message.payload) + _BYTES_PER_ENTRY
        while self.journal_bytes > JOURNAL_BYTES:
            self.journal_bytes -= len(self.journal.popleft().payload) + _BYTES_PER_ENTRY


class Readings:
    def __init__(self, settings: Settings, storage: Storage, clock: ClockWatch, monotonic: float) -> None:
        self._settings, self._storage, self._clock = settings, storage, clock
        self.intake = Intake(settings, storage.get("state", "intake"))
        self._mark = clock.mark
        self._rewind: _Rewind | None = self._begin_doubt(monotonic + PROBATION_SECONDS)

    def reconfigure(self, settings: Settings) -> None:
        self._settings, self.intake = settings, Intake(settings, self.intake.state(), self.intake)

    def receive(self, message: Received) -> None:
        if self._rewind:
            self._rewind.note(message)
        if self._clock.trusted:
            self._take(message)

    def follow_clock(self, step_seconds: float, monotonic: float) -> None:
        """Call after each reading of the clock, with the step that it found."""
        clock = self._clock
        if step_seconds > 0 and self._rewind:
            self._do_again(self._rewind)
        elif clock.mark < self._mark:  # a time that was trusted has been withdrawn
            self.intake = Intake(self._settings)
        self._mark = clock.mark
        if not clock.trusted:
            self._rewind = self._rewind or self._begin_doubt(monotonic)
        elif self._rewind and monotonic > self._rewind.until_monotonic:
            self._rewind = None

    def _take(self, message: Received) -> None:
        self.intake.receive(
            message.topic, message.payload, message.retained, message.monotonic + self._clock.offset
        )

    def _begin_doubt(self, until_monotonic: float) -> _Rewind:
        mark = self._clock.mark
        slots = Slots.covering(mark, mark + PROBATION_SECONDS, self._settings.site.step_seconds)
        stored = {name: self._storage.read(name, slots) for name in self._measured_names()}
        return _Rewind(self.intake.state(), slots, stored, until_monotonic)

    def _do_again(self, rewind: _Rewind) -> None:
        """Put back the slots written under the wrong time, and take the same messages at the right one."""
        if not self._clock.trusted:
            return
        log.info("Moving the %d latest messages to the corrected time", len(rewind.journal))
        for name in self._measured_names():
            before = rewind.stored.get(name) or Series.missing(rewind.slots)
            slots = zip(rewind.slots.starts.tolist(), before.values.tolist(), before.qualities, strict=True)
            self._storage.add(
                SlotRow(name, start, value, Quality(quality)) for start, value, quality in slots
            )
        self.intake = Intake(self._settings, rewind.intake_state)
        for message in rewind.journal:
            self._take(message)
        self._rewind = None

    def _measured_names(self) -> list[str]:
        """All but the price and weather series, which carry their own times."""
        stamped = self._settings.inputs_of(*(name for name, role in ROLES.items() if role.is_series))
        return [name for name in self._storage.names() if name not in stamped]
