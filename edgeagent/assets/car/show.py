"""How cars appear: as loads, in the same table of the schedule and under the same topics."""

from edgeagent.assets.car.config import Car
from edgeagent.assets.load.show import LoadShow


class CarShow(LoadShow):
    config = Car
