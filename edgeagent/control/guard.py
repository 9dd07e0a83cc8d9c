"""Keeps a failure of one asset's control from reaching the others, or the daemon."""

from collections.abc import Callable
from typing import Any, TypeVar

from edgeagent.control.protocols import Control
from edgeagent.core.errors import Notice
from edgeagent.core.faults import log_once

FAILED_REASON = "Its control has failed"
_RETRY_SECONDS = 300

_Result = TypeVar("_Result")


class Guard:
    """A control that has raised stays on the safe rule for a while, so that its commands do not flap."""

    def __init__(self) -> None:
        self._failed: dict[Control, tuple[float, str]] = {}  # when, on the monotonic clock, and with what
        self._elapsed = 0.0

    def pass_time(self, elapsed: float) -> None:
        self._elapsed = elapsed
        if self._failed:
            self._failed = {
                key: each for key, each in self._failed.items() if elapsed - each[0] < _RETRY_SECONDS
            }

    def decide(self, control: Control, method: Callable[..., _Result], *args: Any) -> _Result | None:
        """As `call`, but a control that has lately failed is not asked."""
        return None if control in self._failed else self.call(control, method, *args)

    def call(self, control: Control, method: Callable[..., _Result], *args: Any) -> _Result | None:
        """The result of one of the control's methods, or None if it raises."""
        try:
            return method(*args)
        except Exception as error:
            log_once(f"The control of {', '.join(control.assets) or 'PV'} failed", error)
            self._failed[control] = self._elapsed, type(error).__name__
            return None

    def warnings(self) -> list[Notice]:
        message = (
            "Its control failed with {}. It is left to its own rule, within the limits, and is tried again "
            "every few minutes. Please report the log's trace."
        )
        return [
            Notice("control_failed", name, message.format(error))
            for control, (_, error) in self._failed.items()
            for name in control.assets or ["pv"]
        ]
