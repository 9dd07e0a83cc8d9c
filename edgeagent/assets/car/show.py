"""How cars appear: as loads, in the same table of the schedule and under the same topics."""

from edgeagent.assets.car.config import Car
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load.show import LoadPart, LoadShow
from edgeagent.core.calendar import Calendar
from edgeagent.plan.schedule import Schedule


class CarShow(LoadShow):
    config = Car
    title = "Car"
    verbs = ("Charge", "Charging")
    level_suffix = "pct"

    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> LoadPart:
        car = schedule.problem.outlook(name, CarOutlook)
        own = {
            "plugged": None if car.present is None else car.present.tolist(),
            "soc_pct": None if car.soc_pct is None else round(car.soc_pct, 1),
        }
        return super().part(schedule, name, calendar).model_copy(update=own)
