"""What goes into a room's plan, what comes out, and its command."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from edgeagent.assets.network_peak import NetworkPeak
from edgeagent.assets.room.building import Response
from edgeagent.assets.room.comfort import ComfortBand
from edgeagent.assets.room.config import Room, setpoint_series
from edgeagent.assets.room.learning import Fit, RoomModel
from edgeagent.assets.room.thermostat import Hour
from edgeagent.core.commands import SwitchCommand
from edgeagent.core.series import Floats, Ints
from edgeagent.plan.problem import AssetOutlook
from edgeagent.plan.schedule import AssetPlan

# Steered by the plan; in small steps, to learn it; by an override; or left at the thermostat's set point.
RoomState = Literal["steered", "learning", "overridden", "released"]
SgReady = Literal["dimmed", "normal", "raised"]


class RoomPlannerInput(NamedTuple):
    """What a room's control hands to the planner."""

    setpoint_c: float  # which it keeps for the rest of this hour


class Dynamics(NamedTuple):
    """A room's response to heat. Its steps are clock hours, and the first is the rest of the present one."""

    fit: Fit
    step_of_slot: Ints
    hours: Floats
    outdoor_c: Floats
    response: Response
    last_hour: Hour
    decided: Hour | None  # the present hour as it is expected, if its set point has been sent
    lift_c: Floats  # from outdoors to the room
    most_heat_kw: Floats
    holding_heat_kw: Floats  # roughly what keeps the room where it is


@dataclass(frozen=True)
class RoomOutlook(AssetOutlook):
    """Arrays are by slot. For cooling, temperatures are negated, except `temperature_c` and the weather."""

    config: Room
    state: RoomState
    why: str  # for its state, in a sentence
    model: RoomModel | None  # None until its history has been looked at
    temperature_c: float | None
    band: ComfortBand
    price: Floats  # per kWh of its power
    outdoor_c: Floats
    sun_kw_m2: Floats
    fixed_setpoint_c: Floats  # the set points of a room that is not steered
    usual_power_kw: Floats  # as on the last days
    dynamics: Dynamics | None
    network_peak: NetworkPeak | None

    @property
    def prices(self) -> tuple[Floats, ...]:
        return (self.price,)


@dataclass(frozen=True)
class RoomPlan(AssetPlan):
    setpoint_c: Floats
    temperature_c: Floats | None  # at each slot's end. None without a proven model
    stored_kwh: float = 0.0  # of the planned heat, what is still in the building at the end


@dataclass(frozen=True)
class RoomCommand(SwitchCommand):
    """To the allocator a room is `on` at the set point that it wants, or `off`, when a limit holds it back.

    `power_kw` is only what it asks for beyond its present draw.
    """

    wanted_c: float
    own_c: float
    held_c: float  # its set point while it is `off`
    sign: int = 1
    held_limit_kw: float | None = None  # and its power limit then
    wanted_limit_kw: float | None = field(default=None, kw_only=True)

    @property
    def setpoint_c(self) -> float:
        return {"on": self.wanted_c, "off": self.held_c, "release": self.own_c}[self.mode]

    @property
    def offset_c(self) -> float:
        return round(self.setpoint_c - self.own_c, 2) + 0.0

    @property
    def power_limit_kw(self) -> float | None:
        return {"on": self.wanted_limit_kw, "off": self.held_limit_kw, "release": None}[self.mode]

    @property
    def sg_ready(self) -> SgReady:
        """Only a limit or an override dims, since a blocked heat pump keeps no temperature."""
        if self.mode == "off":
            return "dimmed"
        return "raised" if self.sign * self.offset_c >= 0.5 else "normal"

    @property
    def told_kw(self) -> float:
        return 0.0

    @property
    def action(self) -> str:
        return "release" if self.mode == "release" else f"set {self.setpoint_c:g} degC"

    @property
    def recorded(self) -> dict[str, float]:
        return dict(zip(setpoint_series(self.asset), (self.setpoint_c, 1.0), strict=True))

    @property
    def fields(self) -> dict[str, object]:
        return {
            "reason": self.reason,
            "mode": "release" if self.mode == "release" else "set",
            "setpoint_c": self.setpoint_c,
            "offset_c": self.offset_c,
            "sg_ready": self.sg_ready,
            "power_limit_kw": self.power_limit_kw,
        }
