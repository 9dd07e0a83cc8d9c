"""What goes into a car's plan. What comes out is a load's."""

from dataclasses import dataclass

from edgeagent.assets.car.config import Car
from edgeagent.assets.load.types import LoadOutlook


@dataclass(frozen=True)
class CarOutlook(LoadOutlook):
    config: Car
