"""`auto` for PV. Each slot uses the best source that has skill: a PV feed, else irradiance, else history."""

from dataclasses import replace

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import HOUR, Floats, Series, Slots
from edgeagent.forecast.auto.hourly_table import Floats32
from edgeagent.forecast.auto.pv_cover import under_cover
from edgeagent.forecast.auto.pv_days import (
    HISTORY,
    LOOK_BACK_DAYS,
    SOURCES,
    DayBaseline,
    PvDays,
    day_baseline,
)
from edgeagent.forecast.auto.pv_terms import SOURCE_TERMS, terms
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

PAST_DAYS = 180 + LOOK_BACK_DAYS
_HISTORY_DAYS = 60  # without a source there are fewer weights to learn
_HALF_LIFE_DAYS = 21
_SOURCE_HALF_LIFE_DAYS = 60
_OVERFIT_DAYS = 10
_PRIOR_DAYS = 3  # how many days of evidence the starting values below are worth
# The p10, p50 and p90 less the mean, as shares of clear-sky output.
_PRIOR_INTERVAL = np.array([[-0.3], [0.0], [0.25]])
_SKILLS = (0.1, 0.2)  # between these skill scores, a source's weight rises from 0 to 1
_PROBABILITIES = (0.09, 0.5, 0.91)
_CLEARNESS = np.linspace(0, 1, 6)  # the clear-sky indices of the forecast at which the interval is fitted
# The lead times at which the recent error's weight is fitted.
_LEADS_HOURS = np.array([0.25, 0.5, 1, 2, 4, 8])
_PRIOR_MEMORY = np.array([0.8, 0.7, 0.6, 0.45, 0.3, 0.15])
_COVERED = Notice(
    "pv_covered",
    "pv",
    "The panels have lately given next to nothing, so little is expected until they do. Check for snow, and "
    "check the inverter and its meter.",
)


def fit(known: Known) -> Coefficients:
    alone = PvDays.of(_without_sources(known), _HISTORY_DAYS + LOOK_BACK_DAYS, known.demand.end)
    days = PvDays.of(known, PAST_DAYS, known.demand.end) if _has_source(known) else alone
    _require_history(days, alone)
    fitted: Coefficients = {}
    for used, sources in ((days, SOURCES), (alone, (HISTORY,))):
        first = int(np.argmax(np.isfinite(used.output).any(axis=1)))
        rows = range(min(max(LOOK_BACK_DAYS, first), used.today - 1), used.today)
        rows = rows if used.sources or HISTORY in sources else rows[-1:]
        baselines = [day_baseline(used, row) for row in rows]
        for source in sources:
            count = len(rows) if source in (HISTORY, *used.sources) else 1
            found = _fit_source(used, rows[-count:], baselines[-count:], source)
            fitted |= {f"{source}_{name}": values.round(3) for name, values in found.items()}
    return fitted


def _has_source(known: Known) -> bool:
    return any(name in known.weather for name in SOURCES)


def _without_sources(known: Known) -> Known:
    """`known` without any weather: the baseline that a source has to beat."""
    return replace(known, weather={}, issued={})


