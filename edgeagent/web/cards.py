"""What each asset is doing now, why, and what comes next."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from edgeagent.core.series import DAY
from edgeagent.messages.commands import BatteryMessage, CommandMessage, PvMessage, SwitchMessage
from edgeagent.messages.schedule import RunPart, ScheduleMessage
from edgeagent.settings import Settings
from edgeagent.web import formatting
from edgeagent.web.view import View

_RESTING_KW = 0.05
_MODES = {
    "charge": "Charge",
    "discharge": "Discharge",
    "self_consume": "Self-consumption",
    "hold": "Hold, and take any surplus",
    "no_charge": "Discharge as needed",
    "idle": "Idle",
}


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


def cards(settings: Settings, view: View) -> list[Card]:
    schedule = view.schedule
    if schedule and formatting.instant(schedule.valid_until) <= view.now:
        schedule = None
    leased = {
        topic: sent
        for topic, sent in view.commands.items()
        if formatting.instant(sent.valid_until) > view.now
    }
    view = replace(view, commands=leased)
    return [
        *(_battery(settings, view, schedule, name) for name in settings.batteries),
        *(_load(settings, view, schedule, name) for name in settings.loads),
        *(_heat_store(settings, view, schedule, name) for name in settings.heat_stores),
        *([_pv(settings, view, schedule)] if settings.grid.curtail_pv else []),
    ]


def _battery(settings: Settings, view: View, schedule: ScheduleMessage | None, name: str) -> Card:
    command = view.commands.get(f"battery/{name}/command")
    level = _reading(view, settings.soc_input(name))
    if not isinstance(command, BatteryMessage):
        return Card("Battery", name, level=level)
    steps = None
    if schedule and name in schedule.batteries:
        steps = [
            Step(_when(settings, view, phase.start), _MODES[phase.mode], phase.reason)
            for phase in schedule.batteries[name].phases
            if formatting.instant(phase.start) > view.now
        ]
    active = abs(command.setpoint_kw) >= _RESTING_KW
    verb = "Charging" if command.setpoint_kw > 0 else "Discharging"
    doing = f"{verb} at {formatting.amount(abs(command.setpoint_kw), 'kW', 1)}" if active else "Resting"
    band = formatting.amount(command.max_kw, "kW")
    if command.min_kw != command.max_kw:
        band = f"{formatting.number(command.min_kw)} to {band}"
    return Card(
        "Battery",
        name,
        doing,
        active,
        command.reason,
        f"Mode: {_MODES[command.mode].lower()} ({band})",
        level,
        steps,
    )


def _load(settings: Settings, view: View, schedule: ScheduleMessage | None, name: str) -> Card:
    plan = schedule.loads.get(name) if schedule else None
    steps = _runs(settings, view, plan.runs, "Run") if plan else None
    return _switched("Load", name, view.commands.get(f"load/{name}/command"), "Running", "", steps)


def _heat_store(settings: Settings, view: View, schedule: ScheduleMessage | None, name: str) -> Card:
    plan = schedule.heat_stores.get(name) if schedule else None
    steps = _runs(settings, view, plan.runs, "Heat") if plan else None
    level = _reading(view, settings.heat_stores[name].temperature_input)
    command = view.commands.get(f"heat_store/{name}/command")
    return _switched("Heat store", name, command, "Heating", level, steps)


def _switched(
    kind: str, name: str, command: CommandMessage | None, verb: str, level: str, steps: list[Step] | None
) -> Card:
    if not isinstance(command, SwitchMessage):
        return Card(kind, name, level=level)
    on = f"{verb} at {formatting.amount(command.power_kw, 'kW', 1)}"
    doing = {"on": on, "off": "Off", "release": "On its own control"}[command.mode]
    return Card(kind, name, doing, command.mode == "on", command.reason, level=level, steps=steps)


def _pv(settings: Settings, view: View, schedule: ScheduleMessage | None) -> Card:
    command = view.commands.get("pv/command")
    if not isinstance(command, PvMessage):
        return Card("Solar", "PV")
    steps = None
    if schedule:
        start, step_seconds = formatting.instant(schedule.start), schedule.step_minutes * 60
        cut = [power_kw >= _RESTING_KW for power_kw in schedule.curtail_kw]
        steps = [
            Step(
                formatting.when(settings.site.calendar, at, view.now),
                "Curtail" if cut[slot] else "Full output",
                "",
            )
            for slot in range(1, len(cut))
            if cut[slot] != cut[slot - 1] and (at := start + slot * step_seconds) > view.now
        ]
    limit = command.export_limit_kw
    doing = "No export limit" if limit is None else f"Export limited to {formatting.amount(limit, 'kW')}"
    return Card("Solar", "PV", doing, limit is not None, command.reason, steps=steps)


def _runs(settings: Settings, view: View, runs: list[RunPart], verb: str) -> list[Step]:
    calendar, steps = settings.site.calendar, []
    for run in runs:
        start, end = formatting.instant(run.start), formatting.instant(run.end)
        if start > view.now:
            until = f"{calendar.local(end):%H:%M}" if end - start < DAY else _when(settings, view, run.end)
            steps.append(Step(_when(settings, view, run.start), f"{verb} until {until}", run.reason))
        elif end > view.now:
            steps.append(Step(_when(settings, view, run.end), "Stop", ""))
    return steps


def _when(settings: Settings, view: View, time: str) -> str:
    return formatting.when(settings.site.calendar, formatting.instant(time), view.now)


def _reading(view: View, name: str | None) -> str:
    """An input's value, but only while it is fresh."""
    source = view.health.inputs.get(name or "") if view.health else None
    if source is None or source.state != "ok" or source.value is None:
        return ""
    return formatting.amount(source.value, source.unit, 0)
