"""Finds level shifts: days of demand above or below that of the weeks before, corrected for weather.

A forecast follows a moderate shift within a day, so its prediction interval never shows one. Here each day is
compared with an energy signature: daily demand by temperature and kind of day, fitted on the weeks before the
shift.
"""

from dataclasses import replace

import numpy as np

from edgeagent.core.calendar import weekdays
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Series, Slots, median
from edgeagent.forecast.episodes import NEW_NORMAL_SECONDS, Episode, Expected, find_episodes
from edgeagent.forecast.types import Known

_REFERENCE_DAYS, _LEAST_REFERENCE_DAYS = 28, 12
_NEW_NORMAL_DAYS = 14  # after this long, the new level counts as normal
_SEARCHED_DAYS = 28  # for this long after a shift's start, a return to the old level is no new shift
SHIFT_WINDOW_DAYS = _REFERENCE_DAYS + _SEARCHED_DAYS + 1
_LEAST_DAYS = NEW_NORMAL_SECONDS // DAY
_LEAST_SHARE = 0.17  # the least shift: of the expected demand, or of typical demand where that is more
# A shift ends on a day that is within this share of the least shift, or that is half way back.
_BACK = 0.4
_IN_SEASON = 0.5  # of typical demand. Quieter weeks do not say what the start of a season will bring
_DEVIATIONS = 3
_LASTING_SHARE = 0.3  # of the variance of a day's error: the part that averaging over days does not reduce
_LEAST_HOURS = 22  # measured, for a day to count
_HEATING_C, _COOLING_C = 15, 20
_SCALES = {"irradiance": 300, "wind": 20}  # in W/m2 and m/s
_WARMTH_LAG = (0.5, 0.25, 0.15, 0.1)  # the weights of a day's temperature and of those before it


def find_shifts(known: Known, typical: float) -> list[Episode]:
    """The shifts in order of time, from whole local days. `typical` is the meter's long-run mean."""
    # Any cold spell would look like a shift.
    if known.kind != "feeder" and "temperature" not in known.weather:
        return []
    calendar = known.calendar
    end = calendar.instant(calendar.date_of(known.demand.end))
    days = Slots(end - (SHIFT_WINDOW_DAYS - 1) * DAY, DAY, SHIFT_WINDOW_DAYS - 1)
    measured, terms = _daily(known.demand.without_filled(), days) / max(typical, 1e-9), _terms(known, days)
    is_known = np.isfinite(measured + terms.sum(axis=1))
    is_usual, numbers, searched_to = is_known.copy(), np.arange(days.count), 0
    found: list[Episode] = []
    for first in range(_REFERENCE_DAYS, days.count - _LEAST_DAYS + 1):
        reference = is_usual & (numbers >= first - _REFERENCE_DAYS) & (numbers < first)
        if first < searched_to or not is_known[first] or reference.sum() < _LEAST_REFERENCE_DAYS:
            continue
        expected, deviation = _signature(terms, measured, reference)
        ahead = slice(first, first + _NEW_NORMAL_DAYS + 1)
        noticed, length = _days_shifted(measured[ahead], expected[ahead], deviation[ahead])
        if length and np.abs(measured[reference]).mean() > _IN_SEASON:
            span = slice(first, searched_to := first + min(length, _NEW_NORMAL_DAYS))
            is_usual[span] &= length > _NEW_NORMAL_DAYS
            start, until = (days.start + DAY * each for each in (first, searched_to))
            seen, usual = (
                typical * float(each[span][is_known[span]].mean()) for each in (measured, expected)
            )
            is_over = length > _NEW_NORMAL_DAYS or bool(is_known[searched_to:].any())
            shift = Episode(start, start + noticed * DAY, until, is_over, seen, usual, True, is_shift=True)
            is_repair = found and start - found[-1].end <= NEW_NORMAL_SECONDS and _undoes(shift, found[-1])
            found += [] if is_repair else [shift]
    return found


def unusual_demand(known: Known, expected: Expected, typical: float) -> list[Episode]:
    """Episodes and shifts, in order of time. `expected` is for the hours up to the end of the known demand.

    A shift absorbs the episode that began it, and the return from a shift is no episode.
    """
    hours = Slots(known.demand.end - len(expected.mean) * HOUR, HOUR, len(expected.mean))
    rest, merged = find_episodes(known.demand.without_filled().on(hours), expected, typical), []
    for shift in find_shifts(known, typical):
        for each in [each for each in rest if each.end > shift.start]:
            if each.is_high == shift.is_high and each.start < min(shift.noticed_at, shift.start + DAY):
                rest.remove(each)
                shift = replace(shift, start=each.start, noticed_at=min(each.noticed_at, shift.noticed_at))
            elif each.start > shift.start and _undoes(each, shift):
                rest.remove(each)
                shift = replace(shift, is_over=True)
        merged.append(shift)
    return sorted(rest + merged, key=lambda each: each.start)


