"""Plans and learning take turns, so that the memory of a solve is not added to that of a fit."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

LONGEST_TURN_SECONDS = 10.0  # a turn that lasts longer holds nobody up


class Turns:
    """First come, first served. Each waits at most `LONGEST_TURN_SECONDS` for the one before it."""

    def __init__(self) -> None:
        self._queue = threading.Lock()
        self._ended, self._began = threading.Event(), -LONGEST_TURN_SECONDS
        self._ended.set()

    @contextmanager
    def turn(self) -> Iterator[None]:
        with self._queue:
            self._ended.wait(self._began + LONGEST_TURN_SECONDS - time.monotonic())
            self._ended, self._began = (ended := threading.Event()), time.monotonic()
        try:
            yield
        finally:
            ended.set()

    def run(self, work: Callable[[], T]) -> T:
        with self.turn():
            return work()
