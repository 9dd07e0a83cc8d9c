"""PV output and its sources by day and slot, and the simple forecasts that they give."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Series, Slots
from edgeagent.forecast.types import Known
from edgeagent.forecast.weather import interpolate_short_gaps

SOURCES = ("pv", "irradiance")  # the better first
HISTORY = "history"
LOOK_BACK_DAYS = 28
_HALF_LIFE_DAYS = 10
_NIGHT = 0.004  # of the clear day's peak: an inverter's standby is not output


@dataclass(frozen=True)
class PvDays:
    """Matrices by day and slot. The sun ignores clock changes, so every day is 24 hours long."""

    slots: Slots
    today: int  # the row of the time of issue
    output: Floats
    sources: dict[str, Floats]

    @classmethod
    def of(cls, known: Known, past_days: int, end: int) -> Self:
        issue, step = known.demand.end, min(known.demand.step_seconds, HOUR)
        since_midnight = int(known.calendar.wall_seconds(np.array([issue]))[0]) % DAY
        midnight = issue - since_midnight // step * step
        days = past_days + 1 + max(0, end - 1 - midnight) // DAY
        slots = Slots(midnight - past_days * DAY, step, days * (DAY // step))

        def matrix(series: Series, bridged_slots: int) -> Floats:
            values = series.between(slots.start - DAY, slots.end + DAY).on(slots).values
            return interpolate_short_gaps(values, bridged_slots).clip(0).reshape(days, -1)

        sources = {
            name: matrix(known.weather[name], 2 * HOUR // step) for name in SOURCES if name in known.weather
        }
        return cls(slots, past_days, matrix(known.demand.without_filled(), 0), sources)


@dataclass(frozen=True)
class DayBaseline:
    """What the days before a day lead one to expect in each of its slots."""

    clear: Floats  # the output under a clear sky; 0 at night
    usual: Floats
    carried: Floats  # `usual`, times how much sunnier than usual the day before was
    gains: dict[str, Floats]  # output per unit of each source, NaN while it is unknown


def day_baseline(days: PvDays, row: int) -> DayBaseline:
    """The baseline of the day in `row`. Slots that were curtailed or not measured are left out."""
    span = slice(max(0, row - LOOK_BACK_DAYS), row)
    output = days.output[span]
    seen = np.isfinite(output)
    weights = 0.5 ** (np.arange(len(output))[::-1] / _HALF_LIFE_DAYS)
    measured = np.where(seen, output, 0)
    clear, usual = measured.max(axis=0, initial=0), weights @ measured / (weights @ seen + 1e-12)
    if "pv" in days.sources:  # a time of day that was never measured takes the feed's value
        feed, never = np.nan_to_num(days.sources["pv"][row:]), ~seen.any(axis=0)
        clear, usual = np.where(never, feed.max(axis=0), clear), np.where(never, feed[0], usual)
    else:  # an unmeasured time between measured ones was always curtailed, so it is interpolated
        ever, unseen = np.flatnonzero(seen.any(axis=0)), np.flatnonzero(~seen.any(axis=0))
        for profile in (clear, usual) if len(ever) else ():
            profile[unseen] = np.interp(unseen, ever, profile[ever], 0, 0)
    clear[clear <= _NIGHT * clear.max()] = 0
    sunnier = (measured[-1:] - np.where(seen[-1:], usual, 0)).sum() / (usual.sum() + 1e-12)
    gains = {name: _gain(output, days.sources[name], span, weights, name == "pv") for name in days.sources}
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
    shrinkage = 0.2 * peak  # dim hours, whose own ratio is noise, take the whole day's
    return np.asarray((measured + shrinkage * overall) / (expected + shrinkage))
