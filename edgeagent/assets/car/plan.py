"""Plans the charging of cars."""

from edgeagent.assets.car.builder import ChargeBuilder
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load.plan import LoadPlanner


class CarPlanner(LoadPlanner):
    outlook_type = CarOutlook
    builder_type = ChargeBuilder
