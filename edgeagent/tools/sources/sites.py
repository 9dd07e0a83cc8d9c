"""Reads a series of demand from a site's history, with or without its config."""

import math
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.records import DayMean
from edgeagent.core.roles import WEATHER_ROLES
from edgeagent.core.series import HOUR, Slots
from edgeagent.cycle import demand as derived
from edgeagent.cycle.forecasts import choice_for, forecast_names, kind_of, meter_names
from edgeagent.cycle.trust import total
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.tools.gas.totals import LEAST_COVER, Totals
from edgeagent.tools.importing import role_of
from edgeagent.tools.sources.source import (
    PREFERRED_ROLES,
    DemandSource,
    SeriesRequest,
    kind_named,
    recording_of,
)


def series_name(settings: Settings, history: History, name: str | None) -> str:
    """The series that is named, or the one gas, heat or feeder input with data, or its base load."""
    own = forecast_names(settings)
    if name is None:
        by_role = list(filter(None, map(settings.inputs_of, PREFERRED_ROLES[:-1])))
        stored = {each.partition("/")[0] for each in history.names()}
        with_data = ([each for each in names if each in stored] for names in by_role)
        found = next(filter(None, with_data), None) or next(iter(by_role), own[:1])
        if len(found) == 1:
            return found[0]
    elif name in own or name in meter_names(settings, history):
        return name
    if not own:
        raise UserError("The config has no load, grid, pv, heat, gas or feeder input.")
    raise UserError(
        f"Pass --name with one of this site's series: {', '.join(own)}.{suggestion(name or '', own)}"
    )


def load_site(settings: Settings, request: SeriesRequest) -> DemandSource:
    site = settings.site
    with History.open(settings) as history:
        name = series_name(settings, history, request.column)
        stored = (series for series in map(history.read_all, history.names()) if len(series.values))
        spans = np.array([(series.start, series.end) for series in stored] or [(0, 0)])
        slots = Slots.covering(spans.min(), spans.max(), request.step_seconds or site.step_seconds)
        kind = kind_of(settings, name)
        demand = derived.demand(settings, history, name, slots)
        if name in settings.inputs or "/" in name:  # with its doubted values, which `inspect` should show
            demand = demand.or_else(history.read(name, slots)) if kind != "pv" else demand
        roles = [role for role in (*WEATHER_ROLES, "pv_forecast") if settings.inputs_of(role)]
        by_role = {role: total(settings, history, role, slots) for role in roles}
        by_role |= {
            f"{key}_forecast": each
            for key, each in derived.issued_weather(settings, history, slots, math.inf).items()
        }
        air = _temperatures_of(settings, history)
        kept = _kept_days(history.daily(name, site.calendar), air, site.calendar)
    if np.isnan(demand.values).all():
        raise UserError(
            f"{settings.history.path} has no readings of {name} yet. Load past ones with `import`."
        )
    recording = recording_of(demand, kind, by_role, site.calendar, site.gas_day_start)
    return DemandSource(name, site.calendar, recording, kept, air, choice_for(settings, name).capacity)


def _temperatures_of(settings: Settings, history: History) -> dict[date, float]:
    """The site's daily mean temperatures, which are kept for good: as observed, else as forecast."""
    names = [*settings.inputs_of("temperature_forecast"), *settings.inputs_of("temperature")]
    days = (item for name in names for item in history.daily(name, settings.site.calendar).items())
    return {day: found.mean for day, found in days if found.hours >= 18}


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


def load_database(path: Path, request: SeriesRequest) -> DemandSource:
    """A series from a database without its config. The series' name must then tell its role."""
    calendar = request.calendar(path)
    with History(path, HOUR) as history:
        step, names = request.step_seconds or history.stored_step_seconds(), history.names()
    with History(path, step) as history:
        wishes = (request.column, role_of(request.column)) if request.column else PREFERRED_ROLES
        if (name := next((wish for wish in wishes if wish in names), None)) is None:
            raise UserError(
                f"{path}: pass --column with one of its series: {', '.join(names[:30]) or 'it has none'}"
            )
        demand = history.read_all(name)
        by_role = {
            role: history.read(role, demand.slots)
            for role in (*WEATHER_ROLES, "pv_forecast")
            if role in names
        }
    kind = kind_named(name.partition("/")[0])
    return DemandSource(
        name, calendar, recording_of(demand, kind, by_role, calendar, request.gas_day_start_minutes)
    )
