"""Writes what was found on a broker as config to paste.

Inputs of one role are added, so only one source of each is left switched on. The others are comments.
"""

import json
import re
import textwrap
from collections import Counter
from dataclasses import replace
from typing import Any

from edgeagent.core.roles import DEMANDS, ROLES, WATER_KEYS
from edgeagent.core.units import find_unit
from edgeagent.settings.presets import builtin_preset
from edgeagent.tools.setup.guesses import Guess, guess_inputs
from edgeagent.tools.setup.recognise import PresetSource, recognise
from edgeagent.tools.setup.survey import Survey

_NAMED_BY_ASSETS = ("submeter", "store_temperature", "room_temperature")
_METERS_FOR_A_WILDCARD = 5
_MOST_LISTED = 40


def propose(survey: Survey) -> str:
    """The proposed inputs as TOML. Empty if the broker carries no numbers."""
    sources = recognise(survey)
    chosen = [source for role in ROLES for source in _choose(role, sources)]
    others = _alternatives(sources, chosen)
    guessed = list(guess_inputs(survey, _unrecognised_topics(survey, sources)))
    writer = _ConfigWriter()
    for source in chosen:
        writer.source(source, enabled=True)
    if others:
        writer.heading(
            "Also found. Inputs of one role are added, so switch one on only if it measures something else, "
            "or in place of the one above. Name a submeter in a load's power_input."
        )
    for source in others:
        writer.source(source, enabled=False)
    writer.guesses(guessed)
    return "\n".join(writer.lines).strip()


def _choose(role: str, sources: list[PresetSource]) -> list[PresetSource]:
    """The best source of a role, with the phases, registers or inverters that belong to it."""
    fitting = [source for source in sources if source.roles[0] == role]
    has_grid = any(source.roles[0] == "grid" for source in sources)
    leading = [source for source in fitting if "export" not in source.reading]
    if not leading or role in _NAMED_BY_ASSETS or (role == "load" and has_grid):
        return []
    if role in (*DEMANDS, *WATER_KEYS.values()):
        return _meters(fitting)
    best = min(leading, key=lambda source: (_is_register(source), len(source.roles)))
    parts = builtin_preset(best.preset).added_up
    readings = parts if best.reading in parts else (best.reading, best.reading.replace("import", "export"))
    family = [source for source in fitting if source.preset == best.preset and source.reading in readings]
    if role == "pv":
        return family
    siblings = [source for source in family if _device(source) == _device(best)]
    places = {source.where for source in siblings}
    # Where a preset has a default channel, its channels are meters of their own.
    may_be_phases = "channel" in dict(best.where) and "channel" not in builtin_preset(best.preset).options
    are_phases = "phase" in dict(best.where) or (may_be_phases and len(places) == 3)
    return siblings if are_phases else [source for source in siblings if source.where == best.where]


def _meters(sources: list[PresetSource]) -> list[PresetSource]:
    """The first reading of each meter, and one wildcard in place of many meters of a kind."""
    firsts = list({(one.preset, one.where): one for one in reversed(sources)}.values())[::-1]
    kinds = Counter((source.preset, source.reading) for source in firsts)
    meters = []
    for source in firsts:
        topic = str(builtin_preset(source.preset).keys(source.reading).get("topic"))
        if kinds[source.preset, source.reading] >= _METERS_FOR_A_WILDCARD and "<device>" in topic.split("/"):
            source = PresetSource(
                source.preset, source.reading, (("topic", topic.replace("<device>", "+")),), topic
            )
        meters.append(source)
    return list(dict.fromkeys(meters))


def _alternatives(sources: list[PresetSource], chosen: list[PresetSource]) -> list[PresetSource]:
    """The sources that were not chosen, by role, without those that measure the same as another."""
    taken = {_measurement_key(source) for source in chosen}
    wildcards = {source.preset for source in chosen if "+" in dict(source.where).get("topic", "")}
    others: list[PresetSource] = []
    for source in sorted(sources, key=lambda source: list(ROLES).index(source.roles[0])):
        partner = replace(source, reading=source.reading.replace("export", "import"))
        if source.preset not in wildcards and (_measurement_key(source) not in taken or partner in others):
            others.append(source)
            taken.add(_measurement_key(source))
    return others


