"""The cards of the status page: what an asset is doing now, why, and what comes next."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgeagent.core.series import DAY
from edgeagent.display import formatting
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.health import HealthMessage
from edgeagent.messages.schedule import RunPart, SiteSchedule
from edgeagent.settings import Settings

RESTING_KW = 0.05


class Step(NamedTuple):
    when: str
    what: str
    why: str


@dataclass(frozen=True)
class Card:
    kind: str
    name: str
    doing: str = "On its own control"
    active: bool = False
    reason: str = "No command from the agent is in force"
    detail: str = ""
    level: str = ""  # a state of charge or a temperature
    steps: list[Step] | None = None  # None without a plan for it
    measured: str = ""  # its power by its own meter


def metered_kw(health: HealthMessage | None, names: Sequence[str]) -> float | None:
    """The sum of these inputs, if there are any and all are fresh."""
    found = [health.inputs.get(name) if health else None for name in names]
    values = [each.value for each in found if each and each.state == "ok" and each.value is not None]
    return sum(values) if names and len(values) == len(names) else None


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

    def reading(self, name: str | None) -> str:
        """An input's value, but only while it is fresh."""
        source = self.health.inputs.get(name or "") if self.health else None
        if source is None or source.state != "ok" or source.value is None:
            return ""
        return formatting.amount(source.value, source.unit, 0)

    def measured(self, name: str) -> str:
        """An asset's power in words, or why it is not known."""
        asset = self.settings.assets[name]
        meters = asset.power_inputs(self.settings)
        if (power_kw := metered_kw(self.health, meters)) is None:
            return "no reading" if meters else "no meter"
        way = " in" if power_kw > 0 else " out"
        is_directed = asset.is_storage and abs(power_kw) >= RESTING_KW
        return formatting.amount(abs(power_kw), "kW", 1) + (way if is_directed else "")

    def steps(self, runs: Iterable[RunPart], verb: str) -> list[Step]:
        """The starts and stops that are still to come."""
        calendar, steps = self.settings.site.calendar, []
        for run in runs:
            start, end = formatting.instant(run.start), formatting.instant(run.end)
            if start > self.now:
                until = f"{calendar.local(end):%H:%M}" if end - start < DAY else self.when(run.end)
                steps.append(Step(self.when(run.start), f"{verb} until {until}", run.reason))
            elif end > self.now:
                steps.append(Step(self.when(run.end), "Stop", ""))
        return steps
