"""Autocorrelation, classical decomposition, and the dates of the heating season."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from edgeagent.core.calendar import Calendar, day_date
from edgeagent.core.series import HOUR, Floats, Series
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.methods.tables import mean_of_known

HEATING_BELOW_C = 12.0


@dataclass(frozen=True, eq=False)
class Decomposition:
    """values = trend + season + remainder, or their product. `indices` start at the first value."""

    multiplicative: bool
    trend: Floats
    indices: Floats
    remainder: Floats
    unexplained: float  # the share of the variance that trend and season leave


@dataclass(frozen=True)
class HeatingSeason:
    start: date | None  # None if it was under way when the temperatures begin
    end: date | None  # None if it has not ended


def autocorrelation(values: Floats, lags: int) -> Floats:
    """The autocorrelation at lags 0 to `lags`, or to half the length if less. Empty for a constant series."""
    known = np.isfinite(values)
    if known.sum() < 3 or not np.ptp(values[known]):
        return np.zeros(0)
    centred = np.where(known, values - values[known].mean(), 0)
    sums = np.array(
        [centred[lag:] @ centred[: len(values) - lag] for lag in range(min(lags, len(values) // 2) + 1)]
    )
    correlations: Floats = sums / sums[0]
    return correlations


def decompose(values: Floats, season: int, multiplicative: bool = False) -> Decomposition | None:
    """The classical decomposition into trend, season and remainder.

    The trend is a centred moving average over a season (2 x season, if that is even). The result is None with
    under two seasons, with too many gaps, or if it is multiplicative and a value is not above 0.
    """
    if len(values) < 2 * season or (multiplicative and (values <= 0).any()):
        return None
    weights = np.ones(season) if season % 2 else np.convolve(np.ones(season), [0.5, 0.5])
    trend = np.pad(np.convolve(values, weights / season, "valid"), season // 2, constant_values=np.nan)
    take_out, put_in = (np.divide, np.multiply) if multiplicative else (np.subtract, np.add)
    detrended = take_out(values, trend)
    by_season = np.append(detrended, np.full(-len(values) % season, np.nan)).reshape(-1, season)
    indices = mean_of_known(by_season, axis=0)
    if np.isnan(indices).any():
        return None
    indices = take_out(indices, indices.mean())
    repeated = np.resize(indices, len(values))
    misses = values - put_in(trend, repeated)
    variance = values[np.isfinite(misses)].var()
    unexplained = float(np.nanmean(misses**2) / variance) if variance > 0 else 0.0
    return Decomposition(multiplicative, trend, indices, take_out(detrended, repeated), unexplained)


def heating_seasons(temperature: Series, calendar: Calendar) -> list[HeatingSeason]:
    """The heating seasons, by the rule in Pöschl (2018).

    A season starts the day after three cold evenings running, and ends on the third mild one running. An
    evening is the hour from 21:00. One that is not known breaks a run.
    """
    grid = DayGrid.covering(calendar, temperature.start, temperature.end, HOUR)
    evenings = grid.fold(temperature)[:, 21]
    seasons: list[HeatingSeason] = []
    heating: bool | None = None
    for row in range(2, grid.count):
        three, day = evenings[row - 2 : row + 1], grid.first_day + row
        if not heating and (three <= HEATING_BELOW_C).all():
            seen_mild = heating is False or (evenings[:row] > HEATING_BELOW_C).any()
            seasons.append(HeatingSeason(day_date(day + 1) if seen_mild else None, None))
            heating = True
        elif (three > HEATING_BELOW_C).all():
            if heating:
                seasons[-1] = HeatingSeason(seasons[-1].start, day_date(day))
            heating = False
    return seasons