def _measurement_key(source: PresetSource) -> object:
    """A key that is equal for sources that measure the same, such as a meter's power and its counters.

    One device may have several PV arrays or circuits, and each gets its own key.
    """
    preset, role = builtin_preset(source.preset), source.roles[0]
    unit = find_unit(preset.keys(source.reading).get("unit", ""))
    is_further = role in ("pv", "submeter") and source.reading != preset.reading_for(role)
    is_own = is_further and "topic" in preset.readings[source.reading] and not (unit and unit.is_amount)
    is_own |= source.reading in preset.added_up
    return role, source.preset, source.where, source.reading if is_own else None


def _is_register(source: PresetSource) -> bool:
    return "import" in source.reading or "export" in source.reading


def _device(source: PresetSource) -> str:
    where = dict(source.where)
    return where.get("device") or where.get("topic") or source.preset


def _unrecognised_topics(survey: Survey, sources: list[PresetSource]) -> list[str]:
    """The topics that belong neither to a recognised device nor to the agent itself."""
    known = {source.seen_on for source in sources}
    own_trees = (one.seen_on for one in sources if not {"topic", "base"} & dict(one.where).keys())
    skipped = ("edgeagent/", *{f"{topic.partition('/')[0]}/" for topic in own_trees})
    return [
        topic
        for topic in survey.topics
        if topic not in known and not topic.startswith(skipped) and not topic.endswith("/config")
    ]


class _ConfigWriter:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: set[str] = set()
        self._explained: set[str] = set()

    def heading(self, text: str) -> None:
        self.lines += ["", *textwrap.wrap(text, 100, initial_indent="## ", subsequent_indent="## ")]

    def source(self, source: PresetSource, enabled: bool) -> None:
        preset, role = builtin_preset(source.preset), source.roles[0]
        keys = {"preset": source.preset} | source.location_keys
        if source.reading != preset.reading_for(role):
            keys["reading"] = source.reading
        is_relayed = "url" in preset.keys(source.reading)  # its note is about fetching
        needs_note = enabled and not is_relayed and source.preset not in self._explained
        self.heading(f"{preset.title}. {preset.note if needs_note else ''}")
        if enabled:
            self._explained.add(source.preset)
        where = dict(source.where)
        label = where.get("phase") or where.get("device") or source.preset
        if "export" in source.reading or (role in _NAMED_BY_ASSETS and "device" not in where):
            label = source.reading
        self._table(role, label, keys, enabled)

    def guesses(self, found: list[Guess]) -> None:
        likely, rest = [one for one in found if one.role], [one for one in found if not one.role]
        if likely:
            self.heading(
                "No preset says what these are. Their roles are guesses: check each, and give its unit."
            )
        for guess in likely[:_MOST_LISTED]:
            keys = {"preset": guess.preset, "topic": guess.topic, "field": guess.field}
            if "price" not in str(guess.role):
                keys["unit"] = guess.unit or "?"
            self.heading(f"Last seen: {guess.shown}")
            given = {key: value for key, value in keys.items() if value}
            self._table(str(guess.role), _label(guess), given, enabled=False)
        if rest:
            self.heading("Other numbers:")
        for guess in rest[:_MOST_LISTED]:
            field = f", field = {_toml(guess.field)}" if guess.field else ""
            self.lines.append(f"##   topic = {_toml(guess.topic)}{field}: {guess.shown}")
        if left_out := max(0, len(likely) - _MOST_LISTED) + max(0, len(rest) - _MOST_LISTED):
            self.heading(f"And {left_out} more. Narrow the search with --topic.")

    def _table(self, role: str, label: str, keys: dict[str, Any], enabled: bool) -> None:
        slug = re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_")[:36] or "other"
        names = (
            [slug if slug not in ROLES else f"{slug}_{role}"]
            if role in _NAMED_BY_ASSETS
            else [role, f"{role}_{slug}"]
        )
        numbered = (f"{names[-1]}_{number}" for number in range(2, len(self._names) + 3))
        name = next(name for name in (*names, *numbered) if name not in self._names)
        self._names.add(name)
        pairs = ({} if name == role else {"role": role}) | keys
        lines = [f"[inputs.{name}]", *(f"{key} = {_toml(value)}" for key, value in pairs.items())]
        self.lines += lines if enabled else [f"# {line}" for line in lines]


def _label(guess: Guess) -> str:
    """The last part of its topic and field, with the part before if that is one word, such as "power"."""
    parts = re.split(r"[/.]", f"{guess.topic.removesuffix('/state')}/{guess.field or ''}".rstrip("/"))
    return "_".join(parts[-2:]) if parts[-1].isalpha() else parts[-1]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=not value.isprintable())
