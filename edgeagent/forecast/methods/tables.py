"""Demand and weather as tables of local days, and ways to fill their gaps."""

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import CannotForecast, Known
from edgeagent.forecast.weather import interpolate_short_gaps

SHORT_GAP_SECONDS = 2 * HOUR
_WEATHER_GAP_HOURS = 6  # weather forecasts may have only one value in this time


def day_grid(
    known: Known, days: int, slots: Slots | None = None, step_seconds: int = 0, start_minutes: int = 0
) -> DayGrid:
    """Up to `days` days of history, the day of issue, and the days that `slots` reach."""
    now = known.demand.end
    start = max(min(known.demand.start, now - 1), now - days * DAY)
    end = max(now + 1, slots.end if slots else 0)
    step = step_seconds or known.demand.step_seconds
    return DayGrid.covering(known.calendar, start, end, step, start_minutes)


def demand_table(known: Known, grid: DayGrid) -> Floats:
    """Demand on the grid, with short gaps interpolated.

    Values that were spread over a long gap are left out, since they have no real shape.
    """
    recent = known.demand.between(grid.start_of(0), known.demand.end).without_filled()
    table = grid.fold(recent)
    return interpolate_short_gaps(table.ravel(), SHORT_GAP_SECONDS // grid.step_seconds).reshape(table.shape)


def weather_table(known: Known, role: str, grid: DayGrid, slots: Slots | None = None) -> Floats:
    """Weather on an hourly grid. With `slots` it has no gaps: a missing hour repeats the day before."""
    series = known.weather.get(role)
    table = None if series is None else grid.fold(series)
    if series is None or table is None or np.isnan(table).all():
        raise CannotForecast(f"needs {role} readings")
    table = interpolate_short_gaps(table.ravel(), _WEATHER_GAP_HOURS).reshape(table.shape)
    if slots is None:
        return table
    _require_forecast(series, role, slots)
    return gap_filled(table)


def _require_forecast(series: Series, role: str, slots: Slots) -> None:
    hours = Slots.covering(slots.start, min(slots.end, slots.start + DAY), HOUR)
    ahead = series.between(hours.start, hours.end).on(hours).values
    if 2 * np.isfinite(interpolate_short_gaps(ahead, _WEATHER_GAP_HOURS)).sum() < hours.count:
        raise CannotForecast(f"needs a forecast of {role} for the day ahead")


def forward_filled(table: Floats) -> Floats:
    """The table with each gap set to the last value above it in its column, if there is one."""
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(rows, axis=0), axis=0)


def gap_filled(table: Floats) -> Floats:
    """The table with each gap filled from above it, else from below it, else from its row's neighbours."""
    if not np.isnan(table).any():
        return table
    full = forward_filled(forward_filled(table)[::-1])[::-1]
    known = np.flatnonzero(~np.isnan(full[0]))
    if 0 < len(known) < full.shape[1]:
        columns = np.arange(full.shape[1])
        return np.array([np.interp(columns, known, row[known], period=len(row)) for row in full])
    return full


def whole_days(profiles: Floats, need: str) -> Floats:
    """Day profiles with their few unknown times of day interpolated, such as a PV meter's nights."""
    if (np.isfinite(profiles).mean(axis=1) < 1 / 3).any():
        raise CannotForecast(f"needs {need}")
    return np.array([gap_filled(row[None])[0] for row in profiles]) if np.isnan(profiles).any() else profiles


def require_span(known: Known, days: int, need: str) -> None:
    """Raise CannotForecast if the history began less than `days` ago, give or take a clock change."""
    early = known.demand.before(known.demand.end - days * DAY + 2 * HOUR)
    if np.isnan(early.values).all():
        raise CannotForecast(f"needs {need}")


def on_slots(grid: DayGrid, ahead: Floats, slots: Slots) -> Floats:
    """Forecasts for the grid's last rows, on the slots and floored at 0."""
    table = np.full((grid.count, grid.width), np.nan)
    table[grid.count - len(ahead) :] = ahead
    return np.maximum(grid.unfold(table, slots), 0)


def mean_of_known(table: Floats, axis: int) -> Floats:
    """Like `np.nanmean`, but with no warning where all values are NaN."""
    known = ~np.isnan(table)
    with np.errstate(invalid="ignore"):
        means: Floats = np.where(known, table, 0).sum(axis) / known.sum(axis)
    return means
