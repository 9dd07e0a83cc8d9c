"""Compares what a device reports with what it was told. Neither a broker nor a bridge says what it drops."""

import json
import math
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from operator import getitem

from edgeagent.mqtt.outputs.templates import ExpectedState

_PATIENCE_SECONDS = 120  # before a warning
_HELD_SECONDS = 10  # a setting that has held this long was taken, and starts afresh
_CROSSING_SECONDS = 3  # a report this soon after a message may have been made before it
_UNANSWERED_SECONDS = 75  # a bridge that polls each minute has reported by then
_LONGEST_WAIT_SECONDS = 7200  # between resends to a device that says nothing new
_RESEND_SECONDS = (10, 120, 1800)  # after each answer with another value. Then it is given up
_LONGEST_REPORT = 1 << 14


class _Setting:
    """One message that has been sent, and what the device has said of it."""

    def __init__(self, state: ExpectedState, reported: str | None, kept: str | None, now: float) -> None:
        self.state, self.reported = state, reported
        self.kept = kept  # the value that the device keeps to, however often it is told this one
        self._sent_at, self._heard_at = now, -math.inf
        self._open_since: float | None = now
        self._proven_at = now
        self._is_echo = self._was_contradicted = False
        self._refusals = self._repeats = 0

    @property
    def _agrees(self) -> bool:
        return _is_same(self.reported, self.state.value)

    def hear(self, reported: str | None, at: float) -> None:
        agreed, self.reported, self._heard_at = self._agrees, reported, at
        self._is_echo = bool(self.state.echo_seconds) and self._agrees and not agreed
        self._was_contradicted |= not self._agrees

    def is_proven(self, now: float) -> bool:
        """An echo becomes proof once the bridge has had the time to take it back."""
        return self._agrees and not (self._is_echo and abs(now - self._heard_at) < self.state.echo_seconds)

    def is_overdue(self, now: float) -> bool:
        is_late = self._open_since is not None and abs(now - self._open_since) >= _PATIENCE_SECONDS
        return is_late and (self._was_contradicted or not self._agrees)

    def take_resend(self, now: float) -> bool:
        """Whether to send it again now, which is then taken as done."""
        waited_seconds = abs(now - self._sent_at)
        if self.is_proven(now):
            self._proven_at = self._proven_at if self._open_since is None else now
            self._open_since, self._was_contradicted = None, False
            if abs(now - self._proven_at) >= _HELD_SECONDS:
                self.kept, self._refusals, self._repeats = None, 0, 0
            return False
        self._open_since = now if self._open_since is None else self._open_since
        if self.reported in (None, self.kept):
            return False
        if self._agrees or self._heard_at < self._sent_at + _CROSSING_SECONDS:
            is_due = waited_seconds >= min(_UNANSWERED_SECONDS * 2**self._repeats, _LONGEST_WAIT_SECONDS)
            is_due &= not (self._agrees and (self._repeats or self.kept))  # an echo is most likely true
            self._repeats += is_due
        elif self._refusals == len(_RESEND_SECONDS):
            is_due, self.kept, self._refusals = False, self.reported, 0
        else:
            is_due = waited_seconds >= _RESEND_SECONDS[self._refusals]
            self._refusals += is_due
        self._sent_at = now if is_due else self._sent_at
        return is_due


class ReadBack:
    def __init__(self) -> None:
        self._reports: dict[str, str] = {}
        self._settings: dict[ExpectedState, _Setting] = {}
        self._kept: dict[tuple[str, ...], tuple[str, str]] = {}  # by setting: the value told, and that kept
        self._now = -math.inf

    def receive(self, topic: str, payload: bytes) -> None:
        self._reports.pop(topic, None)  # so that the latest comes last
        self._reports[topic] = payload[:_LONGEST_REPORT].decode(errors="replace")
        for state, setting in self._settings.items():
            if topic in state.topics:
                setting.hear(self.reported(state), self._now)

    def take_resends(self, now: float) -> list[ExpectedState]:
        """Call at each step. Gives the settings to send again."""
        self._now = now
        again = [state for state, setting in self._settings.items() if setting.take_resend(now)]
        for state, setting in self._settings.items():
            if setting.kept is not None:
                self._kept[state.topics] = state.value, setting.kept
            elif self._kept.get(state.topics, (None,))[0] == state.value:
                del self._kept[state.topics]
        return again

    def watch(self, sent: Iterable[ExpectedState]) -> None:
        """From now on, compare just these settings."""
        self._settings = {state: self._setting(state) for state in sent}

    def _setting(self, state: ExpectedState) -> _Setting:
        if state in self._settings:
            return self._settings[state]
        told, kept = self._kept.get(state.topics, (None, None))
        return _Setting(state, self.reported(state), kept if told == state.value else None, self._now)

    @property
    def is_settled(self) -> bool:
        """Whether the device has taken each setting, or has shown that it will not."""
        return all(each.is_proven(self._now) or each.kept is not None for each in self._settings.values())

    def is_proven(self, state: ExpectedState) -> bool:
        return self._setting(state).is_proven(self._now)

    def warning(self) -> str | None:
        setting = next((each for each in self._settings.values() if each.is_overdue(self._now)), None)
        if setting is None:
            return None
        state, reported = setting.state, setting.reported
        wanted = f"Its device should report {state.value!a} on {state.topics[0]}, but"
        if setting.kept is not None:
            return (
                f"{wanted} it keeps to {setting.kept[:40]!a}, so this is no longer sent again. Keep the "
                "config within the device's own limits, and check that nothing else commands it."
            )
        seen = "nothing has come" if reported is None else f"it reports {reported[:40]!a}"
        seen = "it has lately reported something else" if _is_same(reported, state.value) else seen
        return (
            f"{wanted} {seen}. Check output.device, that the bridge runs and publishes that topic, that the "
            "broker's ACL lets the agent write and read its topics, and that nothing else commands it."
        )

    def reported(self, state: ExpectedState) -> str | None:
        text = next(
            (self._reports[topic] for topic in reversed(self._reports) if topic in state.topics), None
        )
        if text and state.field:
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                report = json.loads(text)
                keys = [state.field] if state.field in report else state.field.split(".")
                return str(reduce(getitem, keys, report))
            return None
        return text or None


def _is_same(reported: str | None, expected: str) -> bool:
    if reported is None:
        return False
    with suppress(ValueError):
        return float(reported) == float(expected)
    return reported.strip().strip('"').casefold() == expected.casefold()
