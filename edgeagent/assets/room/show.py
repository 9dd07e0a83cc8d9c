"""How rooms appear in messages, the page, the metrics and Home Assistant."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Literal, get_args

import numpy as np

from edgeagent.assets.room.comfort import band_at
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.learning import NEEDED_DAYS, RoomModel
from edgeagent.assets.room.own_rule import limits_c
from edgeagent.assets.room.plan import raising_reason
from edgeagent.assets.room.types import RoomOutlook, RoomPlan, RoomState, SgReady
from edgeagent.assets.show import (
    AssetShow,
    Course,
    Gauge,
    PastLevel,
    command_gauges,
    heat_price_panel,
    run_lines,
)
from edgeagent.core.calendar import Calendar
from edgeagent.core.series import Floats
from edgeagent.display import formatting
from edgeagent.display.cards import ON_ITS_OWN, Card, CardSources
from edgeagent.display.charts import Panel, Trace, edges
from edgeagent.display.entities import (
    REASON_TEMPLATE,
    Entities,
    command_sensor,
    entity_key,
    literal,
    mode_sensor,
    state_sensor,
)
from edgeagent.messages.base import Part, rounded
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.schedule import RunPart, run_parts
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

CommandMode = Literal["set", "release"]

_DEGREE_HOURS = {
    "degree_hours": "outside its band",
    "colder_degree_hours": "colder than on its thermostat",
    "warmer_degree_hours": "warmer than on its thermostat",
}


class RoomMessage(CommandMessage):
    """A command for a room's thermostat."""

    mode: CommandMode
    """`release` restores the thermostat's own set point. Take an unknown mode as `release`."""
    setpoint_c: float
    """The room's set point."""
    offset_c: float
    """The same as a difference from the thermostat's own."""
    sg_ready: SgReady
    """The same for SG Ready's contacts. It is `dimmed` only for a hard limit or an override."""
    power_limit_kw: float | None
    """The most that the source should take, if it can be told. Null if there is no such limit."""


class LearntPart(Part):
    days: int
    """Days on which the source ran and the set point moved."""
    heat_loss_w_per_c: float | None = None
    """For each degree between the room and outdoors. Null, like the rest, without a plausible fit."""
    capacity_kwh_per_c: float | None = None
    """The heat that the building stores for each degree."""
    time_constant_hours: float | None = None
    """In which an unheated building would lose 63 % of its lead over outdoors."""
    error_c: float | None = None
    """The model's usual error over a day that it had not seen."""


class RoomPart(Part):
    state: RoomState
    """`steered` by the plan, `learning` in small steps, `overridden`, or `released` to its thermostat."""
    power_kw: list[float]
    """Mean electric power, or heat from the network."""
    setpoint_c: list[float]
    """The planned set point, before it is rounded to the thermostat's step."""
    mean_offset_c: float
    """Its mean difference from the thermostat's own."""
    mode: Literal["heat", "cool"]
    """Whether it is heated or cooled."""
    temperature_c: list[float] | None = None
    """Expected temperature at each slot's end. Null until its model has proved itself."""
    min_c: list[float]
    """The bottom of the comfort band."""
    max_c: list[float]
    """Its top."""
    price: list[float] | None = None
    """Per kWh of heat from the network. Null for an electric source."""
    runs: list[RunPart]
    """When it is heated or cooled ahead."""
    learnt: LearntPart
    """What is known of the building."""


