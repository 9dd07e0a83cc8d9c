"""What a battery's band means for the templates of its `output`."""

import math
from collections.abc import Iterable, Sequence
from typing import get_args

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.types import BatteryCommand
from edgeagent.assets.output import OutputRules, power_values
from edgeagent.core.commands import BatteryMode, Command
from edgeagent.settings import Settings


class BatteryRules(OutputRules):
    occasions = (*get_args(BatteryMode), "release", "any")
    needed = ("self_consume",)
    config: Battery

    def example(self) -> Command:
        return BatteryCommand("", "", "idle", 0, 0, 0, 100)

    def fill(
        self, command: BatteryCommand, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        battery = self.config
        grid_kw = None if surplus_kw is None else _grid_point_kw(command, commands, surplus_kw)
        unlimited = command.min_kw <= -battery.discharge_kw and command.max_kw >= battery.charge_kw
        own_control = "grid_w" in self.variables and (unlimited or grid_kw is None)
        occasion: str = command.mode
        values: dict[str, object] = {"mode": command.mode, "grid_w": round((grid_kw or 0) * 1000)}
        if command.released or own_control or not self.has_message(command.mode):
            occasion = "release" if "release" in self.output.send else "self_consume"
            values["mode"] = "self_consume"
        powers = power_values(setpoint=command.setpoint_kw, min=command.min_kw, max=command.max_kw)
        return occasion, values | powers | self._inverter_values(command)

    def _inverter_values(self, command: BatteryCommand) -> dict[str, object]:
        """Template values for inverters: unsigned powers in W and DC amperes, and state of charge limits."""
        battery, output = self.config, self.output
        watts = {
            name: int(max(0, round(kw * 1000)) // output.step_w * output.step_w)
            for name, kw in (("charge", command.setpoint_kw), ("discharge", -command.setpoint_kw))
        }
        direction = "charging" if watts["charge"] else "discharging"
        watts["rated_charge"] = round(battery.charge_kw * 1000)
        watts["rated_discharge"] = round(battery.discharge_kw * 1000)
        volts, most_a = output.battery_volts, output.max_amperes or math.inf
        return {
            **{f"{name}_w": each for name, each in watts.items()},
            **{f"{name}_a": min(int(each / volts), most_a) for name, each in watts.items() if volts},
            "direction": output.options.get(direction, direction),
            "min_soc_pct": math.ceil(battery.floor_pct),
            "max_soc_pct": int(command.max_soc_pct),
        }

    def likely_slips(self) -> Iterable[str]:
        volts, most_a = self.output.battery_volts, self.output.max_amperes
        if volts and most_a and (amperes := int(self.config.charge_kw * 1000 / volts)) > most_a:
            yield (
                f"max_amperes: charge_kw needs {amperes} A, and the device is sent {most_a} A at most. "
                f"Set charge_kw = {math.floor(most_a * volts / 100) / 10:g}, so that plans keep to that"
            )

    def check(self, settings: Settings) -> None:
        known = [mode for mode in get_args(BatteryMode) if self.has_message(mode)]
        if not set(self.config.modes or get_args(BatteryMode)) <= set(known):
            listed = ", ".join(f'"{mode}"' for mode in known)
            raise ValueError(
                "this device knows only some modes, and the plan must keep to them. "
                f"Give the battery modes = [{listed}], or fewer"
            )

        if "grid_w" not in self.variables:
            return
        if "release" not in self.output.send:
            raise ValueError("$grid_w needs send.release, for when readings are stale")
        if not (
            settings.inputs_of("load") or (settings.inputs_of("grid") and settings.inputs_of("battery_power"))
        ):
            raise ValueError("a grid set point needs a load input, or a grid and a battery_power input")


def _grid_point_kw(command: BatteryCommand, commands: Sequence[Command], surplus_kw: float) -> float:
    """The grid set point that puts a battery within its band, for inverters that regulate the grid power."""
    others = (c for c in commands if isinstance(c, BatteryCommand) and c.asset != command.asset)
    spare_kw = surplus_kw - sum(other.setpoint_kw for other in others)
    return min(max(spare_kw, command.min_kw), command.max_kw) - spare_kw
