"""Reads a preset, of an input or of an output, from its TOML file."""

import tomllib
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from edgeagent.core.text import read_text
from edgeagent.settings.base import Table

_MAX_KIB = 64
PresetT = TypeVar("PresetT", bound=Table)


def read_preset(path: Path, model: type[PresetT]) -> PresetT:
    """The file's preset, validated as `model`. Raises ValueError if it is unreadable or invalid."""
    try:
        return model.model_validate(tomllib.loads(read_text(path, _MAX_KIB)))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValidationError as error:
        fault = error.errors()[0]
        raise ValueError(f"{path}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a preset in TOML: {error}") from None
