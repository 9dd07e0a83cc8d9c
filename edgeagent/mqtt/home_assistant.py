"""Home Assistant's device-based MQTT discovery, and the states that only its entities need."""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from edgeagent.assets import KINDS, show_of
from edgeagent.assets.show import Course
from edgeagent.control.overrides import MAX_DAYS
from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import MINUTE, Series, Slots
from edgeagent.core.version import VERSION
from edgeagent.cycle.forecasts import forecast_names, kind_of
from edgeagent.cycle.schedule_message import ScheduleMessage
from edgeagent.display.entities import (
    POWER_CLASS,
    Entities,
    Entity,
    entity_key,
    identifier,
    override_select,
    state_sensor,
    state_topic,
)
from edgeagent.display.formatting import instant
from edgeagent.messages.base import rounded
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.schedule import ScheduleSpan
from edgeagent.settings import Settings

# Home Assistant records no attributes above 16,384 bytes.
_FINEST_STEP_SECONDS = 15 * MINUTE
_FIRST_WARNINGS = (
    "{% set found = namespace(lines=[]) %}{% for warning in value_json.warnings[:10] %}"
    "{% set found.lines = found.lines + [(warning.subject ~ ': ' ~ warning.message)[:380]] %}{% endfor %}"
    "{{ {'warnings': found.lines} | tojson }}"
)
_SITE_CURVES = {"price": ("import_price", "export_price"), "grid-plan": ("grid_kw", "base_load_kw", "pv_kw")}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 1}
_GAS_FLOW = POWER_CLASS | {"device_class": "volume_flow_rate", "unit_of_measurement": "m³/h"}
_GAS = _ENERGY | {"device_class": "gas", "unit_of_measurement": "m³"}


Announced = dict[str, dict[str, str]]  # by discovery topic, the platform of each entity's key


def announcement(settings: Settings, earlier: Announced) -> tuple[dict[str, str], Announced]:
    """Payloads by topic, to be retained, and all that has then been announced.

    An entity that is gone stays in the message with its platform alone, which removes it, even from a Home
    Assistant that is down now. An empty message removes a whole device.
    """
    messages = dict.fromkeys(earlier, "")
    if not settings.home_assistant.discovery:
        return messages, earlier
    topic, payload = discovery(settings)
    config = json.loads(payload)
    present = config["components"]
    gone = {key: platform for key, platform in earlier.get(topic, {}).items() if key not in present}
    present |= {key: {"platform": platform} for key, platform in gone.items()}
    messages |= {topic: json.dumps(config)} | {state_topic(settings, key): "" for key in gone}
    return messages, earlier | {topic: {key: entity["platform"] for key, entity in present.items()}}


def discovery(settings: Settings) -> tuple[str, str]:
    """The topic and payload that announce the site as one device."""
    device = identifier(settings.prefix)
    software = {"name": "edgeagent", "sw_version": VERSION}
    entities = [*_health(settings), *_forecasts(settings), *_site(settings)]
    entities += [entity for kind in KINDS for entity in kind.show.entities(settings)]
    payload = {
        "device": software | {"identifiers": [device], "name": settings.site.name, "model": "edgeagent"},
        "origin": software,
        "availability_topic": f"{settings.prefix}/status",
        "components": {
            key: {"platform": "sensor", "unique_id": f"{device}-{key}"} | entity for key, entity in entities
        },
    }
    return f"{settings.home_assistant.prefix}/device/{device}/config", json.dumps(payload)


