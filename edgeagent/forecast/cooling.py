"""The hourly cooling (supply less return temperature) at a heat meter, and alarms for too warm a return."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import HOUR, Bools, Floats, Series
from edgeagent.forecast.episodes import ALARM, stretches

KWH_PER_M3_K = 1.15  # water at a return's 40 degC: 992 kg/m3 and 4.18 kJ/(kg K)
_LEAST_COOLING_K = 3  # heat meters are not rated for less, so no volume is inferred from less
_REFERENCE_HOURS, _LEAST_REFERENCE_HOURS = 28 * 24, 5 * 24
_NEW_NORMAL_HOURS = 14 * 24  # after this long, a warm return counts as normal
_JUDGED_HOURS = 28 * 24
COOLING_WINDOW_DAYS = (_REFERENCE_HOURS + _JUDGED_HOURS) // 24
_LEAST_ALLOWANCE_K, _DEVIATIONS = 4, 2
_LEAST_ALARM_HOURS = 6
_REGISTER_HOURS = 6  # over which heat is divided by volume, since both registers move in steps


class Water(NamedTuple):
    """A heat meter's hourly values.

    Temperatures are weighted by volume, and NaN where they cannot be known.
    """

    start: int
    heat_kwh: Floats
    volume_m3: Floats
    cooling_k: Floats
    supply_c: Floats
    return_c: Floats
    load_kw: Floats  # averaged over the same time as the cooling

    def mean(self, values: Floats, hours: slice | Bools) -> float:
        """The volume-weighted mean of `values` over these hours. NaN if no water flowed."""
        volume_m3 = np.where(np.isfinite(values + self.volume_m3), self.volume_m3, 0)[hours]
        return float(np.nansum(values[hours] * volume_m3) / volume_m3.sum()) if volume_m3.any() else np.nan


@dataclass(frozen=True)
class WarmReturn:
    start: int
    noticed_at: int
    end: int  # of its last warm hour
    is_over: bool
    excess_k: float  # over the usual return, weighted by volume
    return_c: float  # NaN for a meter with no temperatures
    cooling_k: float


def water_of(heat_kw: Series, supply_c: Series, return_c: Series, flow_m3h: Series) -> Water | None:
    """A meter's hourly values, from series on the same slots, which must make whole hours.

    None unless the meter has the flow, or both temperatures.
    """
    has_supply, has_return, has_flow = (
        np.isfinite(each.values).any() for each in (supply_c, return_c, flow_m3h)
    )
    if not (has_flow or (has_supply and has_return)):
        return None
    per_hour, drop_k = HOUR // heat_kw.step_seconds, supply_c.values - return_c.values
    heat, flow = (each.values.clip(0) for each in (heat_kw, flow_m3h))
    if not has_flow:
        flow = heat / (KWH_PER_M3_K * np.maximum(drop_k, _LEAST_COOLING_K))

    def hourly(values: Floats, weights: Floats) -> Floats:
        weights = np.where(np.isfinite(values + weights), weights, 0)
        sums = (each.reshape(-1, per_hour).sum(axis=1) for each in (np.nan_to_num(values) * weights, weights))
        return _ratio(*sums)

    heat_kwh, volume_m3 = (hourly(each, np.ones(len(each))) for each in (heat, flow))
    supply, back = hourly(supply_c.values, flow), hourly(return_c.values, flow)
    if has_supply and has_return:
        return Water(heat_kw.start, heat_kwh, volume_m3, hourly(drop_k, flow), supply, back, heat_kwh)
    is_known = np.isfinite(heat_kwh + volume_m3)
    lately_kwh, lately_m3, hours = (
        np.convolve(np.where(is_known, each, 0), np.ones(_REGISTER_HOURS))[: len(is_known)]
        for each in (heat_kwh, volume_m3, 1.0)
    )
    cooling_k = np.where(is_known, _ratio(lately_kwh / KWH_PER_M3_K, lately_m3), np.nan)
    back = back if has_return else supply - cooling_k
    return Water(heat_kw.start, heat_kwh, volume_m3, cooling_k, supply, back, _ratio(lately_kwh, hours))


def find_warm_returns(water: Water) -> tuple[list[WarmReturn], Floats]:
    """The alarms in order of time, and for each hour how much warmer than usual the return was.

    Each day is compared with a regression of the return on supply, load and time of day, fitted on the weeks
    before without their alarms. With no return temperature, the cooling is fitted instead. An hour is
    weighted by its volume, so the warm trickle of an idle plant says little.
    """
    warmth = water.return_c if np.isfinite(water.return_c).any() else -water.cooling_k
    terms, count = _terms(water), len(warmth)
    is_known = np.isfinite(warmth + terms.sum(axis=1)) & (water.volume_m3 > 0)
    hours, excess_k, evidence = np.arange(count), np.full(count, np.nan), np.zeros(count)
    found: list[tuple[int, int, int, bool]] = []
    for first in range(count - _JUDGED_HOURS - (water.start // HOUR + count) % 24, count, 24):
        reference = is_known & (hours >= first - _REFERENCE_HOURS) & (hours < first)
        for begun, _, last, _ in found:
            reference[begun : last + 1] &= first - begun >= _NEW_NORMAL_HOURS
        if reference.sum() < _LEAST_REFERENCE_HOURS:
            continue
        weights = np.minimum(water.volume_m3 / water.volume_m3[reference].mean(), 1)
        day = is_known & (hours >= first) & (hours < first + 24)
        usual, deviation = _usual(terms[reference], warmth[reference], weights[reference], terms[day])
        excess_k[day] = warmth[day] - usual
        over = excess_k[day] / np.maximum(_LEAST_ALLOWANCE_K, _DEVIATIONS * deviation) - 1
        evidence[day] = weights[day] * over.clip(-1, 1) * ALARM / (_LEAST_ALARM_HOURS - 0.5)
        found = stretches(evidence) if evidence.max() > 0 else []
    alarms = []
    for first, noticed, last, is_over in found:
        span = slice(first, last + 1)
        start, noticed_at, end = (water.start + HOUR * each for each in (first, noticed + 1, last + 1))
        above_k, return_c, cooling_k = (
            water.mean(each, span) for each in (excess_k, water.return_c, water.cooling_k)
        )
        alarms.append(WarmReturn(start, noticed_at, end, is_over, above_k, return_c, cooling_k))
    return alarms, excess_k


def _terms(water: Water) -> Floats:
    """The regressors, a row for each hour. Each is scaled so that a plausible coefficient is a few kelvin."""
    known = water.load_kw[water.load_kw > 0]
    load = water.load_kw / (known.mean() if len(known) else 1)
    angle = 2 * np.pi * (water.start / HOUR + np.arange(len(load))) / 24
    terms = [np.full(len(load), 100.0), load, 1 / (load + 0.3), np.sin(angle), np.cos(angle)]
    return np.column_stack(terms + [water.supply_c / 10] * bool(np.isfinite(water.supply_c).any()))


def _usual(terms: Floats, warmth: Floats, weights: Floats, asked: Floats) -> tuple[Floats, Floats]:
    """The fitted value for the `asked` rows, and its standard error, which grows with extrapolation."""
    weighted = terms.T * weights / 24  # errors last for hours, so a day counts as one observation
    inverse = np.linalg.inv(weighted @ terms + 0.1 * np.eye(terms.shape[1]))
    coefficients = inverse @ weighted @ warmth
    scatter = np.sqrt(np.average((warmth - terms @ coefficients) ** 2, weights=weights))
    return asked @ coefficients, max(scatter, 1) * np.sqrt(1 + (asked @ inverse * asked).sum(axis=1))


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)
