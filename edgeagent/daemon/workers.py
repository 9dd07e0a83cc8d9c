"""Runs slow work on threads of its own, so that it never delays the control loop, and keeps the timers."""

import inspect
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from edgeagent.core.faults import log_once
from edgeagent.core.imports import stand_ins
from edgeagent.daemon import memory

# APScheduler would load asyncio for one function, and multiprocessing for its pools: 2 MiB in all.
with stand_ins({"asyncio": inspect, "apscheduler.executors.pool": SimpleNamespace(ThreadPoolExecutor=None)}):
    from apscheduler.executors.debug import DebugExecutor
    from apscheduler.schedulers import SchedulerNotRunningError
    from apscheduler.schedulers.blocking import BlockingScheduler
    from apscheduler.triggers.interval import IntervalTrigger

T = TypeVar("T")

# The lanes of work. Work that waits or runs for longer than this has hung.
HUNG_SECONDS = {"plan": 300.0, "learn": 1800.0, "history": 1800.0, "feeds": 1800.0, "meters": 1800.0}
HUNG_SECONDS["record"] = math.inf  # control does not need it, so it must not bring a restart
_LARGE_LANES = ("plan", "learn")  # whose work takes megabytes
_THREADS = {"meters": 1000}  # at most: one is started only while all are busy. Other lanes have one


class _Work(NamedTuple):
    lane: str
    since: float
    future: Future[Any]


class Workers:
    """For use from the control thread, but for `stuck`. Work sets `wake` when it ends."""

    def __init__(self, wake: threading.Event) -> None:
        self._wake = wake
        self._lanes = {lane: ThreadPoolExecutor(_THREADS.get(lane, 1), lane) for lane in HUNG_SECONDS}
        self._submitted: list[_Work] = []
        self._timers = BlockingScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor()},  # a timer only sets an event, so it needs no pool
            job_defaults={"misfire_grace_time": None},
        )
        self._timer_thread = threading.Thread(target=self._timers.start, name="timers", daemon=True)

    def start(self) -> None:
        self._timer_thread.start()

    def stop(self) -> None:
        with suppress(SchedulerNotRunningError):
            self._timers.shutdown(wait=False)
        for executor in self._lanes.values():
            executor.shutdown(wait=False, cancel_futures=True)

    def every(self, seconds: int) -> threading.Event:
        """An event that is set now, and again after each period."""
        flag = threading.Event()
        flag.set()
        self._timers.add_job(flag.set, IntervalTrigger(seconds=seconds, timezone=UTC))
        return flag

    def clock_stepped(self) -> None:
        """Make the timers due now. They are on the wall clock, so a step back would put them far away."""
        for job in self._timers.get_jobs():
            job.modify(next_run_time=datetime.now(UTC))

    def submit(self, lane: str, work: Callable[[], T]) -> Future[T | None]:
        """Queue work on a lane. If it raises, the error is logged and the future's result is None."""
        future = self._lanes[lane].submit(_guarded, lane, work)
        future.add_done_callback(lambda _: self._wake.set())
        unfinished = [each for each in self._submitted if not each.future.done()]
        self._submitted = [*unfinished, _Work(lane, time.monotonic(), future)]
        return future

    def pending(self, lane: str) -> int:
        """How many pieces of work are waiting or running on a lane."""
        return sum(each.lane == lane and not each.future.done() for each in self._submitted)

    def stuck(self) -> list[str]:
        """The lanes that have hung, and the scheduler of the timers if its thread has died."""
        late = (each for each in self._submitted if time.monotonic() - each.since > HUNG_SECONDS[each.lane])
        hung = {each.lane for each in late if not each.future.done()}
        return sorted(hung) + ([] if self._timer_thread.is_alive() else ["scheduler"])


def _guarded(lane: str, work: Callable[[], T]) -> T | None:
    try:
        with memory.kept_trim() if lane in _LARGE_LANES else nullcontext():
            return work()
    except Exception as error:
        log_once(f"Internal fault in {lane} work", error)
        return None
    finally:
        memory.trim_heap()
