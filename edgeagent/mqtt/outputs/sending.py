"""The site's outputs: one device for each asset that has an `output` table."""

from collections.abc import Sequence
from typing import Any

from edgeagent.core.commands import Command, Pacing
from edgeagent.core.errors import Notice, UserError
from edgeagent.core.faults import log_once
from edgeagent.mqtt.outputs.device import Device
from edgeagent.mqtt.outputs.presets import with_preset
from edgeagent.mqtt.outputs.templates import Publication
from edgeagent.settings import Settings


class Outputs:
    """Raises UserError on an output that could not be sent as configured."""

    def __init__(self, settings: Settings, state: dict[str, Any] | None = None) -> None:
        self._devices: dict[str, Device] = {}
        self._last_call = 0.0
        self._failed: set[str] = set()
        self.config_warnings: list[str] = []
        owners: dict[tuple[str, ...], str] = {}
        for name, asset in settings.assets.items():
            if asset.output is None:
                continue
            key = f"{asset.table}.{name}.output"
            try:
                output = with_preset(asset.output, asset.table)
                device = self._devices[name] = Device(settings, name, output, (state or {}).get(name))
                if (owner := owners.setdefault(device.templates.signature, name)) != name:
                    raise ValueError(
                        f"{owner} has the same device and would get the same messages. Give each its own"
                    )
            except ValueError as error:
                raise UserError(f"{key}: {error}") from None
            if asset.output.channel is not None and "channel" not in device.templates.variables:
                self.config_warnings.append(f"{key}.channel: is not used, since no message has $channel")
        self.state_topics = {
            topic for each in self._devices.values() for topic in each.templates.state_topics
        }

    def state(self) -> dict[str, Any]:
        """The recent writes to flash, so that a restart does not renew the daily limit."""
        return {name: device.writes.times for name, device in self._devices.items() if device.writes.times}

    def receive(self, topic: str, payload: bytes) -> None:
        """Take a message from the broker, in case it is a device's report."""
        for device in self._devices.values() if topic in self.state_topics else ():
            if topic in device.templates.state_topics:
                device.read_back.receive(topic, payload)

    def warnings(self) -> list[Notice]:
        message = "Its output failed, so its device is not being told. Please report the log's trace."
        failed = [Notice("control_failed", name, message) for name in sorted(self._failed)]
        return failed + [notice for device in self._devices.values() for notice in device.warnings()]

    def pacing(self, now: float) -> dict[str, Pacing]:
        return {name: device.pacing(now) for name, device in self._devices.items()}

    def messages(
        self, commands: Sequence[Command], surplus_kw: float | None, now: float
    ) -> list[Publication]:
        """What to publish now, not retained. Call it about once a second, and only while connected."""
        self._last_call, self._failed, found = now, set(), []
        for command in commands:
            if device := self._devices.get(command.asset):
                try:
                    found += device.due(command, commands, surplus_kw, now)
                except Exception as error:  # the other devices still need their commands
                    log_once(f"The output of {command.asset} failed", error)
                    self._failed.add(command.asset)
        return found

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
