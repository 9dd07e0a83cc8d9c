"""How heat stores appear in messages, the page, the metrics and Home Assistant."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.heat_store.plan import heating_reason
from edgeagent.assets.heat_store.types import StorePlan, store_of
from edgeagent.assets.show import Course, SwitchedShow, heat_price_panel
from edgeagent.core.calendar import Calendar
from edgeagent.core.series import Floats
from edgeagent.display.charts import Panel, Trace
from edgeagent.messages.base import Part, rounded
from edgeagent.messages.commands import SwitchMessage
from edgeagent.messages.schedule import RunPart, run_parts
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings


class StoreMessage(SwitchMessage):
    """A command for a heat store."""

    max_c: float
    """Heat no further than this. It lies above the config's `max_c` only for a boost."""


class HeatStorePart(Part):
    power_kw: list[float]
    """Mean electric power, or heat from the network."""
    temperature_c: list[float]
    """Expected temperature at each slot's end."""
    draw_kw: list[float]
    """Expected heat drawn from the store."""
    price: list[float] | None = None
    """Per kWh of heat from the network. Null for an electric source."""
    runs: list[RunPart]
    """When it is heated."""


class StoreShow(SwitchedShow):
    config = HeatStore
    topic = HeatStore.topic
    message_type = StoreMessage
    part_type = HeatStorePart
    part_meaning = "Each heat store that has a fresh temperature."
    plain_rule = "heat stores on their thermostats"
    runs_title = "heating"
    level_unit = "degC"
    level_suffix = "c"
    title = "Heat store"
    verbs = ("Heat", "Heating")

    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> HeatStorePart:
        plan = schedule.plans(StorePlan)[name]
        store, outlook = store_of(schedule.problem, name)
        return HeatStorePart(
            power_kw=rounded(plan.power_kw),
            temperature_c=rounded(plan.temperature_c, 2),
            draw_kw=rounded(outlook.draw_kw),
            price=None if store.electric else rounded(outlook.price, 5),
            runs=run_parts(plan.runs, calendar, partial(heating_reason, schedule, name)),
        )

    def course(self, part: HeatStorePart) -> Course:
        return Course(part.power_kw, part.temperature_c, part.price)

    def panels(self, settings: Settings, x: Floats, courses: Mapping[str, Course]) -> Iterator[Panel]:
        for name, course in courses.items():
            store = settings.assets_of(HeatStore)[name]
            yield from heat_price_panel(settings, name, x, course)
            traces = [
                Trace("Temperature", "red", x[1:], np.asarray(course.level)),
                Trace("Comfort limit", "grey", x[[0, -1]], [store.min_c], "steps", dashed=True),
            ]
            yield Panel(f"Heat store {name}", "°C", traces, reach=(store.min_c, store.max_c))
