"""Drives one device towards its command: on change, for a watchdog or a timer, and where it did not take."""

import math
from collections.abc import Sequence
from dataclasses import replace

from edgeagent.core.commands import LEASE_SECONDS, USED_UP_REST_SECONDS, Command, Pacing
from edgeagent.core.errors import Notice
from edgeagent.mqtt.outputs.changes import Changes
from edgeagent.mqtt.outputs.read_back import ReadBack
from edgeagent.mqtt.outputs.templates import PV, Filled, Publication, Templates
from edgeagent.mqtt.outputs.write_limit import WriteLimit
from edgeagent.settings.outputs import Output

_HANDOVER_SECONDS = 300  # for which a release is read back, at least


class Device:
    """`name` is that of its asset. Cars that share a charger have one device, under the first one's name."""

    def __init__(self, name: str, output: Output, writes: dict[str, list[float]] | None) -> None:
        self.name, self._output = name, output
        self.address = output.preset, output.device, output.channel, output.topic
        self.writes, self.read_back = WriteLimit(output.max_writes_per_day, writes), ReadBack()
        self.changes = Changes()
        self._found: dict[str, str | None] = {}  # by topic: the setting before the agent first changed it
        self._last: list[Filled] = []
        self._occasion = ""
        self._has_reconnected = self._is_handed_over = False
        self._told = Command(name, "")  # the command that the device is on
        self._last_at = self._held_at = 0.0
        self._changed_at = -math.inf

    def pacing(self, now: float) -> Pacing:
        """What control has to allow for in its next command."""
        is_waiting = 0 <= now - self._changed_at < self._output.min_interval_seconds
        has_rested = not self._told.told_kw and abs(now - self._changed_at) >= USED_UP_REST_SECONDS
        return Pacing(is_waiting, self.writes.is_used_up, self.writes.has_write_left or has_rested)

    def due(
        self,
        templates: Templates,
        command: Command,
        commands: Sequence[Command],
        surplus_kw: float | None,
        now: float,
    ) -> list[Publication]:
        occasion, messages = templates.messages(command, commands, surplus_kw)
        is_released = command.action == "release"  # a released battery may still need its set point
        messages = self._with_found_settings(messages, command.is_release)
        is_new = messages != self._last
        may_wait = not is_released and templates.rules.may_wait(command, self._told)
        if may_wait and self.pacing(now).is_waiting and occasion == self._occasion:
            messages, is_new = self._last, False
        else:
            self._changed_at = now if is_new else self._changed_at
            self._told = command
        if is_new or self._has_reconnected or not is_released:
            self._held_at = now

        repeated = [m for m in messages if self._output.repeat_seconds and m.rules.repeat_seconds != 0]
        on_change = [message for message in messages if message not in repeated]
        due = self.changes.due(on_change, self.read_back.take_resends(now), self.read_back.is_proven, now)
        self._read_back(command.is_release, repeated, now)
        if is_new or self._has_reconnected or self._is_repeat_due(now):
            due, self._last_at = due + repeated, now
        self._last, self._occasion, self._has_reconnected = messages, occasion, False
        is_needed = is_released or templates.rules.is_limited(command)
        sent = [
            (m.topic, m.payload) for m in messages if m in due and self.writes.take(m.topic, now, is_needed)
        ]
        self.writes.pass_time(now)
        return sent

    def warnings(self) -> list[Notice]:
        found = {"write_limit": self.writes.warning(), "output_unconfirmed": self.read_back.warning()}
        return [Notice(code, self.name or PV, message) for code, message in found.items() if message]

    def _with_found_settings(self, messages: list[Filled], is_release: bool) -> list[Filled]:
        """A message that restores a setting goes only if the agent has changed that."""
        if self._is_handed_over and not is_release:
            self._found = {}
        for message in () if is_release else messages:
            if message.topic not in self._found:
                self._found[message.topic] = message.state and self.read_back.reported(message.state)
        return [
            replace(m, payload=self._found[m.topic] or m.payload) if m.rules.restores else m
            for m in messages
            if m.topic in self._found or not m.rules.restores
        ]

    def _read_back(self, is_release: bool, repeated: list[Filled], now: float) -> None:
        """Once a release has taken and has held for a while, the settings are the household's."""
        has_held = is_release and abs(now - self._changed_at) >= _HANDOVER_SECONDS
        self._is_handed_over = has_held and self.read_back.is_settled
        watched = () if self._is_handed_over else (*self.changes.sent, *(() if is_release else repeated))
        self.read_back.watch(message.state for message in watched if message.state)

    def _is_repeat_due(self, now: float) -> bool:
        # Once it is let go, a relay is the household's to switch. A few repeats make sure that it heard.
        is_let_go = abs(now - self._held_at) >= LEASE_SECONDS
        is_recent = 0 <= now - self._last_at < (self._output.repeat_seconds or 0)
        return not (is_let_go or is_recent)

    def take_over(self, earlier: "Device") -> None:
        self.changes, self.read_back, self._found = earlier.changes, earlier.read_back, earlier._found
        self._last, self._occasion = earlier._last, earlier._occasion
        self._has_reconnected, self._is_handed_over = earlier._has_reconnected, earlier._is_handed_over
        self._last_at, self._held_at = earlier._last_at, earlier._held_at
        self._changed_at, self._told = earlier._changed_at, earlier._told
        self.writes = WriteLimit(self._output.max_writes_per_day, earlier.writes.times)

    def reconnected(self, last_connected: float) -> None:
        self._has_reconnected = True
        self.changes.reconnected(last_connected)
