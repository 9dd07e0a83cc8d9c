"""How rooms appear in messages, the page, the metrics and Home Assistant."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, get_args

import numpy as np

from edgeagent.assets.room.config import Room
from edgeagent.assets.room.learning import RoomModel
from edgeagent.assets.room.plan import raising_reason
from edgeagent.assets.room.types import RoomOutlook, RoomPlan, RoomState, SgReady
from edgeagent.assets.show import AssetShow, Course, Gauge, command_gauges
from edgeagent.core.calendar import Calendar
from edgeagent.display import formatting
from edgeagent.display.cards import ON_ITS_OWN, Card, CardSources
from edgeagent.display.entities import REASON_TEMPLATE, Entities, command_sensor, entity_key, mode_sensor
from edgeagent.messages.base import Part, rounded
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.schedule import RunPart, run_parts
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

RoomMode = Literal["set", "release"]


class RoomMessage(CommandMessage):
    """A command for a room's thermostat."""

    mode: RoomMode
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

    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> RoomPart:
        plan, outlook = schedule.plans(RoomPlan)[name], schedule.problem.outlook(name, RoomOutlook)
        room = outlook.config
        min_c, max_c = np.sort(room.sign * np.array(outlook.band), axis=0)
        return RoomPart(
            state="overridden" if name in schedule.problem.overrides else outlook.state,
            power_kw=rounded(plan.power_kw),
            setpoint_c=rounded(plan.setpoint_c, 2),
            temperature_c=None if plan.temperature_c is None else rounded(plan.temperature_c, 2),
            min_c=rounded(min_c, 2),
            max_c=rounded(max_c, 2),
            price=None if room.electric else rounded(outlook.price, 5),
            runs=run_parts(plan.runs, calendar, partial(raising_reason, schedule, name)),
            learnt=_learnt_part(outlook.model or RoomModel()),
        )

    def spans(self, part: RoomPart) -> list[RunPart]:
        return list(part.runs)

    def lines(self, part: RoomPart, clock: Callable[[str], str]) -> list[str]:
        found = [f"{clock(run.start)} to {clock(run.end)}. {run.reason}." for run in part.runs]
        return found or ["its set point is not raised."]

    def course(self, part: RoomPart) -> Course:
        return Course(part.power_kw, part.temperature_c, part.price)

    def cards(self, sources: CardSources) -> Iterator[Card]:
        for name, room in sources.settings.assets_of(Room).items():
            command, level = (
                sources.commands.get(self.command_topic(name)),
                sources.reading(room.temperature_input),
            )
            if not isinstance(command, RoomMessage):
                yield Card("Room", name, level=level)
                continue
            part = sources.schedule.parts(Room.table).get(name) if sources.schedule else None
            steps = sources.steps(part.runs, f"{room.mode.title()} ahead") if part else None
            is_set = command.mode == "set"
            doing = f"Set to {formatting.amount(command.setpoint_c, 'degC', 1)}" if is_set else ON_ITS_OWN
            yield Card(
                "Room", name, doing, command.sg_ready == "raised", command.reason, level=level, steps=steps
            )

    def entities(self, settings: Settings) -> Entities:
        for name in settings.assets_of(Room):
            topic, key = (
                f"{settings.prefix}/{self.command_topic(name)}",
                partial(entity_key, self.topic, name),
            )
            degrees = {"device_class": "temperature", "unit_of_measurement": "°C"}
            yield key("mode"), mode_sensor(topic, name, RoomMode)
            yield (
                key("setpoint"),
                command_sensor(topic, f"{name} set point", "{{ value_json.setpoint_c }}") | degrees,
            )
            yield key("reason"), command_sensor(topic, f"{name} reason", REASON_TEMPLATE)

    def gauges(self, message: RoomMessage, labels: tuple[tuple[str, str], ...]) -> Iterator[Gauge]:
        yield from command_gauges(labels, get_args(RoomMode), message.mode, message.power_limit_kw)
        yield Gauge(
            "command_setpoint_celsius", "The set point that a room is given.", message.setpoint_c, labels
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
