"""An asset's `output` table: its command in a device's own topic and payload."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, ValidationInfo, model_validator

from edgeagent.core.commands import BatteryMode, SwitchMode
from edgeagent.core.errors import suggestion
from edgeagent.settings.base import Number, Table, Topic
from edgeagent.settings.preset_file import read_preset

VOLTS = 230
LEAST_AMPERES = 6  # no car charges with less (IEC 61851)
OCCASIONS = (*get_args(BatteryMode), *get_args(SwitchMode), "timed_on", "timed_off")


class OutputMessage(Table):
    topic: Topic | None = None
    """Default: the output's `topic`."""
    payload: str
    """A template."""


def _as_messages(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    return [item if isinstance(item, dict) else {"payload": item} for item in items]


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

    @model_validator(mode="after")
    def _phases_of_preset(self) -> Self:
        """The plan needs them too. Whatever is wrong with a preset is reported when it is read in full."""
        if self.phases is None and self.preset and self.preset.endswith(".toml"):
            with suppress(ValueError):
                if phases := read_preset(Path(self.preset), _Phases).phases:
                    return self.model_copy(update={"phases": phases})
        return self
