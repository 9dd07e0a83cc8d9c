"""Decides which of a device's messages are due: on change, and again for a watchdog or a timer."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from edgeagent.core.commands import LEASE_SECONDS, UNLIMITED, Command, Pacing
from edgeagent.core.errors import Notice
from edgeagent.core.series import HOUR
from edgeagent.mqtt.outputs.read_back import ReadBack
from edgeagent.mqtt.outputs.templates import Filled, Publication, Templates
from edgeagent.mqtt.outputs.write_limit import WriteLimit
from edgeagent.settings import Settings
from edgeagent.settings.outputs import Output

_UNNOTICED_SECONDS = 120  # how long a dead connection can swallow messages before it is found dead


@dataclass
class _Sent:
    at: float
    is_retry: bool = False
    in_doubt: bool = False  # the connection was lost soon after, or the device reports something else


class Device:
    def __init__(
        self, settings: Settings, name: str, output: Output, writes: dict[str, list[float]] | None
    ) -> None:
        self._name, self._output = name, output
        self.templates = Templates(settings, name, output)
        self.address = output.preset, output.device, output.channel, output.topic
        self.writes, self.read_back = WriteLimit(output.max_writes_per_day, writes), ReadBack()
        self._sent: dict[Filled, _Sent] = {}  # the messages of the present command
        self._last: list[Filled] = []
        self._occasion = ""
        self._last_at = self._held_at = self._told_kw = 0.0
        self._changed_at = -math.inf

    def pacing(self, now: float) -> Pacing:
        """What control has to allow for in its next command."""
        is_waiting = 0 <= now - self._changed_at < self._output.min_interval_seconds
        has_rested = not self._told_kw and abs(now - self._changed_at) >= HOUR
        return Pacing(is_waiting, self.writes.is_used_up, self.writes.has_write_left or has_rested)

    def due(
        self, command: Command, commands: Sequence[Command], surplus_kw: float | None, now: float
    ) -> list[Publication]:
        occasion, messages = self.templates.messages(command, commands, surplus_kw)
        is_released = command.action == "release"
        may_wait = not is_released and command.allowed_kw[0] <= self._told_kw <= command.allowed_kw[1]
        if may_wait and self.pacing(now).is_waiting and occasion == self._occasion and self._last:
            messages = self._last
        else:
            self._changed_at = now if messages != self._last else self._changed_at
            self._told_kw = command.told_kw
        expected = [message.state for message in messages if message.state and not is_released]
        contradicted = self.read_back.compare(expected, now)
        for message, earlier in self._sent.items():
            earlier.in_doubt |= message.state in contradicted
        due = (
            self._repeated(messages, is_released, now)
            if self._output.repeat_seconds
            else self._changes(messages, now)
        )
        self._last, self._occasion = messages, occasion
        self._last_at = now if due else self._last_at
        is_needed = is_released or command.allowed_kw != UNLIMITED
        sent = [(m.topic, m.payload) for m in due if self.writes.take(m.topic, now, is_needed)]
        self.writes.pass_time(now)
        return sent

    def warnings(self) -> list[Notice]:
        found = {"write_limit": self.writes.warning(), "output_unconfirmed": self.read_back.warning()}
        return [Notice(code, self._name, message) for code, message in found.items() if message]

    def _repeated(self, messages: list[Filled], is_released: bool, now: float) -> list[Filled]:
        if messages != self._last or not is_released:
            self._held_at = now
        # Once it is let go, a relay is the household's to switch. A few repeats make sure that it heard.
        let_go = abs(now - self._held_at) >= LEASE_SECONDS
        is_recent = 0 <= now - self._last_at < (self._output.repeat_seconds or 0)
        return [] if messages == self._last and (let_go or is_recent) else messages

    def _changes(self, messages: list[Filled], now: float) -> list[Filled]:
        """Only what the device has not had yet, since it may write each message to flash."""

        def is_due(message: Filled) -> bool:
            sent = before.get(message)
            if sent is None or sent.in_doubt:
                return True
            return message.repeat_seconds is not None and not 0 <= now - sent.at < message.repeat_seconds

        # Where a topic has several messages, they go together.
        earlier, present = _by_topic(self._sent), _by_topic(messages)
        before = {m: sent for m, sent in self._sent.items() if earlier[m.topic] == present.get(m.topic)}
        has_news = any(map(is_due, messages))
        due = [message for message in messages if is_due(message) or (message.commits and has_news)]
        self._sent = {
            m: _Sent(now, is_retry=m in before and before[m].in_doubt) if m in due else before[m]
            for m in messages
        }
        return due

    def take_over(self, earlier: "Device") -> None:
        self._sent, self._last, self._occasion = earlier._sent, earlier._last, earlier._occasion
        self._last_at, self._held_at = earlier._last_at, earlier._held_at
        self._changed_at, self._told_kw = earlier._changed_at, earlier._told_kw
        self.writes = WriteLimit(self._output.max_writes_per_day, earlier.writes.times)
        self.read_back = earlier.read_back

    def reconnected(self, last_connected: float) -> None:
        self._last = []
        for sent in self._sent.values():
            sent.in_doubt = not sent.is_retry and abs(last_connected - sent.at) < _UNNOTICED_SECONDS


def _by_topic(messages: Iterable[Filled]) -> dict[str, list[Filled]]:
    found: dict[str, list[Filled]] = {}
    for message in dict.fromkeys(messages):
        found.setdefault(message.topic, []).append(message)
    return found
