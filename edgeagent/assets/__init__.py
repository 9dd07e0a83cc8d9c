"""The kinds of asset. Each has a folder here, and an entry in `KINDS`."""

from typing import Any

from edgeagent.assets import battery, car, heat_store, load, pv, room, thermostat
from edgeagent.assets.kind import AssetKind
from edgeagent.assets.show import AssetShow, KindShow
from edgeagent.control.controller import Controller
from edgeagent.core.calendar import Calendar
from edgeagent.core.commands import Command
from edgeagent.messages.commands import CommandMessage
from edgeagent.plan.protocols import (
    AssetPlanner,
    ConsumerPlanner,
    GenerationPlanner,
    Planners,
    StoragePlanner,
)
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

KINDS = (battery.KIND, load.KIND, car.KIND, thermostat.KIND, heat_store.KIND, room.KIND, pv.KIND)

PLANNERS = Planners(
    consumers=tuple(kind.planner for kind in KINDS if isinstance(kind.planner, ConsumerPlanner)),
    storage=next(kind.planner for kind in KINDS if isinstance(kind.planner, StoragePlanner)),
    generation=next(kind.planner for kind in KINDS if isinstance(kind.planner, GenerationPlanner)),
    audits=tuple(kind.audit for kind in KINDS),
)
ASSET_SHOWS = tuple(kind.show for kind in KINDS if isinstance(kind.show, AssetShow))


def make_controller(settings: Settings, state: Any = None) -> Controller:
    """A controller for all kinds. `state` is what an earlier one's `state()` gave."""
    return Controller(settings, [kind.controls for kind in KINDS], state)


def kind_of_asset(config: AssetConfig | None) -> AssetKind:
    """The kind of an asset's config. None gives PV, which has no table of its own."""
    return next(kind for kind in KINDS if kind.config is (config and type(config)))


def planner_of(config: AssetConfig) -> AssetPlanner:
    planner = kind_of_asset(config).planner
    assert isinstance(planner, AssetPlanner)
    return planner


def show_of(config: AssetConfig) -> AssetShow:
    return next(show for show in ASSET_SHOWS if show.config is type(config))


def show_of_topic(topic: str) -> KindShow:
    """The display class for a command's topic, such as "battery/home/command"."""
    return next(kind.show for kind in KINDS if topic.startswith(f"{kind.show.topic}/"))


def command_message(command: Command, calendar: Calendar, now: float) -> CommandMessage:
    return show_of_topic(command.topic).message_type.of(command, calendar, now)
