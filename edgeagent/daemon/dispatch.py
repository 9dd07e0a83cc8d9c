"""Sending the current commands: on the agent's own topics, and on the devices'."""

import logging

from edgeagent.core.commands import Command
from edgeagent.core.records import Snapshot
from edgeagent.messages.commands import CommandMessage, command_message
from edgeagent.mqtt.leases import Leases
from edgeagent.mqtt.link import Link
from edgeagent.mqtt.outputs import Outputs
from edgeagent.settings import Settings

log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, settings: Settings, link: Link) -> None:
        self.current: dict[str, CommandMessage] = {}
        self._settings, self._link = settings, link
        self._leases, self._outputs = Leases(), Outputs(settings)
        self._logged: dict[str, object] = {}

    def send_all_again(self) -> None:
        self._leases = Leases()
        self._outputs.reconnected()

    def send(self, commands: list[Command], snapshot: Snapshot, monotonic: float) -> None:
        """Call about once a second with every asset's command."""
        site = self._settings.site
        for command in self._leases.due(commands, monotonic):
            message = command_message(command, site.calendar, snapshot.now)
            self.current = self.current | {command.topic: message}
            if self._link.connected:
                self._log_change(command.topic, message)
            if not site.dry_run:
                self._link.send(f"{self._settings.prefix}/{command.topic}", message.model_dump_json())
        if self._link.connected and not site.dry_run:
            for topic, payload in self._outputs.messages(commands, snapshot.live, snapshot.now):
                self._link.send(topic, payload)

    def _log_change(self, topic: str, message: CommandMessage) -> None:
        fields = message.model_dump()
        action = fields.get("mode") or f"export limit {fields['export_limit_kw']} kW".replace(
            "None kW", "off"
        )
        if self._logged.get(topic) != action:
            self._logged[topic] = action
            note = " (dry run: not sent)" if self._settings.site.dry_run else ""
            log.info("%s: %s%s. %s", topic.removesuffix("/command"), action, note, message.reason)
