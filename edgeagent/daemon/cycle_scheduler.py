"""Decides when to run a cycle and when to fit models. Neither runs twice at once or in a tight loop."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue

from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot
from edgeagent.core.series import slot_start
from edgeagent.cycle.forecasts import Forecaster, fitted_for
from edgeagent.daemon.cycle_runner import Cycle, CycleRunner
from edgeagent.daemon.learner import Learner, Learnt
from edgeagent.daemon.storage import Storage
from edgeagent.daemon.workers import Workers
from edgeagent.plan.solver.deadline import Stopwatch
from edgeagent.settings import Settings

PAUSE_SECONDS = 1  # between cycles, so that a burst of new data causes only one
RETRY_SECONDS = 30
OVERDUE_SECONDS = 120
FIRST_FIT_SECONDS = (
    5  # the first cycle waits this long for a forecast that has no model, and then does without
)


class CycleScheduler:
    """For one config, on the control thread. After a reload, it goes on from the `earlier` one's models.

    Other threads change nothing here, and publish nothing. They post to a mailbox that `finished` empties,
    so what is still running for an earlier config has no effect.
    """

    def __init__(
        self,
        settings: Settings,
        storage: Storage,
        workers: Workers,
        retain: Callable[[str, str], None],
        stopwatch: Stopwatch,
        earlier: "CycleScheduler | None" = None,
    ) -> None:
        self._settings, self._storage, self._workers = settings, storage, workers
        self._mailbox: SimpleQueue[Callable[[], None]] = SimpleQueue()
        post = self._mailbox.put
        stored = Forecaster(settings)
        stored.restore(stored.names, storage.get)
        self.latest: Cycle | None = None
        self.learnt: Learnt = Learnt(stored.models)
        if earlier:
            suits = [
                name
                for name in stored.names
                if fitted_for(earlier._settings, name) == fitted_for(settings, name)
            ]
            self.learnt = Learnt(
                stored.models
                | {name: model for name, model in earlier.learnt.models.items() if name in suits},
                {name: found for name, found in earlier.learnt.scores.items() if name in stored.names},
            )
        self._lacks_models = any(name not in self.learnt.models for name in stored.names)
        self._runner = CycleRunner(
            settings, storage, lambda *message: post(partial(retain, *message)), stopwatch
        )
        self._learner = Learner(
            self._runner, self.learnt, lambda *news: post(partial(self._take_learnt, *news))
        )
        self._cycle_wanted, self._failed, self._learning_failed, self._refits_all = True, False, False, False
        self._cycle: Future[Cycle | None] | None = None
        self._learning: Future[bool | None] | None = None
        self._began = self._not_before = self._first_fit_until = 0.0
        self._learnt_from: object = None
        self._changes_seen = storage.outside_changes

    def want_cycle(self) -> None:
        self._cycle_wanted = True

    def refit_soon(self) -> None:
        self._refits_all = True

    def stop(self) -> None:
        self._learner.stopping.set()

    @property
    def busy(self) -> bool:
        return self._cycle is not None

    def finished(self, monotonic: float) -> Cycle | None:
        """The cycle that has succeeded since the last call, if any. A failed one is retried later."""
        done = self._cycle if self._cycle and self._cycle.done() else None
        self._take_reports()
        if done is None:
            return None
        cycle, self._cycle = done.result(), None
        self._failed = cycle is None
        self._cycle_wanted |= self._failed
        self._not_before = monotonic + (RETRY_SECONDS if self._failed else PAUSE_SECONDS)
        self.latest = cycle or self.latest
        return cycle

    def start_due(self, snapshot: Snapshot, prepare: Callable[[], Commitments], monotonic: float) -> None:
        """Start a cycle if one is due, or else learning. `prepare` stages the latest readings for them."""
        if self._cycle or self._awaits_first_fit(snapshot, prepare, monotonic):
            return
        changes = self._storage.outside_changes  # rises after an import
        learning_from = (
            slot_start(snapshot.now, self._settings.site.step_seconds),
            changes,
            len(self._storage.names()),
        )
        if self._cycle_wanted and monotonic >= self._not_before:
            self._cycle_wanted, self._began = False, monotonic
            self._cycle = self._workers.submit(
                "plan", partial(self._runner.cycle, snapshot, self.learnt.models, prepare())
            )
        elif learning_from != self._learnt_from and not self._learning:
            self._start_learning(
                partial(self._learner.learn, snapshot, self._refits_all or changes != self._changes_seen)
            )
            self._learnt_from, self._changes_seen, self._refits_all = learning_from, changes, False

    def _awaits_first_fit(self, snapshot: Snapshot, prepare: Callable[[], object], monotonic: float) -> bool:
        if self._lacks_models:
            prepare()
            self._lacks_models, self._first_fit_until = False, monotonic + FIRST_FIT_SECONDS
            self._start_learning(partial(self._learner.fit_missing, snapshot))
        return self._learning is not None and monotonic < self._first_fit_until and not self.latest

    def _start_learning(self, work: Callable[[], None]) -> None:
        def succeeds() -> bool:
            work()
            return True

        self._learning = self._workers.submit("learn", succeeds)
        self._take_reports()

    def _take_reports(self) -> None:
        if self._learning and self._learning.done():
            self._learning_failed, self._learning = not self._learning.result(), None
        while not self._mailbox.empty():
            self._mailbox.get()()

    def _take_learnt(self, learnt: Learnt, is_news: bool) -> None:
        self.learnt = learnt
        self._cycle_wanted |= is_news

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