def _undoes(episode: Episode, shift: Episode) -> bool:
    """Whether the episode goes the other way, and not much further than the shift had gone."""
    if episode.is_high == shift.is_high:
        return False
    size = abs(shift.measured - shift.expected) * abs(episode.expected) / max(abs(shift.measured), 1e-9)
    return abs(episode.measured - episode.expected) < 2 * size


def _daily(series: Series, days: Slots) -> Floats:
    hours = series.on(Slots(days.start, HOUR, 24 * days.count)).values.reshape(-1, 24)
    counts = np.isfinite(hours).sum(axis=1)
    return np.where(counts >= _LEAST_HOURS, np.nansum(hours, axis=1) / np.maximum(counts, 1), np.nan)


def _terms(known: Known, days: Slots) -> Floats:
    """The regressors, a row for each day.

    Each is scaled so that a coefficient of 1 typical demand is large.
    """
    numbers = known.calendar.wall_seconds(days.starts + DAY // 2) // DAY
    weekday = weekdays(numbers)
    terms = [np.full(days.count, 10.0), weekday == 5, (weekday == 6) | known.calendar.holidays(numbers)]
    if "temperature" in known.weather:
        air_c = _daily(known.weather["temperature"], days)
        before = (np.r_[np.full(lag, np.nan), air_c[: days.count - lag]] for lag in range(len(_WARMTH_LAG)))
        felt_c = np.dot(_WARMTH_LAG, [np.where(np.isnan(each), air_c, each) for each in before])
        heating, at_once = (np.maximum(_HEATING_C - each, 0) for each in (felt_c, air_c))
        terms += [heating / 5, (at_once - heating) / 20, np.maximum(felt_c - _COOLING_C, 0) / 5]
    for role, scale in _SCALES.items():
        if role in known.weather:
            daily = _daily(known.weather[role], days) / scale
            terms += [daily] if np.isfinite(daily).mean() > 0.9 else []
    return np.column_stack(terms)


def _signature(terms: Floats, measured: Floats, reference: Bools) -> tuple[Floats, Floats]:
    """Each day's expected demand, and its standard error, which grows with weather unlike the fit's."""
    for _ in range(2):  # the second fit is without outliers
        rows = terms[reference]
        inverse = np.linalg.inv(rows.T @ rows + 0.01 * np.eye(terms.shape[1]))
        expected = terms @ inverse @ rows.T @ measured[reference]
        errors = np.abs(measured - expected)
        scatter = float(np.sqrt((errors[reference] ** 2).sum() / (len(rows) - np.linalg.matrix_rank(rows))))
        reference = reference & (errors <= 5 * median(errors[reference]) + 1e-9)
    return expected, max(scatter, 0.02) * np.sqrt(1 + (terms @ inverse * terms).sum(axis=1))


def _days_shifted(measured: Floats, expected: Floats, deviation: Floats) -> tuple[int, int]:
    """For a shift from the first day on: the days until it is significant, and its length. Or 0 and 0."""
    days = np.flatnonzero(np.isfinite(measured + expected))
    excess = np.sign(measured[0] - expected[0]) * (measured - expected)[days]
    least, counts = _LEAST_SHARE * np.maximum(np.abs(expected[days]), 1), np.arange(1, len(days) + 1)
    chance = _DEVIATIONS * deviation[days] * np.sqrt(_LASTING_SHARE + (1 - _LASTING_SHARE) / counts)
    goes_on = np.logical_and.accumulate(excess > _BACK * least)
    is_clear = np.cumsum(excess) > np.maximum(np.cumsum(least), counts * chance)
    clear = days[goes_on & is_clear & (counts >= _LEAST_DAYS) & (excess[0] > least[0])]
    if not len(clear):
        return 0, 0
    shares = excess / least
    is_mostly_back = (days > clear[0]) & (shares < np.cumsum(shares) / counts / 2)
    return int(clear[0]) + 1, int(days[np.logical_and.accumulate(goes_on & ~is_mostly_back)][-1]) + 1
