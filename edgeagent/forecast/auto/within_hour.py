"""From hours to shorter slots: the usual shape within each hour, wider bands, and the latest reading."""

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import Coefficients, Known

_DAYS = 42
_HALF_LIFE_DAYS = 14


def fit_within_hour(known: Known) -> Coefficients:
    step = known.demand.step_seconds
    if step >= HOUR:
        return {}
    demand = known.demand.between(known.demand.end - _DAYS * DAY, known.demand.end).without_filled()
    grid = DayGrid.covering(known.calendar, demand.start, demand.end, step)
    slots = grid.fold(demand).clip(0).reshape(grid.count, 24, -1)
    hours = slots.mean(axis=2, keepdims=True)
    whole = np.isfinite(hours)
    weights = whole * 0.5 ** (np.arange(grid.count)[::-1, None, None] / _HALF_LIFE_DAYS)
    slots, hours = np.where(whole, slots, 0), np.where(whole, hours, 0)

    def mean(values: Floats) -> Floats:
        return np.asarray((weights * values).sum(axis=0) / (weights.sum(axis=0) + 1e-12))

    usual = mean(hours)
    tiny = 1e-9 * usual.max() + 1e-30
    ramp = _ramp(usual.ravel(), slots.shape[2]).reshape(24, -1)
    shape = mean(slots) / (usual + tiny) - ramp
    rest = slots - hours * (ramp + shape)
    # Keep as much of the shape as stands out from the noise of so few days.
    noise = mean(rest**2) * (weights**2).sum(axis=0) / (weights.sum(axis=0) ** 2 + 1e-12)
    signal = ((shape * usual) ** 2).mean(axis=1, keepdims=True)
    kept = (1 - 1.5 * noise.mean(axis=1, keepdims=True) / (signal + tiny**2)).clip(0) * (
        whole.sum(axis=0) > 2
    )
    anomalies = np.where(whole, slots - mean(slots), 0).ravel()
    hourly = np.abs(np.where(whole, hours - usual, 0)).mean()
    return {
        "slot_shape": (kept * shape).ravel().round(3),
        "slot_roughness": np.array([np.abs(rest).mean() / (hours.mean() + tiny)]).round(4),
        "slot_memory": np.array([anomalies[1:] @ anomalies[:-1] / (anomalies @ anomalies + tiny**2)])
        .clip(0, 0.95)
        .round(3),
        "slot_widening": np.array([(np.abs(anomalies).mean() + tiny) / (hourly + tiny)]).round(3),
    }


def on_slots(fitted: Coefficients, hours: Floats, grid: DayGrid, known: Known, slots: Slots) -> Floats:
    """Rows by [day, hour] of `grid`, on slots of any length. Hours that are over hold what was measured."""
    step = slots.step_seconds
    if step == HOUR:
        return grid.unfold(hours, slots)
    if step > HOUR:
        parts = Slots(slots.start, HOUR, slots.count * step // HOUR)
        return np.asarray(grid.unfold(hours, parts).reshape(4, slots.count, -1).mean(axis=2))
    width = HOUR // step
    flat = hours.reshape(4, -1)
    shape = _ramp(flat[0], width).reshape(grid.count, -1)
    if len(fitted.get("slot_shape", ())) == 24 * width:  # not so if the step has changed since the fit
        shape = (shape + fitted["slot_shape"]).clip(0)
    shape /= np.repeat(shape.reshape(grid.count, 24, -1).mean(axis=2), width, axis=1)
    fine = DayGrid(grid.calendar, grid.first_day, grid.count, step)
    matrix = np.repeat(hours, width, axis=2) * shape
    rows = fine.unfold(matrix, slots)
    if "slot_memory" not in fitted:
        return rows
    rough = ROUGH * fitted["slot_roughness"] * rows[2]
    rows[1] = rows[2] - np.hypot(rows[2] - rows[1], rough)
    rows[3] = rows[2] + np.hypot(rows[3] - rows[2], rough)
    latest = known.demand.between(known.demand.end - step, known.demand.end).without_filled()
    return rows + _carried(
        latest, fine.unfold(matrix[[0, 2, 2, 2]], latest.slots), fitted["slot_memory"][0], slots
    )


ROUGH = 1.0


def _ramp(hours: Floats, width: int) -> Floats:
    """Each slot over its hour's mean, if demand goes smoothly from hour to hour."""
    centres = (np.arange(len(hours) * width) + 0.5) / width - 0.5
    line = np.interp(centres, np.arange(len(hours)), hours).reshape(-1, width) + 1e-9 * hours.max() + 1e-30
    return np.asarray(line / line.mean(axis=1, keepdims=True)).ravel()


def _carried(latest: Series, expected: Floats, memory: float, slots: Slots) -> Floats:
    """What the last slot showed beyond its hour's forecast, fading."""
    if not len(latest.values):
        return np.zeros(1)
    surprise = np.nan_to_num(latest.values.clip(0) - expected)
    return np.asarray(surprise * memory ** ((slots.starts - latest.start) / slots.step_seconds))
