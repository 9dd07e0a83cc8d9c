"""The base class and the value types that the config's tables share."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from edgeagent.core.calendar import clock_minutes


class Table(BaseModel):
    """A TOML table. Each key's docstring becomes its line in the config reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def _checked_name(text: str) -> str:
    if not re.fullmatch(r"[^/+#:$\s](?:[^/+#:]{0,62}[^/+#:\s])?", text) or not text.isprintable():
        raise ValueError("a name becomes part of a topic: use 1 to 64 characters, without / + # or :")
    return text


def _checked_topic(text: str) -> str:
    if not text or len(text) > 1024 or re.search("[+#]", text) or not text.isprintable():
        raise ValueError("must be one MQTT topic, without the wildcards + and #")
    return text


def _relative_to_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Name = Annotated[str, AfterValidator(_checked_name)]
Topic = Annotated[str, AfterValidator(_checked_topic)]
ClockMinutes = Annotated[int, BeforeValidator(clock_minutes, json_schema_input_type=time)]
ConfigPath = Annotated[Path, AfterValidator(_relative_to_config)]
Number = Annotated[float, Field(strict=True)]  # strict, or `true` would pass as 1
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Percent = Annotated[Number, Field(ge=0, le=100)]
Port = Annotated[int, Field(strict=True, ge=1, le=65535)]


def require_together(table: Table, *keys: str) -> None:
    """Raise ValueError if some of these keys are given, but not all."""
    given = [key for key in keys if getattr(table, key) is not None]
    if given and (lacking := [key for key in keys if key not in given]):
        raise ValueError(f"{given[0]} needs {lacking[0]}")
