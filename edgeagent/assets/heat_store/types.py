"""What goes into a heat store's plan, and what comes out."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.network_peak import NetworkPeak
from edgeagent.core.commands import SwitchCommand
from edgeagent.core.series import Floats
from edgeagent.plan.periodic import Attempt, DueGoal
from edgeagent.plan.problem import AssetOutlook, Problem, Switch
from edgeagent.plan.schedule import AssetPlan


class StorePlannerInput(NamedTuple):
    """What a store's control hands to the planner."""

    switch: Switch = Switch()
    is_served: bool = False
    boost: DueGoal | None = None


@dataclass(frozen=True)
class StoreOutlook(AssetOutlook):
    config: HeatStore
    temperature_c: float
    draw_kw: Floats
    high_draw_kw: Floats  # on a high-demand day
    cop: Floats  # heat for each kW of its power
    price: Floats  # per kWh of its power
    switch: Switch = field(default_factory=Switch)  # of its source, which may be serving another store
    is_served: bool = False
    boost: Attempt | None = None
    peak_so_far_kw: float = 0.0  # this month, from a heat network

    @property
    def prices(self) -> tuple[Floats, ...]:
        return (self.price,)

    @property
    def network_peak(self) -> NetworkPeak:
        return NetworkPeak(self.config.peak_price_per_kw, np.zeros_like(self.price), self.peak_so_far_kw, 0)

    def on_a_usual_day(self) -> Self:
        return replace(self, boost=None)


@dataclass(frozen=True)
class StorePlan(AssetPlan):
    temperature_c: Floats  # at each slot's end


@dataclass(frozen=True)
class StoreCommand(SwitchCommand):
    max_c: float


def store_of(problem: Problem, name: str) -> tuple[HeatStore, StoreOutlook]:
    outlook = problem.outlook(name, StoreOutlook)
    return outlook.config, outlook
