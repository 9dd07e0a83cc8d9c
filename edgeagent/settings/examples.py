"""Finds the commented example configs."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def example_text(name: str) -> str:
    """The text of an example config. A wheel has the examples inside the package, a checkout beside it."""
    folder = next(path for path in (_PACKAGE / "config", _PACKAGE.parent / "config") if path.is_dir())
    return (folder / f"{name}.toml").read_text(encoding="utf-8")
