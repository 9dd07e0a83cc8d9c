"""Keeps the record. The control thread only takes notes; packing and writing have a lane of their own."""

import logging
import sqlite3
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any

from edgeagent.core.faults import log_once
from edgeagent.core.series import HOUR
from edgeagent.core.version import VERSION
from edgeagent.daemon.workers import Workers
from edgeagent.messages.health import HealthMessage
from edgeagent.record.file import RecordFile
from edgeagent.record.handover import RecordServer
from edgeagent.record.journal import NO_BROKER, Journal, Page, Step
from edgeagent.record.lines import packed
from edgeagent.record.recent import RecentCommands
from edgeagent.record.redaction import without_quotations
from edgeagent.record.tape import Tape
from edgeagent.settings import Settings

log = logging.getLogger(__name__)

_FAILURES = ("control_failed", "cycle_failed", "cycle_overdue", "health_failed", "stuck")
_SAME_FAILURE_SECONDS = 24 * HOUR  # one that comes back sooner is not written again
_MAX_WAITING_PAGES = 6  # while the disk fails


class Recorder:
    """For the control thread. None of its methods raises, or waits for the disk."""

    def __init__(self, settings: Settings, workers: Workers) -> None:
        self.tape, self.recent = Tape(), RecentCommands()
        self._file, self._workers, self._journal = RecordFile(settings.history.path), workers, Journal()
        self._is_failing = False
        self._health: HealthMessage | None = None
        self._waiting: deque[Page] = deque(maxlen=_MAX_WAITING_PAGES)
        self._failed_at: dict[tuple[str, str], float] = {}
        self._earlier: Future[Any] | None = None
        self._has_earlier = False

    def note_step(self, step: Step | None, elapsed: float) -> None:
        """Call once the commands have gone out. `step` is None while the clock is wrong."""
        with _harmless():
            closed = self._note(step) if step else self._journal.close()
            self._waiting += [closed] if closed else []
            if (self.tape.wind_on(elapsed) or closed) and self._workers.pending("record") < 3:
                self._workers.submit("record", self._write if closed else self.tape.pack)

    def note_health(self, health: HealthMessage | None, elapsed: float) -> None:
        """Keep it for a report, and write the last hour if it has a new failure."""
        self._health = health
        failures = [(w.code, w.subject) for w in (health.warnings if health else ()) if w.code in _FAILURES]
        due = (key for key in failures if elapsed >= self._failed_at.get(key, -1e9) + _SAME_FAILURE_SECONDS)
        if any(due):
            self._failed_at |= dict.fromkeys(failures, elapsed)
            self._workers.submit("record", partial(self._write, "failure"))

    def stop(self) -> Future[None]:
        """Start to write all that is in memory."""
        self._waiting += filter(None, [self._journal.close()])
        cause = "failure" if self.tape.has_raised else "stop"
        return self._workers.submit("record", partial(self._write, cause))

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Answer `explain` and `report` meanwhile."""
        server = None
        try:
            server = RecordServer(
                self._file.path, {b"pages": self._pages, b"hour": partial(self._hour, "report")}
            )
        except OSError as error:
            log.warning("`explain` and `report` will lack the last minutes: %s", error)
        try:
            yield
        finally:
            if server:
                server.close()

    def _note(self, step: Step) -> Page | None:
        if not self._has_earlier:
            self._has_earlier = True
            self._earlier = self._workers.submit("record", partial(self._file.listed, step.now))
        if self._earlier and self._earlier.done():
            earlier, self._earlier = self._earlier.result(), None
            self.recent.add_earlier(earlier or (), step.now)
        closed = self._journal.note(step)
        if self._journal.page and step.not_sent != NO_BROKER:
            self._journal.page.listed += self.recent.note(step.commands, step.now, not step.not_sent)
        return closed

    # On other threads

    def _pages(self) -> bytes:
        return b"".join(packed(page.line()) for page in (*self._waiting, self._journal.page) if page)

    def _hour(self, cause: str) -> bytes:
        health = self._health and without_quotations(self._health.model_dump(mode="json"))
        return packed({"version": VERSION, "cause": cause, "health": health}) + self.tape.dump()

    def _write(self, cause: str | None = None) -> None:
        with _harmless():
            self.tape.pack()
            pages = list(self._waiting)
            try:
                self._file.write(pages, (cause, self._hour(cause)) if cause else None)
            except (sqlite3.Error, OSError) as error:
                if not self._is_failing:
                    log.warning("Cannot write the record %s: %s. Control goes on", self._file.path, error)
                self._is_failing = True
                return
            self._is_failing = False
            while self._waiting and any(self._waiting[0] is page for page in pages):
                self._waiting.popleft()


@contextmanager
def _harmless() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log_once("The record failed, and control goes on", error)
