"""What the PV's command means for the templates of `grid.pv_output`."""

from collections.abc import Sequence
from string import Template

from edgeagent.assets.output import OutputRules, power_values
from edgeagent.assets.pv.control import PvCommand
from edgeagent.core.commands import Command
from edgeagent.settings import Settings

# For each key of `send`, its template variable.
_LIMITS = {"limit_export": "export_limit", "limit_output": "limit"}


class PvRules(OutputRules):
    occasions = (*_LIMITS, "release")
    needed = ("limit_export",)

    def example(self) -> Command:
        return PvCommand("", "", 0, 0)

    def fill(
        self, command: PvCommand, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        occasion = (
            "release"
            if command.is_release
            else "limit_export"
            if command.limit_kw is None
            else "limit_output"
        )
        return occasion, power_values(export_limit=command.export_limit_kw or 0, limit=command.limit_kw or 0)

    def check(self, settings: Settings) -> None:
        """Allow each limit's variable only in its own message, so that "no limit" is never sent as 0."""
        send, grid = self.output.send, settings.grid
        if self.output.payload is not None:
            raise ValueError("give send.limit_export and the like, in place of payload")
        if grid.stop_pv and "limit_output" not in send:
            raise ValueError("needs send.limit_output, since grid.stop_pv is set")
        if grid.export_limit_kw is None and "release" not in send:
            raise ValueError("needs send.release, which lifts the limits")
        for occasion, messages in send.items():
            used = {name for each in messages for name in Template(each.payload).get_identifiers()}
            for own, limit in _LIMITS.items():
                if own != occasion and (wrong := sorted(used & {f"{limit}_w", f"{limit}_kw"})):
                    raise ValueError(f"send.{occasion}: ${wrong[0]} has a value only in send.{own}")
