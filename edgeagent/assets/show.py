"""How a kind of asset appears: in the schedule, the page, the metrics, Home Assistant and printed tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, get_args

from numpy.typing import ArrayLike

from edgeagent.core.calendar import Calendar
from edgeagent.core.commands import SwitchMode
from edgeagent.core.series import Floats, Series
from edgeagent.display import formatting
from edgeagent.display.cards import ON_ITS_OWN, Card, CardSources
from edgeagent.display.charts import Panel, Trace
from edgeagent.display.entities import (
    REASON_TEMPLATE,
    TIME_CLASS,
    Entities,
    command_sensor,
    entity_key,
    mode_sensor,
    state_sensor,
)
from edgeagent.display.panels import per_kwh
from edgeagent.messages.base import Part
from edgeagent.messages.commands import CommandMessage, SwitchMessage
from edgeagent.messages.schedule import RunPart, ScheduleSpan
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig

_DRAW_TEMPLATE = "{{ {'power_kw': value_json.power_kw} | tojson }}"


class Gauge(NamedTuple):
    """One sample of a metric."""

    name: str
    meaning: str
    value: float | None
    labels: tuple[tuple[str, str], ...] = ()


class Course(NamedTuple):
    """An asset's trajectory: its power in each slot, and any charge or temperature at each slot's end."""

    power_kw: ArrayLike
    level: ArrayLike | None = None
    price: ArrayLike | None = None  # per kWh, if the asset does not pay the price of electricity
    setpoint_c: ArrayLike | None = None  # these three are a room's
    min_c: ArrayLike | None = None
    max_c: ArrayLike | None = None


class PastLevel(NamedTuple):
    """An asset's charge or temperature of late: as measured, and as each day's first plan had it."""

    measured: Series
    planned: Series  # at each slot's end


class KindShow(ABC):
    topic: ClassVar[str]  # the first segment of its command topics
    message_type: ClassVar[type[CommandMessage]]

    @abstractmethod
    def command_topics(self, settings: Settings) -> list[str]: ...

    @abstractmethod
    def cards(self, sources: CardSources) -> Iterable[Card]: ...

    @abstractmethod
    def entities(self, settings: Settings) -> Entities: ...

    @abstractmethod
    def gauges(self, message: Any, labels: tuple[tuple[str, str], ...]) -> Iterable[Gauge]:
        """The metrics of one command. `labels` name its asset."""


class AssetShow(KindShow):
    """For a kind whose assets have tables in the config, and parts in the schedule."""

    config: ClassVar[type[AssetConfig]]
    part_type: ClassVar[type[Part]]
    part_meaning: ClassVar[str]  # for the schema of the schedule
    plain_rule: ClassVar[str]  # what such assets do without a plan
    runs_title: ClassVar[str | None] = None  # for the chart of runs, if it has any
    level_unit: ClassVar[str] = ""  # of its charge or temperature, in a printed table
    level_decimals: ClassVar[int] = 0
    level_suffix: ClassVar[str] = "level"  # the last word of that value's CSV column
    shows_past_level: ClassVar[bool] = False  # the page has its `level_panel`

    @abstractmethod
    def part(self, schedule: Schedule, name: str, calendar: Calendar) -> Part:
        """An asset's part of the schedule message."""

    def spans(self, part: Any) -> Sequence[ScheduleSpan]:
        """An asset's runs, or its stretches in one mode."""
        return list(part.runs)

    @abstractmethod
    def lines(self, part: Any, clock: Callable[[str], str]) -> list[str]:
        """An asset's plan in words, for the command line. `clock` formats a time."""

    def states(self, part: Any) -> dict[str, object]:
        """The states of an asset's own entities in Home Assistant, by the last word of their keys."""
        return {}

    def part_gauges(self, part: Any, labels: tuple[tuple[str, str], ...]) -> Iterable[Gauge]:
        """The metrics of an asset's part of the schedule."""
        return ()

    def caveat(self, part: Any) -> str | None:
        """What must be said beside the plan's estimated saving, to follow the asset's name."""
        return None

    def course(self, part: Any) -> Course:
        return Course(part.power_kw)

    def panels(self, settings: Settings, x: Floats, courses: Mapping[str, Course]) -> Iterable[Panel]:
        """This kind's own charts for these assets. `x` holds the slot boundaries."""
        return ()

    def level_panel(self, settings: Settings, name: str, x: Floats, course: Course, past: PastLevel) -> Panel:
        """A chart of its level from the past into the plan, whose slot boundaries `x` holds."""
        raise NotImplementedError

    def command_topics(self, settings: Settings) -> list[str]:
        return [self.command_topic(name) for name in settings.assets_of(self.config)]

    def command_topic(self, name: str) -> str:
        return f"{self.topic}/{name}/command"


