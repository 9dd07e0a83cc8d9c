"""LightGBM as a day-ahead forecaster, with the inputs that `auto` has: the yardstick of two benchmarks."""

import warnings

import lightgbm
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgeagent.core.series import HOUR
from edgeagent.forecast.days import DayGrid, weekdays_with_holidays
from edgeagent.forecast.weather import interpolate_short_gaps

SETTINGS = {"learning_rate": 0.05, "num_leaves": 15, "min_data_in_leaf": 40, "num_threads": 1, "seed": 1}
TREES = 200
LEARN_DAYS = 730
REFIT_DAYS = 28


def table(recording):
    """The grid, demand by [day, hour], and features by [day, hour, feature] from earlier days' demand."""
    grid = DayGrid.covering(recording.calendar, recording.demand.start, recording.demand.end, HOUR)
    demand = grid.fold(recording.demand)
    padded = np.vstack([np.full((28, 24), np.nan), demand[:-1]])
    earlier = sliding_window_view(padded, 28, axis=0)[..., ::-1]  # [day, hour, days back less one]
    held = padded.copy()
    for _ in range(14):
        held[1:] = np.where(np.isnan(held[1:]), held[:-1], held[1:])
    yesterday = held[27:]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # means of gaps
        columns = [
            np.arange(24.0),
            weekdays_with_holidays(recording.calendar, grid.days)[:, None],
            *(held[28 - back :][: grid.count] for back in (1, 2, 7)),
            *(
                centre(earlier[..., :days], axis=2)
                for centre in (np.nanmean, np.nanmedian)
                for days in (7, 28)
            ),
            np.nanmean(earlier[..., 6::7], axis=2),
            *(np.nanmean(yesterday[:, first:], axis=1, keepdims=True) for first in (0, 21)),
            np.nanmean(earlier[..., :7], axis=(1, 2))[:, None],
            *_weather_columns(recording.observed, grid),
        ]
    return grid, demand, np.stack(np.broadcast_arrays(*columns), axis=-1)


def train(demand, features, objective):
    seen = np.isfinite(demand)
    data = lightgbm.Dataset(features[seen], demand[seen])
    return lightgbm.train(SETTINGS | {"objective": objective, "verbose": -1}, data, TREES)


def forecasts(recording, slots):
    """The median and the mean on these slots, each from a model of its own, refitted every four weeks."""
    grid, demand, features = table(recording)
    said = np.full((2, *demand.shape), np.nan)
    for day in range(grid.row_of(slots.start), grid.row_of(slots.end - 1) + 1, REFIT_DAYS):
        past, ahead = slice(max(7, day - LEARN_DAYS), day), slice(day, day + REFIT_DAYS)
        for rows, objective in zip(said, ("l1", "l2"), strict=True):
            model = train(demand[past], features[past], objective)
            rows[ahead] = model.predict(np.vstack(features[ahead])).reshape(-1, 24)
    return grid.unfold(said.clip(0), slots)


def _weather_columns(observed, grid):
    hours = {
        name: interpolate_short_gaps(grid.fold(observed[name]).ravel(), 6).reshape(-1, 24)
        for name in ("temperature", "irradiance", "wind")
        if name in observed
    }
    yield from hours.values()
    if "temperature" in hours:
        air = hours["temperature"]
        for half_life_hours in (6, 24, 96):
            fading = 0.5 ** (np.arange(8 * half_life_hours) / half_life_hours)
            sums, counts = (
                np.convolve(part.ravel(), fading) for part in (np.nan_to_num(air), np.isfinite(air))
            )
            yield (sums / counts)[: air.size].reshape(-1, 24)
        daily = np.nanmean(air, axis=1, keepdims=True)
        yield from (daily, np.diff(daily, axis=0, prepend=np.nan), np.diff(air, axis=0, prepend=np.nan))
