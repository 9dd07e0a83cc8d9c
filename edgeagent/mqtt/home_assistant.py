"""Home Assistant's device-based MQTT discovery, and the states that only its entities need."""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from importlib.metadata import version

import numpy as np

from edgeagent.assets import KINDS, show_of
from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import MINUTE, Series, Slots
from edgeagent.cycle.forecasts import forecast_names, kind_of
from edgeagent.cycle.schedule_message import ScheduleMessage
from edgeagent.display.entities import (
    POWER_CLASS,
    Entities,
    Entity,
    entity_key,
    identifier,
    state_sensor,
    state_topic,
)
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
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 1}
_GAS_FLOW = POWER_CLASS | {"device_class": "volume_flow_rate", "unit_of_measurement": "m³/h"}
_GAS = _ENERGY | {"device_class": "gas", "unit_of_measurement": "m³"}


def discovery(settings: Settings) -> tuple[str, str]:
    """The topic and payload, to be retained, that announce the site as one device."""
    device = identifier(settings.prefix)
    software = {"name": "edgeagent", "sw_version": version("edgeagent")}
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
    settings: Settings,
    schedule: ScheduleMessage | None,
    forecasts: Mapping[str, ForecastMessage],
    now: float,
) -> dict[str, str]:
    """Payloads by topic, to be retained after each cycle. A null state shows as unknown."""
    found: dict[str, Entity] = {}
    for name in forecast_names(settings):
        if name in forecasts:
            found |= _forecast_states(settings, name, forecasts[name], now)
    for name, asset in settings.assets.items():
        part = schedule.parts(asset.table).get(name) if schedule else None
        found[entity_key(asset.topic, name, "next")] = _next(show_of(asset).spans(part) if part else [], now)
    if settings.has_assets:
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
    if settings.has_assets:
        yield state_sensor(settings, "saving", "Estimated saving", {"suggested_display_precision": 2})


def _forecast_states(settings: Settings, name: str, forecast: ForecastMessage, now: float) -> Entity:
    calendar, start = settings.site.calendar, int(datetime.fromisoformat(forecast.start).timestamp())
    parts = {
        part: Series(start, forecast.step_minutes * MINUTE, np.array(getattr(forecast, part)))
        for part in ("mean", "p10", "p90")
    }
    mean = parts["mean"]
    day_start = settings.site.gas_day_start if kind_of(settings, name) == "gas" else 0
    first, end = (calendar.instant(calendar.date_of(now) + timedelta(days), day_start) for days in (1, 2))
    hours = (end - first) / 3600
    total = (
        round(float(mean.on(Slots(first, end - first, 1)).values[0]) * hours, 3) if mean.end >= end else None
    )
    slots = Slots.covering(mean.start, mean.end, max(mean.step_seconds, _FINEST_STEP_SECONDS))
    curve = {
        "model": forecast.model,
        "start": calendar.iso(slots.start),
        "step_minutes": slots.step_seconds // 60,
    }
    return {
        entity_key("forecast", name, "now"): {
            "state": forecast.mean[0],
            "attributes": curve
            | {part: rounded(series.on(slots).values, 3) for part, series in parts.items()},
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
