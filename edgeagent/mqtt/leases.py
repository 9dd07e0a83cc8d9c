"""When a command is sent: on change, and again before its lease runs out."""

from edgeagent.core.commands import REPEAT_SECONDS, Command


class Leases:
    def __init__(self) -> None:
        self._sent: dict[str, tuple[Command, float]] = {}

    def due(self, commands: list[Command], monotonic: float) -> list[Command]:
        """Those of the current commands to send now."""
        due = []
        for command in commands:
            last, sent_at = self._sent.get(command.topic, (None, 0))
            if command != last or monotonic - sent_at >= REPEAT_SECONDS:
                self._sent[command.topic] = command, monotonic
                due.append(command)
        return due
