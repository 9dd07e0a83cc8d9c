"""Runs control again on a recorded hour, and finds the first step at which it commands otherwise."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from edgeagent.control.controller import Controller
from edgeagent.core.errors import UserError
from edgeagent.core.faults import log_once
from edgeagent.core.records import Snapshot
from edgeagent.core.version import VERSION
from edgeagent.record.journal import command_fields, name_of
from edgeagent.record.lines import Damaged
from edgeagent.record.tape import Call
from edgeagent.record.values import decoded

_SAME_WITHIN = 2e-4  # commands have four decimals, and another processor may round the last otherwise


class OtherVersion(UserError):
    """Control's state has another shape in each version, and its commands may rightly differ."""


@dataclass(frozen=True)
class Difference:
    at: str
    subject: str  # an asset, or the controller's method if one of the two raised
    recorded: str  # the command as JSON, or what was raised
    replayed: str
    readings: Mapping[str, float]
    limits: Mapping[str, float]  # what each left to the assets, in the replay


@dataclass
class Replayed:
    cause: str  # why the hour was kept: "failure", "stop" or "report"
    steps: int = 0
    first: str = ""
    last: str = ""
    has_gaps: bool = False
    difference: Difference | None = None


def replay(lines: Iterable[Any]) -> Replayed:
    """Raises Damaged, and OtherVersion."""
    try:
        return _replay(iter(lines))
    except (Damaged, OtherVersion):
        raise
    except Exception as error:  # a value of the wrong shape can fail in any way
        raise Damaged(f"it is not as the agent records it ({type(error).__name__}: {error})") from None


def _replay(lines: Iterator[Any]) -> Replayed:
    head: Any = next(lines, {})
    if (made_by := str(head["version"])[:40]) != VERSION:
        raise OtherVersion(f"it was recorded by edgeagent {made_by}, and this is {VERSION}. Use that version")
    result, controller, snapshot = Replayed(str(head["cause"])), None, None
    for line in lines:
        if "lost" in line:
            controller, result.has_gaps = None, True
        elif "state" in line:
            if controller is None or not line["continues"]:
                controller = decoded(line["state"])
            if not isinstance(controller, Controller):
                raise Damaged("its state is not a controller's")
        elif controller:
            for call in map(Call._make, decoded(line["calls"])):
                if call.method == "step":
                    snapshot = call.arguments[0]
                    result.steps, result.last = result.steps + 1, _time(controller, snapshot)
                    result.first = result.first or result.last
                if found := _difference(controller, call):
                    readings = (
                        {name: float(each.value) for name, each in snapshot.live.items()} if snapshot else {}
                    )
                    limits = {each.name: float(each.headroom_kw) for each in controller.limits}
                    result.difference = Difference(result.last, *found, readings, limits)
                    return result
    return result


def _time(controller: Controller, snapshot: Snapshot) -> str:
    return str(controller.settings.site.calendar.iso(snapshot.now))


def _difference(controller: Controller, call: Call) -> tuple[str, str, str] | None:
    """Make the call again. If it ends otherwise: what differs, as it was recorded, and as it is now."""
    method = vars(Controller).get(call.method)
    if call.method.startswith("_") or not callable(method):
        raise Damaged(f"control has no method {call.method[:40]!r}")
    raised = result = None
    try:
        result = method(controller, *call.arguments, **call.options)
    except Exception as error:
        log_once("Control raised an exception", error)
        raised = type(error).__name__
    if raised != call.raised:
        before, now = (f"raised {each}" if each else "did not raise" for each in (call.raised, raised))
        return f"control's {call.method}", before, now
    if call.commands is None or result == call.commands:
        return None
    recorded, replayed = (
        {name_of(c): command_fields(c) for c in each or ()} for each in (call.commands, result)
    )
    for name in recorded | replayed:
        if not _are_same(recorded.get(name, {}), replayed.get(name, {})):
            return (
                name,
                json.dumps(recorded.get(name), default=str),
                json.dumps(replayed.get(name), default=str),
            )
    return None


def _are_same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    def is_same(left: object, right: object) -> bool:
        if isinstance(left, int | float) and isinstance(right, int | float):
            return math.isclose(left, right, abs_tol=_SAME_WITHIN)
        return left == right

    return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
