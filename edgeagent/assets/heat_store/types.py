"""What goes into a heat store's plan, and what comes out."""

from dataclasses import dataclass, field

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.core.series import Floats
from edgeagent.plan.problem import AssetOutlook, Problem, Switch
from edgeagent.plan.schedule import AssetPlan


@dataclass(frozen=True)
class StoreOutlook(AssetOutlook):
    config: HeatStore
    temperature_c: float
    draw_kw: Floats
    high_draw_kw: Floats  # on a high-demand day
    cop: Floats  # heat for each kW of its power
    price: Floats  # per kWh of its power
    switch: Switch = field(default_factory=Switch)

    @property
    def prices(self) -> tuple[Floats, ...]:
        return (self.price,)


@dataclass(frozen=True)
class StorePlan(AssetPlan):
    temperature_c: Floats  # at each slot's end


def store_of(problem: Problem, name: str) -> tuple[HeatStore, StoreOutlook]:
    outlook = problem.outlook(name, StoreOutlook)
    return outlook.config, outlook
