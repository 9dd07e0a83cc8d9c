"""Home Assistant's device-based MQTT discovery, and the states that only its entities need.

No name from the config goes into a template, where Home Assistant would run it.
"""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from importlib.metadata import version
from typing import Any, get_args

import numpy as np

from edgeagent.core.commands import LEASE_SECONDS, BatteryMode, SwitchMode
from edgeagent.core.series import MINUTE, Series, Slots
from edgeagent.cycle.forecasts import forecast_names, kind_of
from edgeagent.messages.base import rounded
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.schedule import Phase, RunPart, ScheduleMessage
from edgeagent.settings import Settings

Entity = dict[str, Any]
Entities = Iterator[tuple[str, Entity]]

# Home Assistant refuses a state above 255 characters, and records no attributes above 16,384 bytes.
_REASON = "{{ value_json.reason[:255] }}"
_FINEST_STEP_SECONDS = 15 * MINUTE
_FIRST_WARNINGS = (
    "{% set found = namespace(lines=[]) %}{% for warning in value_json.warnings[:10] %}"
    "{% set found.lines = found.lines + [(warning.subject ~ ': ' ~ warning.message)[:380]] %}{% endfor %}"
    "{{ {'warnings': found.lines} | tojson }}"
)
_BAND = "{{ {'min_kw': value_json.min_kw, 'max_kw': value_json.max_kw} | tojson }}"
_DRAW = "{{ {'power_kw': value_json.power_kw} | tojson }}"
_TIME = {"device_class": "timestamp"}
_POWER = {"device_class": "power", "unit_of_measurement": "kW", "suggested_display_precision": 2}
_ENERGY = {"device_class": "energy", "unit_of_measurement": "kWh", "suggested_display_precision": 1}
_GAS_FLOW = _POWER | {"device_class": "volume_flow_rate", "unit_of_measurement": "m³/h"}
_GAS = _ENERGY | {"device_class": "gas", "unit_of_measurement": "m³"}


