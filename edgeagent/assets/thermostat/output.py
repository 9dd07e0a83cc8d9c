"""Checks that a thermostat load's output cannot keep it off for longer than `max_off_minutes`."""

from collections.abc import Iterator

from edgeagent.assets.output import SwitchRules
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.core.commands import USED_UP_REST_SECONDS
from edgeagent.settings import Settings


class ThermostatRules(SwitchRules):
    config: ThermostatLoad

    def likely_slips(self) -> Iterator[str]:
        send = self.output.send
        has_own_timer = "lease_seconds" in self.variables and "timed_on" not in send
        if not (has_own_timer or (self.output.use_timer and "timed_off" in send)):
            yield "send: no timer ends a pause, so it stays off if the agent dies. Set one in the relay"

    def check(self, settings: Settings) -> None:
        longest_seconds = self.config.max_off_seconds
        if self.output.min_interval_seconds > longest_seconds:
            raise ValueError("min_interval_seconds would keep it off for longer than max_off_minutes")
        if self.output.max_writes_per_day and longest_seconds < USED_UP_REST_SECONDS:
            raise ValueError(
                f"max_writes_per_day needs a max_off_minutes of {USED_UP_REST_SECONDS // 60} or more"
            )
