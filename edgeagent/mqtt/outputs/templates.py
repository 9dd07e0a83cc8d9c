"""An asset's command as its device's messages."""

from collections.abc import Mapping, Sequence
from string import Template

from edgeagent.assets import kind_of_asset
from edgeagent.core.commands import LEASE_SECONDS, Command
from edgeagent.core.errors import suggestion
from edgeagent.settings import Settings
from edgeagent.settings.outputs import Output, OutputMessage

Publication = tuple[str, str]  # topic and payload

_NEEDS_KEY = {"device": "device", "channel": "channel", "current_a": "phases", "max_current_a": "phases"}


class Templates:
    """Raises ValueError unless every mode that can be commanded gives a message that can be sent."""

    def __init__(self, settings: Settings, name: str, output: Output) -> None:
        asset, self._output = settings.assets[name], output
        given = {"name": name, "device": output.device, "channel": output.channel}
        self._fixed = {key: str(value) for key, value in given.items() if value is not None}
        variables = {each for sent in self._all() for each in Template(sent.payload).get_identifiers()}
        self._rules = kind_of_asset(asset).output(asset, output, variables)
        self._check_modes()
        self._rules.check(settings)
        self._check_timers()
        for message in self._all():
            if not (topic := message.topic or output.topic):
                raise ValueError("needs a preset or a topic")
            _check(topic, self._fixed, "a topic")
            _check(message.payload, self._fill(self._rules.example(), [], 0)[1], "this asset's payload")

    def messages(
        self, command: Command, commands: Sequence[Command], surplus_kw: float | None
    ) -> list[Publication]:
        """The messages for one of the site's `commands`."""
        occasion, values = self._fill(command, commands, surplus_kw)
        return [
            (
                Template(message.topic or self._output.topic or "").substitute(self._fixed),
                Template(message.payload).substitute(values),
            )
            for message in self._for(occasion)
        ]

    def _fill(
        self, command: Command, commands: Sequence[Command], surplus_kw: float | None
    ) -> tuple[str, dict[str, object]]:
        occasion, values = self._rules.fill(command, commands, surplus_kw)
        lease = {"lease_seconds": LEASE_SECONDS, "lease_ms": LEASE_SECONDS * 1000}
        return occasion, {**self._fixed, **values, **lease}

    def _for(self, occasion: str) -> tuple[OutputMessage, ...]:
        payload = self._output.payload
        return self._output.send.get(occasion, () if payload is None else (OutputMessage(payload=payload),))

    def _all(self) -> list[OutputMessage]:
        return [message for occasion in ("", *self._output.send) for message in self._for(occasion)]

    def _check_modes(self) -> None:
        own = self._rules.occasions
        if foreign := [occasion for occasion in self._output.send if occasion not in own]:
            raise ValueError(f"send.{foreign[0]} is not for this kind of asset, which has {', '.join(own)}")
        for mode in self._rules.needed:
            if not self._for(mode):
                raise ValueError(f"needs a preset, a payload, or send.{mode}")

    def _check_timers(self) -> None:
        output = self._output
        timed = output.use_timer and any(occasion.startswith("timed_") for occasion in output.send)
        if timed and not 0 < (output.repeat_seconds or 0) <= LEASE_SECONDS / 2:
            raise ValueError(
                f"the relay's timer runs out after {LEASE_SECONDS} s. "
                f"Set repeat_seconds between 1 and {LEASE_SECONDS // 2}, or use_timer = false"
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
