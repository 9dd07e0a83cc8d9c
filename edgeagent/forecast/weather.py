"""Fills in the weather where its forecast is missing, old or ends early."""

from dataclasses import replace

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Series, Slots
from edgeagent.forecast.types import Known

COLD_SPELL_C = 4.0  # about one hour in ten is this much colder than on the days before
_FORECAST_ERROR_C = 1.7  # the same for a day-ahead forecast whose errors have a standard deviation of 1.3
_INTERVAL_DAYS = 42
_BRIDGED_SECONDS = 6 * HOUR
_RECENT_DAYS = 14


def interpolate_short_gaps(values: Floats, longest: int) -> Floats:
    """The values, with gaps of up to `longest` values interpolated linearly."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) in (0, len(values)):
        return values
    gaps = np.flatnonzero(~np.isfinite(values))
    after = np.searchsorted(known, gaps)
    inner = (after > 0) & (after < len(known))
    gaps = gaps[inner][known[after[inner]] - known[after[inner] - 1] <= longest + 1]
    result = values.copy()
    result[gaps] = np.interp(gaps, known, values[known])
    return result


def uncovered(series: Series, slots: Slots) -> Bools:
    """A mask of the slots that a weather series does not reach.

    Short gaps count as covered, and so does the rest of the hour of the last value.
    """
    step = slots.step_seconds
    margin = _BRIDGED_SECONDS // step + 1
    around = Slots(slots.start - margin * step, step, slots.count + 2 * margin)
    missing = ~np.isfinite(interpolate_short_gaps(series.on(around).values, margin - 1))
    held = max(0, HOUR // step - 1)  # an hourly value may be stored in the first slot of its hour alone
    return np.asarray(np.all([missing[margin - back : -margin - back] for back in range(held + 1)], axis=0))


def completed(known: Known, slots: Slots) -> Known:
    """`known`, with weather that does not cover the slots continued from the latest days."""
    weather = {
        name: series if name == "pv" else _continued(series, slots) for name, series in known.weather.items()
    }
    return replace(known, weather=weather)


def unlearnt_error_c(known: Known) -> float:
    """The temperature forecast error to add to prediction intervals that were learnt on observed weather."""
    if "temperature" not in known.issued:
        return 0.0
    recent = known.demand.between(known.demand.end - _INTERVAL_DAYS * DAY, known.demand.end)
    lacking = np.isnan(known.issued["temperature"].on(recent.slots).values[np.isfinite(recent.values)])
    share = float(lacking.mean()) if len(lacking) else 0.0
    return _FORECAST_ERROR_C * share**0.5 if share > 0.1 else 0.0


def colder(known: Known, slots: Slots, by_c: Floats) -> Known:
    """`known`, with the temperature lower by `by_c` in each slot, and by the last such value afterwards."""
    air = known.weather["temperature"]
    values = air.values - np.interp(air.slots.starts, slots.starts, by_c, left=0)
    return replace(known, weather={**known.weather, "temperature": replace(air, values=values)})


def notice(known: Known, name: str, slots: Slots, where: Bools) -> Notice:
    """The warning that a weather forecast is stale, missing or short.

    `where` marks the slots that the forecast does not cover.
    """
    if known.stale_weather and name == "temperature":
        message = "The temperature forecast has not moved on for over a day, so the intervals are wider."
        return Notice("weather_stale", known.kind, f"{message} Check the source of its input.")
    if where[0] or where.mean() > 0.9:
        code, fault = "weather_missing", f"There is no {name} forecast"
    else:
        end = known.calendar.local(int(slots.starts[where][0]))
        code, fault = "weather_short", f"The {name} forecast ends at {end:%Y-%m-%d %H:%M}"
    advice = f"Add or check an input with the role {name}_forecast."
    return Notice(code, known.kind, f"{fault}, so recent days stand in and the intervals are wider. {advice}")


def _continued(series: Series, slots: Slots) -> Series:
    """The series through `slots`, each missing value taken from a smoothed profile of the days before."""
    step = series.step_seconds
    ahead = series.between(slots.start, slots.end)
    if len(ahead.values) * step >= slots.end - slots.start and np.isfinite(ahead.values).all():
        return series
    per_day = max(1, DAY // step)
    first = series.slots.index(slots.start) - _RECENT_DAYS * per_day
    days = _RECENT_DAYS + (slots.end - slots.start) // DAY + 2  # daily models need the last day whole
    window = series.on(Slots(series.start + first * step, step, days * per_day))
    matrix = interpolate_short_gaps(window.values, _BRIDGED_SECONDS // step).reshape(days, per_day)
    usual = np.full(per_day, np.nan)
    for day in matrix:
        day[:] = np.where(np.isfinite(day), day, usual)
        usual = np.where(np.isfinite(usual), 0.7 * day + 0.3 * usual, day)
    earlier = series.values[: max(0, first)]
    if len(earlier) < first:  # the series ended too long ago to say anything about these days
        return series
    return Series(window.start - len(earlier) * step, step, np.concatenate([earlier, matrix.ravel()]))