def discovery(settings: Settings) -> tuple[str, str]:
    """The topic and payload, to be retained, that announce the site as one device."""
    device = _identifier(settings.prefix)
    software = {"name": "edgeagent", "sw_version": version("edgeagent")}
    entities = [*_health(settings), *_forecasts(settings), *_batteries(settings), *_switched(settings)]
    payload = {
        "device": software | {"identifiers": [device], "name": settings.site.name, "model": "edgeagent"},
        "origin": software,
        "availability_topic": f"{settings.prefix}/status",
        "components": {
            key: {"platform": "sensor", "unique_id": f"{device}-{key}"} | entity
            for key, entity in [*entities, *_requests(settings), *_site(settings)]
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
    for name in settings.batteries:
        plan = schedule.batteries.get(name) if schedule else None
        found[_key("battery", name, "next")] = _next(plan.phases if plan else [], now)
    for kind, table in (("load", "loads"), ("heat_store", "heat_stores")):
        for name in getattr(settings, table):
            planned = getattr(schedule, table).get(name) if schedule else None
            found[_key(kind, name, "next")] = _next(planned.runs if planned else [], now)
    if settings.has_assets:
        saving = round(schedule.self_consumption_cost - schedule.cost, 4) if schedule else None
        found["saving"] = {"state": saving, "attributes": {"cost": schedule.cost if schedule else None}}
    return {_state_topic(settings, key): json.dumps(state, allow_nan=False) for key, state in found.items()}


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


def _forecasts(settings: Settings) -> Entities:
    for name in forecast_names(settings):
        title = {"base_load": "Base load", "pv": "PV"}.get(name, name)
        rate, amount = (_GAS_FLOW, _GAS) if kind_of(settings, name) == "gas" else (_POWER, _ENERGY)
        yield _kept(settings, _key("forecast", name, "now"), f"{title} forecast", rate)
        yield _kept(settings, _key("forecast", name, "tomorrow"), f"{title} forecast tomorrow", amount)


def _batteries(settings: Settings) -> Entities:
    for name in settings.batteries:
        topic, title = f"{settings.prefix}/battery/{name}/command", f"{name} battery"
        band = {"json_attributes_topic": topic, "json_attributes_template": _BAND}
        setpoint = _leased(topic, f"{title} set point", "{{ value_json.setpoint_kw }}")
        yield _key("battery", name, "mode"), _mode(topic, title, BatteryMode) | band
        yield _key("battery", name, "reason"), _leased(topic, f"{title} reason", _REASON)
        yield _key("battery", name, "setpoint"), setpoint | _POWER
        yield _kept(settings, _key("battery", name, "next"), f"{title} next change", _TIME)


def _switched(settings: Settings) -> Entities:
    for kind, names in (("load", settings.loads), ("heat_store", settings.heat_stores)):
        for name in names:
            topic = f"{settings.prefix}/{kind}/{name}/command"
            power = {"json_attributes_topic": topic, "json_attributes_template": _DRAW}
            yield _key(kind, name, "mode"), _mode(topic, name, SwitchMode) | power
            yield _key(kind, name, "reason"), _leased(topic, f"{name} reason", _REASON)
            yield _kept(settings, _key(kind, name, "next"), f"{name} next run", _TIME)


def _requests(settings: Settings) -> Entities:
    for name in settings.loads:
        topic = f"{settings.prefix}/load/{name}/request"
        for action in ("run", "cancel"):
            press = {"command_topic": topic, "payload_press": json.dumps({"action": action})}
            label = f"{name} {'request run' if action == 'run' else action}"
            yield _key("load", name, action), {"platform": "button", "name": label} | press
        answer = {"state_topic": f"{topic}/response", "value_template": _REASON}
        yield _key("load", name, "answer"), {"name": f"{name} last answer"} | answer


def _site(settings: Settings) -> Entities:
    if settings.has_assets:
        yield _kept(settings, "saving", "Estimated saving", {"suggested_display_precision": 2})
    if settings.grid.curtail_pv:
        topic = f"{settings.prefix}/pv/command"
        yield "pv-limit", _leased(topic, "PV export limit", "{{ value_json.export_limit_kw }}") | _POWER
        yield "pv-reason", _leased(topic, "PV reason", _REASON)


def _leased(topic: str, name: str, template: str) -> Entity:
    """A sensor on a command, which lapses in Home Assistant when it does in the device."""
    return {"name": name, "state_topic": topic, "value_template": template, "expire_after": LEASE_SECONDS}


def _mode(topic: str, title: str, modes: object) -> Entity:
    choice = {"device_class": "enum", "options": list(get_args(modes))}
    return _leased(topic, f"{title} mode", "{{ value_json.mode }}") | choice


def _kept(settings: Settings, key: str, name: str, more: Mapping[str, object]) -> tuple[str, Entity]:
    """A sensor on one of the topics of `states`."""
    topic = _state_topic(settings, key)
    return key, {
        "name": name,
        "state_topic": topic,
        "value_template": "{{ value_json.state }}",
        "json_attributes_topic": topic,
        "json_attributes_template": "{{ value_json.attributes | tojson }}",
        **more,
    }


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
        _key("forecast", name, "now"): {
            "state": forecast.mean[0],
            "attributes": curve
            | {part: rounded(series.on(slots).values, 3) for part, series in parts.items()},
        },
        _key("forecast", name, "tomorrow"): {
            "state": total,
            "attributes": {"start": calendar.iso(first), "end": calendar.iso(end)},
        },
    }


def _next(spans: list[Phase] | list[RunPart], now: float) -> Entity:
    """The first that has not begun. A plan's own first instant is the present, not a change."""
    for span in spans:
        if datetime.fromisoformat(span.start).timestamp() > now:
            return {"state": span.start, "attributes": span.model_dump(exclude={"start"})}
    return {"state": None, "attributes": {}}


def _state_topic(settings: Settings, key: str) -> str:
    return f"{settings.prefix}/home_assistant/{key}"


def _key(kind: str, name: str, part: str) -> str:
    return f"{kind}-{_identifier(name)}-{part}"


def _identifier(text: str) -> str:
    """Letters, digits and underscores. A checksum keeps apart the names that had anything else."""
    plain = re.sub("[^A-Za-z0-9_]", "_", text)
    return plain if plain == text else f"{plain[:64]}_{zlib.crc32(text.encode()):08x}"
