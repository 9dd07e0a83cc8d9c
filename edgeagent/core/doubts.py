"""Finds values that cannot be true: frozen ones, placeholders, error codes, and those beyond any reach.

The history keeps them as they came. They are found again at each reading of it, so imported data is doubted
too, and a value that turns out to be frozen is doubted from its start.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints, Series

Cause = Literal["frozen", "placeholder", "error_code", "out_of_reach"]
Reach = tuple[float, float]  # the lowest and highest value that the site could have
ANY: Reach = (-math.inf, math.inf)

CONTEXT_SECONDS = 14 * DAY  # before a repeated value, in which the series shows how it usually moves
# What registers and loggers give for "no value", with the decimal point anywhere.
_CODES = np.array([9999, 99999, 999999, 2**15 - 1, 2**15, 2**16 - 1, 2**24 - 1, 2**31 - 1, 2**31, 2**32 - 1])
_CODES_AT_ANY_SCALE = np.outer(_CODES, 10.0 ** np.arange(-7, 1)).ravel()
_WILD_FACTOR = 20  # over the 99th percentile
_LEAST_WILD = {"power": 50.0, "gas": 10.0}
_STANDBY_SHARE = 0.03  # of the highest value: a device at rest may well repeat that


class Doubt(NamedTuple):
    start: int
    end: int
    cause: Cause
    value: float


class _Repeats(NamedTuple):
    """When a repeated value is too long to be true, in a series that otherwise moves."""

    hours: float
    zero: bool = False  # a repeated 0 counts
    others: bool = True  # any other value counts
    has_standby: bool = False
    times_longest: float = 3  # it must also be this much longer than the repeats before it
    least_changes: int = 24


_PRICE = _Repeats(18, zero=True, others=False, times_longest=1.3, least_changes=3)
_SUN_FORECAST = _Repeats(24, zero=True, times_longest=1.8, least_changes=12)
_REPEATS = {
    **dict.fromkeys(("load", "grid", "heat", "gas", "feeder"), _Repeats(6)),
    **dict.fromkeys(("pv", "irradiance"), _Repeats(10, has_standby=True)),
    **dict.fromkeys(("battery_power", "submeter"), _Repeats(24, has_standby=True)),
    **dict.fromkeys(("temperature", "temperature_forecast"), _Repeats(18, zero=True, least_changes=12)),
    **dict.fromkeys(("wind", "wind_forecast"), _Repeats(24)),
    **dict.fromkeys(("humidity", "humidity_forecast", "store_temperature"), _Repeats(48, zero=True)),
    **dict.fromkeys(("pv_forecast", "irradiance_forecast"), _SUN_FORECAST),
    **dict.fromkeys(("spot_price", "import_price", "export_price"), _PRICE),
}


def is_error_code(value: float) -> bool:
    return bool((np.abs(abs(value) / _CODES_AT_ANY_SCALE - 1) < 1e-7).any())


def find_doubts(series: Series, role: str, reach: Reach = ANY) -> list[Doubt]:
    """In order of time."""
    if role not in _REPEATS or not np.isfinite(series.values).any():
        return []
    return sorted(_impossible(series, role, reach) + _repeated(series, _REPEATS[role]))


def doubted(series: Series, doubts: list[Doubt]) -> Bools:
    found = np.zeros(len(series.values), bool)
    for each in doubts:
        found[max(0, series.slots.index(each.start)) : max(0, series.slots.index(each.end))] = True
    return found


def without_doubts(series: Series, role: str, reach: Reach = ANY) -> Series:
    if not (doubts := find_doubts(series, role, reach)):
        return series
    return replace(series, values=np.where(doubted(series, doubts), np.nan, series.values))


def _impossible(series: Series, role: str, reach: Reach) -> list[Doubt]:
    values = series.values
    sample = np.abs(values[:: len(values) // 20_000 | 1])
    sample = np.sort(sample[sample > 0])
    usual, high = sample[[len(sample) * 9 // 10, len(sample) * 99 // 100]] if len(sample) else (math.inf,) * 2
    wild = max(_WILD_FACTOR * high, _LEAST_WILD.get(ROLES[role].quantity, math.inf))
    lowest, highest = max(reach[0], -wild), min(reach[1], wild)
    found: list[Doubt] = []
    for index in np.flatnonzero(
        (values < max(lowest, -10 * usual)) | (values > min(highest, 10 * usual))
    ).tolist():
        value, start = float(values[index]), series.start + index * series.step_seconds
        if (is_code := is_error_code(value)) or not lowest <= value <= highest:
            first = found.pop().start if found and found[-1].end == start else start
            found.append(
                Doubt(first, start + series.step_seconds, "error_code" if is_code else "out_of_reach", value)
            )
    return found


def _repeated(series: Series, rule: _Repeats) -> list[Doubt]:
    values, step = series.without_filled().values, series.step_seconds
    firsts, ends = _equal_runs(values)
    counts = np.where(values[firsts] == 0, rule.zero, rule.others)
    found, is_earlier = [], counts.copy()
    for run in np.flatnonzero(counts & ((ends - firsts) * step >= rule.hours * HOUR)).tolist():
        first, end, value = int(firsts[run]), int(ends[run]), float(values[firsts[run]])
        since = max(0, first - CONTEXT_SECONDS // step)
        before = values[since:first]
        longest = (ends - firsts)[is_earlier & (ends > since) & (ends <= first)].max(initial=0)
        if np.count_nonzero(np.abs(np.diff(before)) > 1e-9) < rule.least_changes:
            continue
        is_standby = rule.has_standby and abs(value) < _STANDBY_SHARE * np.nanmax(np.abs(before))
        if end - first > rule.times_longest * longest and not is_standby:
            cause: Cause = "frozen" if value else "placeholder"
            found.append(Doubt(series.start + first * step, series.start + end * step, cause, value))
            is_earlier[run] = not rule.others  # a price that is 0 for a whole day again is believed
    return found


def _equal_runs(values: Floats) -> tuple[Ints, Ints]:
    """Where each run of two or more equal values starts and ends. Slot means differ by rounding."""
    change = np.diff(values)
    same = np.abs(change, out=change) <= 1e-9
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False))
    return edges[::2], edges[1::2] + 1
