"""What goes into a thermostat load's plan, and what comes out."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.core.series import Floats
from edgeagent.plan.problem import AssetOutlook, Run
from edgeagent.plan.schedule import AssetPlan

_HIGHEST_RATE = 5.0  # a load that was idle while its need was learnt may be needed today


class Backlog(NamedTuple):
    """How far pauses have set a load back. Its control hands this to the planner."""

    seconds: float = 0.0  # the length of one pause that would withhold as much heat
    has_recovered: bool = False  # its thermostat has been satisfied since the last pause
    price_pause_seconds: float | None = None  # how long a pause for the price has lasted, during one
    is_behind: bool = False  # it is paused, or has yet to recover from a pause


class Need(NamedTuple):
    """The power that a load needs, as learnt from its meter."""

    power_kw: Floats  # in each slot, the mean that it draws if it is never paused
    mean_kw: float  # the same over a day
    recovery_kw: float  # what it draws after a pause
    is_learnt: bool = True  # False for a guess

    @property
    def recovery_rate(self) -> float:
        """The seconds of pause that it makes up for in each second of running."""
        return min((self.recovery_kw - self.mean_kw) / self.mean_kw, _HIGHEST_RATE)


@dataclass(frozen=True)
class ThermostatOutlook(AssetOutlook):
    config: ThermostatLoad
    need: Need
    price: Floats  # per kWh, with spare sun at its export price
    backlog: Backlog
    owed_kwh: float = 0.0  # what it will take back for pauses so far

    @property
    def one_pause_kwh(self) -> float:
        """What its longest pause withholds, on average."""
        return self.need.mean_kw * self.config.max_off_minutes / 60

    def on_a_usual_day(self) -> Self:
        return replace(self, backlog=Backlog(), owed_kwh=0.0)


@dataclass(frozen=True)
class ThermostatPlan(AssetPlan):
    """Its runs are the times in which it is allowed on, and its power is what it is expected to draw."""

    price_pauses: tuple[Run, ...]
