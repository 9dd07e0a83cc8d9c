"""Finds values that cannot be true: frozen ones, placeholders, error codes, and those beyond any reach.

The history keeps them as they came. They are found again at each reading of it, so imported data is doubted
too, and a value that turns out to be frozen is doubted from its start.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, Amount, Bools, Floats, Ints, Quality, Series

Cause = Literal["frozen", "placeholder", "error_code", "out_of_reach"]
Reach = tuple[float, float]  # the lowest and highest value that the site could have
ANY: Reach = (-math.inf, math.inf)

CONTEXT_SECONDS = 14 * DAY  # before a repeated value, in which the series shows how it usually moves
# What registers and loggers give for "no value", with the decimal point anywhere.
_CODES = np.array([9999, 99999, 999999, 2**15 - 1, 2**15, 2**16 - 1, 2**24 - 1, 2**31 - 1, 2**31, 2**32 - 1])
_CODES_AT_ANY_SCALE = np.outer(_CODES, 10.0 ** np.arange(-7, 1)).ravel()
_AROUND_CODES = np.outer([1 - 2e-7, 1 + 2e-7], _CODES_AT_ANY_SCALE)
_FULL_REGISTERS = np.log10([2**16, 2**24, 2**32])
_LOST_SIGN_DECADES = 0.04  # about 9 % under a full register lie small negative values without their sign
_WILD_FACTOR = 20  # over the meter's size
_FILLED_SHARE = 0.2  # of that, for a mean over a gap of hours
_MARKET_CAP = 25.0  # per kWh. Markets' limits lie under it, and some are 9,999 per MWh
_LEAST_WILD = {"power": 50.0, "gas": 10.0}
# A meter's size is what it has exceeded for so long. Heat may start in a day, and has its own alarm.
_SIZE_SHARE, _SIZE_SECONDS, _SEASONAL_SIZE_SECONDS = 0.01, DAY, 3 * HOUR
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
    **dict.fromkeys(("load", "grid", "feeder"), _Repeats(6)),
    **dict.fromkeys(("heat", "gas"), _Repeats(6, has_standby=True)),
    **dict.fromkeys(("pv", "irradiance"), _Repeats(10, has_standby=True)),
    **dict.fromkeys(("battery_power", "submeter"), _Repeats(24, has_standby=True)),
    **dict.fromkeys(("temperature", "temperature_forecast"), _Repeats(18, zero=True, least_changes=12)),
    **dict.fromkeys(("wind", "wind_forecast"), _Repeats(24)),
    **dict.fromkeys(("humidity", "humidity_forecast", "store_temperature"), _Repeats(48, zero=True)),
    **dict.fromkeys(("return_temperature", "room_temperature"), _Repeats(48, zero=True)),
    **dict.fromkeys(("pv_forecast", "irradiance_forecast"), _SUN_FORECAST),
    **dict.fromkeys(("spot_price", "import_price", "export_price"), _PRICE),
}


def is_error_code(value: float) -> bool:
    return bool((np.abs(abs(value) / _CODES_AT_ANY_SCALE - 1) < 1e-7).any())


def is_lost_sign(size: Amount) -> Bools:
    """Whether a value lies just under a full register, with the decimal point anywhere."""
    decades_under = np.subtract.outer(-np.log10(size), -_FULL_REGISTERS) % 1
    return np.asarray((decades_under < _LOST_SIGN_DECADES).any(axis=-1))


def wild_above(role: str, size: float) -> float:
    """What a meter of this size cannot show."""
    return max(_WILD_FACTOR * size, _LEAST_WILD.get(ROLES[role].quantity, math.inf))


def find_doubts(series: Series, role: str, reach: Reach = ANY) -> list[Doubt]:
    """In order of time."""
    if role not in _REPEATS or not len(series.values):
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


def _on_days_of_a_lost_sign(sizes: Floats, per_day: int) -> Bools:
    """Where most of a day's wild values are such. The others are the slots in which it began and ended."""
    firsts = np.arange(0, len(sizes), per_day)
    highest = np.fmax.reduceat(sizes, firsts)
    is_wild = sizes > _WILD_FACTOR * highest[highest > 0].min(initial=math.inf)
    votes = np.zeros(len(sizes), np.intp)
    votes[is_wild] = np.where(is_lost_sign(sizes[is_wild]), 1, -1)
    return np.repeat(np.add.reduceat(votes, firsts) > 0, per_day)[: len(sizes)]


