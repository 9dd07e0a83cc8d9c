"""What a simulation does for rooms: their draw on their own thermostats, their comfort, and its notes."""

import random
from collections.abc import Iterator, Mapping

import numpy as np

from edgeagent.assets.comfort import Temperatures
from edgeagent.assets.device import NO_FAULTS, Conditions
from edgeagent.assets.room.config import Room
from edgeagent.assets.room.device import SimulatedRoom
from edgeagent.assets.room.learning import NEEDED_DAYS
from edgeagent.assets.room.own_rule import in_season, limits_c
from edgeagent.assets.room.types import RoomOutlook
from edgeagent.core.series import DAY, Floats, Series, Slots
from edgeagent.messages.savings import Comfort
from edgeagent.plan.problem import Problem
from edgeagent.settings import Settings


def thermostat_kw(truth: Problem, name: str) -> Series:
    """What the simulated house takes when it gets no command."""
    slots, power_kw = truth.slots, []
    house = SimulatedRoom(name, truth.assets[name].config, 0, NO_FAULTS, random.Random(0))
    for index, start in enumerate(slots.starts.tolist()):
        conditions = Conditions(0, 0, truth.assets, index)
        power_kw.append(house.power_kw(start, slots.step_seconds, conditions, 0))
        house.run(power_kw[-1], slots.step_seconds, conditions)
    return Series(slots.start, slots.step_seconds, np.array(power_kw))


def comfort(truth: Problem, room_c: Mapping[str, Floats], own_c: Mapping[str, Floats]) -> dict[str, Comfort]:
    """Of each room that is steered in some of the slots, from its temperatures in two runs."""
    days, found = truth.settings.site.calendar.wall_seconds(truth.slots.starts) // DAY, {}
    for name, outlook in truth.outlooks(RoomOutlook).items():
        room = outlook.config
        course = Temperatures(room.mode, in_season(room, days, room_c[name]), own_c[name], *limits_c(outlook))
        if counted := course.comfort(truth.slots.step_hours):
            found[name] = counted
    return found


def assumptions(settings: Settings, columns: Mapping[str, Series]) -> Iterator[str]:
    if not (rooms := settings.assets_of(Room)):
        return
    yield "each room is an assumed house of average weight, as large as its power_kw suits, and not yours"
    if "load" in columns and any(room.electric for room in rooms.values()):
        yield "what the rooms take is added to the file's load, which must not have it already"
    if not {"irradiance", "irradiance_forecast"} & columns.keys():
        yield "with no irradiance column, no sun shines into the rooms"
    if any(room.peak_input for room in rooms.values()):
        yield "a room's heat peak is its own draw, without any hot water"


def learning_notes(
    settings: Settings, slots: Slots, states: Mapping[str, Mapping[int, str]]
) -> Iterator[str]:
    """`states` has each room's state by the start of each slot."""
    if settings.assets_of(Room):
        yield "all but edgeagent leave the rooms on their thermostats, perfect foresight too"
    for name, by_slot in states.items():
        learning, steered = (
            list(by_slot.values()).count(state) * slots.step_seconds / DAY
            for state in ("learning", "steered")
        )
        rest = f"it was steered by the plan for {steered:.1f}"
        if not steered:
            rest = f"it was never steered by the plan, which takes at least {NEEDED_DAYS} days of learning"
        yield f'{learning:.1f} days went on learning the room "{name}", and {rest}'
