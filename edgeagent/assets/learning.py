"""What a kind of asset learns from the history, away from the planner's thread."""

from abc import ABC, abstractmethod
from typing import Any

from edgeagent.core.series import SlotRow
from edgeagent.plan.protocols import SitePast


class AssetLearning(ABC):
    @abstractmethod
    def fit(self, name: str, config: Any, past: SitePast) -> object:
        """The model that its planner gets from `asset_model`. It follows from the history alone."""

    @abstractmethod
    def rows(self, name: str, config: Any, model: Any, past: SitePast) -> list[SlotRow]:
        """What the model makes of the latest hours, to be stored."""
