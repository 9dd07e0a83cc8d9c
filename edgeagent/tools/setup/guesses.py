"""Guesses the role of numbers on a broker that no preset recognises, from their topic and field names."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from edgeagent.core.jsonpath import to_float
from edgeagent.core.roles import ROLES
from edgeagent.core.units import find_unit
from edgeagent.ingest.decoding import decode_json
from edgeagent.tools.setup.survey import Survey

_FIELDS_PER_TOPIC = 12
_POWER = "power|watts?|k?wh?|energy"
_CAR = "car|ev|vehicle"
_APPLIANCE = "(heat)?pump|charger|wallbox|evse|heater|immersion|(dish)?washer|dryer"
# These measure nothing.
_SETTINGS = {"setpoint", "set", "target", "desired", "limit", "calibration", "offset"}
# Each yields to any other subject, as in "heat_meter" and "solar_charger".
_VAGUE_SUBJECTS = {"meter", "inverter", "charger", "consumption"}
# A role fits if each of its patterns matches a word of the topic or field. The first pattern is its subject.
_ROLE_KEYWORDS = (
    ("car_soc", ("soc", f"{_CAR}|wallbox|evse")),
    ("car_soc", ("level", "battery", _CAR)),
    ("battery_soc", ("soc",)),
    ("store_temperature", ("tank|dhw|boiler|buffer|cylinder", "temp|temperature")),
    ("temperature", ("outdoors?|outside|ambient|garden|weather", "temp|temperature|outdoors?|outside")),
    ("room_temperature", ("[a-z]*room|indoors?|inside|living|lounge|thermostat", "temp|temperature")),
    ("submeter", ("battery", _CAR, _POWER)),
    ("submeter", (f"{_CAR}|{_APPLIANCE}", _POWER)),
    ("battery_power", ("battery", _POWER)),
    ("pv", ("pv|solar|inverter", _POWER)),
    ("gas", ("gas",)),
    ("heat", ("heat|heating|thermal", _POWER)),
    ("load", ("load|house|consumption", _POWER)),
    ("grid", ("grid|mains|meter|p1", _POWER)),
)
_SERIES_ROLE_KEYWORDS = (
    ("spot_price", ("prices?|spot|tariff",)),
    ("pv_forecast", ("pv|solar",)),
    ("temperature_forecast", ("weather|temp|temperature",)),
)


@dataclass(frozen=True)
class Guess:
    topic: str
    field: str | None
    shown: str  # its value, or what kind of thing it is
    role: str | None
    unit: str | None
    preset: str | None = None


def guess_inputs(survey: Survey, topics: list[str]) -> Iterator[Guess]:
    """A guess for each number or series on these topics. Its role is None if no keyword matches."""
    units = _announced_units(survey)
    for topic in topics:
        document = next((found for found in map(_decoded, survey.payloads(topic)) if found is not None), None)
        if isinstance(document, list):
            if document and isinstance(document[0], dict) and {"start", "value"} <= document[0].keys():
                yield Guess(
                    topic,
                    None,
                    "1 row" if len(document) == 1 else f"{len(document)} rows",
                    _guess_role(topic, None, _SERIES_ROLE_KEYWORDS),
                    None,
                )
            continue
        for field, value in list(_numbers(document, ()))[:_FIELDS_PER_TOPIC]:
            unit = None if field else units.get(topic)
            role = _guess_role(f"{topic} {field or ''}", unit, _ROLE_KEYWORDS)
            yield Guess(
                topic, field, f"{value:g}", role, unit, None if field else _sensor_preset(topic, survey)
            )


def _decoded(payload: bytes) -> Any:
    with suppress(ValueError):
        return decode_json(payload)


def _numbers(document: Any, path: tuple[str, ...]) -> Iterator[tuple[str | None, float]]:
    if isinstance(document, dict):
        for key, child in document.items():
            plain = re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", key)
            yield from _numbers(child, (*path, key if plain else json.dumps(key[:200])))
    elif (value := to_float(document)) is not None:
        yield ".".join(path) or None, value


def _guess_role(text: str, unit: str | None, table: tuple[tuple[str, tuple[str, ...]], ...]) -> str | None:
    """The fitting role whose subject comes last, since a topic runs from the site to the thing measured.

    So "house/grid/power" is the grid, and "heat_pump/power" is a pump's. Of equals, the table's first wins.
    """
    words = re.findall(r"[a-z]+\d?", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())
    if _SETTINGS & set(words):
        return None
    known = find_unit(unit) if unit else None
    words += [known.quantity] if known else []
    fitting = [
        (role, (word not in _VAGUE_SUBJECTS, place))
        for role, (subject, *others) in table
        if not unit or (known is not None and known.quantity == ROLES[role].quantity)
        if all(any(re.fullmatch(pattern, word) for word in words) for pattern in others)
        for place, word in enumerate(words)
        if re.fullmatch(subject, word)
    ]
    return max(fitting, key=lambda fit: fit[1])[0] if fitting else None


def _announced_units(survey: Survey) -> dict[str, str]:
    """Units by topic, from statestream's attributes and from Home Assistant discovery messages."""
    units = {}
    for topic in survey.topics:
        folder, _, last = topic.rpartition("/")
        document = _decoded(survey.payloads(topic)[-1]) if last in ("unit_of_measurement", "config") else None
        if isinstance(document, str):
            units[f"{folder}/state"] = document[:20]
        elif isinstance(document, dict):
            state_topic = document.get("state_topic") or document.get("stat_t")
            unit = document.get("unit_of_measurement") or document.get("unit_of_meas")
            if isinstance(state_topic, str) and isinstance(unit, str):
                units[state_topic] = unit[:20]
    return units


def _sensor_preset(topic: str, survey: Survey) -> str | None:
    """The preset for a sensor's state topic, or None for any other topic.

    ESPHome and statestream use the same form of topic, but only statestream puts attributes beside it.
    """
    if not (match := re.fullmatch(r"([^/]+)/sensor/[^/]+/state", topic)):
        return None
    beside = (
        survey.payloads(topic.removesuffix("state") + name)
        for name in ("unit_of_measurement", "last_updated")
    )
    return "ha_statestream" if any(beside) or match[1] in ("ha", "hass", "homeassistant") else "esphome"
