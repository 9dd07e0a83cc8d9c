"""Corrects a weather feed for its recent bias against the site's own sensor."""

from dataclasses import replace

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.forecast.types import Known

_DAYS = 56
_PRIOR_DAYS = 20  # the weight of the prior that an hour's bias equals the whole day's
# For variables whose bias is a ratio: a value too small to judge by.
_FLOORS = {"irradiance": 20.0, "wind": 0.5}


def without_bias(known: Known) -> Known:
    """`known`, with each day's weather forecast, past and future, less the bias of the days before."""
    weather, issued = dict(known.weather), dict(known.issued)
    for name in issued.keys() & weather.keys() - {"pv"}:
        seen, step = weather[name], weather[name].step_seconds
        if step > HOUR or not len(seen.values):
            continue
        days = -((seen.start - seen.end) // DAY)
        slots = Slots(seen.start, step, days * DAY // step)
        measured, forecast = seen.before(known.demand.end).on(slots).values, issued[name].on(slots).values
        bias = _bias(measured.reshape(days, 24, -1), forecast.reshape(days, 24, -1), _FLOORS.get(name))
        ahead = max(0, slots.index(known.demand.end))
        forecast[ahead:] = seen.on(slots).values[ahead:]
        by_hour = forecast.reshape(days, 24, -1)
        by_hour[:] = by_hour * bias if name in _FLOORS else by_hour + bias
        measured[ahead:] = forecast[ahead:]
        weather[name], issued[name] = (
            Series(seen.start, step, values[: len(seen.values)]) for values in (measured, forecast)
        )
    return replace(known, weather=weather, issued=issued)


def _bias(measured: Floats, forecast: Floats, floor: float | None) -> Floats:
    """The bias by day and hour, from the days before: a difference or, given a `floor`, a ratio."""
    both = np.isfinite(measured) & np.isfinite(forecast)
    errors = _lately(np.where(both, measured - forecast, 0).mean(axis=2))
    sizes = _lately((both if floor is None else np.where(both, forecast, 0)).mean(axis=2))
    prior = _PRIOR_DAYS * (floor or 1)
    overall = errors.mean(axis=1, keepdims=True) / (sizes.mean(axis=1, keepdims=True) + prior / _PRIOR_DAYS)
    bias = ((errors + prior * overall) / (sizes + prior))[..., None]
    return np.asarray(bias if floor is None else np.maximum(1 + bias, 0))


def _lately(by_day: Floats) -> Floats:
    """Sums over the days before each day, smoothed over neighbouring hours."""
    totals = np.zeros((len(by_day), 24))
    np.cumsum(by_day[:-1], axis=0, out=totals[1:])
    totals[_DAYS:] -= totals[:-_DAYS].copy()
    return (np.roll(totals, 1, axis=1) + 2 * totals + np.roll(totals, -1, axis=1)) / 4
