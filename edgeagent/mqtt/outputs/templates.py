"""An asset's command as its device's messages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from string import Template
from typing import NamedTuple

from edgeagent.assets import kind_of_asset
from edgeagent.core.commands import Command
from edgeagent.core.errors import suggestion
from edgeagent.settings import Settings
from edgeagent.settings.outputs import Output, OutputMessage

Publication = tuple[str, str]  # topic and payload
PV = "pv"  # in templates and warnings. Its commands name no asset

_NEEDS_KEY = {
    "device": "device",
    "channel": "channel",
    **dict.fromkeys(("phases", "phase_mode", "current_a", "max_current_a"), "phases"),
    **dict.fromkeys(("charge_a", "discharge_a", "rated_charge_a", "rated_discharge_a"), "battery_volts"),
}


class ExpectedState(NamedTuple):
    """What a device reports once it has obeyed a message."""

    topics: tuple[str, ...]  # any of which it may use
    field: str | None
    value: str
    echo_seconds: float


@dataclass(frozen=True)
class Filled:
    """A message with its templates filled in. Two modes have the same message if these are equal."""

    topic: str
    payload: str
    state: ExpectedState | None
    group: str
    rules: OutputMessage = field(compare=False)  # its keys say when it goes


class Templates:
    """Raises ValueError unless every mode that can be commanded gives a message that can be sent."""

    def __init__(self, settings: Settings, name: str, output: Output) -> None:
        asset, self._output = settings.assets.get(name), output
        self._last: list[Filled] = []
        self._last_filling: object = None
        self._switches_phases = bool(asset and asset.power_ranges)
        device = output.device
        if device and output.device_is_slug:
            device = re.sub("[ -]", "_", device.strip().lower())
        given = {"name": name or PV, "device": device, "channel": output.channel}
        self._fixed = output.options | {key: str(value) for key, value in given.items() if value is not None}
        texts = [text for sent in self._all() for text in (sent.topic or output.topic or "", sent.payload)]
        self.variables = {each for text in texts for each in Template(text).get_identifiers()}
        self.rules = kind_of_asset(asset).output(asset, output, self.variables)
        self._fixed |= self.rules.constants()
        self._check_modes()
        self.rules.check(settings)
        self._check_timers()
        self.likely_slips = list(self.rules.likely_slips())
        example = self._fill(self.rules.example(), [], 0)[1]
        for message in self._all():
            if not (topic := message.topic or output.topic):
                raise ValueError("needs a preset or a topic")
            for text in (topic, *message.state_topic):
                _check(text, self._fixed | ({"each": ""} if message.each else {}), "a topic")
            for text in (message.payload, message.state or ""):
                _check(text, example, "this asset's payload")
        # Two outputs with the same signature cannot be told apart by any device.
        common = (sent for sent in self._all() if not sent.if_switches_phases)
        texts = [text for sent in common for text in (sent.topic or output.topic or "", sent.payload)]
        self.signature = tuple(Template(text).safe_substitute(self._fixed) for text in texts)
        every = [filled for message in self._all() for filled in self._filled(message, example)]
        self.state_topics = {topic for filled in every if filled.state for topic in filled.state.topics}

    def messages(
        self, command: Command, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, list[Filled]]:
        """The key of `send` that applies to one of the site's `commands`, and its messages."""
        occasion, values = filling = self._fill(command, commands, surplus_kw)
        if filling != self._last_filling:  # most commands are the same from one second to the next
            self._last = [each for message in self._for(occasion) for each in self._filled(message, values)]
            self._last_filling = filling
        return occasion, self._last

    def _filled(self, message: OutputMessage, values: Mapping[str, object]) -> list[Filled]:
        payload, found = Template(message.payload).substitute(values), []
        for each in message.each or (0,):
            topic, *state_topics = (
                Template(text or "").substitute(self._fixed, each=each)
                for text in (message.topic or self._output.topic, *message.state_topic)
            )
            expected = payload if message.state is None else Template(message.state).substitute(values)
            key = message.state_field and Template(message.state_field).safe_substitute(self._fixed)
            is_read = state_topics and self._output.read_back
            state = ExpectedState(tuple(state_topics), key, expected, self._output.echo_seconds)
            found.append(Filled(topic, payload, state if is_read else None, message.group or topic, message))
        return found

    def _fill(
        self, command: Command, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        occasion, values = self.rules.fill(command, commands, surplus_kw)
        seconds = self._output.lease_seconds
        lease = {"lease_seconds": seconds, "lease_ms": seconds * 1000, "lease_minutes": -(-seconds // 60)}
        return occasion, {**self._fixed, **values, **lease}

    def _for(self, occasion: str) -> tuple[OutputMessage, ...]:
        payload, send = self._output.payload, self._output.send
        listed = send.get(
            occasion, send.get("any", ()) if payload is None else (OutputMessage(payload=payload),)
        )
        return tuple(each for each in listed if self._switches_phases or not each.if_switches_phases)

    def _all(self) -> list[OutputMessage]:
        return [message for occasion in ("", *self._output.send) for message in self._for(occasion)]

    def _check_modes(self) -> None:
        own = self.rules.occasions
        if foreign := [occasion for occasion in self._output.send if occasion not in own]:
            raise ValueError(f"send.{foreign[0]} is not for this kind of asset, which has {', '.join(own)}")
        for mode in self.rules.needed:
            if not self._for(mode):
                raise ValueError(f"needs a preset, a payload, or send.{mode}")

    def _check_timers(self) -> None:
        output = self._output
        timed = output.use_timer and any(occasion.startswith("timed_") for occasion in output.send)
        if timed and not 0 < (output.repeat_seconds or 0) <= output.lease_seconds / 2:
            raise ValueError(
                f"the relay's timer runs out after {output.lease_seconds} s. "
                f"Set repeat_seconds between 1 and {output.lease_seconds // 2}, or use_timer = false"
            )
        for message in self._all():
            if "$lease_" in message.payload and (message.repeat_seconds or 0) >= output.lease_seconds:
                raise ValueError(
                    f"lease_seconds must be above {message.repeat_seconds:g}, when it is renewed"
                )


def _check(text: str, values: Mapping[str, object], where: str) -> None:
    template = Template(text)
    if not template.is_valid():
        raise ValueError(f'"{text}" has a $ with no name after it. Write $$ for the sign itself')
    for name in template.get_identifiers():
        if name not in values and name in _NEEDS_KEY and (where != "a topic" or name == _NEEDS_KEY[name]):
            raise ValueError(f'needs the key {_NEEDS_KEY[name]}, for "{text}"')
        if name not in values:
            known, hint = ", ".join(f"${key}" for key in values), suggestion(name, values)
            raise ValueError(f'"{text}": ${name} is unknown.{hint} {where.capitalize()} may use {known}')
