"""Runs slow work on APScheduler's threads, so that it never delays the control loop."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any, TypeVar

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from edgeagent.core.faults import log_once
from edgeagent.daemon import memory

T = TypeVar("T")

# Each lane is one thread. Work that waits or runs for longer than this has hung.
HUNG_SECONDS = {"plan": 300.0, "learn": 1800.0, "history": 1800.0, "feeds": 1800.0, "meters": 1800.0}


class _PeriodicTrigger(BaseTrigger):  # type: ignore[misc]
    """A trigger that fires at multiples of a period.

    After a step of the clock, APScheduler's own triggers would list every time that was missed.
    """

    def __init__(self, seconds: int) -> None:
        self.seconds = seconds

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return datetime.fromtimestamp((math.floor(now.timestamp() / self.seconds) + 1) * self.seconds, UTC)


class Workers:
    """One thread for each lane of work, and timers. Both set `wake` when they have something to report."""

    def __init__(self, wake: threading.Event) -> None:
        self._wake = wake
        self._pending: dict[Future[Any], tuple[str, float]] = {}
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={lane: ThreadPoolExecutor(1) for lane in ("default", *HUNG_SECONDS)},
            job_defaults={"misfire_grace_time": None},
        )

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        self._scheduler.shutdown(wait=False)

    def every(self, seconds: int) -> threading.Event:
        """An event that is set now, and again at each multiple of the period on the wall clock."""
        flag = threading.Event()

        def raise_flag() -> None:
            flag.set()
            self._wake.set()

        flag.set()
        self._scheduler.add_job(raise_flag, _PeriodicTrigger(seconds))
        return flag

    def submit(self, lane: str, work: Callable[[], T]) -> Future[T | None]:
        """Queue work on a lane. If it raises, the error is logged and the future's result is None."""
        future: Future[T | None] = Future()

        def run() -> None:
            result = None
            try:
                result = work()
            except Exception as error:
                log_once(f"Internal fault in {lane} work", error)
            memory.trim_heap()
            future.set_result(result)
            del self._pending[future]
            self._wake.set()

        self._pending[future] = lane, time.monotonic()
        self._scheduler.add_job(run, executor=lane)
        return future

    def pending(self, lane: str) -> int:
        """How many pieces of work are waiting or running on a lane."""
        return sum(name == lane for name, _ in list(self._pending.values()))

    def clock_stepped(self) -> None:
        """Make timers and waiting work due now. After a step back, their due times would be far away."""
        for job in self._scheduler.get_jobs():
            if isinstance(job.trigger, _PeriodicTrigger) or job.next_run_time > datetime.now(UTC):
                job.modify(next_run_time=datetime.now(UTC))

    def stuck(self) -> list[str]:
        """The lanes that have hung, and the scheduler if its thread has died."""
        now = time.monotonic()
        hung = {lane for lane, since in list(self._pending.values()) if now - since > HUNG_SECONDS[lane]}
        thread = self._scheduler._thread
        return sorted(hung) + ([] if thread and thread.is_alive() else ["scheduler"])
