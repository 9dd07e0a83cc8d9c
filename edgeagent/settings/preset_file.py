"""Reads a preset, of an input or of an output, from its TOML file."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from edgeagent.core.text import decode
from edgeagent.settings.base import Table

_MAX_BYTES = 1 << 16
PresetT = TypeVar("PresetT", bound=Table)


def read_preset(path: Path, model: type[PresetT]) -> PresetT:
    """The file's preset, validated as `model`. Raises ValueError if it is unreadable or invalid."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise ValueError("larger than 64 KiB")
        return model.model_validate(tomllib.loads(decode(raw)[0]))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a preset in TOML: {error}") from None
