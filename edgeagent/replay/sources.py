"""One series of demand with its weather, from a data file, a site's database or a site's config."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import cast, get_args

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.records import DayMean
from edgeagent.core.roles import ROLES, WEATHER
from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.cycle import demand as derived
from edgeagent.cycle.forecasts import choice_for, forecast_names, kind_of, meter_names
from edgeagent.forecast.totals import LEAST_COVER, Totals, daily_means
from edgeagent.forecast.types import Kind
from edgeagent.history import History
from edgeagent.ingest.files import Hints, read_periods, read_plain, role_of
from edgeagent.ingest.files.hints import NO_HINTS
from edgeagent.ingest.files.labels import unit_in
from edgeagent.ingest.files.reader import DataFile, naming
from edgeagent.replay.backtest import Recording
from edgeagent.settings import Settings, load_settings

GAS_DAY_START_MINUTES = 6 * 60
_PREFERRED = ("gas", "heat", "feeder", "load")  # where no series is named
_SKY = (*WEATHER, *(f"{role}_forecast" for role in WEATHER))


@dataclass(frozen=True)
class Request:
    """What to read. A config knows its own zone, country and gas day."""

    column: str | None = None
    timezone: str | None = None
    country: str | None = None
    step_seconds: int | None = None
    gas_day_start_minutes: int = GAS_DAY_START_MINUTES
    hints: Hints = NO_HINTS

    def calendar(self, path: Path) -> Calendar:
        if self.timezone is None:
            raise UserError(
                f"{path}: pass --timezone, such as Europe/Amsterdam. Only a config knows its own."
            )
        return Calendar(self.timezone, self.country)


@dataclass(frozen=True)
class Source:
    name: str
    calendar: Calendar
    recording: Recording | None  # None for rows of days or longer
    rows: Totals | None = None  # such rows; or for a site, the days whose slots are no longer kept
    kept_temperatures: Mapping[date, float] = field(default_factory=dict)  # a site's, or those of daily rows
    capacity: float | None = None

    @property
    def amount_unit(self) -> str:
        if self.recording is None:
            return "the file's unit"
        return "m3" if self.recording.kind == "gas" else "kWh"

    @property
    def perfect_weather(self) -> list[str]:
        """The weather for which observations stand in for forecasts."""
        if self.recording:
            return self.recording.perfect_weather
        return [
            role
            for role in WEATHER
            if role in self.totals.weather and f"{role}_forecast" not in self.totals.weather
        ]

    def slots(self) -> Recording:
        if self.recording is None:
            raise UserError(
                f"The rows are {self.totals.period}s, not slots. Pass --period {self.totals.period}."
            )
        return self.recording

    @cached_property
    def weather(self) -> dict[str, Series]:
        """By role. What was not observed is as it was forecast."""
        if (recording := self.recording) is None:
            return {}
        found = {
            f"{role}_forecast": series for role, series in recording.forecasts.items() if role in WEATHER
        }
        found |= {role: series for role, series in recording.forecasts.items() if role in WEATHER}
        return found | {r: series.or_else(found.get(r, series)) for r, series in recording.observed.items()}

    @cached_property
    def totals(self) -> Totals:
        """The finest totals that there are."""
        if (recording := self.recording) is None:
            return cast(Totals, self.rows)
        days = Totals.of_slots(recording.demand, self.weather, self.calendar, recording.day_start_minutes)
        return days if self.rows is None else days.after(self.rows)

    @property
    def temperatures(self) -> dict[date, float]:
        """Daily means, also from before the first reading of demand."""
        hours = self.weather.get("temperature")
        return dict(self.kept_temperatures) or (daily_means(hours, self.calendar) if hours else {})


def load(path: Path, request: Request) -> Source:
    """A config is known by `.toml`, and a database by its first bytes."""
    try:
        with path.open("rb") as file:
            is_database = file.read(16) == b"SQLite format 3\0"
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    if path.suffix.lower() == ".toml":
        return load_site(load_settings(path), request)
    source = _load_database(path, request) if is_database else _load_file(path, request)
    if np.isnan(source.recording.demand.values if source.recording else source.totals.amounts).all():
        raise UserError(f"{path}: {source.name} has no values")
    return source


def series_name(settings: Settings, history: History, name: str | None) -> str:
    """The series that is named, or else the site's one gas, heat or feeder input, or its base load."""
    own = forecast_names(settings)
    if name is None:
        found = next(filter(None, map(settings.inputs_of, _PREFERRED[:-1])), own[:1])
        if len(found) == 1:
            return found[0]
    elif name in own or name in meter_names(settings, history):
        return name
    if not own:
        raise UserError("The config has no load, grid, pv, heat, gas or feeder input.")
    raise UserError(
        f"Pass --name with one of this site's series: {', '.join(own)}.{suggestion(name or '', own)}"
    )


def load_site(settings: Settings, request: Request) -> Source:
    site = settings.site
    with History.open(settings) as history:
        name = series_name(settings, history, request.column)
        stored = (series for series in map(history.read_all, history.names()) if len(series.values))
        spans = np.array([(series.start, series.end) for series in stored] or [(0, 0)])
        slots = Slots.covering(spans.min(), spans.max(), request.step_seconds or site.step_seconds)
        demand, kind = derived.demand(settings, history, name, slots), kind_of(settings, name)
        roles = [role for role in (*_SKY, "pv_forecast") if settings.inputs_of(role)]
        by_role = {role: derived.total(settings, history, role, slots) for role in roles}
        air = _temperatures_of(settings, history)
        kept = _kept_days(history.daily(name, site.calendar), air, site.calendar)
    if np.isnan(demand.values).all():
        raise UserError(
            f"{settings.history.path} has no readings of {name} yet. Load past ones with `import`."
        )
    recording = _recording(demand, kind, by_role, site.calendar, site.gas_day_start)
    return Source(name, site.calendar, recording, kept, air, choice_for(settings, name).capacity)