class RoomShow(AssetShow):
    config = Room
    topic = Room.topic
    message_type = RoomMessage
    part_type = RoomPart
    part_meaning = "Each room."
    plain_rule = "rooms on their thermostats"
    runs_title = "raised set points"
    level_unit = "degC"
    level_suffix = "c"
    level_decimals = 1
    shows_past_level = True

    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> RoomPart:
        plan, outlook = schedule.plans(RoomPlan)[name], schedule.problem.outlook(name, RoomOutlook)
        room = outlook.config
        min_c, max_c = limits_c(outlook)
        return RoomPart(
            state="overridden" if name in schedule.problem.overrides else outlook.state,
            power_kw=rounded(plan.power_kw),
            setpoint_c=rounded(plan.setpoint_c, 2),
            mean_offset_c=round(float(plan.setpoint_c.mean()) - room.setpoint_c, 2) + 0.0,
            mode=room.mode,
            temperature_c=None if plan.temperature_c is None else rounded(plan.temperature_c, 2),
            min_c=rounded(min_c, 2),
            max_c=rounded(max_c, 2),
            price=None if room.electric else rounded(outlook.price, 5),
            runs=run_parts(plan.runs, calendar, partial(raising_reason, schedule, name)),
            learnt=_learnt_part(outlook.model or RoomModel()),
        )

    def lines(self, part: RoomPart, clock: Callable[[str], str]) -> list[str]:
        ahead = run_lines(part.runs, clock) or [f"it is not {part.mode}ed ahead."]
        return [*ahead, *filter(None, [self.caveat(part)])]

    def caveat(self, part: RoomPart) -> str | None:
        is_heated = part.mode == "heat"
        less_c, word = (-part.mean_offset_c, "colder") if is_heated else (part.mean_offset_c, "warmer")
        if less_c <= 0:
            return None
        return (
            f"its set point is on average {less_c:.2f} degrees {word} than its thermostat's own. Some or all "
            "of any saving comes from that."
        )

    def states(self, part: RoomPart) -> dict[str, object]:
        return {"state": part.state, "temperature": part.temperature_c and part.temperature_c[0]}

    def course(self, part: RoomPart) -> Course:
        return Course(part.power_kw, part.temperature_c, part.price, part.setpoint_c, part.min_c, part.max_c)

    def panels(self, settings: Settings, x: Floats, courses: Mapping[str, Course]) -> Iterator[Panel]:
        for name, course in courses.items():
            yield from heat_price_panel(settings, name, x, course)
            traces = [_band(settings, name, x, course)]
            if course.setpoint_c is not None:
                traces.append(Trace("Set point", "amber", x, course.setpoint_c, "steps"))
            if course.level is not None:
                traces.append(Trace("Temperature", "red", x[1:], course.level))
            yield Panel(f"Room {name}", "°C", traces, reach=())

    def level_panel(self, settings: Settings, name: str, x: Floats, course: Course, past: PastLevel) -> Panel:
        before = edges(past.measured.slots)
        possible = [
            Trace("Measured", "ink", before, past.measured.values),
            Trace("The day's first plan", "red", before[1:], past.planned.values, dashed=True),
            Trace("Planned", "red", x[1:], np.nan if course.level is None else course.level),
        ]
        band = _band(settings, name, np.r_[before[before < x[0]], x], course)
        return Panel(
            "Temperature", "°C", [band, *(t for t in possible if not np.isnan(t.y).all())], "tall", reach=()
        )

    def cards(self, sources: CardSources) -> Iterator[Card]:
        for name, room in sources.settings.assets_of(Room).items():
            command = sources.commands.get(self.command_topic(name))
            part = sources.schedule.parts(Room.table).get(name) if sources.schedule else None
            detail = _learnt_words(part.learnt, sources.settings.site.dry_run) if part else ""
            level = sources.reading(room.temperature_input, 1)
            if not isinstance(command, RoomMessage):
                yield Card("Room", name, detail=detail, level=level)
                continue
            steps = sources.steps(part.runs, f"{room.mode.title()} ahead") if part else None
            is_set = command.mode == "set"
            doing = f"Set to {formatting.amount(command.setpoint_c, 'degC', 1)}" if is_set else ON_ITS_OWN
            yield Card(
                "Room", name, doing, command.sg_ready == "raised", command.reason, detail, level, steps
            )

    def entities(self, settings: Settings) -> Entities:
        for name in settings.assets_of(Room):
            topic = f"{settings.prefix}/{self.command_topic(name)}"
            key = partial(entity_key, self.topic, name)
            degrees = {"device_class": "temperature", "unit_of_measurement": "°C"}
            yield key("mode"), mode_sensor(topic, name, CommandMode)
            setpoint = command_sensor(topic, f"{name} set point", "{{ value_json.setpoint_c }}")
            yield key("setpoint"), setpoint | degrees
            yield key("reason"), command_sensor(topic, f"{name} reason", REASON_TEMPLATE)
            states = {"device_class": "enum", "options": list(get_args(RoomState))}
            yield state_sensor(settings, key("state"), f"{name} state", states)
            yield state_sensor(settings, key("temperature"), f"{name} planned temperature", degrees)
            month = f"value_json.month.rooms.get({literal(name)}, {{}})"
            for part, title in _DEGREE_HOURS.items():
                yield (
                    key(part),
                    {
                        "name": f"{name} degree-hours {title} this month",
                        "state_topic": f"{settings.prefix}/savings",
                        "value_template": f"{{{{ {month}.get('{part}') }}}}",
                        "unit_of_measurement": "K·h",
                        "suggested_display_precision": 1,
                    },
                )

    def part_gauges(self, part: RoomPart, labels: tuple[tuple[str, str], ...]) -> Iterator[Gauge]:
        for state in get_args(RoomState):
            yield Gauge(
                "room_state", "1 for a room's state.", state == part.state, (*labels, ("state", state))
            )
        planned_c = part.temperature_c[0] if part.temperature_c else None
        yield Gauge("room_planned_celsius", "Its temperature at this slot's end.", planned_c, labels)
        yield Gauge("room_learnt_days", "The days that it could be learnt from.", part.learnt.days, labels)
        yield Gauge("room_error_kelvin", "Its model's error on unseen days.", part.learnt.error_c, labels)

    def gauges(self, message: RoomMessage, labels: tuple[tuple[str, str], ...]) -> Iterator[Gauge]:
        yield from command_gauges(labels, get_args(CommandMode), message.mode, message.power_limit_kw)
        yield Gauge(
            "command_setpoint_celsius", "The set point that a room is given.", message.setpoint_c, labels
        )


