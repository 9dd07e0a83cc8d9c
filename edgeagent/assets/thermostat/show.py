"""How thermostat loads appear: as loads with no jobs, whose runs are the times when they are allowed on."""

from edgeagent.assets.load.show import LoadPart, LoadShow
from edgeagent.assets.thermostat.config import ThermostatLoad
from edgeagent.assets.thermostat.plan import ALLOWED
from edgeagent.core.calendar import Calendar
from edgeagent.messages.base import rounded
from edgeagent.messages.schedule import run_parts
from edgeagent.plan.schedule import Schedule


class ThermostatShow(LoadShow):
    config = ThermostatLoad
    plain_rule = "heaters never paused"
    runs_title = "heating"
    title = "Thermostat load"
    verbs = ("Allow on", "Allowed on")

    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> LoadPart:
        plan = schedule.assets[name]
        return LoadPart(
            power_kw=rounded(plan.power_kw), runs=run_parts(plan.runs, calendar, lambda _: ALLOWED)
        )
