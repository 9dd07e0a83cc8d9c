"""The regression terms that correct a day's usual PV output by a forecast of the sun."""

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.forecast.auto.pv_days import HISTORY, DayBaseline, PvDays, look_back

SOURCE_TERMS = 14
_DIM = 0.03  # of the source's peak: a value too small to tell how clear the sky is
_USUAL_CLEARNESS = 0.7


def terms(days: PvDays, row: int, day: DayBaseline, source: str, ahead: int = 0) -> Floats:
    """The terms by [slot, term], for the day `ahead` days after `row`. `day` is the baseline of `row`.

    The first term is NaN where the source has no value. The other terms only refine the first.
    """
    fading, usual, clear = 0.5**ahead, day.usual, day.clear
    if source == HISTORY:
        return np.stack([0 * usual, fading * day.carried], axis=1)
    found = np.zeros((SOURCE_TERMS, len(usual)))
    if source not in days.sources:
        return found.T + np.nan
    (span, weights), gain = look_back(row), day.gains[source]
    promised = days.sources[source][row + ahead]
    earlier = days.sources[source][span]
    output = days.output[span]
    found[0], found[1] = gain * promised - usual, fading * day.carried
    both = np.isfinite(output) & np.isfinite(earlier)
    if not both.any() or not np.isfinite(gain).all():
        return found.T
    earlier, output = np.where(both, earlier, 0), np.where(both, output, 0)
    usual_sun = weights @ earlier / (weights @ both + 1e-12) + 1e-12
    sun = np.where(np.isfinite(promised), promised, usual_sun)
    clear_sun = np.maximum(earlier.max(axis=0), sun) + 1e-12
    dim, hour = _DIM * clear_sun.max(), round(1 / days.slots.step_hours)
    clearness, earlier_clearness = (
        (each + _USUAL_CLEARNESS * dim) / (clear_sun + dim) for each in (sun, earlier)
    )
    day_clearness, earlier_days = sun.sum() / clear_sun.sum(), earlier.sum(axis=1) / clear_sun.sum()

    def around(values: Floats, hours: int) -> Floats:
        return np.convolve(values, np.ones(hours * hour | 1), "same")

    # Analogues: days with a similar forecast show how such a forecast turns out.
    distance = ((earlier_clearness - clearness) / 0.12) ** 2 + (
        (earlier_days - day_clearness)[:, None] / 0.15
    ) ** 2
    alike = weights[:, None] * both / (1 + distance) ** 2
    as_then = output + 0.7 * gain * (sun - earlier)
    sooner, later = np.roll(clearness, hour), np.roll(clearness, -hour)
    found[2:12] = (
        usual * np.minimum(around(sun, 7) / around(usual_sun, 7), 4) - usual,  # clouds come early or late
        usual * (sun.sum() / usual_sun.sum() - 1),
        clear - usual,
        clear * (around(sun, 3) / around(clear_sun, 3)) ** 2 - usual,
        clear * day_clearness**3 - usual,
        usual,
        fading * clear * (output[-1] - gain * earlier[-1]).sum() / (clear.sum() + 1e-12),  # yesterday's error
        clear * (np.abs(2 * clearness - sooner - later) @ clear_sun) / clear_sun.sum(),  # broken cloud
        ((alike * as_then).sum(axis=0) + 1e-3 * gain * sun) / (alike.sum(axis=0) + 1e-3) - usual,
        usual * (later - sooner),
    )
    found[12:] = usual * _unusual_air(days, row, ahead) / 20
    return found.T


def _unusual_air(days: PvDays, row: int, ahead: int) -> Floats:
    """Two rows: how much warmer than lately each slot is, and how much wider the day's range, in degrees.

    Warm panels give less, and a wide range goes with a clear sky.
    """
    span, weights = look_back(row)
    air_c, earlier_c = days.air_c[row + ahead], days.air_c[span]
    whole = np.isfinite(earlier_c).all(axis=1)
    if not whole.any() or not np.isfinite(air_c).all():
        return np.zeros((2, len(air_c)))
    weights, earlier_c = weights[whole] / weights[whole].sum(), earlier_c[whole]
    wider_c = np.ptp(air_c) - weights @ np.ptp(earlier_c, axis=1)
    return np.array([air_c - weights @ earlier_c, np.full(len(air_c), wider_c)])
