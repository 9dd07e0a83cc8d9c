"""What a room's command means for the templates of its `output`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

from edgeagent.assets.output import OutputRules, power_values
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.types import RoomCommand, SgReady
from edgeagent.core.commands import Command
from edgeagent.settings import Settings

_ROUNDING = 1e-6


class RoomRules(OutputRules):
    needed = get_args(SgReady)
    occasions = (*needed, "timed_dimmed", "timed_raised", "release", "any")
    config: Room

    def constants(self) -> Mapping[str, str]:
        return {"heat_or_cool": self.output.options.get(self.config.mode, self.config.mode)}

    def example(self) -> Command:
        own_c = self.config.setpoint_c
        return RoomCommand("", "", self.config.topic, "release", 0, own_c, own_c, own_c)

    def fill(
        self, command: RoomCommand, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        room, output, state = self.config, self.output, command.sg_ready
        setpoint_c, most_c = command.setpoint_c, output.max_shift_c or math.inf
        if step_c := self._step_c:  # only the idle set point, or a band with no step in it, can lie between
            setpoint_c = room.sign * step_c * math.ceil(room.sign * setpoint_c / step_c - _ROUNDING)
        offset_c = setpoint_c - room.setpoint_c
        degrees = {
            "setpoint_c": setpoint_c,
            "offset_c": offset_c,
            "shift_c": min(max(offset_c * output.shift_per_degree, -most_c), most_c),
        }
        values: dict[str, object] = {"mode": command.fields["mode"], "sg_ready": state}
        values |= {key: f"{round(value, 2) + 0.0:g}" for key, value in degrees.items()}
        wanted = ("release" * command.is_release, f"timed_{state}" * output.use_timer, state)
        occasion = next((each for each in wanted if each in output.send), "set")
        return occasion, values | power_values(power_limit=self._limit_kw(command))

    def may_wait(self, command: RoomCommand, earlier: Command) -> bool:
        """False if a hold begins or ends, or if a limit turns the source further down."""
        if not isinstance(earlier, RoomCommand) or (earlier.mode == "off") != (command.mode == "off"):
            return False
        does_less = self.config.sign * (command.setpoint_c - earlier.setpoint_c) < 0
        is_lowered = self._limit_kw(command) < self._limit_kw(earlier)
        return not (is_lowered or (does_less and command.mode == "off"))

    def is_limited(self, command: RoomCommand) -> bool:
        return command.mode == "off"

    def check(self, settings: Settings) -> None:
        room, output = self.config, self.output
        for key in ("setpoint_step_c", "setpoint_c") if (step_c := self._step_c) else ():
            if abs(math.remainder(value := getattr(room, key), step_c)) > _ROUNDING:
                raise ValueError(
                    f"the device moves the room's set point in steps of {step_c:g} degrees, but the room's "
                    f"{key} is {value:g}. Set {key} to a multiple of {step_c:g}"
                )
        if "shift_c" in self.variables and output.max_shift_c:
            reach_c = output.max_shift_c / output.shift_per_degree
            if any(abs(edge_c - room.setpoint_c) > reach_c for band in room.bands_c for edge_c in band):
                raise ValueError(
                    f"a shift of {output.max_shift_c:g} moves the room by only {reach_c:g} degrees. Keep "
                    f"each min_c and max_c within that of setpoint_c, or correct shift_per_degree"
                )

    def likely_slips(self) -> Iterable[str]:
        is_told = "dimmed" in self.output.send or "sg_ready" in self.variables
        is_told |= bool({"power_limit_kw", "power_limit_w"} & self.variables)
        if self.config.takes_power_limit and not is_told:
            yield (
                "send: no message has $power_limit_w or $power_limit_kw, though the room has "
                "takes_power_limit. Unless something else passes the limit on, the source is not turned down"
            )

    @property
    def _step_c(self) -> float:
        """The device's step in degrees of the room, or 0 if it has none."""
        per_degree = self.output.shift_per_degree if "shift_c" in self.variables else 1
        return (self.output.step_c or 0) / per_degree

    def _limit_kw(self, command: RoomCommand) -> float:
        return self.config.power_kw if command.power_limit_kw is None else command.power_limit_kw