def states(
    settings: Settings, schedule: ScheduleMessage | None, forecasts: Mapping[str, ForecastMessage], now: float
) -> dict[str, str]:
    """Payloads by topic, to be retained after each cycle. A null state shows as unknown."""
    found: dict[str, Entity] = {}
    for name in forecast_names(settings):
        if name in forecasts:
            found |= _forecast_states(settings, name, forecasts[name], now)
    for name, asset in settings.assets.items():
        part = schedule.parts(asset.table).get(name) if schedule else None
        found[entity_key(asset.topic, name, "next")] = _next(show_of(asset).spans(part) if part else [], now)
        for word, state in show_of(asset).states(part).items() if part else ():
            if state is not None:
                found[entity_key(asset.topic, name, word)] = {"state": state, "attributes": {}}
        course = show_of(asset).course(part) if part else Course([])
        found[entity_key(asset.topic, name, "plan")] = _plan_curves(settings, schedule, course._asdict())
    if settings.has_assets:
        for key, parts in _SITE_CURVES.items():
            found[key] = _plan_curves(
                settings, schedule, {part: getattr(schedule, part, []) for part in parts}
            )
        saving = round(schedule.self_consumption_cost - schedule.cost, 4) if schedule else None
        found["saving"] = {"state": saving, "attributes": {"cost": schedule.cost if schedule else None}}
    return {state_topic(settings, key): json.dumps(state, allow_nan=False) for key, state in found.items()}


def _health(settings: Settings) -> Entities:
    topic = f"{settings.prefix}/health"
    shared = {"state_topic": topic, "entity_category": "diagnostic"}
    problem = {
        "platform": "binary_sensor",
        "device_class": "problem",
        "value_template": "{{ 'OFF' if value_json.state == 'ok' else 'ON' }}",
    }
    warnings = {
        "value_template": "{{ value_json.warnings | length }}",
        "state_class": "measurement",
        "json_attributes_topic": topic,
        "json_attributes_template": _FIRST_WARNINGS,
    }
    yield "health", {"name": "Health"} | shared | problem
    yield "warnings", {"name": "Warnings"} | shared | warnings
    if settings.inputs_of(*DEMANDS):
        unusual = {
            "name": "Unusual demand",
            "state_topic": topic,
            "value_template": "{{ 'ON' if value_json.unusual else 'OFF' }}",
            "json_attributes_topic": topic,
            "json_attributes_template": "{{ {'worst': value_json.unusual[:10]} | tojson }}",
        }
        yield "demand_unusual", problem | unusual


def _forecasts(settings: Settings) -> Entities:
    for name in forecast_names(settings):
        title = {"base_load": "Base load", "pv": "PV"}.get(name, name)
        rate, amount = (_GAS_FLOW, _GAS) if kind_of(settings, name) == "gas" else (POWER_CLASS, _ENERGY)
        yield state_sensor(settings, entity_key("forecast", name, "now"), f"{title} forecast", rate)
        yield state_sensor(
            settings, entity_key("forecast", name, "tomorrow"), f"{title} forecast tomorrow", amount
        )


def _site(settings: Settings) -> Entities:
    if not settings.has_assets:
        return
    money: Entity = {"suggested_display_precision": 2}
    price: Entity = {"suggested_display_precision": 3}
    if currency := settings.site.currency:
        money |= {"device_class": "monetary", "unit_of_measurement": currency}
        price |= {"unit_of_measurement": f"{currency}/kWh"}
    yield state_sensor(settings, "saving", "Estimated saving", money)
    for period, title in (("today", "today"), ("month", "this month"), ("total", "in all")):
        topic, template = f"{settings.prefix}/savings", f"{{{{ value_json.{period}.saving }}}}"
        yield (
            f"saved-{period}",
            {"name": f"Saved {title}", "state_topic": topic, "value_template": template} | money,
        )
    yield state_sensor(settings, "price", "Import price", price)
    yield state_sensor(settings, "grid-plan", "Planned grid power", POWER_CLASS)
    yield from _away(settings)
    for name, asset in settings.assets.items():
        yield entity_key(asset.topic, name, "override"), override_select(settings, name)
        yield state_sensor(
            settings, entity_key(asset.topic, name, "plan"), f"{name} planned power", POWER_CLASS
        )


