"""Renders the HTML templates, with every value escaped, and lists the static files that a page needs."""

import zlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

from jinja2 import Environment, PackageLoader, StrictUndefined

from edgeagent.core.errors import Notice
from edgeagent.display import formatting

_STATIC = files("edgeagent.web") / "static"

ASSETS: dict[str, Traversable] = {
    "style.css": _STATIC / "style.css",
    "library.js": files("chartkick") / "django" / "static" / "chartkick" / "Chart.bundle.js",
    "charts.js": _STATIC / "charts.js",
    "refresh.js": _STATIC / "refresh.js",
}


def render(template: str, **values: object) -> Iterator[str]:
    """The page in pieces, so that it need never be in memory as a whole."""
    return _environment().get_template(template).generate(values)


@cache
def static_version() -> str:
    """A checksum of the static files. It goes in their URLs, so that browsers refetch after an upgrade."""
    return "".join(f"{zlib.crc32(file.read_bytes()):08x}"[:4] for file in ASSETS.values())


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("edgeagent.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        amount=formatting.amount,
        count=formatting.count,
        duration=formatting.duration,
        number=formatting.number,
        unit=formatting.unit,
    )
    environment.filters.update(by_message=_by_message, listed=formatting.listed)
    environment.globals["asset"] = lambda name: ASSETS[name].read_text(encoding="utf-8")
    return environment


def _by_message(warnings: list[Notice]) -> dict[str, list[Notice]]:
    """The warnings grouped by message, so that one which holds for many subjects is shown once."""
    groups: dict[str, list[Notice]] = {}
    for warning in warnings:
        groups.setdefault(warning.message, []).append(warning)
    return groups