def _fit_source(days: PvDays, rows: range, baselines: list[DayBaseline], source: str) -> Coefficients:
    clear, usual = np.array([day.clear for day in baselines]), np.array([day.usual for day in baselines])
    inputs = np.empty((*clear.shape, 2 if source == HISTORY else SOURCE_TERMS), np.float32)
    for place, (row, day) in enumerate(zip(rows, baselines, strict=True)):
        inputs[place] = terms(days, row, day, source)
    target, ages = days.output[rows] - usual, np.arange(len(rows))[::-1, None]
    use = np.isfinite(target) & np.isfinite(inputs[..., 0]) & (clear > 0)
    inputs[~use], target[~use] = 0, 0
    recent, longer = (
        np.broadcast_to(0.5 ** (ages / each), use.shape) for each in (_HALF_LIFE_DAYS, _SOURCE_HALF_LIFE_DAYS)
    )
    if source == HISTORY:
        blend = _blend(inputs[use], target[use], recent[use], _PRIOR_DAYS**0.5 * clear[-1])[:, [0, 0]]
        skill = 1.0
    else:
        # One slot per half hour is enough.
        some = use & (np.arange(use.shape[1]) % max(1, use.shape[1] // 48) == 0)
        sample = inputs[some], target[some], longer[some], clear[-1] * some.any(axis=0)
        blend, skill = _blend(*sample), _skill(*sample)
        del sample
    mean, median = np.moveaxis(inputs @ blend.astype(np.float32), 2, 0)
    del inputs  # the largest array of the fit
    interval = _interval(target - median, usual + median, recent * use, clear)
    if source != HISTORY:  # the blend has its own median, and the interval's errors are in-sample
        interval = interval * np.array([[1], [0], [1]]) * (1 + _OVERFIT_DAYS / (use.any(axis=1).sum() + 30))
    memory = _memory(target - mean, np.where(use, clear, 0), days.slots.step_hours)
    return {"blend": blend, "band": interval, "memory": memory, "weight": np.interp([skill], _SKILLS, (0, 1))}


def predict(fitted: Coefficients, known: Known, slots: Slots) -> Prediction:
    alone = PvDays.of(_without_sources(known), 2 * LOOK_BACK_DAYS, slots.end)
    days = PvDays.of(known, 2 * LOOK_BACK_DAYS, slots.end) if _has_source(known) else alone
    _require_history(days, alone)
    today_alone = day_baseline(alone, alone.today)
    today = day_baseline(days, days.today) if days.sources else today_alone
    # Indexed by [(mean, p10, p50, p90, the sources' share), day, slot].
    forecast = np.zeros((5, len(days.output) - days.today, days.output.shape[1]))
    for ahead, (rows, share) in enumerate(zip(forecast[:4].swapaxes(0, 1), forecast[4], strict=True)):
        rows[:] = _by_source(fitted, alone, today_alone, HISTORY, ahead)
        for source in reversed(days.sources):
            found, weight = _by_source(fitted, days, today, source, ahead), fitted[f"{source}_weight"]
            is_given = np.isfinite(found[0])
            rows += np.where(is_given, weight * (found - rows), 0)
            share += is_given * weight * (1 - share)
        if days.covered_days:
            rows[:] = under_cover(rows, days.covered_days, ahead)
    start, step = days.slots.end - forecast[0].size * days.slots.step_seconds, days.slots.step_seconds
    mean, *quantiles, share = (Series(start, step, row.ravel()).on(slots).values for row in forecast)
    return Prediction(mean, np.array(quantiles), (_COVERED,) if days.covered_days else (), share)


def _by_source(fitted: Coefficients, days: PvDays, today: DayBaseline, source: str, ahead: int) -> Floats:
    """A day's mean, p10, p50 and p90 from one source. NaN where the source has no value."""
    corrections = terms(days, days.today, today, source, ahead) @ fitted[f"{source}_blend"]
    (mean, median), narrowing = (today.usual + corrections.T).clip(0), np.ones(1)
    if not ahead:
        corrected, narrowing = _corrected_by_latest(days, mean, today.clear, fitted[f"{source}_memory"])
        mean, median = corrected, (corrected + narrowing * (median - mean)).clip(0)
    interval = [
        np.interp(median / (today.clear + 1e-12), _CLEARNESS, edge) for edge in fitted[f"{source}_band"]
    ]
    return np.where(today.clear > 0, np.vstack([mean, median + today.clear * narrowing * interval]), 0)


def _require_history(days: PvDays, alone: PvDays) -> None:
    has_feed = "pv" in days.sources and np.isfinite(days.sources["pv"][days.today :]).any()
    past, hours = alone.output[alone.today - LOOK_BACK_DAYS : alone.today], days.slots.step_hours
    # Some inverters are silent at night, so a day's daylight hours count as a whole day.
    has_day = np.isfinite(past).sum() * hours >= 20 or (past > 0).sum() * hours >= 6
    if not (has_day or has_feed):
        raise CannotForecast("needs a day of history")


def _blend(inputs: Floats32, target: Floats, weights: Floats, prior_clear: Floats) -> Floats:
    """Each term's weight, in columns for the mean and the median, shrunk towards the first term alone.

    That prior counts as much as a day with errors of a fifth of `prior_clear`. The median comes from
    reweighted least squares.
    """
    prior = np.eye(inputs.shape[1])[0]
    penalty = (((0.2 * prior_clear) ** 2).sum() + 1e-12) * np.eye(len(prior))
    rest = target - inputs[:, 0]

    def ridge(weights: Floats) -> Floats:
        weighted = inputs.T * weights
        return np.asarray(np.linalg.solve(weighted @ inputs + penalty, weighted @ rest))

    mean = median = ridge(weights)
    usual_error = weights @ np.abs(rest) / (weights.sum() + 1e-12) + 1e-12
    for floor in (0.5, 0.2, 0.1, 0.05):
        median = ridge(
            weights * usual_error / np.maximum(np.abs(rest - inputs @ median), floor * usual_error)
        )
    return np.asarray(np.c_[prior + mean, prior + median])


def _skill(inputs: Floats32, target: Floats, weights: Floats, prior_clear: Floats) -> float:
    """A source's skill score: the share of the history-only squared error that it removes.

    Only the first two terms are used, so that the score cannot overfit. A source starts with credit, as if
    for some days it had predicted errors of a fifth of `prior_clear`.
    """
    root = np.sqrt(weights)
    terms_used, wanted = inputs[:, :2] * root[:, None], target * root
    with_source, without = (
        float(((wanted - each @ np.linalg.lstsq(each, wanted)[0].clip(0)) ** 2).sum())
        for each in (terms_used, terms_used[:, 1:])
    )
    credit = _PRIOR_DAYS * float(((0.2 * prior_clear) ** 2).sum()) + 1e-12
    return 1 - with_source / (without + credit)


def _interval(errors: Floats, mean: Floats, weights: Floats, clear: Floats) -> Floats:
    """p10, p50 and p90 of the error as shares of clear-sky output, at each of `_CLEARNESS`.

    The interval depends on clearness, since a dull forecast can only be too low and a sunny one only too
    high.
    """
    use = weights > 0
    if not use.any():
        return np.tile(_PRIOR_INTERVAL, len(_CLEARNESS))
    shares, clearness = errors[use] / clear[use], mean[use] / clear[use]
    weights = weights[use] * np.sqrt(clear[use] / clear.max())
    found = [
        np.quantile(
            shares, _PROBABILITIES, weights=weights / (1 + (6 * (clearness - at)) ** 4), method="inverted_cdf"
        )
        for at in _CLEARNESS
    ]
    prior_share = _PRIOR_DAYS**2 / (_PRIOR_DAYS**2 + use.any(axis=1).sum() ** 2)
    return np.asarray(prior_share * _PRIOR_INTERVAL + (1 - prior_share) * np.transpose(found))


def _recent_error_share(errors: Floats, clear: Floats, peak: float) -> Floats:
    """The exponentially smoothed error up to each slot, as a share of clear-sky output."""
    slots = np.arange(errors.shape[-1])
    by_lag = 0.5 ** (slots * 48 / len(slots))  # a half-life of half an hour
    fading = np.triu(by_lag[slots - slots[:, None]])
    floor = 0.05 * peak * by_lag.sum() + 1e-12  # dawn says little about the day
    return np.asarray(errors @ fading / (clear @ fading + floor))


def _memory(errors: Floats, clear: Floats, step_hours: float) -> Floats:
    """The share of the recent error that persists after each of `_LEADS_HOURS`."""
    recent_error, memory = _recent_error_share(errors, clear, clear.max()), []
    for lead_hours, prior in zip(_LEADS_HOURS, _PRIOR_MEMORY, strict=True):
        lag = max(1, round(lead_hours / step_hours))
        predicted = recent_error[:, :-lag] * clear[:, lag:]
        pull = _PRIOR_DAYS * (predicted**2).sum() / max(1, clear.any(axis=1).sum()) + 1e-12
        memory.append(((predicted * errors[:, lag:]).sum() + pull * prior) / ((predicted**2).sum() + pull))
    return np.array(memory).clip(0, 1.2)


def _corrected_by_latest(days: PvDays, mean: Floats, clear: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """Today's mean corrected by the latest readings, and the factor by which its interval narrows."""
    errors = days.output[days.today] - mean
    seen = np.isfinite(errors) & (clear > 0)
    if not seen.any():
        return mean, np.ones(1)
    last = np.flatnonzero(seen)[-1]
    recent_error = _recent_error_share(np.where(seen, errors, 0), np.where(seen, clear, 0), clear.max())[last]
    persisting = np.interp(
        (np.arange(len(mean)) - last) * days.slots.step_seconds / HOUR, _LEADS_HOURS, memory
    )
    daylight = min(1.0, 3 * clear[last] / clear.max())
    corrected = (mean + persisting * recent_error * clear).clip(0, np.maximum(mean, 1.05 * clear))
    return corrected, np.sqrt(1 - 0.6 * daylight * persisting.clip(0, 1) ** 2)
