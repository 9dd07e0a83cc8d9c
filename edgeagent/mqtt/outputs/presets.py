"""Known devices, each a TOML file of `output` keys."""

import tomllib
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from edgeagent.core.errors import suggestion
from edgeagent.core.text import decode
from edgeagent.settings.outputs import Output

_FOLDER = Path(__file__).with_name("devices")
_MOST_BYTES = 1 << 16


class Preset(Output):
    about: str = ""
    assets: tuple[Literal["batteries", "loads", "heat_stores"], ...] = ("batteries", "loads", "heat_stores")
    if_agent_dies: str = ""


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_preset(name: str) -> Preset:
    """A built-in preset, or the file with this path. Raises ValueError."""
    if not name.endswith(".toml") and name not in preset_names():
        known = ", ".join(preset_names())
        raise ValueError(f'no preset is named "{name}".{suggestion(name, preset_names())} Known: {known}')
    path = Path(name) if name.endswith(".toml") else _FOLDER / f"{name}.toml"
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
        if len(raw) > _MOST_BYTES:
            raise ValueError("too large for a preset")
        return Preset.model_validate(tomllib.loads(decode(raw)[0]))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def with_preset(output: Output, table: str) -> Output:
    """The output's own keys, laid over its preset's. Raises ValueError."""
    if output.preset is None:
        return output
    preset = load_preset(output.preset)
    if table not in preset.assets:
        raise ValueError(f"this preset is for {' and '.join(preset.assets)}")
    # Whoever changes the message for `on` has not asked for the preset's timed one in its place.
    kept = {
        when: sent for when, sent in preset.send.items() if when.removeprefix("timed_") not in output.send
    }
    own = {key: getattr(output, key) for key in output.model_fields_set}
    return preset.model_copy(update=own | {"send": kept | output.send})
