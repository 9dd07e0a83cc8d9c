"""Decides when to run a cycle and when to fit models. Neither runs twice at once or in a tight loop."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from queue import SimpleQueue

from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot
from edgeagent.core.series import slot_start
from edgeagent.cycle.asset_models import learning_assets
from edgeagent.cycle.forecasts import forecast_names
from edgeagent.daemon import accounts
from edgeagent.daemon.cycle_runner import Cycle, CycleRunner
from edgeagent.daemon.learner import Learner, Learnt, carried_over
from edgeagent.daemon.workers import Workers
from edgeagent.plan.problem import Problem

PAUSE_SECONDS = 1  # between cycles, so that a burst of new data causes only one
RETRY_SECONDS = 30
OVERDUE_SECONDS = 120
FIRST_FIT_SECONDS = 5  # the first cycle waits this long for a missing model, and then does without


class CycleScheduler:
    """For one config, on the control thread. After a reload, it goes on from the `earlier` one's models.

    Other threads change nothing here, and publish nothing. They post to a mailbox that `finished` empties,
    so what is still running for an earlier config has no effect.
    """

    def __init__(
        self, runner: CycleRunner, workers: Workers, earlier: "CycleScheduler | None" = None
    ) -> None:
        self._settings, self._storage, self._workers = runner.settings, runner.storage, workers
        self._mailbox: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.latest: Cycle | None = None
        if earlier:  # its learner refers back to it, so its plan would stay until Python collects garbage
            earlier.latest = None
        self.learnt: Learnt = carried_over(runner, earlier.learnt if earlier else None)
        self._runner = replace(runner, retain=self._posted(runner.retain))
        self._learner = Learner(self._runner, self.learnt, self._posted(self._take_learnt))
        self._lacks_models = len(self.learnt.models) < len(forecast_names(runner.settings))
        self._lacks_models |= any(learning_assets(runner.settings))
        self._cycle_wanted, self._failed, self._learning_failed = True, False, False
        self._cycle: Future[Cycle | None] | None = None
        self._learning: Future[Learnt | None] | None = None
        self._began = self._not_before = self._first_fit_until = 0.0
        self._learnt_from: object = None
        self._rehearsed_for: object = None
        self._clock_changes = 0

    def _posted(self, function: Callable[..., None]) -> Callable[..., None]:
        """The function as another thread may call it: it runs later, on the control thread."""
        return lambda *arguments: self._mailbox.put(partial(function, *arguments))

    def want_cycle(self) -> None:
        self._cycle_wanted = True

    def clock_changed(self) -> None:
        """Plan again, and fit every model again."""
        self._cycle_wanted, self._clock_changes = True, self._clock_changes + 1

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
        if cycle and cycle.schedule and self._settings.site.dry_run:
            self._rehearse(cycle.schedule.problem)
        return cycle

    def _rehearse(self, problem: Problem) -> None:
        """Once a slot, and again if an asset has joined the plan."""
        if self._rehearsed_for != (occasion := (problem.slots.start, list(problem.assets))):
            self._rehearsed_for = occasion
            work = partial(accounts.rehearse, problem, self._storage, self._runner.stopwatch)
            self._workers.submit("plan", partial(self._runner.turns.run, work))

    def start_due(self, snapshot: Snapshot, prepare: Callable[[], Commitments], monotonic: float) -> None:
        """Start a cycle if one is due, or else learning. `prepare` stages the latest readings for them."""
        if self._lacks_models:
            prepare()
            self._lacks_models, self._first_fit_until = False, monotonic + FIRST_FIT_SECONDS
            self._learning = self._workers.submit("learn", partial(self._learner.fit_missing, snapshot))
            self._take_reports()
        if self._cycle or (self._learning and not self.latest and monotonic < self._first_fit_until):
            return
        past = self._storage.outside_changes, self._clock_changes
        occasion = (
            slot_start(snapshot.now, self._settings.site.step_seconds),
            past,
            len(self._storage.names()),
        )
        if self._cycle_wanted and monotonic >= self._not_before:
            self._cycle_wanted, self._began = False, monotonic
            snapshot = replace(snapshot, asset_models=self.learnt.asset_models)
            work = partial(self._runner.cycle, snapshot, self.learnt.models, prepare())
            self._cycle = self._workers.submit("plan", partial(self._runner.turns.run, work))
        elif occasion != self._learnt_from and not self._learning:  # a new slot or meter, or an import
            self._learnt_from = occasion
            self._learning = self._workers.submit("learn", partial(self._learner.learn, snapshot, past))
            self._take_reports()

    def _take_reports(self) -> None:
        if self._learning and self._learning.done():
            self._learning_failed, self._learning = self._learning.result() is None, None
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
