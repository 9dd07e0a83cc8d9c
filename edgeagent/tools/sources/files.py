"""Reads a series of demand from a data file whose rows are slots, days, weeks, months or quarters."""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.roles import ROLES, WEATHER_ROLES
from edgeagent.core.series import DAY, HOUR, Floats
from edgeagent.core.units import find_unit
from edgeagent.tools.gas.totals import Totals, daily_means
from edgeagent.tools.importing import Hints, read_periods, read_plain, role_of
from edgeagent.tools.importing.data_file import DataFile, file_in_errors
from edgeagent.tools.importing.hints import NO_HINTS
from edgeagent.tools.importing.labels import unit_in
from edgeagent.tools.sources.source import (
    PREFERRED_ROLES,
    DemandSource,
    SeriesRequest,
    kind_named,
    recording_of,
)


def load_file(path: Path, request: SeriesRequest) -> DemandSource:
    calendar, named = request.calendar(path), [request.column] if request.column else None
    try:
        columns = read_plain(path, calendar.timezone, request.step_seconds, named, hints=request.hints)
    except UserError as fault:  # such as an unknown unit, which rows of days and months may have
        try:
            return _load_period_rows(path, request, calendar)
        except _NotPeriodRows:
            raise fault from None
    name = request.column or _demand_column(path, columns)
    demand = columns[name]
    if demand.step_seconds >= DAY or np.isnan(demand.without_filled().values).all():
        try:
            return _load_period_rows(path, request, calendar)
        except _NotPeriodRows:
            pass
    by_role = {role_of(column) or "": series for column, series in columns.items() if column != name}
    return DemandSource(
        name,
        calendar,
        recording_of(demand, kind_named(name), by_role, calendar, request.gas_day_start_minutes),
    )


def read_temperatures(path: Path, timezone: str) -> dict[date, float]:
    """Daily means from a file's temperature column, of days or of shorter rows."""
    columns = [name for name in _column_names(path, timezone, NO_HINTS) if role_of(name) == "temperature"]
    if not columns:
        raise UserError(f"{path}: there is no column of temperatures, such as temperature_c")
    starts, values = _weather_rows(path, columns[0], timezone, NO_HINTS)
    if len(starts) > 1 and np.median(np.diff([start.toordinal() for start in starts])) > 1:
        raise UserError(f"{path}: the temperatures must be daily or more frequent")
    if len(set(starts)) == len(starts):
        return {day: value for day, value in zip(starts, values.tolist(), strict=True) if np.isfinite(value)}
    return daily_means(read_plain(path, timezone, HOUR, columns[:1])[columns[0]], Calendar(timezone))


class _NotPeriodRows(Exception):
    """The file has more than one row a day."""


def _load_period_rows(path: Path, request: SeriesRequest, calendar: Calendar) -> DemandSource:
    zone, hints = calendar.timezone, request.hints
    names = _column_names(path, zone, hints)
    name = request.column or _demand_column(path, names)
    starts, amounts = read_periods(path, name, zone, hints)
    if 2 * len(set(starts)) <= len(starts):
        raise _NotPeriodRows
    weather = {}
    for column in names:
        if (role := role_of(column)) in WEATHER_ROLES:
            by_day = dict(zip(*_weather_rows(path, column, zone, hints), strict=True))
            weather[role] = np.array([by_day.get(start, np.nan) for start in starts])
    weather = {role.removesuffix("_forecast"): values for role, values in weather.items()} | weather
    air = zip(starts, weather.get("temperature", ()), strict=False)
    with file_in_errors(path):
        rows = Totals.of_rows(starts, amounts, weather)
    source = DemandSource(
        name, calendar, None, rows, {day: float(mean) for day, mean in air if np.isfinite(mean)}
    )
    unit = find_unit(hints.unit) if hints.unit else unit_in([re.sub("_mw$", "_MW", name)], "gas")  # or energy
    if unit is None or unit.quantity not in ("power", "gas"):
        return replace(source, row_unit=hints.unit or source.row_unit)
    return replace(source, rows=replace(rows, are_means=not unit.is_amount), row_unit=unit.name)


def _weather_rows(path: Path, column: str, timezone: str, hints: Hints) -> tuple[list[date], Floats]:
    starts, values = read_periods(path, column, timezone, replace(hints, unit=None, counter=False))
    unit = unit_in([column], ROLES[role_of(column) or ""].quantity)
    return starts, unit.convert(values) if unit else values


def _column_names(path: Path, timezone: str, hints: Hints) -> list[str]:
    with file_in_errors(path):
        return [column.name for column in DataFile(path, timezone, hints, ()).contents.values]


def _demand_column(path: Path, names: Iterable[str]) -> str:
    others = [name for name in names if role_of(name) not in WEATHER_ROLES]
    by_role = ([name for name in others if role_of(name) == role] for role in PREFERRED_ROLES)
    if len(found := next(filter(None, by_role), others)) != 1:
        raise UserError(f"{path}: pass --column with the column of demand. It has {', '.join(names)}")
    return found[0]
