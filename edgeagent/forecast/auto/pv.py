"""`auto` for PV. Each slot uses the best source at hand: a forecast feed, else irradiance, else history."""

import numpy as np

from edgeagent.core.series import HOUR, Floats, Series, Slots
from edgeagent.forecast.auto.pv_days import (
    HISTORY,
    LOOK_BACK_DAYS,
    SOURCES,
    DayBaseline,
    PvDays,
    day_baseline,
)
from edgeagent.forecast.types import CannotForecast, Coefficients, Known, Prediction

_LEARN_DAYS = 60
_PRIOR_DAYS = 3  # how many days of evidence the starting values below are worth
_PRIOR_WEIGHTS = np.array([1.0, 0.0])  # of a source's forecast, and of yesterday's sunniness
_PRIOR_BAND = np.array([[-0.3], [0.0], [0.25]])  # p10, p50 and p90 less the mean, over clear-sky output
_LEVELS = (0.09, 0.5, 0.91)
_CLEARNESS = np.linspace(0, 1, 6)  # the forecasts, over clear-sky output, at which the band is fitted
_LEADS_HOURS = np.array([0.25, 0.5, 1, 2, 4, 8])  # at which the recent error's weight is fitted
_PRIOR_MEMORY = np.array([0.8, 0.7, 0.6, 0.45, 0.3, 0.15])


def fit(known: Known) -> Coefficients:
    days = PvDays.of(known, _LEARN_DAYS + LOOK_BACK_DAYS, known.demand.end)
    _require_history(days)
    rows = range(days.today - _LEARN_DAYS, days.today)
    baselines = [day_baseline(days, row) for row in rows]
    clear, usual = np.array([day.clear for day in baselines]), np.array([day.usual for day in baselines])
    recency = 0.5 ** (np.arange(len(rows))[::-1, None] / 21)
    fitted = {}
    for source in (*SOURCES, HISTORY):
        terms = np.array([_terms(days, row, day, source) for row, day in zip(rows, baselines, strict=True)])
        target = days.output[rows] - usual
        use = np.isfinite(target) & np.isfinite(terms[..., 0]) & (clear > 0)
        weights = np.where(use, recency, 0)
        terms, target = np.where(use[..., None], terms, 0), np.where(use, target, 0)
        blend = _blend(terms, target, weights, clear)
        errors = target - terms @ blend
        fitted[f"{source}_blend"] = blend.round(3)
        fitted[f"{source}_band"] = _band(errors, usual + terms @ blend, weights, clear).round(3)
        fitted[f"{source}_memory"] = _memory(errors, np.where(use, clear, 0), days.slots.step_hours).round(3)
    return fitted


def predict(fitted: Coefficients, known: Known, slots: Slots) -> Prediction:
    days = PvDays.of(known, LOOK_BACK_DAYS, slots.end)
    _require_history(days)
    today = day_baseline(days, days.today)
    forecast = np.full((4, len(days.output) - days.today, days.output.shape[1]), np.nan)
    for ahead, rows in enumerate(forecast.swapaxes(0, 1)):
        for source in (*days.sources, HISTORY):
            terms = _terms(days, days.today + ahead, today, source) * [1, 0.5**ahead]
            mean = (today.usual + terms @ fitted[f"{source}_blend"]).clip(0)
            narrowing = np.ones(1)
            if not ahead:
                mean, narrowing = _corrected_by_latest(days, mean, today.clear, fitted[f"{source}_memory"])
            band = [
                np.interp(mean / (today.clear + 1e-12), _CLEARNESS, edge) for edge in fitted[f"{source}_band"]
            ]
            candidate = np.where(today.clear > 0, np.vstack([mean, mean + today.clear * narrowing * band]), 0)
            np.copyto(rows, candidate, where=np.isnan(rows))
    start, step = days.slots.end - forecast[0].size * days.slots.step_seconds, days.slots.step_seconds
    mean, *quantiles = (Series(start, step, row.ravel()).on(slots).values for row in forecast)
    return Prediction(mean, np.array(quantiles))


def _require_history(days: PvDays) -> None:
    has_feed = "pv" in days.sources and np.isfinite(days.sources["pv"][days.today :]).any()
    past, hours = days.output[days.today - LOOK_BACK_DAYS : days.today], days.slots.step_hours
    # Some inverters are silent at night, so a day may be all of its hours or just the light ones.
    has_day = np.isfinite(past).sum() * hours >= 20 or (past > 0).sum() * hours >= 6
    if not (has_day or has_feed):
        raise CannotForecast("needs a day of history")


def _terms(days: PvDays, row: int, day: DayBaseline, source: str) -> Floats:
    """Corrections to the usual output, by [slot, term]. NaN where the source has no value."""
    if source in days.sources:
        from_source = day.gains[source] * days.sources[source][row] - day.usual
    else:
        from_source = np.full(len(day.usual), 0.0 if source == HISTORY else np.nan)
    return np.stack([from_source, day.carried], axis=1)


def _blend(terms: Floats, target: Floats, weights: Floats, clear: Floats) -> Floats:
    """The weights of the two terms, by ridge regression towards `_PRIOR_WEIGHTS`."""
    flat, weighted = terms.reshape(-1, 2), (terms * weights[..., None]).reshape(-1, 2)
    penalty = _PRIOR_DAYS * ((0.2 * clear[-1]) ** 2).sum() + 1e-12
    rest = target.ravel() - flat @ _PRIOR_WEIGHTS
    change = np.linalg.solve(weighted.T @ flat + penalty * np.eye(2), weighted.T @ rest)
    return np.asarray(_PRIOR_WEIGHTS + change)


def _band(errors: Floats, mean: Floats, weights: Floats, clear: Floats) -> Floats:
    """p10, p50 and p90 of the error as shares of clear-sky output, at each of `_CLEARNESS`.

    The band depends on clearness, since a dull forecast can only be too low and a sunny one only too high.
    """
    use = weights > 0
    if not use.any():
        return np.tile(_PRIOR_BAND, len(_CLEARNESS))
    shares, clearness = errors[use] / clear[use], mean[use] / clear[use]
    weights = weights[use] * np.sqrt(clear[use] / clear.max())
    found = [
        np.quantile(
            shares, _LEVELS, weights=weights / (1 + (6 * (clearness - at)) ** 4), method="inverted_cdf"
        )
        for at in _CLEARNESS
    ]
    prior_share = _PRIOR_DAYS**2 / (_PRIOR_DAYS**2 + use.any(axis=1).sum() ** 2)
    return np.asarray(prior_share * _PRIOR_BAND + (1 - prior_share) * np.transpose(found))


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
    """Today's mean corrected by the latest readings, and the factor on its band."""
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
