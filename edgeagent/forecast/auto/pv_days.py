"""PV output and its sources by day and slot, and the simple forecasts that they give."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.forecast.auto.pv_cover import covered_days, days_in_a_row
from edgeagent.forecast.steps import unstepped
from edgeagent.forecast.types import Known
from edgeagent.forecast.weather import interpolate_short_gaps

SOURCES = ("pv", "irradiance")  # the better first
HISTORY = "history"
LOOK_BACK_DAYS = 28
_HALF_LIFE_DAYS = 10
_CLEARED_SHARE = 0.03  # of the best recent day's output
_NIGHT = 0.004  # of the clear day's peak: an inverter's standby is not output


@dataclass(frozen=True)
class PvDays:
    """Matrices by day and slot. The sun ignores clock changes, so every day is 24 hours long."""

    slots: Slots
    today: int  # the row of the time of issue
    output: Floats  # NaN on days when the panels were covered
    sources: dict[str, Floats]
    air_c: Floats
    covered_days: int  # in a row, up to now

    @classmethod
    def of(cls, known: Known, past_days: int, end: int) -> Self:
        issue, step = known.demand.end, min(known.demand.step_seconds, HOUR)
        since_midnight = known.calendar.wall_second(issue) % DAY
        midnight = issue - since_midnight // step * step
        days = past_days + 1 + max(0, end - 1 - midnight) // DAY
        slots = Slots(midnight - past_days * DAY, step, days * (DAY // step))

        def matrix(series: Series | None, bridged_slots: int = 2 * HOUR // step) -> Floats:
            if series is None:
                return np.full((days, DAY // step), np.nan)
            values = series.between(slots.start - DAY, slots.end + DAY).on(slots).values
            return (interpolate_short_gaps(values, bridged_slots) if bridged_slots else values).reshape(
                days, -1
            )

        sources = {
            name: unstepped(matrix(_as_issued(known, name)).clip(0), step)
            for name in SOURCES
            if name in known.weather
        }
        output = matrix(known.demand.without_filled(), 0).clip(0)
        if sources:  # a source says more about curtailed output than the estimates do
            output[matrix(known.curtailed, 0) > 0] = np.nan
        output = unstepped(output, step)
        covered = covered_days(output, next((each for each in sources.values() if (each > 0).any()), None))
        totals = np.nansum(output, axis=1)
        in_a_row = days_in_a_row(covered, totals > _CLEARED_SHARE * totals[-2 * LOOK_BACK_DAYS :].max())
        output[covered] = np.nan
        return cls(slots, past_days, output, sources, matrix(_as_issued(known, "temperature")), in_a_row)


def _as_issued(known: Known, name: str) -> Series | None:
    """A weather series with its past as it was forecast, or as measured until the feed has enough history.

    Output follows a sensor far better than a forecast, so a fit on the sensor would trust forecasts too much.
    """
    issued, end = known.issued.get(name), known.demand.end
    if issued is None or name not in known.weather:
        return known.weather.get(name)
    if (issued.between(end - LOOK_BACK_DAYS * DAY, end).values > 0).sum() * issued.step_seconds < 12 * HOUR:
        return known.weather[name]
    slots = known.weather[name].slots
    return issued.before(end).on(slots).or_else(known.weather[name].between(end, slots.end).on(slots))


def look_back(row: int) -> tuple[slice, Floats]:
    """The rows from which a day is forecast, and their weights."""
    span = slice(max(0, row - LOOK_BACK_DAYS), row)
    return span, 0.5 ** (np.arange(span.stop - span.start)[::-1] / _HALF_LIFE_DAYS)


@dataclass(frozen=True)
class DayBaseline:
    """A day's expected output in each slot, from the days before it."""

    clear: Floats  # the output under a clear sky; 0 at night
    usual: Floats
    carried: Floats  # `usual`, times the share by which the day before exceeded its usual output
    gains: dict[str, Floats]  # output per unit of each source, NaN while it is unknown


def day_baseline(days: PvDays, row: int) -> DayBaseline:
    """The baseline of the day in `row`. Slots that were curtailed or not measured are left out."""
    span, weights = look_back(row)
    output = days.output[span]
    seen = np.isfinite(output)
    measured = np.where(seen, output, 0)
    clear, usual = measured.max(axis=0, initial=0), weights @ measured / (weights @ seen + 1e-12)
    gains = {name: _gain(output, days.sources[name], span, weights, name == "pv") for name in days.sources}
    unseen = ~seen.any(axis=0)
    if 0 < np.count_nonzero(unseen) < len(usual):  # interpolate times of day that were always curtailed
        for profile in (clear, usual):
            profile[unseen] = np.interp(
                np.flatnonzero(unseen), np.flatnonzero(~unseen), profile[~unseen], 0, 0
            )
    for name in reversed(gains):  # a source, scaled by the measured times, is better than that interpolation
        promised = days.sources[name][row:] * gains[name]
        use = unseen & np.isfinite(promised[0])
        clear[use], usual[use] = np.fmax.reduce(promised[:, use]), promised[0, use]
    clear[clear <= _NIGHT * clear.max()] = 0
    sunnier = (measured[-1:] - np.where(seen[-1:], usual, 0)).sum() / (usual.sum() + 1e-12)
    return DayBaseline(clear, usual, usual * sunnier, gains)


def _gain(output: Floats, source: Floats, span: slice, weights: Floats, is_feed: bool) -> Floats:
    """PV output per unit of the source, by time of day.

    This absorbs shade, tilt and a wrong size in the feed's settings.
    """
    both = np.isfinite(output) & np.isfinite(source[span])
    measured, expected = weights @ np.where(both, output, 0), weights @ np.where(both, source[span], 0)
    if not expected.any():
        return np.full(len(measured), 1.0 if is_feed else np.nan)
    peak = np.nanmax(source[span.start : span.stop + 1])
    # A feed starts with a gain of 1, weighted as if it had been right for half an hour.
    prior_weight = peak * len(measured) / 48 if is_feed else 0.0
    overall = (measured.sum() + prior_weight) / (expected.sum() + prior_weight)
    shrinkage = 0.2 * peak  # dim hours, whose own ratio is noise, take the whole day's gain
    return np.asarray((measured + shrinkage * overall) / (expected + shrinkage))
