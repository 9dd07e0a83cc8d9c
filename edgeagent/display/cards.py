"""The cards of the status page: what an asset is doing now, why, and what comes next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from edgeagent.core.series import DAY, MINUTE
from edgeagent.display import formatting
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.health import HealthMessage
from edgeagent.messages.schedule import RunPart, SiteSchedule
from edgeagent.settings import Settings

RESTING_KW = 0.05
ON_ITS_OWN = "On its own control"
_NOW_SECONDS = MINUTE  # a reading that is older is shown with its age


class Step(NamedTuple):
    at: int
    what: str
    why: str


class Metered(NamedTuple):
    """The sum of some inputs' latest values."""

    latest: float | None = None
    is_current: bool = False
    note: str = ""  # its age, or why it is not believed

    @property
    def current(self) -> float | None:
        """Only this may be worked with."""
        return self.latest if self.is_current else None


@dataclass(frozen=True)
class Card:
    kind: str
    name: str
    doing: str = ON_ITS_OWN
    active: bool = False
    reason: str = "No command from the agent is in force"
    detail: str = ""
    level: str = ""  # a state of charge or a temperature
    steps: list[Step] | None = None  # None without a plan for it
    measured: str = ""  # its power by its own meter
    meter: Metered = field(default_factory=Metered)


def metered(health: HealthMessage | None, names: Sequence[str]) -> Metered:
    found = [each for name in names if health and (each := health.inputs.get(name))]
    values = [each.value for each in found if each.value is not None]
    if not names or len(values) < len(names):
        return Metered()
    states, age_seconds = {each.state for each in found}, max(each.age_seconds or 0 for each in found)
    is_current = states == {"ok"}
    note = "" if is_current and age_seconds <= _NOW_SECONDS else f"{formatting.duration(age_seconds)} ago"
    return Metered(sum(values), is_current, "not believed" if "disputed" in states else note)


@dataclass(frozen=True)
class CardSources:
    """What cards are made from. The schedule and the commands are only those still in force."""

    settings: Settings
    now: float
    schedule: SiteSchedule | None
    commands: Mapping[str, CommandMessage]  # by topic
    health: HealthMessage | None

    def when(self, time: str) -> str:
        return formatting.when(self.settings.site.calendar, formatting.instant(time), self.now)

    def reading(self, name: str | None, decimals: int = 0) -> str:
        """An input's value, but only while it is fresh."""
        source = self.health.inputs.get(name or "") if self.health else None
        if source is None or source.state != "ok" or source.value is None:
            return ""
        return formatting.amount(source.value, source.unit, decimals)

    def with_meter(self, card: Card) -> Card:
        """An asset's card with its power in words, or with why that is not known."""
        asset = self.settings.assets[card.name]
        meter = metered(self.health, names := asset.power_inputs(self.settings))
        if (power_kw := meter.latest) is None:
            return replace(card, measured="no reading" if names else "no meter")
        way = " in" if power_kw > 0 else " out"
        is_directed = asset.is_storage and abs(power_kw) >= RESTING_KW
        words = formatting.amount(abs(power_kw), "kW", 1) + (way if is_directed else "")
        return replace(card, measured=words, meter=meter)

    def steps(self, runs: Iterable[RunPart], verb: str) -> list[Step]:
        """The starts and stops that are still to come."""
        calendar, steps = self.settings.site.calendar, []
        for run in runs:
            start, end = formatting.instant(run.start), formatting.instant(run.end)
            if start > self.now:
                until = f"{calendar.local(end):%H:%M}" if end - start < DAY else self.when(run.end)
                steps.append(Step(start, f"{verb} until {until}", run.reason))
            elif end > self.now:
                steps.append(Step(end, "Stop", ""))
        return steps
