"""What goes into a battery's plan, what comes out, and its command."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from edgeagent.assets.battery.bands import Band
from edgeagent.assets.battery.config import Battery
from edgeagent.core.commands import BatteryMode, Command
from edgeagent.core.series import Floats
from edgeagent.plan.periodic import Attempt, DueGoal
from edgeagent.plan.problem import AssetOutlook
from edgeagent.plan.schedule import AssetPlan


class BatteryPlannerInput(NamedTuple):
    """What a battery's control hands to the planner."""

    mode: str = "self_consume"
    full_charge: DueGoal | None = None


@dataclass(frozen=True)
class BatteryOutlook(AssetOutlook):
    config: Battery
    soc_pct: float
    mode: str = "self_consume"  # the present mode
    full_charge: Attempt | None = None

    @property
    def support_kw(self) -> float:
        return self.config.discharge_kw

    def on_a_usual_day(self) -> Self:
        return replace(self, full_charge=None)


@dataclass(frozen=True)
class BatteryPlan(AssetPlan):
    soc_pct: Floats  # at each slot's end
    bands: tuple[Band, ...]  # the optimal bands, before live readings narrow them
    commanded: tuple[Band, ...]  # the same, narrowed as it will be if the forecasts come true


@dataclass(frozen=True)
class BatteryCommand(Command):
    """A band: the battery does `clamp(pv - consumption, min_kw, max_kw)`, positive on charge."""

    mode: BatteryMode
    min_kw: float
    max_kw: float
    setpoint_kw: float
    max_soc_pct: float
    released: bool = False  # the agent has handed control back, rather than chosen self-consumption
    min_soc_pct: float = 0.0

    @property
    def topic(self) -> str:
        return f"battery/{self.asset}/command"

    @property
    def told_kw(self) -> float:
        return self.setpoint_kw

    @property
    def action(self) -> str:
        return self.mode

    @property
    def is_release(self) -> bool:
        return self.released
