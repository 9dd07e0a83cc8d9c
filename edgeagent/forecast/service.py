"""Fitting and forecasting that always give an answer: a method that fails has a fallback."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY, Floats, Slots
from edgeagent.forecast import backfeed, default_profile, intervals, weather
from edgeagent.forecast.data_warnings import data_notices
from edgeagent.forecast.feed_bias import without_bias
from edgeagent.forecast.model import Model
from edgeagent.forecast.registry import make_method
from edgeagent.forecast.totals import learnable
from edgeagent.forecast.types import CannotForecast, Forecast, Known, Prediction

AUTO = "auto"
_FALLBACK_DAYS = 28  # a fallback that is fitted while forecasting must be quick


def fit(known: Known, model: str = AUTO, options: Mapping[str, Any] | None = None) -> Model:
    """The fitted method, or else `auto`, or else the default profile. The model's warnings say why.

    Raises UserError for a wrong name or option, and nothing else.
    """
    if model == default_profile.NAME:
        return Model(model, known.demand.end)
    options, known = dict(options or {}), learnable(known)
    method = make_method(model, options)
    try:
        with np.errstate(all="ignore"):
            sent_back = backfeed.fit(known)
            corrected = _corrected(backfeed.lifted(sent_back, known))
            coefficients = method.fit(corrected) | sent_back
            interval = None if model == AUTO else intervals.fit_interval(method, corrected)
        return Model(model, known.demand.end, coefficients, options, interval)
    except Exception as error:
        return _fallback(known, default_profile.NAME if model == AUTO else AUTO, model, error)


def predict(model: Model, known: Known, slots: Slots) -> Forecast:
    """The forecast for slots that start at or after the end of the known demand, by a fallback if need be."""
    known = learnable(known)
    try:
        return _forecast(model, known, slots)
    except Exception as error:
        # Also for `auto` itself, whose stored coefficients may be damaged or of another version.
        recent = known.demand.between(known.demand.end - _FALLBACK_DAYS * DAY, known.demand.end)
        fallback = _fallback(replace(known, demand=recent), AUTO, model.name, error)
    try:
        return _forecast(fallback, known, slots)
    except Exception as error:
        return _forecast(_fallback(known, default_profile.NAME, AUTO, error), known, slots)


def _corrected(known: Known) -> Known:
    """`known` with its weather feeds' bias removed.

    PV is left alone: its model is fitted on the forecasts as they were issued, and so learns their bias.
    """
    return known if known.kind == "pv" else without_bias(known)


def _fallback(known: Known, name: str, failed: str, error: Exception) -> Model:
    """The model of the method `name`, with a warning that says why the method `failed` was not used."""
    model = fit(known, name)
    if not isinstance(error, CannotForecast):
        code, fault = "model_failed", f'"{failed}" failed ({type(error).__name__}: {error})'
        message = f'{fault}, so "{model.name}" stands in. Please report it if it goes on.'
    elif failed == AUTO and model.name == default_profile.NAME:
        code, fault = "no_history", "There is too little history, so a default profile stands in"
        message = f"{fault}. Wait a day, or load readings with `import`."
    else:
        code, fault = "model_fallback", f'"{failed}" {error}, so "{model.name}" stands in'
        message = f"{fault}. Supply what it needs, or choose another model."
    return replace(model, warnings=tuple(dict.fromkeys((Notice(code, known.kind, message), *model.warnings))))


@np.errstate(all="ignore")  # a failure that matters shows as a value that is not finite
def _forecast(model: Model, known: Known, slots: Slots) -> Forecast:
    notices: tuple[Notice, ...] = ()
    weather_share = None
    if not slots.count:
        rows = np.zeros((4, 0))
    elif model.name == default_profile.NAME:
        rows = _rows(default_profile.predict(known, slots), model, known, slots)
    elif known.kind == "pv" and model.name == AUTO:
        made = make_method(AUTO, {}).predict(model.coefficients, known, slots)
        rows, notices = _rows(made, model, known, slots), made.warnings + _pv_weather_notices(known, slots)
        weather_share = made.weather_share
    else:
        rows, notices = _run_with_weather_fallback(
            model, _corrected(backfeed.lifted(model.coefficients, known)), slots
        )
    mean, p10, p50, p90 = rows.clip(0) - backfeed.lift(model.coefficients, known, slots)
    notices += tuple(data_notices(known, model.name == default_profile.NAME))
    low, high = np.minimum(p10, p50), np.maximum(p90, p50)
    return Forecast(slots, model.name, mean, low, p50, high, model.warnings + notices, weather_share)


def _run_with_weather_fallback(model: Model, known: Known, slots: Slots) -> tuple[Floats, tuple[Notice, ...]]:
    """The mean, p10, p50 and p90, and any warning about the temperature forecast.

    Where the temperature is a guess, or its forecast's errors have not been learnt, the prediction interval
    widens by the method's own response to colder air.
    """
    completed = weather.completed(known, slots)
    rows = _run(model, completed, slots)
    needs_weather = model.name == AUTO and known.kind in ("heat", "gas")
    if "temperature" in known.weather:
        is_guessed = weather.uncovered(known.weather["temperature"], slots) | known.stale_weather
        doubt_c = np.where(
            np.logical_or.accumulate(is_guessed), weather.COLD_SPELL_C, weather.unlearnt_error_c(known)
        )
        if not doubt_c.any():
            return rows, ()
        swing = np.abs(_run(model, weather.colder(completed, slots, doubt_c), slots)[0] - rows[0])
        needs_weather = bool(is_guessed.any()) and (needs_weather or bool(swing.any()))
        rows[1] = rows[2] - np.hypot(rows[2] - rows[1], swing)
        rows[3] = rows[2] + np.hypot(rows[3] - rows[2], swing)
    else:
        is_guessed = np.ones(slots.count, bool)
    return rows, (weather.notice(known, "temperature", slots, is_guessed),) if needs_weather else ()


def _pv_weather_notices(known: Known, slots: Slots) -> tuple[Notice, ...]:
    """A warning if no weather source covers the first day of a PV forecast."""
    names = [name for name in ("pv", "irradiance") if name in known.weather]
    if not names:
        return ()
    is_guessed = np.logical_and.reduce([weather.uncovered(known.weather[name], slots) for name in names])
    # Feeds leave out the night, and seldom reach past tomorrow.
    first_day = is_guessed[: DAY // slots.step_seconds]
    return (weather.notice(known, names[0], slots, is_guessed),) if first_day.mean() > 0.9 else ()


def _run(model: Model, known: Known, slots: Slots) -> Floats:
    method = make_method(model.name, dict(model.options))
    return _rows(method.predict(model.coefficients, known, slots), model, known, slots)


def _rows(prediction: Prediction, model: Model, known: Known, slots: Slots) -> Floats:
    """Rows for the mean, p10, p50 and p90. Raises CannotForecast if a value is missing."""
    quantiles = prediction.quantiles
    if quantiles is None:
        interval = np.zeros((2, 24)) if model.interval is None else model.interval
        quantiles = intervals.quantiles(interval, prediction.mean.clip(0), known, slots)
    rows = np.vstack([prediction.mean, quantiles])
    if rows.shape != (4, slots.count) or not np.isfinite(rows).all():
        raise CannotForecast("gave no figure for some slots")
    return rows
