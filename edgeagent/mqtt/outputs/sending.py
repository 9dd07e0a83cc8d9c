"""Decides which of a device's messages are due: on change, and again for a watchdog or a timer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from edgeagent.core.commands import LEASE_SECONDS, Command
from edgeagent.core.errors import UserError
from edgeagent.mqtt.outputs.presets import with_preset
from edgeagent.mqtt.outputs.templates import Publication, Templates
from edgeagent.settings import Settings
from edgeagent.settings.outputs import Output

_UNNOTICED_SECONDS = 120  # how long a dead connection can swallow messages before it is found dead


@dataclass
class _Sent:
    at: float
    is_retry: bool = False
    in_doubt: bool = False  # the connection was lost soon after


class _Device:
    def __init__(self, settings: Settings, name: str, output: Output) -> None:
        self._templates = Templates(settings, name, output)
        self.address = output.preset, output.device, output.channel, output.topic
        self._repeat_seconds = output.repeat_seconds or 0
        self._sent: dict[Publication, _Sent] = {}  # the messages of the present command
        self._last: list[Publication] = []
        self._last_at = self._held_at = 0.0

    def due(
        self,
        command: Command,
        commands: Sequence[Command],
        surplus_kw: float | None,
        now: float,
    ) -> list[Publication]:
        messages = self._templates.messages(command, commands, surplus_kw)
        if not self._repeat_seconds:
            return self._changes(messages, now)
        if messages != self._last or command.action != "release":
            self._held_at = now
        # Once it is let go, a relay is the household's to switch. A few repeats make sure that it heard.
        let_go = abs(now - self._held_at) >= LEASE_SECONDS
        if messages == self._last and (let_go or 0 <= now - self._last_at < self._repeat_seconds):
            return []
        self._last, self._last_at = messages, now
        return messages

    def _changes(self, messages: list[Publication], now: float) -> list[Publication]:
        """Only what the device has not had yet, since it may write each message to flash."""

        def on(topic: str, sent: Iterable[Publication]) -> list[Publication]:
            return [message for message in dict.fromkeys(sent) if message[0] == topic]

        # Where a topic has several messages, they go together.
        before = {m: sent for m, sent in self._sent.items() if on(m[0], self._sent) == on(m[0], messages)}
        due = [message for message in messages if message not in before or before[message].in_doubt]
        self._sent = {m: _Sent(now, is_retry=m in before) if m in due else before[m] for m in messages}
        return due

    def take_over(self, earlier: "_Device") -> None:
        self._sent, self._last = earlier._sent, earlier._last
        self._last_at, self._held_at = earlier._last_at, earlier._held_at

    def reconnected(self, last_connected: float) -> None:
        self._last = []
        for sent in self._sent.values():
            sent.in_doubt = not sent.is_retry and abs(last_connected - sent.at) < _UNNOTICED_SECONDS


class Outputs:
    """Raises UserError on an output that could not be sent as configured."""

    def __init__(self, settings: Settings) -> None:
        self._devices: dict[str, _Device] = {}
        self._last_call = 0.0
        owners: dict[tuple[object, ...], str] = {}
        for name, asset in settings.assets.items():
            if asset.output is None:
                continue
            try:
                output = with_preset(asset.output, asset.table)
                self._devices[name] = _Device(settings, name, output)
                address = self._devices[name].address
                if output.preset and (owner := owners.setdefault(address, name)) != name:
                    raise ValueError(f"{owner} has the same device. Give each its own device or channel")
            except ValueError as error:
                raise UserError(f"{asset.table}.{name}.output: {error}") from None

    def messages(
        self, commands: Sequence[Command], surplus_kw: float | None, now: float
    ) -> list[Publication]:
        """What to publish now, not retained. Call it about once a second, and only while connected."""
        self._last_call = now
        return [
            message
            for command in commands
            if command.asset in self._devices
            for message in self._devices[command.asset].due(command, commands, surplus_kw, now)
        ]

    def take_over(self, earlier: "Outputs") -> set[str]:
        """Go on from what `earlier` has sent, and name the assets whose devices it alone commands."""
        given_up = set()
        for name, old in earlier._devices.items():
            if name not in self._devices or self._devices[name].address != old.address:
                given_up.add(name)
            else:
                self._devices[name].take_over(old)
        return given_up

    def reconnected(self) -> None:
        """Repeating devices get their command at once. The others get it again only if it may be lost."""
        for device in self._devices.values():
            device.reconnected(self._last_call)
