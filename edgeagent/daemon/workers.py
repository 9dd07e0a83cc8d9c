"""Slow work, kept off the control loop on APScheduler's threads."""

import logging
import math
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any, TypeVar

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from edgeagent.daemon import memory

log = logging.getLogger(__name__)
T = TypeVar("T")

# Each lane is one thread. Work that waits or runs for longer than this has hung.
HUNG_SECONDS = {"plan": 300.0, "learn": 1800.0, "history": 1800.0, "feeds": 1800.0}

_logged_faults: set[tuple[object, ...]] = set()


class _Every(BaseTrigger):  # type: ignore[misc]
    """Fires at multiples of a period. APScheduler's own triggers list every time missed in a clock step."""

    def __init__(self, seconds: int) -> None:
        self.seconds = seconds

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return datetime.fromtimestamp((math.floor(now.timestamp() / self.seconds) + 1) * self.seconds, UTC)


class Workers:
    def __init__(self, wake: threading.Event) -> None:
        self._wake = wake
        self._open: dict[Future[Any], tuple[str, float]] = {}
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
        """A flag that is raised now, and at each multiple of the period by the wall clock."""
        flag = threading.Event()

        def raise_flag() -> None:
            flag.set()
            self._wake.set()

        flag.set()
        self._scheduler.add_job(raise_flag, _Every(seconds))
        return flag

    def submit(self, lane: str, work: Callable[[], T]) -> Future[T | None]:
        """The result is None if the work fails, which is logged."""
        future: Future[T | None] = Future()

        def run() -> None:
            result = None
            try:
                result = work()
            except Exception as error:
                log_once(f"Internal fault in {lane} work", error)
            memory.give_back()
            future.set_result(result)
            del self._open[future]
            self._wake.set()

        self._open[future] = lane, time.monotonic()
        self._scheduler.add_job(run, executor=lane)
        return future

    def busy(self, lane: str) -> int:
        """How many pieces of work are waiting or running."""
        return sum(name == lane for name, _ in list(self._open.values()))

    def clock_stepped(self) -> None:
        """Due times follow the wall clock, so after a step back they would be far away."""
        for job in self._scheduler.get_jobs():
            if isinstance(job.trigger, _Every) or job.next_run_time > datetime.now(UTC):
                job.modify(next_run_time=datetime.now(UTC))

    def stuck(self) -> list[str]:
        """The lanes that have hung, and the scheduler if its thread has died."""
        now = time.monotonic()
        hung = {lane for lane, since in list(self._open.values()) if now - since > HUNG_SECONDS[lane]}
        thread = self._scheduler._thread
        return sorted(hung) + ([] if thread and thread.is_alive() else ["scheduler"])


def log_once(what: str, error: BaseException) -> None:
    """Two faults are the same if they have the same type and were raised by way of the same lines."""
    places = ((frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__))
    if (fault := (type(error), *places)) not in _logged_faults:
        _logged_faults.add(fault)
        log.error("%s. Please report this trace; it is logged only once", what, exc_info=error)
