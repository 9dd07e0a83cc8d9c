"""The queue that carries received messages from the network thread to the control loop."""

import threading
from collections import deque
from typing import NamedTuple

MAX_MESSAGES = 20_000
MAX_BYTES = 8 << 20


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    monotonic: float  # the time of receipt; the wall clock may step before the message is used


class Inbox:
    """A bounded queue for one writer and one reader. When full, it counts and drops new messages."""

    def __init__(self, wake: threading.Event) -> None:
        self.dropped = 0
        self.dropped_at: float | None = None
        self._wake = wake
        self._queue: deque[Received] = deque()
        self._bytes_in = self._bytes_out = 0  # each has one writer, so neither needs a lock

    def put(self, message: Received) -> None:
        size = len(message.topic) + len(message.payload)
        if len(self._queue) >= MAX_MESSAGES or self._bytes_in - self._bytes_out + size > MAX_BYTES:
            self.dropped += 1
            self.dropped_at = message.monotonic
            return
        self._bytes_in += size
        self._queue.append(message)
        self._wake.set()

    def take(self) -> Received | None:
        if not self._queue:
            return None
        message = self._queue.popleft()
        self._bytes_out += len(message.topic) + len(message.payload)
        return message
