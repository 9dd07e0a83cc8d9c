"""An asset's command as its device's messages."""

from collections.abc import Mapping
from string import Template
from typing import get_args

from edgeagent.core.commands import LEASE_SECONDS, BatteryCommand, BatteryMode, SwitchCommand, SwitchMode
from edgeagent.core.errors import suggestion
from edgeagent.settings.assets import LEAST_AMPERES, VOLTS, Battery, HeatStore, Load
from edgeagent.settings.outputs import Output, OutputMessage

Asset = Battery | Load | HeatStore
Message = tuple[str, str]  # topic and payload

_NOMINAL = 1.005  # a charger of 16 A on three phases takes 11.04 kW, and is sold as 11
_NEEDS_KEY = {"device": "device", "channel": "channel", "current_a": "phases", "max_current_a": "phases"}


class Templates:
    """Raises ValueError unless every mode that can be commanded gives a message that can be sent."""

    def __init__(self, name: str, asset: Asset, output: Output) -> None:
        self._asset, self._output = asset, output
        given = {"name": name, "device": output.device, "channel": output.channel}
        self._fixed = {key: str(value) for key, value in given.items() if value is not None}
        self._check_modes()
        self._check_timers()
        self.variables = {name for sent in self._all() for name in Template(sent.payload).get_identifiers()}
        example = (
            BatteryCommand(name, "idle", 0, 0, 0, "")
            if isinstance(asset, Battery)
            else SwitchCommand("load", name, "off", 0, "")
        )
        for message in self._all():
            if not (topic := message.topic or output.topic):
                raise ValueError("needs a preset or a topic")
            _check(topic, self._fixed, "a topic")
            _check(message.payload, self._values(example, "off", 0), "this asset's payload")

    def messages(self, command: BatteryCommand | SwitchCommand, grid_kw: float | None) -> list[Message]:
        """`grid_kw` is the grid power at which a battery does as told, if the readings show it."""
        occasion, mode = self._occasion(command, grid_kw)
        values = self._values(command, mode, grid_kw or 0)
        return [
            (
                Template(message.topic or self._output.topic or "").substitute(self._fixed),
                Template(message.payload).substitute(values),
            )
            for message in self._for(occasion)
        ]

    def _occasion(self, command: BatteryCommand | SwitchCommand, grid_kw: float | None) -> tuple[str, str]:
        """The key of `send` that applies, and the mode that it stands for."""
        asset, send = self._asset, self._output.send
        if isinstance(asset, Battery):
            assert isinstance(command, BatteryCommand)
            unlimited = command.min_kw <= -asset.discharge_kw and command.max_kw >= asset.charge_kw
            own_control = "grid_w" in self.variables and (unlimited or grid_kw is None)
            if command.released or own_control or not self._for(command.mode):
                return "release" if "release" in send else "self_consume", "self_consume"
            return command.mode, command.mode
        if command.mode == "release":
            return ("release", "release") if "release" in send else (asset.failsafe, asset.failsafe)
        # Only the state that differs from the failsafe needs to run out.
        timed = self._output.use_timer and command.mode != asset.failsafe and f"timed_{command.mode}" in send
        return f"timed_{command.mode}" if timed else command.mode, command.mode

    def _for(self, occasion: str) -> tuple[OutputMessage, ...]:
        payload = self._output.payload
        return self._output.send.get(occasion, () if payload is None else (OutputMessage(payload=payload),))

    def _all(self) -> list[OutputMessage]:
        return [message for occasion in ("", *self._output.send) for message in self._for(occasion)]

    def _values(
        self, command: BatteryCommand | SwitchCommand, mode: str, grid_kw: float
    ) -> dict[str, object]:
        values: dict[str, object] = {**self._fixed, "mode": mode}
        values |= {"lease_seconds": LEASE_SECONDS, "lease_ms": LEASE_SECONDS * 1000}
        if isinstance(command, BatteryCommand):
            powers = {"setpoint": command.setpoint_kw, "min": command.min_kw, "max": command.max_kw}
            values["grid_w"] = round(grid_kw * 1000)
        else:
            assert not isinstance(self._asset, Battery)
            most_kw = self._asset.peak_kw if isinstance(self._asset, Load) else self._asset.power_kw
            powers = {"power": most_kw if (command.mode, mode) == ("release", "on") else command.power_kw}
            if phases := self._output.phases:
                for key, kw in (("current_a", powers["power"]), ("max_current_a", most_kw)):
                    values[key] = max(LEAST_AMPERES, int(_NOMINAL * kw * 1000 / VOLTS / phases))
        for key, kw in powers.items():
            values |= {f"{key}_kw": f"{round(kw, 3) + 0.0:.3f}", f"{key}_w": round(kw * 1000)}
        return values

    def _check_modes(self) -> None:
        asset, output = self._asset, self._output
        own = (*get_args(SwitchMode), "timed_on", "timed_off")
        own = (*get_args(BatteryMode), "release") if isinstance(asset, Battery) else own
        if foreign := [occasion for occasion in output.send if occasion not in own]:
            raise ValueError(f"send.{foreign[0]} is not for this kind of asset, which has {', '.join(own)}")
        for mode in ("self_consume",) if isinstance(asset, Battery) else ("on", "off"):
            if not self._for(mode):
                raise ValueError(f"needs a preset, a payload, or send.{mode}")
        if isinstance(asset, Battery):
            known = [mode for mode in get_args(BatteryMode) if self._for(mode)]
            if not set(asset.modes or get_args(BatteryMode)) <= set(known):
                listed = ", ".join(f'"{mode}"' for mode in known)
                raise ValueError(
                    "this device knows only some modes, and the plan must keep to them. "
                    f"Give the battery modes = [{listed}], or fewer"
                )

    def _check_timers(self) -> None:
        output = self._output
        timed = output.use_timer and any(occasion.startswith("timed_") for occasion in output.send)
        if timed and not 0 < (output.repeat_seconds or 0) <= LEASE_SECONDS / 2:
            raise ValueError(
                f"the relay's timer runs out after {LEASE_SECONDS} s. "
                f"Set repeat_seconds between 1 and {LEASE_SECONDS // 2}, or use_timer = false"
            )
        if any("grid_w" in message.payload for message in self._all()) and "release" not in output.send:
            raise ValueError("$grid_w needs send.release, for when readings are stale")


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
