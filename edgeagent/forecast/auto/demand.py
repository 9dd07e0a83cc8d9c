"""`auto` for load, heat and gas: hourly forecasts, made one day at a time."""

import numpy as np

from edgeagent.core.memo import memoised
from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.forecast.auto import within_day
from edgeagent.forecast.auto.day_ahead import LEARN_DAYS, fit_day_ahead, predict_day
from edgeagent.forecast.auto.hourly_table import hourly_demand, make_hourly_table, recent_weather
from edgeagent.forecast.auto.priors import prior_for
from edgeagent.forecast.auto.profiles import LOOK_BACK_DAYS
from edgeagent.forecast.auto.within_hour import fit_within_hour, on_slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_FEWEST_HOURS = 20
# After a meter falls silent, up to this many missed days are forecast first, to serve as history.
_BRIDGED_DAYS = 2
_remembered_day = memoised(4)(predict_day)


def fit(known: Known) -> Coefficients:
    end = known.demand.end
    grid = DayGrid.covering(known.calendar, max(known.demand.start, end - (LEARN_DAYS + 70) * DAY), end, HOUR)
    hours = hourly_demand(known, grid)
    if np.isfinite(hours[-LOOK_BACK_DAYS:]).sum() < _FEWEST_HOURS:
        raise CannotForecast("needs a day of history")
    typical = max(float(np.nanmean(hours)), 1e-6)
    weather = recent_weather(known)
    prior = prior_for(known.kind)
    day_ahead = fit_day_ahead(make_hourly_table(known, grid, hours / typical, weather, grid.count), prior)
    return {
        "typical_demand": np.array([typical]),
        "recent_weather": weather.round(2),
        **day_ahead,
        **fit_within_hour(known),
    }


def predict(fitted: Coefficients, known: Known, slots: Slots) -> Prediction:
    """The forecast, made a day at a time. Each day's median serves as history for the day after."""
    issue, typical = known.demand.end, fitted["typical_demand"][0]
    start = max(known.demand.start, issue - (LOOK_BACK_DAYS + _BRIDGED_DAYS + 1) * DAY)
    grid = DayGrid.covering(known.calendar, min(start, slots.start), slots.end, HOUR)
    hours = hourly_demand(known, grid) / typical
    table = make_hourly_table(known, grid, hours, fitted["recent_weather"], grid.row_of(issue))
    days_seen = np.flatnonzero(np.isfinite(table.demand).any(axis=1))
    if not len(days_seen):
        raise CannotForecast("needs a day of history")
    last_seen = days_seen[-1] + np.flatnonzero(np.isfinite(table.demand[days_seen[-1]]))[-1] / 24 + 1 / 24
    first = max(int(last_seen), grid.row_of(slots.start) - _BRIDGED_DAYS)
    days, persistence = [], within_day.persistence(fitted["correlation"])
    for row in range(first, grid.count):
        if row == first and not table.weather:  # nothing that it rests on changes during the day
            day = _remembered_day(fitted, table.until(row), row).copy()
        else:
            day = predict_day(fitted, table, row)
        day = within_day.corrected(day, table.measured[row], fitted["correlation"])
        unseen_days = min(max(0.0, row - last_seen), 7)
        growth = np.sqrt(1 + 2 * persistence * unseen_days**0.7)
        day[1:] = day[2] + (day[1:] - day[2]) * growth
        days.append(day.clip(0))
        table.demand[row] = np.where(np.isfinite(table.demand[row]), table.demand[row], days[-1][2])
        # Too few hours are measured to judge an absence.
        if row and not np.isfinite(table.measured[row]).sum() > 18:
            table.away[row] = table.away[row - 1] and days[-1][2].max() < 2 * np.nanmax(table.demand[row - 1])
    ahead = DayGrid(known.calendar, grid.first_day + first, len(days), HOUR)
    rows = on_slots(fitted, typical * np.stack(days, axis=1), ahead, known, slots)
    return Prediction(rows[0], rows[1:])
