"""What heat stores and rooms share: a source of heat, a temperature sensor, and the words for both."""

from typing import TYPE_CHECKING

from edgeagent.core.errors import Notice
from edgeagent.settings.assets import SwitchedConfig
from edgeagent.settings.tariff import Rate

NO_TEMPERATURE = "No fresh temperature"
OPTIMISER_FAILED = "The optimiser failed, so its own thermostat takes over"
SOURCE_TOO_WEAK = "Its source cannot keep up: check power_kw, the import limit and any override."


class HeatingConfig(SwitchedConfig):
    level_key = "temperature_input"

    if TYPE_CHECKING:  # each kind declares these keys, with its own descriptions and in its own order
        temperature_input: str
        source: str
        power_kw: float
        tariff: Rate | None

    @property
    def electric(self) -> bool:
        return self.source != "network"

    @property
    def peak_kw(self) -> float:
        return self.power_kw

    @property
    def rate(self) -> Rate | None:
        return self.tariff

    @property
    def pause_seconds(self) -> float:
        """The least time for which the source stays off, once a limit has stopped it."""
        return {"element": 120, "heat_pump": 600, "network": 0}[self.source]

    def no_temperature(self, name: str, left_to: str) -> Notice:
        cause = f"It has no fresh temperature, so it is left to {left_to}."
        return Notice("no_temperature", name, f'{cause} Check the input "{self.temperature_input}".')
