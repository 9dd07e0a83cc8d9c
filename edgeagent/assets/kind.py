"""The parts that make up a kind of asset."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from edgeagent.assets.device import SimulatedAsset
from edgeagent.assets.learning import AssetLearning
from edgeagent.assets.output import OutputRules, SwitchRules
from edgeagent.assets.own_rule import OwnRule
from edgeagent.assets.show import KindShow
from edgeagent.control.levels import LevelCheck
from edgeagent.control.protocols import MakeControls
from edgeagent.plan.protocols import AssetPlanner, Findings, GenerationPlanner
from edgeagent.plan.schedule import Schedule
from edgeagent.settings.assets import AssetConfig


@dataclass(frozen=True)
class AssetKind:
    """Each field comes from one file in the kind's folder."""

    config: type[AssetConfig] | None  # None if it has no table of its own
    planner: AssetPlanner | GenerationPlanner
    audit: Callable[[Schedule], Findings]
    controls: MakeControls
    device: type[SimulatedAsset] | None
    show: KindShow
    output: type[OutputRules] = SwitchRules
    level_check: Callable[[Any], LevelCheck] | None = None  # makes the check of an asset's level sensor
    own_rule: OwnRule | None = None  # if None, `savings` takes the asset's power as measured
    learning: AssetLearning | None = None
