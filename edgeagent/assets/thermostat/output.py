"""Checks that a thermostat load's output cannot keep it off for longer than `max_off_minutes`."""

from edgeagent.assets.output import SwitchRules
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.core.commands import USED_UP_REST_SECONDS
from edgeagent.settings import Settings


class ThermostatRules(SwitchRules):
    config: ThermostatLoad

    def check(self, settings: Settings) -> None:
        longest_seconds = self.config.max_off_seconds
        if self.output.min_interval_seconds > longest_seconds:
            raise ValueError("min_interval_seconds would keep it off for longer than max_off_minutes")
        if self.output.max_writes_per_day and longest_seconds < USED_UP_REST_SECONDS:
            raise ValueError(
                f"max_writes_per_day needs a max_off_minutes of {USED_UP_REST_SECONDS // 60} or more"
            )
