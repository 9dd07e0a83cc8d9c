"""How batteries appear in messages, the page, the metrics and Home Assistant."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import cycle
from typing import get_args

import numpy as np

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.battery.reasons import band_reason
from edgeagent.assets.battery.types import BatteryPlan
from edgeagent.assets.show import AssetShow, Course, Gauge, command_gauges
from edgeagent.core.calendar import Calendar
from edgeagent.core.commands import BatteryMode
from edgeagent.core.series import Floats
from edgeagent.display import formatting
from edgeagent.display.cards import RESTING_KW, Card, CardSources, Step
from edgeagent.display.charts import PALETTE, Panel, Trace
from edgeagent.display.entities import (
    POWER_CLASS,
    REASON_TEMPLATE,
    TIME_CLASS,
    Entities,
    command_sensor,
    entity_key,
    mode_sensor,
    state_sensor,
)
from edgeagent.messages.base import Part, Time, rounded
from edgeagent.messages.commands import CommandMessage
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

_MODE_TITLES = {
    "charge": "Charge",
    "discharge": "Discharge",
    "self_consume": "Self-consumption",
    "hold": "Hold, and take any surplus",
    "no_charge": "Discharge as needed",
    "idle": "Idle",
}
_BAND_TEMPLATE = "{{ {'min_kw': value_json.min_kw, 'max_kw': value_json.max_kw} | tojson }}"


class BatteryMessage(CommandMessage):
    """A band. Do `power = clamp(pv - consumption, min_kw, max_kw)`, positive on charge."""

    mode: BatteryMode
    """The band's name. Take an unknown mode as `self_consume`."""
    min_kw: float
    max_kw: float
    setpoint_kw: float
    """The same clamp from the latest readings, for controllers that only take a number."""
    min_soc_pct: float
    """Discharge no further than this. It has the reserve, except under an override."""
    max_soc_pct: float
    """Charge no further than this. It is 100 while the battery is filled for `full_every_days`."""
    released: bool = False
    """The agent has handed control back. `setpoint_kw` then self-consumes, and is 0 in the last message."""


class Phase(Part):
    start: Time
    """When the battery enters this mode."""
    end: Time
    """When it leaves it."""
    mode: BatteryMode
    """The name of its band."""
    reason: str
    """Why, in plain words."""


class BatteryPart(Part):
    power_kw: list[float]
    """Expected power, positive on charge."""
    soc_pct: list[float]
    """Expected state of charge at each slot's end."""
    mode: list[BatteryMode]
    """The band that is commanded in each slot, if the forecasts come true."""
    phases: list[Phase]
    """The same modes as stretches of time, each with its reason."""


class BatteryShow(AssetShow):
    config = Battery
    topic = Battery.topic
    message_type = BatteryMessage
    part_type = BatteryPart
    part_meaning = "Each battery that has a fresh state of charge."
    plain_rule = "batteries following the meter"
    level_unit = "%"

    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> BatteryPart:
        plan, edges = schedule.plans(BatteryPlan)[name], schedule.problem.edges
        modes = [band.mode for band in plan.commanded]
        firsts = [slot for slot, mode in enumerate(modes) if not slot or mode != modes[slot - 1]]
        phases = [
            Phase(
                start=calendar.iso(edges[first]),
                end=calendar.iso(edges[end]),
                mode=modes[first],
                reason=band_reason(
                    schedule,
                    name,
                    first,
                    plan.commanded[first],
                    plan.bands[first],
                    schedule.caps.slot_kw[first],
                ),
            )
            for first, end in zip(firsts, [*firsts[1:], len(modes)], strict=True)
        ]
        return BatteryPart(
            power_kw=rounded(plan.power_kw), soc_pct=rounded(plan.soc_pct, 2), mode=modes, phases=phases
        )

    def spans(self, part: BatteryPart) -> list[Phase]:
        return part.phases

    def lines(self, part: BatteryPart, clock: Callable[[str], str]) -> list[str]:
        return [
            f"{clock(each.start)} to {clock(each.end)}, {each.mode}. {each.reason}." for each in part.phases
        ]

    def course(self, part: BatteryPart) -> Course:
        return Course(part.power_kw, part.soc_pct)

    def panels(self, settings: Settings, x: Floats, courses: Mapping[str, Course]) -> Iterator[Panel]:
        power, charge = [], []
        for (name, course), colour in zip(courses.items(), cycle(PALETTE)):
            power.append(Trace(name, colour, x, course.power_kw, "steps", fill=True))
            charge.append(Trace(name, colour, x[1:], np.asarray(course.level), fill=len(courses) == 1))
        if courses:
            yield Panel("Battery power", "kW, charging above zero", power)
            yield Panel("Battery charge", "%", charge, reach=(0, 100))

    def cards(self, sources: CardSources) -> list[Card]:
        return [self._card(sources, name) for name in sources.settings.assets_of(Battery)]

    def entities(self, settings: Settings) -> Entities:
        for name in settings.assets_of(Battery):
            topic, title = f"{settings.prefix}/{self.command_topic(name)}", f"{name} battery"
            key = partial(entity_key, self.topic, name)
            band = {"json_attributes_topic": topic, "json_attributes_template": _BAND_TEMPLATE}
            setpoint = command_sensor(topic, f"{title} set point", "{{ value_json.setpoint_kw }}")
            yield key("mode"), mode_sensor(topic, title, BatteryMode) | band
            yield key("reason"), command_sensor(topic, f"{title} reason", REASON_TEMPLATE)
            yield key("setpoint"), setpoint | POWER_CLASS
            yield state_sensor(settings, key("next"), f"{title} next change", TIME_CLASS)

    def gauges(self, message: BatteryMessage, labels: tuple[tuple[str, str], ...]) -> Iterator[Gauge]:
        return command_gauges(labels, get_args(BatteryMode), message.mode, message.setpoint_kw)

    def _card(self, sources: CardSources, name: str) -> Card:
        command, settings = sources.commands.get(self.command_topic(name)), sources.settings
        level = sources.reading(settings.assets[name].level_input(settings))
        if not isinstance(command, BatteryMessage):
            return Card("Battery", name, level=level)
        steps = None
        if sources.schedule and (part := sources.schedule.parts(Battery.table).get(name)):
            steps = [
                Step(formatting.instant(phase.start), _MODE_TITLES[phase.mode], phase.reason)
                for phase in part.phases
                if formatting.instant(phase.start) > sources.now
            ]
        if command.released:
            return Card("Battery", name, reason=command.reason, level=level, steps=steps)
        active = abs(command.setpoint_kw) >= RESTING_KW
        verb = "Charging" if command.setpoint_kw > 0 else "Discharging"
        doing = f"{verb} at {formatting.amount(abs(command.setpoint_kw), 'kW', 1)}"
        if not active:  # within a band, the battery still follows its own meter
            doing = "Resting" if command.min_kw == command.max_kw else "Following the meter"
        band = formatting.amount(command.max_kw, "kW")
        if command.min_kw != command.max_kw:
            band = f"{formatting.number(command.min_kw)} to {band}"
        detail = f"Mode: {_MODE_TITLES[command.mode].lower()} ({band})"
        return Card("Battery", name, doing, active, command.reason, detail, level, steps)