def _away(settings: Settings) -> Entities:
    """Two ways to set the one `away` override: a number of days from now, or the time of the return."""
    topics = {"command_topic": f"{settings.prefix}/override", "state_topic": f"{settings.prefix}/health"}
    entries = "value_json.overrides | selectattr('away', 'defined')"
    left = "(as_datetime(until) - as_datetime(value_json.issued_at)).total_seconds() / 86400"

    def command(back_at: str) -> str:
        message = f"{{'away': true, 'until': {back_at}.isoformat()}} if value else {{'away': false}}"
        return f"{{{{ ({message}) | tojson }}}}"

    def state(away: str, home: str) -> str:
        until = f"{{% set until = {entries} | map(attribute='until') | join %}}"
        return f"{until}{{{{ {away} if until else {home} }}}}"

    days = {
        "platform": "number",
        "name": "Away for",
        "min": 0,
        "max": MAX_DAYS,
        "step": 0.1,
        "unit_of_measurement": "d",
        "mode": "box",
        "command_template": command("(utcnow() + timedelta(days=value, minutes=-1))"),
        "value_template": state(f"[({left}) | round(1, 'ceil'), {MAX_DAYS}] | min", "0"),
    }
    time = {
        "platform": "text",
        "name": "Away until",
        "pattern": r"^(\d{4}-\d\d-\d\d \d\d:\d\d)?$",
        "command_template": command("as_local(as_datetime(value))"),
        "value_template": state("as_local(as_datetime(until)).strftime('%Y-%m-%d %H:%M')", "''"),
    }
    yield "away-days", days | topics
    yield "away-until", time | topics


def _plan_curves(settings: Settings, schedule: ScheduleMessage | None, curves: Mapping[str, Any]) -> Entity:
    """A state with the first curve's present value, and all the curves for a chart."""
    given = {name: values for name, values in curves.items() if values is not None and len(values)}
    if schedule is None or not given:
        return {"state": None, "attributes": {}}
    attributes = _curves(settings, schedule.start, schedule.step_minutes, given)
    return {"state": next(iter(given.values()))[0], "attributes": attributes}


def _curves(settings: Settings, start: str, step_minutes: int, curves: Mapping[str, Any]) -> Entity:
    """Arrays with their `start` and `step_minutes`, at a step that keeps them small."""
    first = instant(start)
    parts = {
        name: Series(first, step_minutes * MINUTE, np.array(each, float)) for name, each in curves.items()
    }
    end = max(series.end for series in parts.values())
    slots = Slots.covering(first, end, max(step_minutes * MINUTE, _FINEST_STEP_SECONDS))
    times = {"start": settings.site.calendar.iso(slots.start), "step_minutes": slots.step_seconds // 60}
    return times | {
        name: rounded(series.on(slots).values, 4 if "price" in name else 3) for name, series in parts.items()
    }


def _forecast_states(settings: Settings, name: str, forecast: ForecastMessage, now: float) -> Entity:
    calendar, start = settings.site.calendar, instant(forecast.start)
    mean = Series(start, forecast.step_minutes * MINUTE, np.array(forecast.mean))
    day_start = settings.site.gas_day_start if kind_of(settings, name) == "gas" else 0
    first, end = (calendar.instant(calendar.date_of(now) + timedelta(days), day_start) for days in (1, 2))
    hours = (end - first) / 3600
    total = (
        round(float(mean.on(Slots(first, end - first, 1)).values[0]) * hours, 3) if mean.end >= end else None
    )
    parts = {part: getattr(forecast, part) for part in ("mean", "p10", "p90")}
    curves = _curves(settings, forecast.start, forecast.step_minutes, parts)
    return {
        entity_key("forecast", name, "now"): {
            "state": forecast.mean[0],
            "attributes": {"model": forecast.model} | curves,
        },
        entity_key("forecast", name, "tomorrow"): {
            "state": total,
            "attributes": {"start": calendar.iso(first), "end": calendar.iso(end)},
        },
    }


def _next(spans: Iterable[ScheduleSpan], now: float) -> Entity:
    """The state for the first span that has not begun. A plan's first instant is not a change."""
    for span in spans:
        if datetime.fromisoformat(span.start).timestamp() > now:
            return {"state": span.start, "attributes": span.model_dump(exclude={"start"})}
    return {"state": None, "attributes": {}}
