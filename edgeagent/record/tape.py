"""The last hour of control, in memory: snapshots of the controller, and every call to it since.

The control thread only notes the calls. Their arguments never change, so another thread packs them later.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple, cast

from edgeagent.control.controller import Controller
from edgeagent.core.commands import Command
from edgeagent.core.faults import log_once
from edgeagent.core.series import HOUR, MINUTE
from edgeagent.record.lines import packed
from edgeagent.record.values import encoded

MAX_BYTES = 1 << 20  # packed. Where plans come every few seconds, less than an hour fits
_SNAPSHOTS = 4  # in an hour, or in `MAX_BYTES`: the tape is shortened from one to the next
_CALLS_PER_PART = 400
_MAX_UNPACKED_PARTS = 10
_LOST = packed({"lost": True})


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    commands: list[Command] | None  # that a step gave
    raised: str | None  # the type of its exception


@dataclass
class _Part:
    """One line of the tape."""

    elapsed: float
    is_snapshot: bool
    make_line: Callable[[], Any] | None  # until it is packed
    data: bytes = b""


class Tape:
    """For the control thread, but any thread may `pack` and `dump`."""

    def __init__(self) -> None:
        self.has_raised = False  # an exception has left the controller
        self._controller: Controller | None = None
        self._calls: list[Call] = []
        self._commands: list[Command] = []
        self._parts: list[_Part] = []
        self._lock, self._packing = threading.Lock(), threading.Lock()  # the first is never held for long
        self._elapsed, self._cut_at, self._snapshot_at = 0.0, -math.inf, -math.inf
        self._bytes_since_snapshot = 0

    def follow(self, controller: Controller, elapsed: float) -> Controller:
        """A stand-in for a new controller, through which each call to it gets onto the tape."""
        self._controller = controller
        self.snapshot(elapsed)
        return cast(Controller, _Taped(controller, self))

    def snapshot(self, elapsed: float, continues: bool = False) -> None:
        """`continues`: the calls so far lead to this state, so a replay that ran them does not load it."""
        self._elapsed = self._snapshot_at = self._cut_at = elapsed
        try:
            line = {"state": encoded(self._controller), "continues": continues}
        except Exception as error:
            log_once("The state of control cannot be recorded", error)
            line = {"lost": True}
        self._cut(_Part(elapsed, True, lambda: line))

    def note(self, method: str, arguments: Any, options: Any, result: object, raised: str | None) -> None:
        commands = None
        if method == "step" and isinstance(result, list):
            commands = self._commands = self._commands if result == self._commands else list(result)
        self.has_raised |= raised is not None
        if method == "adopt":  # a plan takes megabytes until it is packed, so that is due at once
            self._cut_at = -math.inf
        with self._lock:
            self._calls.append(Call(method, arguments, options, commands, raised))

    def wind_on(self, elapsed: float) -> bool:
        """Call between steps. True if there is something to `pack`."""
        self._elapsed = elapsed
        if elapsed - self._cut_at < MINUTE and len(self._calls) < _CALLS_PER_PART:
            return False
        self._cut_at = elapsed
        self._cut()
        with self._lock:
            waiting = [part for part in self._parts if part.make_line]
            if is_behind := len(waiting) > _MAX_UNPACKED_PARTS:
                self._parts = [part for part in self._parts if not part.make_line]
        is_due = elapsed - self._snapshot_at >= HOUR / _SNAPSHOTS
        if is_behind or is_due or self._bytes_since_snapshot >= MAX_BYTES / _SNAPSHOTS:
            self._bytes_since_snapshot = 0
            self.snapshot(elapsed, continues=not is_behind)
        return True

    def pack(self) -> None:
        """Compress what is new, and drop what is too old or too much."""
        with self._packing:
            for part in list(self._parts):
                if part.make_line:
                    part.data, part.make_line = _packed_or_lost(part.make_line), None
                    self._bytes_since_snapshot += 0 if part.is_snapshot else len(part.data)
            with self._lock:
                self._parts = self._parts[self._first_to_keep() :]

    def dump(self) -> bytes:
        self._cut()
        self.pack()
        return b"".join(takewhile(bool, [part.data for part in self._parts]))

    def _first_to_keep(self) -> int:
        """The latest snapshot that is an hour old, or a later one if the rest is too large."""
        first, size = len(self._parts), 0
        for index, part in reversed(list(enumerate(self._parts))):
            size += len(part.data)
            if part.is_snapshot:
                if size > MAX_BYTES and first < len(self._parts):
                    break
                first = index
                if self._elapsed - part.elapsed >= HOUR:
                    break
        return first

    def _cut(self, *more: _Part) -> None:
        with self._lock:
            calls, self._calls = self._calls, []
            if calls:
                part = _Part(
                    self._elapsed, False, lambda: {"calls": encoded([tuple(call) for call in calls])}
                )
                self._parts.append(part)
            self._parts += more


def _packed_or_lost(make_line: Callable[[], Any]) -> bytes:
    try:
        return packed(make_line())
    except Exception as error:
        log_once("A call to control cannot be recorded", error)
        return _LOST


class _Taped:
    """Passes everything on to the controller. Even a question is noted, since it may make a control fail."""

    def __init__(self, controller: Controller, tape: Tape) -> None:
        self._taped = controller, tape

    def __getattr__(self, name: str) -> Any:
        controller, tape = self._taped
        if name.startswith("_") or not callable(getattr(Controller, name, None)):
            return getattr(controller, name)

        def call(*arguments: Any, **options: Any) -> Any:
            try:
                result = getattr(controller, name)(*arguments, **options)
            except Exception as error:
                tape.note(name, arguments, options, None, type(error).__name__)
                raise
            tape.note(name, arguments, options, result, None)
            return result

        setattr(self, name, call)
        return call
