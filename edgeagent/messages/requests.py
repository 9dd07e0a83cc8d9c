"""What the agent accepts on its inbound topics, and its answer."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from edgeagent.control.requests import JobRequest, Override
from edgeagent.core.calendar import Calendar, clock_minutes
from edgeagent.core.errors import suggestion
from edgeagent.messages.base import Message, Part


def _text_id(value: object) -> object:
    return str(value) if type(value) is int else value


Id = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_text_id)]
When = str  # ISO 8601 with an offset, or a local "HH:MM"
Word = Annotated[str, Field(min_length=1, max_length=64)]


class _Inbound(Part):
    # A misspelt "deadline" that was passed over would run a job at the wrong time.
    model_config = ConfigDict(extra="forbid", strict=True)

    version: Literal[1] = 1
    """The format; optional."""
    id: Id | None = None
    """Comes back in the response."""


class RequestMessage(_Inbound):
    """Asks for a run of a load, or takes one back. A repeated `id` does nothing more."""

    action: Literal["run", "cancel", "set"]
    """`cancel` with a run's `id` ends that run. With no such `id`: all requests, or else the next run.
    `set` changes a car's daily `target_soc_pct`, `energy_kwh` or `deadline`, until its config changes."""
    earliest: When | None = None
    """Not before this time. A local "HH:MM" is the next such time. Default: now."""
    deadline: When | None = None
    """Done by this time, within 7 days. A local "HH:MM" is the first such time after `earliest`.
    Default: the end of the load's next window, or else in 24 hours."""
    energy_kwh: Annotated[float, Field(gt=0)] | None = None
    """For a car or an interruptible load: less than a full run."""
    unless_pending: bool = False
    """With `run`: do nothing if a requested run is waiting or under way."""
    target_soc_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    """With `set`: the charge to reach each day."""


class OverrideMessage(_Inbound):
    """Holds an asset in one mode, lowers a limit, or says that nobody is home, for a time."""

    start: When | None = Field(default=None, alias="from")
    """When a limit begins, if not now. The plan prepares for it, and of several the lowest holds.
    A limit with the same `from` replaces it, and the mode `auto` with that `from` withdraws it."""
    until: When | None = None
    """When it ends: within 31 days, or at a local "HH:MM" after `from`. Not needed to end one."""
    asset: Word | None = None
    """A battery, load, heat store or room."""
    mode: Word | None = None
    """A battery's mode, or `on` or `off`; or `release`. `auto` ends its override, or with no asset all."""
    import_limit_kw: Annotated[float, Field(ge=0)] | None = None
    """A lower limit on the site's import."""
    controlled_limit_kw: Annotated[float, Field(ge=0)] | None = None
    """A limit on the assets alone, a charging battery too. They may also use what PV and batteries give
    beyond the household's own use."""
    export_limit_kw: Annotated[float, Field(ge=0)] | None = None
    """A lower limit on export."""
    away: bool | None = None
    """`true`: nobody is home until `until`. Daily jobs and goals rest, and all is ready for the return.
    `false` ends that."""


class ResponseMessage(Message):
    """The answer to a request or an override."""

    id: str | None
    """As it was sent."""
    accepted: bool
    """False if it was refused. A repeated `id` is accepted, and changes nothing."""
    reason: str
    """What was done, or why not."""


_Model = TypeVar("_Model", bound=_Inbound)


def parse_request(value: Any, calendar: Calendar, now: float) -> JobRequest:
    """From decoded JSON. Raises ValueError with a plain reason."""
    sent = _validated(RequestMessage, value)
    if sent.action == "set":
        return _setting(sent)
    if sent.target_soc_pct is not None:
        raise ValueError('target_soc_pct: goes with the action "set"')
    earliest = _instant("earliest", sent.earliest, calendar, now)
    deadline = _instant("deadline", sent.deadline, calendar, max(now, earliest or now))
    return JobRequest(sent.action, sent.id, earliest, deadline, sent.energy_kwh, sent.unless_pending)


def _setting(sent: RequestMessage) -> JobRequest:
    if sent.earliest or (sent.target_soc_pct, sent.energy_kwh, sent.deadline) == (None, None, None):
        raise ValueError('"set" takes target_soc_pct, energy_kwh or deadline')
    try:
        minutes = None if sent.deadline is None else clock_minutes(sent.deadline)
    except ValueError:
        raise ValueError('deadline: with "set", it must be a local time such as "07:00"') from None
    return JobRequest(
        "set", sent.id, energy_kwh=sent.energy_kwh, target_soc_pct=sent.target_soc_pct, ready_minutes=minutes
    )


def parse_override(value: Any, calendar: Calendar, now: float) -> Override:
    """From decoded JSON. Raises ValueError with a plain reason."""
    sent = _validated(OverrideMessage, value)
    start = _instant("from", sent.start, calendar, now)
    until = _instant("until", sent.until, calendar, max(now, start or now))
    limits_kw = sent.import_limit_kw, sent.controlled_limit_kw, sent.export_limit_kw
    return Override(until, sent.asset, sent.mode, *limits_kw, start=start, id=sent.id, away=sent.away)


def _validated(model: type[_Model], value: Any) -> _Model:
    if not isinstance(value, dict):
        raise ValueError("the payload must be a JSON object")
    known = [field.alias or name for name, field in model.model_fields.items()]
    if (unknown := next((str(key)[:40] for key in value if key not in known), None)) is not None:
        raise ValueError(f"unknown field {unknown!a}.{suggestion(unknown, known)}")
    try:
        return model.model_validate(value)
    except ValidationError as error:
        fault = error.errors()[0]
        rule = fault["msg"].replace("Input should", "must").replace("Field required", "is required")
        raise ValueError(f"{fault['loc'][0]}: {rule}") from None


def _instant(key: str, text: str | None, calendar: Calendar, after: float) -> float | None:
    """A time of day is the next such time after `after`."""
    if text is None:
        return None
    with suppress(ValueError, OverflowError):
        return calendar.next_time(clock_minutes(text), after)
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is not None and moment.year >= 2000:
            return moment.timestamp()
    except (ValueError, OverflowError):
        pass
    raise ValueError(
        f'{key}: must be a local time such as "07:00", or an ISO 8601 time with an offset, such as '
        '"2026-01-31T07:00:00+01:00"'
    )
