"""How cars appear: as loads, in the same table of the schedule and under the same topics."""

from edgeagent.assets.car.config import Car
from edgeagent.assets.car.types import CarOutlook
from edgeagent.assets.load.show import LoadPart, LoadShow
from edgeagent.core.calendar import Calendar
from edgeagent.display.entities import Entities, Entity, entity_key, state_sensor
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_SET = '{{"action": "set", "{}": {{{{ value | tojson }}}}}}'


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
            **{key: getattr(car.config, key) for key in ("target_soc_pct", "energy_kwh", "ready_by")},
        }
        return super().part(schedule, name, calendar).model_copy(update=own)

    def entities(self, settings: Settings) -> Entities:
        yield from super().entities(settings)
        for name, car in settings.assets_of(Car).items():
            topic = {"command_topic": f"{settings.prefix}/load/{name}/request"}
            for part, control in _controls(car).items():
                yield state_sensor(
                    settings, entity_key("load", name, part), f"{name} {part}", topic | control
                )

    def states(self, part: LoadPart) -> dict[str, object]:
        return {"target": part.target_soc_pct, "energy": part.energy_kwh, "deadline": part.ready_by}


def _controls(car: Car) -> dict[str, Entity]:
    """Home Assistant's inputs for what the owner may choose."""
    found: dict[str, Entity] = {}
    number = {"platform": "number", "step": 1}
    if car.target_soc_pct is not None:
        percent = {"min": 0, "max": 100, "unit_of_measurement": "%"}
        found["target"] = number | percent | {"command_template": _SET.format("target_soc_pct")}
    elif car.energy_kwh:
        energy = {"min": 0.1, "max": car.energy_kwh, "step": 0.1, "unit_of_measurement": "kWh", "mode": "box"}
        found["energy"] = number | energy | {"command_template": _SET.format("energy_kwh")}
    if car.ready_by:
        clock = {"platform": "text", "pattern": r"^([01]?\d|2[0-4]):[0-5]\d$"}
        found["deadline"] = clock | {"command_template": _SET.format("deadline")}
    return found
