"""The p10 to p90 prediction interval from recent errors, for methods that give no quantiles of their own."""

from dataclasses import replace

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Ints, Slots
from edgeagent.forecast.types import CannotForecast, Known, Method

_TRIAL_DAYS = 14
_FEWEST_ERRORS = 24
_GROWTH_PER_DAY = 0.15  # of the interval's width, beyond the first day
# Wider than 0.1 and 0.9, because the deciles of a short sample hold less than 80 % of later errors.
_PROBABILITIES = (0.07, 0.93)


def fit_interval(method: Method, known: Known) -> Floats:
    """Rows p10 and p90 of the day-ahead error by local hour, from a backtest on the latest days.

    With too little history for a backtest, the errors are those of repeating the day before.
    """
    try:
        starts, errors = _trial_errors(method, known)
    except CannotForecast:
        starts, errors = np.zeros(0, np.int64), np.zeros(0)
    if np.isfinite(errors).sum() < _FEWEST_ERRORS:
        starts, errors = _daily_changes(known)
    hours = known.calendar.wall_seconds(starts[np.isfinite(errors)]) % DAY // HOUR
    errors = errors[np.isfinite(errors)]
    if len(errors) < _FEWEST_ERRORS:
        recent = known.demand.trimmed().values[-DAY // known.demand.step_seconds :]
        level = float(np.nanmean(np.abs(recent))) if len(recent) else 0.0
        return np.tile([[-0.6 * level], [level]], 24)
    interval = np.empty((2, 24))
    for hour in range(24):
        near = errors[(hours - hour + 1) % 24 <= 2]
        interval[:, hour] = np.quantile(near if len(near) >= 12 else errors, _PROBABILITIES)
    return interval


def quantiles(interval: Floats, mean: Floats, known: Known, slots: Slots) -> Floats:
    """Rows p10, p50 and p90: the prediction interval around `mean`, which serves as p50."""
    hours = known.calendar.wall_seconds(slots.starts) % DAY // HOUR
    growth = 1 + _GROWTH_PER_DAY * np.sqrt(np.maximum((slots.starts - known.demand.end) / DAY - 1, 0))
    low, high = interval[:, hours] * growth
    return np.stack([mean + np.minimum(low, 0), mean, mean + np.maximum(high, 0)])


def _trial_errors(method: Method, known: Known) -> tuple[Ints, Floats]:
    """The slot starts and day-ahead errors of the last days, from a fit on the days before them."""
    demand = known.demand.trimmed()
    step = demand.step_seconds
    per_day = max(1, DAY // step)
    days = min(_TRIAL_DAYS, len(demand.values) // per_day // 3)
    if not days:
        raise CannotForecast("needs three days of history")
    trial = Slots(demand.end - days * per_day * step, step, days * per_day)
    coefficients = method.fit(replace(known, demand=demand.before(trial.start)))
    forecasts = [
        method.predict(coefficients, known.as_on(at), Slots(at, step, per_day)).mean
        for at in trial.starts[::per_day].tolist()
    ]
    return trial.starts, demand.values[-trial.count :] - np.concatenate(forecasts).clip(0)


def _daily_changes(known: Known) -> tuple[Ints, Floats]:
    """The slot starts of the last days, and each slot's change since the day before."""
    demand = known.demand.trimmed()
    recent = demand.between(demand.end - _TRIAL_DAYS * DAY, demand.end)
    per_day = max(1, DAY // demand.step_seconds)
    return recent.slots.starts[per_day:], recent.values[per_day:] - recent.values[:-per_day]
