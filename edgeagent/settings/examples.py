"""Finds the complete, commented sites of the project's `config/` folder."""

import re
from pathlib import Path

EXAMPLES = ("home", "heat-pump", "substation", "substation-no-tank", "transformer", "gas")
PASSWORD_FILE = "mqtt-password"  # as the examples name it

_IN_WHEEL = Path(__file__).with_name("example_configs")  # pyproject.toml puts them there
_IN_CLONE = Path(__file__).parents[2] / "config"


def example_text(name: str) -> str:
    folder = _IN_WHEEL if _IN_WHEEL.is_dir() else _IN_CLONE
    return (folder / f"{name}.toml").read_text(encoding="utf-8")


def with_login(text: str) -> str:
    """An example with its login to the broker, which is commented out, turned on."""
    return re.sub(r"(?m)^# (?=(username|password_file) = )", "", text)
