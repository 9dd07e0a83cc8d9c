"""What a kind's command means for the templates of an `output`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, get_args

from edgeagent.core.commands import Command, SwitchCommand, SwitchMode
from edgeagent.settings import Settings
from edgeagent.settings.assets import SwitchedConfig
from edgeagent.settings.outputs import LEAST_AMPERES, VOLTS, Output

_NOMINAL = 1.005  # a charger of 16 A on three phases takes 11.04 kW, and is sold as 11


class OutputRules(ABC):
    """For one asset and its output. `variables` are those that the output's payloads use."""

    occasions: ClassVar[tuple[str, ...]]  # the keys that `send` may have
    needed: ClassVar[tuple[str, ...]]  # the modes that must give a message

    def __init__(self, config: Any, output: Output, variables: set[str]) -> None:
        self.config, self.output, self.variables = config, output, variables

    @abstractmethod
    def example(self) -> Command:
        """Any command, with which the templates can be tried."""

    @abstractmethod
    def fill(
        self, command: Any, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        """The key of `send` that applies to one of the site's `commands`, and the templates' values."""

    def check(self, settings: Settings) -> None:
        """Raise ValueError if the output cannot work at this site."""
        return

    def has_message(self, occasion: str) -> bool:
        return occasion in self.output.send or "any" in self.output.send or self.output.payload is not None


class SwitchRules(OutputRules):
    occasions = (*get_args(SwitchMode), "timed_on", "timed_off", "any")
    needed = ("on", "off")
    config: SwitchedConfig

    def example(self) -> Command:
        return SwitchCommand("", "", self.config.topic, "off", 0)

    def fill(
        self, command: SwitchCommand, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        config, output = self.config, self.output
        mode, power_kw = command.mode, command.power_kw
        if mode == "release" and "release" not in output.send:
            mode, power_kw = config.failsafe, config.peak_kw if config.failsafe == "on" else power_kw
        values: dict[str, object] = {"mode": mode}
        if output.phases:
            values["phases"] = output.phases
            for key, kw in (("current_a", power_kw), ("max_current_a", config.peak_kw)):
                values[key] = max(LEAST_AMPERES, int(_NOMINAL * kw * 1000 / VOLTS / output.phases))
        # Only the state that differs from the failsafe needs to run out.
        timed = output.use_timer and mode != config.failsafe and f"timed_{mode}" in output.send
        return f"timed_{mode}" if timed else mode, values | power_values(power=power_kw)


def power_values(**powers_kw: float) -> dict[str, object]:
    """Each power as `<name>_kw` and `<name>_w`."""
    values: dict[str, object] = {}
    for key, kw in powers_kw.items():
        values |= {f"{key}_kw": f"{round(kw, 3) + 0.0:.3f}", f"{key}_w": round(kw * 1000)}
    return values