class SwitchedShow(AssetShow):
    """For a kind that is switched on and off. Its part of the schedule has `power_kw` and `runs`."""

    message_type: ClassVar[type[CommandMessage]] = SwitchMessage
    title: ClassVar[str]  # on its card
    verbs: ClassVar[tuple[str, str]] = ("Run", "Running")

    def lines(self, part: Any, clock: Callable[[str], str]) -> list[str]:
        return run_lines(part.runs, clock) or ["no run is planned."]

    def cards(self, sources: CardSources) -> Iterator[Card]:
        for name, config in sources.settings.assets_of(self.config).items():
            command = sources.commands.get(self.command_topic(name))
            level = sources.reading(config.level_input(sources.settings))
            if not isinstance(command, SwitchMessage):
                yield Card(self.title, name, level=level)
                continue
            part = sources.schedule.parts(config.table).get(name) if sources.schedule else None
            steps = sources.steps(part.runs, self.verbs[0]) if part else None
            on = f"{self.verbs[1]} at {formatting.amount(command.power_kw, 'kW', 1)}"
            doing = {"on": on, "off": "Off", "release": ON_ITS_OWN}[command.mode]
            yield Card(
                self.title, name, doing, command.mode == "on", command.reason, level=level, steps=steps
            )

    def entities(self, settings: Settings) -> Entities:
        for name in settings.assets_of(self.config):
            topic = f"{settings.prefix}/{self.command_topic(name)}"
            key = partial(entity_key, self.topic, name)
            power = {"json_attributes_topic": topic, "json_attributes_template": _DRAW_TEMPLATE}
            yield key("mode"), mode_sensor(topic, name, SwitchMode) | power
            yield key("reason"), command_sensor(topic, f"{name} reason", REASON_TEMPLATE)
            yield state_sensor(settings, key("next"), f"{name} next run", TIME_CLASS)

    def gauges(self, message: SwitchMessage, labels: tuple[tuple[str, str], ...]) -> Iterator[Gauge]:
        power_kw = {"on": message.power_kw, "off": 0, "release": None}[message.mode]
        return command_gauges(labels, get_args(SwitchMode), message.mode, power_kw)


def run_lines(runs: Iterable[RunPart], clock: Callable[[str], str]) -> list[str]:
    return [f"{clock(run.start)} to {clock(run.end)}. {run.reason}." for run in runs]


def heat_price_panel(settings: Settings, name: str, x: Floats, course: Course) -> Iterator[Panel]:
    """The chart of a heat network's price. An electric source has none."""
    if course.price is not None:
        trace = Trace("Heat", "violet", x, course.price, "steps")
        yield Panel(f"Price of heat for {name}", per_kwh(settings.site.currency), [trace])


def command_gauges(
    labels: tuple[tuple[str, str], ...], modes: Iterable[str], mode: str, power_kw: float | None
) -> Iterator[Gauge]:
    for each in modes:
        yield Gauge(
            "command_mode", "1 for the mode that an asset is given.", each == mode, (*labels, ("mode", each))
        )
    yield Gauge("command_power_kw", "The power that it is given; a battery's set point.", power_kw, labels)
