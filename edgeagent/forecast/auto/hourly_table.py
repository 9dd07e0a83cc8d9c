"""Demand and weather by local day and hour, as `auto` uses them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Series
from edgeagent.forecast.auto.unusual_days import away_days, without_one_offs
from edgeagent.forecast.days import DayGrid, weekdays_with_holidays
from edgeagent.forecast.types import Known
from edgeagent.forecast.weather import interpolate_short_gaps

Floats32 = NDArray[np.float32]  # half the memory and time of Floats, and precise enough
Floats16 = NDArray[np.float16]  # for two years of hourly inputs, the largest array of a fit
_CHUNK_ROWS = 1024

WEATHER = ("temperature", "irradiance", "wind")
_BALANCE_C = 15.0  # the balance point: heating fades out around here
_COOLING_C = 22.0
_STEPS_C = (0, 6, 10, 14, 18)  # soft steps, from which the networks can build a plant's switching points
_BRIDGED_HOURS = 6
_GLITCH_RANK, _GLITCH_FACTOR = 6, 4


@dataclass(frozen=True)
class HourlyWeather:
    """Arrays by day and hour. Only `air_c` has gaps."""

    air_c: Floats32
    daily_c: Floats32  # by day
    names: tuple[str, ...]
    # [day, name, hour]: regressors that demand follows about linearly, such as heating degrees.
    drivers: Floats32
    state: Floats32  # [day, variable, hour]: untransformed weather, for the networks


@dataclass(frozen=True)
class HourlyTable:
    grid: DayGrid
    weekdays: Ints  # holidays are Sundays
    demand: Floats32  # divided by the site's typical demand; NaN is missing
    measured: Floats32  # the same, but with the one-off draws that `demand` leaves out
    away: Bools  # by day
    weather: HourlyWeather | None
    foreseen: HourlyWeather | None  # each day as forecast, following the earlier days as observed

    def until(self, row: int) -> "HourlyTable":
        """The table as it was at the midnight before this row's day."""
        demand, away = self.demand[: row + 1].copy(), self.away[: row + 1].copy()
        demand[row], away[row] = np.nan, False
        return replace(self, demand=demand, measured=demand[:0], away=away)


def widened(finite: Floats16) -> Floats32:
    """`astype(np.float32)` in a sixth of its time on x86: the bits move, and the exponent is rebased."""
    bits = finite.view(np.int16).astype(np.int32)
    bits <<= 13
    bits &= ~0x70000000  # the sign's copies
    found = bits.view(np.float32)
    found *= np.float32(2.0**112)
    return found


def in_chunks(rows: Floats16) -> Iterator[tuple[slice, Floats32]]:
    """The rows in chunks, each with its slice, as float32, which is quicker to compute with."""
    for first in range(0, len(rows), _CHUNK_ROWS):
        yield (part := slice(first, first + _CHUNK_ROWS)), widened(rows[part])


def product(rows: Floats16, weights: Floats) -> Floats32:
    return np.concatenate([chunk @ weights.astype(np.float32) for _, chunk in in_chunks(rows)])


def hourly_demand(known: Known, grid: DayGrid) -> Floats:
    """Demand by day and hour, with meter glitches capped. The current hour is NaN."""
    demand = known.demand.between(grid.start_of(0), known.demand.end).without_filled()
    hours = by_hour(demand, grid).clip(0)
    under_way = grid.cells(np.array([known.demand.end]))[0]  # also the hour that a clock change repeats
    hours.ravel()[max(0, under_way) :] = np.nan
    used = hours[hours > 0]
    if len(used) > 4 * _GLITCH_RANK:
        hours = np.minimum(hours, _GLITCH_FACTOR * np.partition(used, -_GLITCH_RANK)[-_GLITCH_RANK])
    return hours


