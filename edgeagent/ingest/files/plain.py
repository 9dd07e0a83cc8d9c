"""Plain data files: a `time` column, and columns whose names give role and unit."""

import csv
from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.roles import ROLES
from edgeagent.core.series import HOUR, Floats, Series
from edgeagent.ingest.files.hints import NO_HINTS, Hints


class Periods(NamedTuple):
    """The local day on which each row starts, in order, and its amount as written (NaN if empty)."""

    starts: list[date]
    amounts: Floats


def role_of(column: str) -> str | None:
    """The role that a plain column's name gives, such as "load" for `load_kw`."""
    name = column.strip().lower()
    return next((role for role in (name, name.rpartition("_")[0]) if role in ROLES), None)


def _table(path: Path, timezone: str) -> tuple[list[datetime], dict[str, Floats]]:
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    try:
        times = [datetime.fromisoformat(row[0]) for row in rows]
        values = {n: np.array([float(row[i] or "nan") for row in rows]) for i, n in enumerate(header) if i}
    except (ValueError, IndexError) as error:
        raise UserError(f"{path}: {error}") from None
    return [at if at.tzinfo else at.replace(tzinfo=ZoneInfo(timezone)) for at in times], values


def read_plain(
    path: Path,
    timezone: str,
    step_seconds: int | None = None,
    columns: Sequence[str] | None = None,
    unit: str | None = None,
    hints: Hints = NO_HINTS,
) -> dict[str, Series]:
    """Each column that has a role, and each of `columns`, in stored units and on the same slots."""
    times, values = _table(path, timezone)
    for name in columns or ():
        if name not in values:
            raise UserError(f'{path}: no column "{name}"; it has {", ".join(values)}')
    starts = np.array([at.timestamp() for at in times], np.int64)
    step = int(np.median(np.diff(starts)))
    index = np.round((starts - starts[0]) / step).astype(int)
    found = {}
    for name, column in values.items():
        if role_of(name) or name in (columns or ()):
            slots = np.full(index[-1] + 1, np.nan)
            amount = name.endswith(("_m3", "_kwh")) and "price" not in name
            slots[index] = column * (HOUR / step if amount else 1) / (10.55 if name == "gas_kwh" else 1)
            series = Series(int(starts[0]), step, slots)
            found[name] = series.at_step(step_seconds) if step_seconds else series
    return found


def read_periods(path: Path, column: str, timezone: str, hints: Hints = NO_HINTS) -> Periods:
    """Daily, weekly or monthly rows, in whatever unit the file has."""
    times, values = _table(path, timezone)
    if column not in values:
        raise UserError(f'{path}: no column "{column}"; it has {", ".join(values)}')
    return Periods([at.astimezone(ZoneInfo(timezone)).date() for at in times], values[column])
