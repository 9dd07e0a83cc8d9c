"""An asset's `output` table: its command in a device's own topic and payload."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, ValidationInfo, model_validator

from edgeagent.core.commands import LEASE_SECONDS, BatteryMode, SwitchMode
from edgeagent.core.errors import suggestion
from edgeagent.settings.base import Number, Table, Topic
from edgeagent.settings.preset_file import read_preset

VOLTS = 230
LEAST_AMPERES = 6  # no car charges with less (IEC 61851)
OCCASIONS = (
    *get_args(BatteryMode),
    *get_args(SwitchMode),
    "timed_on",
    "timed_off",
    "dimmed",
    "normal",
    "raised",
    "timed_dimmed",
    "timed_raised",
    "any",
    "limit_export",
    "limit_output",
)


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class OutputMessage(Table):
    topic: Topic | None = None
    """Default: the output's `topic`."""
    payload: str
    """A template."""
    each: Annotated[tuple[int, ...], Field(max_length=24)] = ()
    """Send it once for each of these numbers, which is `$each` in its topics."""
    repeat_seconds: Annotated[Number, Field(ge=0, le=3600)] | None = None
    """Repeat just this message, where the others go only on change. Where they repeat, 0 leaves it out."""
    group: str | None = None
    """The messages of one group are all sent whenever one is. Default: those of one topic."""
    busy_seconds: Annotated[Number, Field(ge=0, le=10)] = 0
    """The device needs this long for it, so the next message waits. For those that go on change."""
    needs_proof: StrictBool = False
    """The messages after it wait until the device reports it. For those that go on change."""
    restores: StrictBool = False
    """Send what the device reported before the agent first changed it, where that is known."""
    if_switches_phases: StrictBool = False
    """Send it only to a charger with `switches_phases`."""
    commits: StrictBool = False
    """It makes the device store the other messages, so it follows whenever any of them is sent."""
    state_topic: Annotated[tuple[Topic, ...], BeforeValidator(_as_list)] = ()
    """Where the device reports this setting: a topic, or a list of those that it may use."""
    state_field: str | None = None
    """The key of the setting, if that report is a JSON object. A dot leads into a nested one."""
    state: str | None = None
    """What the device reports once it has obeyed. A template. Default: the payload."""


def _as_messages(value: Any) -> Any:
    return [item if isinstance(item, dict) else {"payload": item} for item in _as_list(value)]


def _occasion(name: str) -> str:
    if name not in OCCASIONS:
        raise ValueError(f"must be one of {', '.join(OCCASIONS)}.{suggestion(name, OCCASIONS)}")
    return name


def _preset(name: str, info: ValidationInfo) -> str:
    folder: Path = (info.context or {}).get("folder", Path())
    return str(folder / name) if name.endswith(".toml") else name


Messages = Annotated[tuple[OutputMessage, ...], BeforeValidator(_as_messages), Field(min_length=1)]


class _Phases(Table, extra="ignore"):
    phases: Literal[1, 2, 3] | None = None


class Output(Table):
    preset: Annotated[str, AfterValidator(_preset)] | None = None
    """A known device, or a `.toml` file of your own. The other keys override it."""
    device: Topic | None = None
    """The device's name or id in its topics: `$device` in templates."""
    channel: Annotated[int, Field(strict=True, ge=0, le=255)] | None = None
    """The number of the relay or loadpoint: `$channel` in templates."""
    topic: Topic | None = None
    """Where the command goes. A template."""
    payload: str | None = None
    """A template for every mode that `send` does not list."""
    send: dict[Annotated[str, AfterValidator(_occasion)], Messages] = Field(default_factory=dict)
    """For each mode, a payload, or a list of tables with `topic` and `payload`."""
    repeat_seconds: Annotated[Number, Field(ge=0, le=3600)] | None = None
    """Repeat this often, for a watchdog. 0 sends only changes. Default: the preset's, else 0."""
    use_timer: StrictBool = True
    """Let the relay's own timer end the lease. Turn it off for firmware that lacks the timer."""
    phases: Literal[1, 2, 3] | None = None
    """The phases that a car charges on, for `$current_a`."""
    battery_volts: Annotated[Number, Field(ge=10, le=1500)] | None = None
    """The battery's nominal DC voltage, for `$charge_a` and the like."""
    max_amperes: Annotated[int, Field(strict=True, ge=1)] | None = None
    """The highest DC current that the device accepts. `$charge_a` and the like stop there."""
    options: dict[str, str] = Field(default_factory=dict)
    """Further variables for the templates. They override the preset's one by one."""
    lease_seconds: Annotated[int, Field(strict=True, ge=10, le=7200)] = LEASE_SECONDS
    """For how long the device's own timer is set."""
    step_w: Annotated[int, Field(strict=True, ge=1)] = 1
    """A battery's `$charge_w` and `$discharge_w` are rounded down to a multiple of this."""
    step_c: Annotated[Number, Field(ge=0.1, le=1)] | None = None
    """The step in which the device takes a room's `$setpoint_c`, or its `$shift_c`."""
    shift_per_degree: Annotated[Number, Field(ge=1, le=10)] = 1
    """For `$shift_c`: the degrees of water that move the room by one degree."""
    max_shift_c: Annotated[Number, Field(ge=1, le=50)] | None = None
    """`$shift_c` stops there, either way."""
    min_interval_seconds: Annotated[Number, Field(ge=0, le=3600)] = 0
    """A new value within the same mode waits this long after the last. A fall for a limit never waits."""
    max_writes_per_day: Annotated[int, Field(strict=True, ge=4)] | None = None
    """For settings in flash: the most messages on a topic in 24 hours. Releases and limits go past it."""
    read_back: StrictBool = True
    """Compare what the device reports with what it was told, where the messages have a `state_topic`."""
    echo_seconds: Annotated[Number, Field(ge=0, le=3600)] = 0
    """For a bridge that echoes each command as its state: within this time it reports if that was untrue."""
    device_is_slug: StrictBool = False
    """The bridge writes `device` in lower case, with `_` for a space or a hyphen."""

    @model_validator(mode="after")
    def _phases_of_preset(self) -> Self:
        """The plan needs them too. Whatever is wrong with a preset is reported when it is read in full."""
        if self.phases is None and self.preset and self.preset.endswith(".toml"):
            with suppress(ValueError):
                if phases := read_preset(Path(self.preset), _Phases).phases:
                    return self.model_copy(update={"phases": phases})
        return self