def _sizes(series: Series, role: str) -> tuple[float, float]:
    """The meter's usual high value, and its size. A fault of some hours cannot move them, nor a lost sign.

    They are taken from slots that are not filled, unless most are.
    """
    stride = len(series.values) // 20_000 | 1
    sample, is_filled = np.abs(series.values[::stride]), series.qualities[::stride] == Quality.FILLED
    use = (sample > 0) & ~_on_days_of_a_lost_sign(sample, max(1, DAY // series.step_seconds // stride))
    if np.count_nonzero(use & is_filled) < np.count_nonzero(use) / 2:
        use &= ~is_filled
    if not len(sample := np.sort(sample[use])):
        return math.inf, math.inf
    seconds = _SEASONAL_SIZE_SECONDS if role in ("heat", "gas") else _SIZE_SECONDS
    above = max(_SIZE_SHARE * len(sample), min(seconds / series.step_seconds / stride, len(sample) / 10))
    return float(sample[len(sample) * 9 // 10]), float(sample[-1 - int(above)])


def _is_plainly_possible(series: Series, role: str, reach: Reach) -> bool:
    """Whether `_impossible` has nothing to find, whatever the meter's size. This is quick, and usual."""
    sizes = np.abs(series.values)
    sizes.sort()
    share = _FILLED_SHARE if series.has_filled else 1
    most = min(share * wild_above(role, 0), -reach[0], reach[1])
    under, over = sizes.searchsorted(_AROUND_CODES)
    return bool(sizes[sizes.searchsorted(np.nan) - 1] < most and not np.count_nonzero(over - under))


def _impossible(series: Series, role: str, reach: Reach) -> list[Doubt]:
    if _is_plainly_possible(series, role, reach) or not np.isfinite(series.values).any():
        return []
    values, (usual, size) = series.values, _sizes(series, role)
    wild, is_filled = wild_above(role, size), series.qualities == Quality.FILLED
    found: list[Doubt] = []
    least_code = max(10 * usual, _MARKET_CAP if ROLES[role].quantity == "price" else 0)
    least = min(least_code, _FILLED_SHARE * wild)
    for index in np.flatnonzero((values < max(reach[0], -least)) | (values > min(reach[1], least))).tolist():
        value, start = float(values[index]), series.start + index * series.step_seconds
        most = wild * (_FILLED_SHARE if is_filled[index] else 1)
        is_code = abs(value) > least_code and is_error_code(value)
        if is_code or abs(value) > most or not reach[0] <= value <= reach[1]:
            first = found.pop().start if found and found[-1].end == start else start
            found.append(
                Doubt(first, start + series.step_seconds, "error_code" if is_code else "out_of_reach", value)
            )
    return found


def _repeated(series: Series, rule: _Repeats) -> list[Doubt]:
    values, step = series.without_filled().values, series.step_seconds
    firsts, ends = _equal_runs(values)
    if not len(long_runs := (ends - firsts >= rule.hours * HOUR / step).nonzero()[0]):
        return []
    counts = np.where(values[firsts] == 0, rule.zero, rule.others)
    found, is_earlier = [], counts.copy()
    for run in long_runs[counts[long_runs]].tolist():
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
    change, same = values[1:] - values[:-1], np.zeros(len(values) + 1, bool)
    same[1:-1] = np.abs(change, out=change) <= 1e-9
    edges = (same[1:] != same[:-1]).nonzero()[0]
    return edges[::2], edges[1::2] + 1
