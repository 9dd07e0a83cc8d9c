"""Reads the config file, and turns what is wrong with it into one plain message."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, Field, ValidationError, create_model
from pydantic_core import ErrorDetails

from edgeagent.assets import KINDS
from edgeagent.core.errors import UserError, sudo_hint, suggestion
from edgeagent.core.text import read_text
from edgeagent.settings.base import Name
from edgeagent.settings.root import Settings

MAX_CONFIG_KIB = 1024
_TYPE_MESSAGES = {
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
}
_PASTING_FAULTS = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'The file has curly quotes, and TOML needs straight ones (")',
    "\u00a0": "The file has no-break spaces, as text from a web page may: type them again",
    "```": "Delete the lines that start with ```, which only mark code in the manual",
}


def _with_asset_tables() -> type[Settings]:
    """Of two kinds that share a table, the later one reads its entries."""
    configs = tuple(kind.config for kind in KINDS if kind.config)
    tables: dict[str, Any] = {
        config.table: (dict[Name, config.entry_type()], Field(default_factory=dict))  # type: ignore[misc]
        for config in configs
    }
    model: type[Settings] = create_model("SiteConfig", __base__=Settings, __module__=__name__, **tables)
    model.asset_types = configs
    return model


SiteConfig = _with_asset_tables()


def load_settings(path: str | Path) -> Settings:
    """Read a config file. Raises UserError with a message that names the wrong key."""
    path = Path(path)
    try:
        return parse_settings(read_text(path, MAX_CONFIG_KIB), path.absolute().parent)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}{sudo_hint(error)}") from None
    except UnicodeError:
        raise UserError(f"{path}: not a text file; save it as UTF-8") from None
    except (UserError, ValueError) as error:
        raise UserError(f"{path}: {error}") from None


def parse_settings(text: str, folder: Path = Path()) -> Settings:
    """Settings from TOML text. Relative paths start at `folder`."""
    try:
        tables = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        return SiteConfig.model_validate(tables, context={"folder": folder})
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "".join(f". {advice}" for sign, advice in _PASTING_FAULTS.items() if re.search(sign, text))
        raise UserError(f"not valid TOML: {error}{hint}") from None
    except ValidationError as error:
        # A misspelt key is also reported as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise UserError(_explain(first)) from None


def _explain(fault: ErrorDetails) -> str:
    """A validation error as one line for the user. It leaves out values that may be secret."""
    location = [part for part in fault["loc"] if part != "[key]"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if fault["type"] == "extra_forbidden":
        known = _keys_at(location[:-1])
        return f"{key}: unknown key.{suggestion(str(location[-1]), known)} Allowed here: {', '.join(known)}"
    if fault["type"] == "missing":
        return f"{key}: is required"
    rule = _TYPE_MESSAGES.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
    rule = rule.replace("Input should be", "must be")
    shown = isinstance(fault["input"], str | int | float) and not any(
        s in key for s in ("password", "url", "key")
    )
    given = f" = {fault['input']!r:.80}" if shown else ""
    return f"{key}{given}: {rule}" if key else rule


def _keys_at(location: list[int | str]) -> list[str]:
    """The keys that the table at this place allows."""
    model: type[BaseModel] = SiteConfig
    parts = iter(location)
    for part in parts:
        field = next((f for name, f in model.model_fields.items() if (f.alias or name) == part), None)
        if field is not None:
            model = table_in(field.annotation) or model
            if getattr(field.annotation, "__origin__", None) is dict:
                next(parts, None)  # the user's own name for an entry
    return [field.alias or name for name, field in model.model_fields.items()]


def table_in(annotation: Any) -> type[BaseModel] | None:
    """The table model inside an annotation such as `dict[str, Input]` or `Web | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_in, get_args(annotation))), None)
