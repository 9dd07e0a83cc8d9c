"""What was in force at each time: commands, plan, limits and overrides, and the readings once a minute.

A page covers a few minutes, and stands alone: its first entry has everything, and later ones what changed.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edgeagent.control.limits import Limit
from edgeagent.core.commands import LEASE_SECONDS, Command
from edgeagent.core.records import Reading
from edgeagent.core.series import HOUR, MINUTE
from edgeagent.messages.schedule import SiteSchedule
from edgeagent.record.recent import RecentCommand

PAGE_SECONDS = 5 * MINUTE  # the most that a crash can lose
DRY_RUN, NO_BROKER = "this is a dry run", "the broker was out of reach"
_PLAN_SECONDS = 3 * HOUR  # of a plan's slots, which is enough to show what it meant to do next


class Step(NamedTuple):
    """What control saw and decided at one time."""

    now: float
    live: Mapping[str, Reading]
    commands: Sequence[Command]
    limits: Sequence[Limit]
    plan: SiteSchedule | None
    overrides: list[dict[str, Any]]
    not_sent: str | None  # why the commands did not go out


@dataclass
class Page:
    first: float
    last: float
    entries: list[dict[str, Any]] = field(default_factory=list)
    listed: list[RecentCommand] = field(default_factory=list)

    def line(self) -> dict[str, Any]:
        return {"first": self.first, "last": self.last, "entries": list(self.entries)}


class Journal:
    """For the control thread. Any thread may take the `line` of the open `page`."""

    def __init__(self) -> None:
        self.page: Page | None = None
        self._before: Step | None = None

    def note(self, step: Step) -> Page | None:
        """Gives the page that this step closes, if any."""
        before, page, closed = self._before, self.page, None
        if before and page and math.ceil(step.now / MINUTE) != math.ceil(before.now / MINUTE):
            page.entries.append(_measured(before))  # so a whole minute has the readings that held then
        if not (before and page and page.last <= step.now < page.first + PAGE_SECONDS):
            before, page, closed = None, Page(step.now, step.now), page
        if entry := _changes(step, before):
            page.entries.append(entry)
        self._before, self.page, page.last = step, page, step.now
        return closed

    def close(self) -> Page | None:
        closed, self.page = self.page, None
        return closed


def covers(first: float, last: float, at: float) -> bool:
    """Whether a page tells of this time. Its last commands held until their lease ran out."""
    return first <= at <= last + LEASE_SECONDS


def in_force(line: Mapping[str, Any], at: float) -> dict[str, Any]:
    """A page's entries up to this time, laid over each other."""
    found: dict[str, Any] = {"commands": {}}
    for entry in line["entries"]:
        if entry["at"] <= at:
            commands = found["commands"] | entry.get("commands", {})
            found |= entry | {"commands": {name: each for name, each in commands.items() if each}}
            found |= {"readings_at": entry["at"]} if "readings" in entry else {}
    return found


def command_fields(command: Command) -> dict[str, Any]:
    """The fields of its message, without the lease."""
    fields = {key: each for key, each in command.fields.items() if key not in ("asset", "kind", "allowed_kw")}
    return {
        key: round(float(each), 4) + 0.0 if isinstance(each, float) else each for key, each in fields.items()
    }


def name_of(command: Command) -> str:
    return command.asset or command.topic.partition("/")[0]


def _changes(step: Step, before: Step | None) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    if before is None or step.commands != before.commands:
        now, old = ({name_of(c): c for c in each.commands} if each else {} for each in (step, before))
        changed = {name: command for name, command in now.items() if command != old.get(name)}
        entry["commands"] = dict.fromkeys(old.keys() - now.keys()) | {
            name: command_fields(command) for name, command in changed.items()
        }
        entry["limits"] = _limits(step.limits)
        if before is None or any(name not in old or old[name].reason != now[name].reason for name in changed):
            entry |= _measured(step)
    if before is None or step.plan is not before.plan:
        entry["plan"] = step.plan and _start_of(step.plan)
    for key in ("overrides", "not_sent"):
        if before is None or getattr(step, key) != getattr(before, key):
            entry[key] = getattr(step, key)
    return entry and {"at": _time(step)} | entry


def _measured(step: Step) -> dict[str, Any]:
    readings = {name: round(float(each.value), 3) for name, each in step.live.items()}
    return {"at": _time(step), "readings": readings, "limits": _limits(step.limits)}


def _time(step: Step) -> float:
    return math.floor(100 * step.now) / 100


def _limits(limits: Iterable[Limit]) -> dict[str, float]:
    """What each limit left to the assets."""
    return {
        each.name: round(float(each.headroom_kw), 2) for each in limits if math.isfinite(each.headroom_kw)
    }


def _start_of(plan: SiteSchedule) -> Any:
    """The `schedule` message with only the start of each list."""
    count = math.ceil(_PLAN_SECONDS / MINUTE / plan.step_minutes)

    def cut(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: cut(each) for key, each in value.items()}
        return (
            value[:count] if isinstance(value, list) and value and not isinstance(value[0], dict) else value
        )

    return cut(plan.model_dump(mode="json"))
