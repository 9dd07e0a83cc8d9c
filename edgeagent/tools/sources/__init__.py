"""One series of demand with its weather, from a data file, a site's database or a site's config."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from edgeagent.config import load_settings
from edgeagent.core.errors import UserError
from edgeagent.settings import Settings
from edgeagent.tools.sources.files import load_file, read_temperatures
from edgeagent.tools.sources.sites import load_database, load_site, series_name
from edgeagent.tools.sources.source import GAS_DAY_START_MINUTES, DemandSource, SeriesRequest, amount_unit_of

__all__ = [
    "GAS_DAY_START_MINUTES",
    "DemandSource",
    "SeriesRequest",
    "amount_unit_of",
    "list_files",
    "load",
    "read_temperatures",
    "series_name",
]


_SUFFIXES = (".csv", ".tsv", ".xlsx", ".db", ".sqlite", ".toml")  # the files that are read from a folder


def load(origin: Path | Settings, request: SeriesRequest) -> DemandSource:
    """The requested series of a site or a file.

    A config file is recognised by `.toml`, and a database by its first bytes.
    """
    if isinstance(origin, Settings):
        return load_site(origin, request)
    path = origin
    try:
        with path.open("rb") as file:
            is_database = file.read(16) == b"SQLite format 3\0"
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    if path.suffix.lower() == ".toml":
        return load_site(load_settings(path), request)
    source = load_database(path, request) if is_database else load_file(path, request)
    if np.isnan(source.recording.demand.values if source.recording else source.totals.amounts).all():
        raise UserError(f"{path}: {source.name} has no values")
    return source


def list_files(given: Iterable[Path], without: Iterable[Path] = ()) -> list[Path]:
    """The files given and those in the folders given, each once, less the files in `without`."""
    found: dict[Path, Path] = {}
    for path in given:
        files = [path]
        if path.is_dir():
            files = sorted(file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES)
        if not files:
            raise UserError(f"{path} has no file that ends in {', '.join(_SUFFIXES)}")
        for file in files:
            found.setdefault(file.resolve(), file)
    excluded = {path.resolve() for path in without}
    return [file for resolved, file in found.items() if resolved not in excluded]
