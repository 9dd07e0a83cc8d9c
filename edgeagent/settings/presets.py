"""Presets: data files that supply an input's keys for one kind of device or service."""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import Field, ValidationError

from edgeagent.core.errors import suggestion
from edgeagent.core.text import decode
from edgeagent.core.topics import has_wildcard
from edgeagent.settings.base import Table

FOLDER = Path(__file__).parent.parent / "ingest" / "presets"
PLACEHOLDER = re.compile(r"<([a-z_]+)>")
FILLED_AT_FETCH = ("latitude", "longitude", "key", "today", "start_ms", "end_ms")
FEED_KEYS = ("url", "headers", "body", "poll_minutes", "next_field")
_SIDE_TOPICS = ("more_topics", "availability_topic", "keepalive_topic")
_MAX_BYTES = 1 << 16


class Example(Table):
    topic: str = "relay"
    payload: str


class Preset(Table):
    title: str
    note: str = ""
    options: dict[str, str | int | float] = Field(default_factory=dict)
    defaults: dict[str, Any] = Field(default_factory=dict)
    readings: dict[str, dict[str, Any]] = Field(min_length=1)
    example: Example | None = None

    def roles(self, reading: str) -> list[str]:
        roles = self.readings[reading].get("roles")
        return [str(role) for role in roles] if isinstance(roles, list) else []

    def keys(self, reading: str) -> dict[str, Any]:
        """The input keys of one reading, with their placeholders still in."""
        return {
            key: value for key, value in (self.defaults | self.readings[reading]).items() if key != "roles"
        }

    def reading_for(self, role: str) -> str | None:
        return next((reading for reading in self.readings if role in self.roles(reading)), None)


def preset_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


@cache
def builtin_preset(name: str) -> Preset:
    if name not in (names := preset_names()):
        raise ValueError(
            f'preset = "{name}": there is no such preset.{suggestion(name, names)} '
            f"Give the path of a .toml file, or one of: {', '.join(names)}"
        )
    return _read(FOLDER / f"{name}.toml")


def _read(path: Path) -> Preset:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise ValueError("larger than 64 KiB")
        return Preset.model_validate(tomllib.loads(decode(raw)[0]))
    except OSError as error:
        raise ValueError(f"preset: cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(f"preset: {path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"preset: {path} is not a preset in TOML: {error}") from None


def match_topic(template: str, topic: str) -> dict[str, str] | None:
    """What a topic has in the places of a template's placeholders. A device's name may hold slashes."""
    parts = PLACEHOLDER.split(template)
    pattern = "".join(
        ("(.+)" if part == "device" else "([^/]+)") if index % 2 else re.escape(part)
        for index, part in enumerate(parts)
    )
    match = re.fullmatch(pattern, topic)
    return dict(zip(parts[1::2], match.groups(), strict=True)) if match else None


def placeholders(value: object) -> list[str]:
    return list(dict.fromkeys(PLACEHOLDER.findall(str(value))))


def with_preset(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """An input's table with its preset's keys under its own. Raises ValueError."""
    name = table["preset"]
    preset = _read(folder / Path(name).expanduser()) if name.endswith(".toml") else builtin_preset(name)
    reading = _choose_reading(preset, table)
    keys = preset.keys(reading)
    values = _values(preset, keys.get("topic"), table)
    unused = FEED_KEYS if "topic" in table else ("topic", *_SIDE_TOPICS) if "url" in table else ()
    filled = {}
    for key, value in keys.items():
        if key in table or key in unused:
            continue
        later = FILLED_AT_FETCH if key in FEED_KEYS else ()
        if not (missing := [word for word in placeholders(value) if word not in (*values, *later)]):
            filled[key] = _fill(key, value, values)
        elif key not in _SIDE_TOPICS:  # those cannot be known for a topic of the user's own
            needs = " and ".join(word if word == "device" else f"options.{word}" for word in missing)
            instead = f", for the topic {value}; or set topic itself" if key == "topic" else ""
            raise ValueError(f'preset = "{name}" needs {needs}{instead}')
    if "topic" not in table and "url" not in table and not {"topic", "url"} & set(filled):
        raise ValueError(f'preset = "{name}" needs a topic')
    return filled | table | {"reading": reading}


def _choose_reading(preset: Preset, table: dict[str, Any]) -> str:
    offers = "; ".join(f"{name} (for {', '.join(preset.roles(name))})" for name in preset.readings)
    if "reading" in table:
        if (reading := str(table["reading"])) not in preset.readings:
            hint = suggestion(reading, preset.readings)
            raise ValueError(f'reading = "{reading}": this preset has no such reading.{hint} It has {offers}')
        return reading
    fitting = [name for name in preset.readings if table["role"] in preset.roles(name)]
    if not fitting:
        raise ValueError(
            f'preset = "{table["preset"]}" has no reading for the role {table["role"]}. '
            f"Set role, or reading. It has {offers}"
        )
    topic = str(table.get("topic"))
    on_topic = (
        name for name in fitting if match_topic(str(preset.keys(name).get("topic")), topic) is not None
    )
    return next(on_topic, fitting[0])


def _values(preset: Preset, template: object, table: dict[str, Any]) -> dict[str, str]:
    """For the placeholders: the preset's defaults, what the user's topic shows, and what the user set."""
    options = table.get("options", {})
    if not isinstance(options, dict):
        raise ValueError('options: must be a table such as { area = "DK1" }')
    known = [word for word in placeholders([preset.defaults, preset.readings]) if word not in FILLED_AT_FETCH]
    given = options | ({"device": table["device"]} if "device" in table else {})
    for word in given:
        if word not in known:
            key, allowed = word if word == "device" else f"options.{word}", ", ".join(known) or "nothing"
            raise ValueError(
                f"{key}: this preset does not use it.{suggestion(word, known)} It takes {allowed}"
            )
    topic = table.get("topic")
    shown = match_topic(str(template), topic) if isinstance(topic, str) and not has_wildcard(topic) else None
    values = preset.options | (shown or {}) | given
    if isinstance(topic, str) and has_wildcard(topic):
        values.pop("device", None)
    return {word: str(value) for word, value in values.items()}


def _fill(key: str, value: Any, values: Mapping[str, str]) -> Any:
    def safe(match: re.Match[str]) -> str:
        word = match[1]
        if word not in values:
            return match[0]
        text, name = values[word], word if word == "device" else f"options.{word}"
        if key == "url":
            return quote(text, safe="")
        if "topic" in key:
            if has_wildcard(text) or not text:
                raise ValueError(
                    f'{name} = "{text}": it becomes part of a topic, so it needs a name without + or #'
                )
        elif not re.fullmatch(r"[\w .:/+-]+", text):
            raise ValueError(f'{name} = "{text}": use only letters, digits, spaces and . : / + - _')
        return text

    if isinstance(value, list):
        return [_fill(key, item, values) for item in value]
    if isinstance(value, dict):
        return {name: _fill(key, item, values) for name, item in value.items()}
    return PLACEHOLDER.sub(safe, value) if isinstance(value, str) else value
