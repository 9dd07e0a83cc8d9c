"""What a kind's command means for the templates of an `output`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, get_args

from edgeagent.core.commands import UNLIMITED, Command, SwitchCommand, SwitchMode
from edgeagent.settings import Settings
from edgeagent.settings.assets import SwitchedConfig
from edgeagent.settings.outputs import LEAST_AMPERES, VOLTS, Output

_NOMINAL = 1.005  # a charger of 16 A on three phases takes 11.04 kW, and is sold as 11
_USUAL_AMPERES = 32  # the most that a home's charger gives


class OutputRules(ABC):
    """Fills one asset's output templates. `variables` are those that the output's payloads use."""

    occasions: ClassVar[tuple[str, ...]]  # the keys that `send` may have
    needed: ClassVar[tuple[str, ...]]  # the modes that must give a message

    def __init__(self, config: Any, output: Output, variables: set[str]) -> None:
        self.config, self.output, self.variables = config, output, variables

    @abstractmethod
    def example(self) -> Command:
        """An example command, with which the templates are checked."""

    @abstractmethod
    def fill(
        self, command: Any, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        """The key of `send` that applies to one of the site's `commands`, and the templates' values."""

    def constants(self) -> Mapping[str, str]:
        """The values that no command changes, so that they may stand in a topic."""
        return {}

    def may_wait(self, command: Any, earlier: Command) -> bool:
        """Whether the site's limits let the device stay on the `earlier` command for now."""
        lowest_kw, highest_kw = command.allowed_kw
        return bool(lowest_kw <= earlier.told_kw <= highest_kw)

    def is_limited(self, command: Any) -> bool:
        """Whether a limit holds the asset back. Such a command goes past the daily limit of writes."""
        return bool(command.allowed_kw != UNLIMITED)

    def check(self, settings: Settings) -> None:
        """Raise ValueError if the output cannot work at this site."""
        return

    def likely_slips(self) -> Iterable[str]:
        """Warnings about the output's keys, each beginning with the key's name."""
        return ()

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
        if most_phases := config.phases:
            phases = command.phases or most_phases
            word = "one_phase" if phases == 1 else "three_phases"
            values |= {
                "phases": phases,
                "phase_mode": output.options.get(word, 1 if phases == 1 else 3),
                "current_a": _amperes(power_kw, phases),
                "max_current_a": _amperes(config.peak_kw, most_phases),
            }
        # Only the state that differs from the failsafe needs a timer.
        timed = output.use_timer and mode != config.failsafe and f"timed_{mode}" in output.send
        return f"timed_{mode}" if timed else mode, values | power_values(power=power_kw)

    def likely_slips(self) -> Iterable[str]:
        phases, peak_kw = self.config.phases, self.config.peak_kw
        if phases and (amperes := _amperes(peak_kw, phases)) > _USUAL_AMPERES:
            yield f"phases = {phases}: {peak_kw:g} kW is then sent as {amperes} A. Does it charge on three?"


def _amperes(power_kw: float, phases: int) -> int:
    return max(LEAST_AMPERES, int(_NOMINAL * power_kw * 1000 / VOLTS / phases))


def power_values(**powers_kw: float) -> dict[str, object]:
    """Each power as `<name>_kw` and `<name>_w`."""
    values: dict[str, object] = {}
    for key, kw in powers_kw.items():
        values |= {f"{key}_kw": f"{round(kw, 3) + 0.0:.3f}", f"{key}_w": round(kw * 1000)}
    return values
