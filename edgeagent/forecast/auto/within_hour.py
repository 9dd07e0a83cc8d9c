"""Spreads hourly forecasts over shorter slots, by the usual shape and scatter within each hour."""

from statistics import NormalDist

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Slots, quantiles_of
from edgeagent.forecast.auto.within_day import at_scores
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import Coefficients, Known

_DAYS = 42
_HALF_LIFE_DAYS = 14
# Equally likely outcomes; the second and the last but one are p10 and p90.
_PROBABILITIES = (np.arange(15) + 0.5) / 15
_SCORES = np.array([[NormalDist().inv_cdf(probability)] for probability in _PROBABILITIES])
_DECILE_RANKS = [round(probability * (len(_PROBABILITIES) ** 2 - 1)) for probability in (0.1, 0.5, 0.9)]
_TINY = 1e-12


def fit_within_hour(known: Known) -> Coefficients:
    """The shape within each hour, the scatter around it, and how much of a slot's error lasts to the next.

    There are no coefficients for slots of an hour or more.
    """
    step = known.demand.step_seconds
    demand = known.demand.between(known.demand.end - _DAYS * DAY, known.demand.end).without_filled()
    if step >= HOUR or not np.isfinite(demand.values).any():
        return {}
    grid = DayGrid.covering(known.calendar, demand.start, demand.end, step)
    slots = grid.fold(demand).clip(0).reshape(grid.count, 24, -1)
    hours = slots.mean(axis=2, keepdims=True)
    whole = np.isfinite(hours)
    slots, hours = np.where(whole, slots, 0), np.where(whole, hours, 0)
    weights = np.where(whole, 0.5 ** (np.arange(grid.count)[::-1, None, None] / _HALF_LIFE_DAYS), 0)
    weights /= weights.sum(axis=0) + _TINY
    ramp = _ramp((weights * hours).sum(axis=0).ravel(), slots.shape[2])
    shape = _shape(slots - hours * ramp, hours, weights)
    expected = hours * (ramp + shape)
    ratios = slots[expected > 0] / expected[expected > 0]
    anomalies = np.where(whole, slots - (weights * slots).sum(axis=0), 0).ravel()
    memory = anomalies[1:] @ anomalies[:-1] / (anomalies @ anomalies + _TINY)
    return {
        "slot_shape": shape.round(3),
        "slot_scatter": quantiles_of(ratios if len(ratios) else np.ones(1), _PROBABILITIES).round(3),
        "slot_memory": np.array([memory]).clip(0, 0.9).round(3),
    }


def on_slots(fitted: Coefficients, hours: Floats, grid: DayGrid, known: Known, slots: Slots) -> Floats:
    """Rows for the mean and quantiles on `slots`, from those by [day, hour] of `grid`.

    The error of the latest reading corrects the first slots.
    """
    step = slots.step_seconds
    if step >= HOUR:
        parts = Slots(slots.start, HOUR, slots.count * step // HOUR)
        return np.asarray(grid.unfold(hours, parts).reshape(4, slots.count, -1).mean(axis=2))
    width = HOUR // step
    fine = DayGrid(grid.calendar, grid.first_day, grid.count, step)
    shape = _ramp(hours[0].ravel(), width).reshape(grid.count, 24, width)
    if np.shape(fitted.get("slot_shape", ())) != (24, width):  # as when the step has changed since the fit
        return fine.unfold((hours[..., None] * shape).reshape(4, grid.count, -1), slots)
    shape = (shape + fitted["slot_shape"]).clip(0)
    shape /= shape.mean(axis=2, keepdims=True)
    matrix = (_scattered(hours, fitted["slot_scatter"])[..., None] * shape).reshape(4, grid.count, -1)
    rows = fine.unfold(matrix, slots)
    latest = known.demand.between(known.demand.end - step, known.demand.end).without_filled()
    latest_error = latest.values.clip(0) - fine.unfold(matrix[[0, 2, 2, 2]], latest.slots)
    if latest_error.size and np.isfinite(latest_error).all():
        persisting = fitted["slot_memory"][0] ** ((slots.starts - latest.start) / step)
        rows[1:] = rows[2] + (rows[1:] - rows[2]) * np.sqrt(1 - persisting**2)
        rows += latest_error * persisting
    return rows


def _ramp(hours: Floats, width: int) -> Floats:
    """[hour, slot]: each slot's ratio to its hour's mean, with demand interpolated between hours."""
    centres = (np.arange(len(hours) * width) + 0.5) / width - 0.5
    line = np.interp(centres, np.arange(len(hours)), hours).reshape(-1, width) + _TINY
    return np.asarray(line / line.mean(axis=1, keepdims=True))


def _shape(off_ramp: Floats, hours: Floats, weights: Floats) -> Floats:
    """[hour, slot]: what timers and habits add to the ramp, as far as it stands out from the noise."""
    usual = (weights * hours).sum(axis=0) + _TINY
    shape = (weights * off_ramp).sum(axis=0) / usual
    share = (weights**2).sum(axis=0)  # one over the effective number of days
    noise = (weights * (off_ramp - hours * shape) ** 2).sum(axis=0) * share / (1.001 - share)
    signal = ((shape * usual) ** 2).mean(axis=1, keepdims=True)
    kept = (1 - 1.5 * noise.mean(axis=1, keepdims=True) / (signal + _TINY)).clip(0)
    return np.asarray(shape * np.where(share < 0.4, kept, 0))


def _scattered(hours: Floats, scatter: Floats) -> Floats:
    """The mean and quantiles of a slot within each hour.

    A slot's value is its hour's value times a random ratio, so its quantiles come from all pairs of the two.
    """
    mean, *quantiles = hours.reshape(4, -1)
    outcomes = at_scores(np.array(quantiles), _SCORES).clip(0).T[:, :, None] * scatter
    ranked = np.sort(outcomes.reshape(len(mean), -1), axis=1)
    return np.vstack([mean, ranked[:, _DECILE_RANKS].T]).reshape(hours.shape)
