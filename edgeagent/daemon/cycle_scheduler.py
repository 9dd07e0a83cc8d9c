"""Decides when to run a cycle and when to fit models. Neither runs twice at once or in a tight loop."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot
from edgeagent.core.series import slot_start
from edgeagent.daemon.cycle_runner import Cycle, CycleRunner
from edgeagent.daemon.storage import Storage
from edgeagent.daemon.workers import Workers

PAUSE_SECONDS = 1  # between cycles, so that a burst of new data causes only one
RETRY_SECONDS = 30
OVERDUE_SECONDS = 120


class CycleScheduler:
    def __init__(self, runner: CycleRunner, workers: Workers, storage: Storage, step_seconds: int) -> None:
        self.latest: Cycle | None = None
        self._runner, self._workers, self._storage = runner, workers, storage
        self._step_seconds = step_seconds
        self._slot: int | None = None
        self._cycle_wanted = self._learning_wanted = self._failed = self._learning_failed = False
        self._cycle: Future[Cycle | None] | None = None
        self._learning: Future[bool | None] | None = None
        self._began = self._not_before = 0.0
        self._history_seen: object = None

    def want_cycle(self) -> None:
        self._cycle_wanted = True

    @property
    def busy(self) -> bool:
        return self._cycle is not None

    def finished(self, monotonic: float) -> Cycle | None:
        """The cycle that has succeeded since the last call, if any. A failed one is retried later."""
        if self._learning and self._learning.done():
            self._learning_failed = self._learning.result() is None
            if self._learning.result():
                self._cycle_wanted = True
            self._learning = None
        if not (self._cycle and self._cycle.done()):
            return None
        cycle, self._cycle = self._cycle.result(), None
        self._failed = cycle is None
        if self._failed:
            self._cycle_wanted = True
        self._not_before = monotonic + (RETRY_SECONDS if self._failed else PAUSE_SECONDS)
        self.latest = cycle or self.latest
        return cycle

    def start_due(self, snapshot: Snapshot, prepare: Callable[[], Commitments], monotonic: float) -> None:
        """Start a cycle if one is due, or else learning. `prepare` is called just before a cycle starts."""
        # A new slot is detected from the snapshot's time. With a timer, the cycle could get a snapshot that
        # was taken just before it fired, in the previous slot.
        if (slot := slot_start(snapshot.now, self._step_seconds)) != self._slot:
            self._slot = slot
            self._cycle_wanted = self._learning_wanted = True
        history = self._storage.outside_changes, len(self._storage.names())
        if history != self._history_seen:  # after an import, or when a new meter appears
            self._history_seen, self._learning_wanted = history, True
        if self._cycle:
            return
        if self._cycle_wanted and monotonic >= self._not_before:
            self._cycle_wanted, self._began = False, monotonic
            self._cycle = self._workers.submit("plan", partial(self._runner.cycle, snapshot, prepare()))
        elif self._learning_wanted and not self._learning:
            self._learning_wanted = False
            self._learning = self._workers.submit("learn", partial(self._runner.learn, snapshot))

    def warnings(self) -> list[Notice]:
        message = (
            "Learning failed, so forecasts rest on older models and unusual demand may be missed. It is "
            "tried again at each slot. Please report the log's trace."
        )
        return [Notice("learning_failed", "forecasts", message)] if self._learning_failed else []

    def fault(self, monotonic: float) -> Notice | None:
        """A warning if the latest plan can no longer be trusted, or else None."""
        if self._failed:
            message = "Planning failed, so assets follow their own rules. Please report the log's trace."
            return Notice("cycle_failed", "cycle", message)
        if self._cycle and monotonic - self._began > OVERDUE_SECONDS:
            message = "Planning is overdue, so assets follow their own rules. Check the load and the disk."
            return Notice("cycle_overdue", "cycle", message)
        return None
