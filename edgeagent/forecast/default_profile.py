"""The forecast of last resort, which needs no history at all."""

import numpy as np

from edgeagent.core.series import DAY, HOUR, Floats, Slots
from edgeagent.forecast.days import DayGrid
from edgeagent.forecast.types import Known, Prediction

NAME = "default_profile"

# An invented home of about 3,500 kWh a year, by local hour: low at night, with an evening peak.
HOME_KW: Floats = np.repeat([0.25, 0.4, 0.4, 0.4, 0.65, 0.4], [6, 3, 4, 4, 5, 2])
_LEAST_SUN_WH_M2 = 50  # dusk alone does not show the size of the array
_QUANTILE_FACTORS = np.array([[0.4], [1.0], [2.0]])  # p10, p50 and p90 as multiples of the mean


def predict(known: Known, slots: Slots) -> Prediction:
    """The last week's mean at each hour of the day that was measured, and a guess at the others."""
    end = known.demand.end
    grid = DayGrid.covering(known.calendar, end - 7 * DAY, end, HOUR)
    week = grid.fold(known.demand).clip(0)
    counts = np.isfinite(week).sum(axis=0)
    seen = np.nansum(week, axis=0) / np.maximum(counts, 1)
    profile = np.where(counts > 0, seen, _guess(known, seen[counts > 0], HOME_KW[counts > 0]))
    mean = profile[known.calendar.wall_seconds(slots.starts) % DAY // HOUR]
    if known.kind == "pv":
        mean = np.where(np.isnan(by_sun := _by_the_sun(known, slots)), mean, by_sun)
        if "pv" in known.weather:  # a PV feed that came after the fit needs no history
            fed = known.weather["pv"].on(slots).values
            mean = np.where(np.isnan(fed), mean, fed)
    return Prediction(mean, _QUANTILE_FACTORS * mean)


def _by_the_sun(known: Known, slots: Slots) -> Floats:
    """The irradiance, times the last week's output per unit of irradiance. NaN where that is unknown."""
    if "irradiance" not in known.weather:
        return np.full(slots.count, np.nan)
    output, sun = (
        known.demand.between(known.demand.end - 7 * DAY, known.demand.end),
        known.weather["irradiance"],
    )
    seen = sun.on(output.slots).values
    both = np.isfinite(seen + output.values)
    if seen[both].sum() * output.slots.step_hours < _LEAST_SUN_WH_M2:
        return np.full(slots.count, np.nan)
    return np.asarray(sun.on(slots).values.clip(0) * output.values[both].clip(0).sum() / seen[both].sum())


def _guess(known: Known, seen: Floats, usual_kw: Floats) -> Floats:
    """A guess for each hour: a typical home scaled to the readings, 0 for PV, and otherwise their mean.

    Only a home has a typical profile, and PV output that was never measured is not counted on.
    """
    if known.kind == "load":
        prior_kwh = 2.0  # so that one reading of a kettle does not scale the whole day
        return HOME_KW * float((seen.sum() + prior_kwh) / (usual_kw.sum() + prior_kwh))
    return np.full(24, seen.mean() if len(seen) and known.kind != "pv" else 0.0)
