"""The kinds of Home Assistant entity that the agent announces.

A name from the config enters a template only through `literal`, or Home Assistant might run it.
"""

import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from edgeagent.core.commands import LEASE_SECONDS
from edgeagent.settings import Settings

Entity = dict[str, Any]
Entities = Iterator[tuple[str, Entity]]  # each with its key

REASON_TEMPLATE = "{{ value_json.reason[:255] }}"  # Home Assistant refuses a longer state
TIME_CLASS = {"device_class": "timestamp"}
POWER_CLASS = {"device_class": "power", "unit_of_measurement": "kW", "suggested_display_precision": 2}


def command_sensor(topic: str, name: str, template: str) -> Entity:
    """A sensor on a command, which lapses in Home Assistant when it does in the device."""
    return {"name": name, "state_topic": topic, "value_template": template, "expire_after": LEASE_SECONDS}


def mode_sensor(topic: str, title: str, modes: object) -> Entity:
    choice = {"device_class": "enum", "options": list(get_args(modes))}
    return command_sensor(topic, f"{title} mode", "{{ value_json.mode }}") | choice


def state_sensor(settings: Settings, key: str, name: str, more: Mapping[str, object]) -> tuple[str, Entity]:
    """A sensor on a retained state that is published after each cycle."""
    topic = state_topic(settings, key)
    return key, {
        "name": name,
        "state_topic": topic,
        "value_template": "{{ value_json.state }}",
        "json_attributes_topic": topic,
        "json_attributes_template": "{{ value_json.attributes | tojson }}",
        **more,
    }


def override_select(settings: Settings, name: str) -> Entity:
    """A choice of an asset's mode, which holds for some hours. Its state is the override in force."""
    asset, seconds = literal(name), round(settings.home_assistant.override_hours * 3600)
    until = f"(utcnow() + timedelta(seconds={seconds})).isoformat()"
    own = f"value_json.overrides | selectattr('asset', 'defined') | selectattr('asset', 'eq', {asset})"
    return {
        "platform": "select",
        "name": f"{name} override",
        "options": ["auto", *settings.assets[name].override_modes],
        "command_topic": f"{settings.prefix}/override",
        "command_template": f"{{{{ {{'asset': {asset}, 'mode': value, 'until': {until}}} | tojson }}}}",
        "state_topic": f"{settings.prefix}/health",
        "value_template": f"{{{{ {own} | map(attribute='mode') | first | default('auto') }}}}",
    }


def literal(text: str) -> str:
    """The text as a string in a template, with all but letters and digits escaped."""
    return "'" + re.sub("[^A-Za-z0-9]", lambda found: f"\\U{ord(found[0]):08x}", text) + "'"


def state_topic(settings: Settings, key: str) -> str:
    return f"{settings.prefix}/home_assistant/{key}"


def entity_key(kind: str, name: str, part: str) -> str:
    return f"{kind}-{identifier(name)}-{part}"


def identifier(text: str) -> str:
    """The text in letters, digits and underscores. A checksum keeps apart names that had anything else."""
    plain = re.sub("[^A-Za-z0-9_]", "_", text)
    return plain if plain == text else f"{plain[:64]}_{zlib.crc32(text.encode()):08x}"