def _temperatures_of(settings: Settings, history: History) -> dict[date, float]:
    """The site's daily means, which are kept for good: as observed, else as forecast."""
    names = [*settings.inputs_of("temperature_forecast"), *settings.inputs_of("temperature")]
    days = (item for name in names for item in history.daily(name, settings.site.calendar).items())
    return {day: found.mean for day, found in days if found.hours >= 18}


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


def _kept_days(days: Mapping[date, DayMean], air: Mapping[date, float], calendar: Calendar) -> Totals | None:
    if not days:
        return None
    dates = [min(days) + timedelta(offset) for offset in range((max(days) - min(days)).days + 1)]
    hours = np.diff([calendar.instant(day) for day in (*dates, dates[-1] + timedelta(1))]) / HOUR
    means, known_hours = np.array([days.get(day, (np.nan, 0)) for day in dates]).T
    weather = {"temperature": np.array([air.get(day, np.nan) for day in dates])} if air else {}
    return Totals(
        "day", dates[0], np.where(known_hours >= LEAST_COVER * hours, means * hours, np.nan), weather
    )


def _load_database(path: Path, request: Request) -> Source:
    """Without its config, a series' name must tell its role."""
    calendar = request.calendar(path)
    with History(path, HOUR) as history:
        step, names = request.step_seconds or history.stored_step_seconds(), history.names()
    with History(path, step) as history:
        wishes = (request.column, role_of(request.column)) if request.column else _PREFERRED
        if (name := next((wish for wish in wishes if wish in names), None)) is None:
            raise UserError(
                f"{path}: pass --column with one of its series: {', '.join(names[:30]) or 'it has none'}"
            )
        demand = history.read_all(name)
        by_role = {role: history.read(role, demand.slots) for role in (*_SKY, "pv_forecast") if role in names}
    kind = _kind(name.partition("/")[0])
    return Source(name, calendar, _recording(demand, kind, by_role, calendar, request.gas_day_start_minutes))


def _load_file(path: Path, request: Request) -> Source:
    calendar, named = request.calendar(path), [request.column] if request.column else None
    try:
        columns = read_plain(path, calendar.timezone, request.step_seconds, named, hints=request.hints)
    except UserError as fault:  # such as an unknown unit, which rows of days and months may have
        try:
            return _load_rows(path, request, calendar)
        except _NotRows:
            raise fault from None
    name = request.column or _demand_column(path, columns)
    demand = columns[name]
    if demand.step_seconds >= DAY or np.isnan(demand.without_filled().values).all():
        try:
            return _load_rows(path, request, calendar)
        except _NotRows:
            pass
    by_role = {role_of(column) or "": series for column, series in columns.items() if column != name}
    return Source(
        name, calendar, _recording(demand, _kind(name), by_role, calendar, request.gas_day_start_minutes)
    )


class _NotRows(Exception):
    """The file has more than one row a day."""


def _load_rows(path: Path, request: Request, calendar: Calendar) -> Source:
    zone, hints = calendar.timezone, request.hints
    names = _column_names(path, zone, hints)
    name = request.column or _demand_column(path, names)
    starts, amounts = read_periods(path, name, zone, hints)
    if 2 * len(set(starts)) <= len(starts):
        raise _NotRows
    weather = {}
    for column in names:
        if (role := role_of(column)) in _SKY:
            by_day = dict(zip(*_weather_rows(path, column, zone, hints), strict=True))
            weather[role] = np.array([by_day.get(start, np.nan) for start in starts])
    weather = {role.removesuffix("_forecast"): values for role, values in weather.items()} | weather
    air = zip(starts, weather.get("temperature", ()), strict=False)
    with naming(path):
        rows = Totals.of_rows(starts, amounts, weather)
    return Source(name, calendar, None, rows, {day: float(mean) for day, mean in air if np.isfinite(mean)})


def _weather_rows(path: Path, column: str, timezone: str, hints: Hints) -> tuple[list[date], Floats]:
    starts, values = read_periods(path, column, timezone, replace(hints, unit=None, counter=False))
    unit = unit_in([column], ROLES[role_of(column) or ""].quantity)
    return starts, unit.convert(values) if unit else values


def _column_names(path: Path, timezone: str, hints: Hints) -> list[str]:
    with naming(path):
        return [column.name for column in DataFile(path, timezone, hints, ()).contents.values]


def _demand_column(path: Path, names: Iterable[str]) -> str:
    others = [name for name in names if role_of(name) not in _SKY]
    by_role = ([name for name in others if role_of(name) == role] for role in _PREFERRED)
    if len(found := next(filter(None, by_role), others)) != 1:
        raise UserError(f"{path}: pass --column with the column of demand. It has {', '.join(names)}")
    return found[0]


def _kind(name: str) -> Kind:
    role = role_of(name)
    return cast(Kind, role) if role in get_args(Kind) else "load"


def _recording(
    demand: Series, kind: Kind, by_role: Mapping[str, Series], calendar: Calendar, gas_day_start_minutes: int
) -> Recording:
    ahead = (*WEATHER, "pv") if kind == "pv" else WEATHER
    return Recording(
        *(demand, calendar, kind),
        observed={role: by_role[role] for role in WEATHER if role in by_role},
        forecasts={role: by_role[key] for role in ahead if (key := f"{role}_forecast") in by_role},
        day_start_minutes=gas_day_start_minutes if kind == "gas" else 0,
    )