def _band(settings: Settings, name: str, x: Floats, course: Course) -> Trace:
    """The comfort band: the config's in past slots, and the plan's in its own."""
    room, starts = settings.assets_of(Room)[name], x[:-1].astype(np.int64)
    band_c = np.sort(room.sign * np.array(band_at(room, settings.site.calendar, starts, None)), axis=0)
    if course.min_c is not None:
        band_c[:, -np.size(course.min_c) :] = np.array([course.min_c, course.max_c])
    return Trace("Comfort band", "green", x, band_c[1], "steps", low=band_c[0])


def _learnt_words(learnt: LearntPart, is_dry_run: bool) -> str:
    """What has been learnt. A first fit may be far out, so figures wait for its test on unseen days."""
    if learnt.error_c is None:
        if is_dry_run:
            return "A dry run does not move its set point, so it learns nothing of the building."
        if learnt.days >= NEEDED_DAYS:
            return f"No plausible model of the building has been found in {learnt.days} days."
        return f"It has {learnt.days} of the {NEEDED_DAYS} days that it needs to learn the building."
    return (
        f"Learnt from {learnt.days} days: for each degree, the building loses "
        f"{formatting.amount(learnt.heat_loss_w_per_c, 'W', 0)} and stores "
        f"{formatting.amount(learnt.capacity_kwh_per_c, 'kWh')} of heat. Its time constant is "
        f"{formatting.amount(learnt.time_constant_hours, 'hours', 0)}. On days that it had not seen, the "
        f"model was off by {formatting.amount(learnt.error_c, 'degrees', 2)}."
    )


def _learnt_part(model: RoomModel) -> LearntPart:
    if model.fit is None:
        return LearntPart(days=model.days)
    building = model.fit.building
    return LearntPart(
        days=model.days,
        heat_loss_w_per_c=round(1000 * building.loss_kw_per_c),
        capacity_kwh_per_c=round(building.capacity_kwh_per_c, 1),
        time_constant_hours=round(building.cooling_hours),
        error_c=model.unseen_error_c and round(model.unseen_error_c, 2),
    )
