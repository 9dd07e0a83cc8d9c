"""Compares what a device reports with what it was told. A broker does not say when it refuses a message."""

import json
from contextlib import suppress

from edgeagent.mqtt.outputs.templates import ExpectedState

_PATIENCE_SECONDS = 120
_RESEND_SECONDS = 600
_LONGEST_REPORT = 1 << 14


class ReadBack:
    def __init__(self) -> None:
        self._reports: dict[str, str] = {}
        self._unconfirmed_since: dict[tuple[str, ...], float] = {}
        self._overdue: list[ExpectedState] = []
        self._resent_at: float | None = None

    def receive(self, topic: str, payload: bytes) -> None:
        self._reports.pop(topic, None)  # so that the latest comes last
        self._reports[topic] = payload[:_LONGEST_REPORT].decode(errors="replace")

    def compare(self, expected: list[ExpectedState], now: float) -> list[ExpectedState]:
        """The settings to send again now, since the device has long reported something else."""
        unconfirmed = [each for each in expected if not _is_same(self._reported(each), each.value)]
        since = self._unconfirmed_since = {
            each.topics: self._unconfirmed_since.get(each.topics, now) for each in unconfirmed
        }
        self._overdue = [each for each in unconfirmed if abs(now - since[each.topics]) >= _PATIENCE_SECONDS]
        contradicted = [each for each in self._overdue if self._reported(each) is not None]
        if not contradicted or (self._resent_at is not None and abs(now - self._resent_at) < _RESEND_SECONDS):
            return []
        self._resent_at = now
        return contradicted

    def warning(self) -> str | None:
        if not self._overdue:
            return None
        state = self._overdue[0]
        reported = self._reported(state)
        seen = "nothing has come" if reported is None else f"it reports {reported[:40]!a}"
        return (
            f"Its device should report {state.value!a} on {state.topics[0]}, but {seen}. Check "
            "output.device, that the broker's ACL lets the agent write and read its topics, and that "
            "nothing else commands it."
        )

    def _reported(self, state: ExpectedState) -> str | None:
        text = next(
            (self._reports[topic] for topic in reversed(self._reports) if topic in state.topics), None
        )
        if text and state.field:
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                return str(json.loads(text)[state.field])
            return None
        return text or None


def _is_same(reported: str | None, expected: str) -> bool:
    if reported is None:
        return False
    with suppress(ValueError):
        return float(reported) == float(expected)
    return reported.strip().strip('"').casefold() == expected.casefold()
