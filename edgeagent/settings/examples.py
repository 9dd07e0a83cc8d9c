"""Finds the commented example configs."""

from pathlib import Path

_FOLDER = Path(__file__).with_name("example_configs")


def example_text(name: str) -> str:
    return (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