def by_hour(series: Series, grid: DayGrid) -> Floats:
    """As `grid.fold`, but quicker for short slots."""
    part = series.between(grid.start_of(0), grid.start_of(grid.count))
    step = part.step_seconds
    if step >= HOUR or HOUR % step or not len(part.values):
        return grid.fold(part)
    width = HOUR // step
    lead = (part.start - grid.start_of(0)) % HOUR // step
    slots = np.zeros((2, -(-(lead + len(part.values)) // width) * width), np.float32)
    seen = np.isfinite(part.values)
    np.copyto(slots[0, lead : lead + len(seen)], part.values, where=seen)
    slots[1, lead : lead + len(seen)] = seen
    sums, counts = slots.reshape(2, -1, width) @ np.ones(width, np.float32)
    means = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
    return grid.fold(Series(part.start - lead * step, HOUR, means))


def recent_weather(known: Known) -> Floats:
    """The last week's mean of each variable in `WEATHER`. NaN marks a variable that is not to be used."""
    means = np.full(len(WEATHER), np.nan)
    for index, name in enumerate(WEATHER):
        if name in known.weather:
            week = known.weather[name].between(known.demand.end - 7 * DAY, known.demand.end + DAY).values
            if np.isfinite(week).any():
                means[index] = week[np.isfinite(week)].mean()
    return means


def make_hourly_table(
    known: Known, grid: DayGrid, demand: Floats, recent: Floats, issued_rows: int
) -> HourlyTable:
    """The table of demand and weather.

    In `foreseen`, the first `issued_rows` days have their day-ahead forecasts, and later days the latest one.
    """
    weather = foreseen = None
    if np.isfinite(recent[0]):
        used = {name: mean for name, mean in zip(WEATHER, recent, strict=True) if np.isfinite(mean)}
        hours = {name: _weather_hours(known.weather.get(name), grid) for name in used}
        whole = {name: _gap_filled(hours[name], used[name]) for name in used}
        weather = foreseen = _weather(hours["temperature"], whole, whole)
        if used.keys() & known.issued.keys():
            issued = {name: _weather_hours(known.issued.get(name), grid) for name in used}
            for each in issued.values():
                each[issued_rows:] = np.nan
            air_c = np.where(np.isnan(issued["temperature"]), hours["temperature"], issued["temperature"])
            weather = replace(weather, state=weather.state[:, :0].copy())  # only the foreseen one is used
            foreseen = _weather(
                air_c, {n: np.where(np.isnan(issued[n]), whole[n], issued[n]) for n in used}, whole
            )
    weekdays = weekdays_with_holidays(grid.calendar, grid.days)
    usual = measured = demand.astype(np.float32)
    away = np.zeros(grid.count, bool)
    if known.kind == "load":
        usual, away = without_one_offs(measured), away_days(measured)
    return HourlyTable(grid, weekdays, usual, measured, away, weather, foreseen)


def _weather_hours(series: Series | None, grid: DayGrid) -> Floats32:
    hours = np.full((grid.count, 24), np.nan) if series is None else by_hour(series, grid)
    return interpolate_short_gaps(hours.ravel(), _BRIDGED_HOURS).reshape(-1, 24).astype(np.float32)


def _gap_filled(hours: Floats32, otherwise: float) -> Floats32:
    """The hours, with each gap filled from the last day that had that hour, so that a gap shows no change."""
    seen = np.isfinite(hours)
    if seen.all():
        return hours
    days = np.maximum.accumulate(np.where(seen, np.arange(len(hours))[:, None], seen.argmax(axis=0)), axis=0)
    filled = hours[days, np.arange(24)]
    return np.where(np.isfinite(filled), filled, np.float32(otherwise))


def _weather(air_c: Floats32, whole: dict[str, Floats32], before: dict[str, Floats32]) -> HourlyWeather:
    """The weather features from each day's hours in `whole`.

    Smoothing starts from the earlier days in `before`.
    """

    def filtered(name: str, half_life_hours: int) -> Floats32:
        return _filtered(whole[name], before[name], half_life_hours)

    air = whole["temperature"]
    daily = air.mean(axis=1)
    all_day = np.broadcast_to(daily[:, None], air.shape)
    air_5h, air_24h = filtered("temperature", 5), filtered("temperature", 24)
    held = np.concatenate([air[0, :1], air.ravel(), air[-1, -1:]])
    previous, following = held[:-2].reshape(air.shape), held[2:].reshape(air.shape)
    drivers = {
        "cold": _soft_positive(_BALANCE_C - air),
        "cold_next": _soft_positive(_BALANCE_C - following),  # a feed may give the start of the hour
        "cold_5h": _soft_positive(_BALANCE_C - air_5h),
        "cold_24h": _soft_positive(_BALANCE_C - air_24h),
        "cold_day": _soft_positive(_BALANCE_C - all_day),
        "air": -air,
        "hot": _soft_positive(filtered("temperature", 2) - _COOLING_C),
    }
    state = [air, air_5h, air_24h, filtered("temperature", 72), all_day, following - air, air - previous]
    state += [np.tanh((air - step_c) / 2) for step_c in _STEPS_C]
    if "irradiance" in whole:
        sun = whole["irradiance"] / np.float32(100)
        heating = drivers["cold_24h"] / (drivers["cold_24h"] + 2)  # sun saves heat only while heating is on
        drivers |= {"sun": sun * heating} | {
            f"sun_{n}h": filtered("irradiance", n) * (heating / np.float32(100)) for n in (4, 16)
        }
        state.append(sun)
    if "wind" in whole:
        drivers["wind"] = filtered("wind", 2) * drivers["cold_5h"] / 10
    return HourlyWeather(
        air_c, daily, tuple(drivers), np.stack(list(drivers.values()), 1), np.stack(state, 1)
    )


def _soft_positive(degrees: Floats32) -> Floats32:
    """A smooth max(0, x), since no building has a sharp balance point."""
    return np.asarray((degrees + np.sqrt(degrees * degrees + 6)) / 2, np.float32)


def _filtered(hours: Floats32, before: Floats32, half_life_hours: int) -> Floats32:
    """The hours smoothed exponentially, for a building's thermal inertia. Earlier days come from `before`."""
    within, carried, by_days = _filter_weights(half_life_hours)
    at_midnight = np.zeros(len(hours), np.float32)
    at_midnight[1:] = np.convolve((before - before[0, 0]) @ within[:, -1], by_days)[: len(hours) - 1]
    return np.asarray(before[0, 0] + (hours - before[0, 0]) @ within + at_midnight[:, None] * carried)


@cache
def _filter_weights(half_life_hours: int) -> tuple[Floats32, ...]:
    keep = 0.5 ** (1 / half_life_hours)
    hours = np.arange(24)
    within = np.triu((1 - keep) * keep ** (hours - hours[:, None]))
    by_days = keep ** (24 * np.arange(half_life_hours // 2 + 1))
    return tuple(part.astype(np.float32) for part in (within, keep ** (hours + 1), by_days))
