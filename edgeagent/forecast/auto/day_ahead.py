"""Fits and runs the forecast of one day's hours from the days before it."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.series import Bools, Floats
from edgeagent.forecast.auto import network, within_day
from edgeagent.forecast.auto.blend import fit_blend
from edgeagent.forecast.auto.features import make_features
from edgeagent.forecast.auto.hourly_table import Floats16, Floats32, HourlyTable, in_chunks, product
from edgeagent.forecast.auto.priors import Prior
from edgeagent.forecast.types import Coefficients

LEARN_DAYS = 730
# These bound the memory that making features takes.
_CHUNK_DAYS, _CHUNK_DAYS_WITH_WEATHER = 32, 8
_HALF_LIFE_DAYS = 365
_INTERVAL_HALF_LIFE_DAYS = 30
_FEWEST_NETWORK_HOURS = 24
_NETWORK_STEPS = 280
_LARGEST = 6e4  # about the largest float16
_NARROWEST = 0.02  # the least distance from p50 to p10 or p90, as a share of the usual error
_BLEND_OF = [0, 1, 1, 1]  # the mean builds on the blend's mean, the quantiles on its median


@dataclass(frozen=True)
class _TrainingSet:
    """Past hours, one in each row. An hour without a reading has a weight of 0."""

    inputs: Floats16  # with room at the end for the blend's two forecasts and a constant
    terms: tuple[str, ...]
    target: Floats32
    weights: Floats32
    ages_days: Floats32
    has_demand: Bools


def fit_day_ahead(table: HourlyTable, prior: Prior) -> Coefficients:
    """The coefficients of the blend, of the networks that correct it, and of the prediction interval."""
    examples = _training_set(table)
    terms = examples.inputs[:, : len(examples.terms)]
    prior_weights = np.array([prior.weights.get(name, (0, 0)) for name in examples.terms], float)
    is_weather_term = [
        name.startswith(table.weather.names if table.weather else ()) for name in examples.terms
    ]
    del table  # years of weather, which the networks need no more
    shrinkage = np.where(is_weather_term, prior.weather_shrinkage_hours, prior.shrinkage_hours)
    blend = fit_blend(terms, examples.target, examples.weights, prior_weights, shrinkage).round(4)
    examples.inputs[:, -3:-1] = (blended := product(terms, blend)).clip(-_LARGEST, _LARGEST)
    residuals = (examples.target[:, None] - blended)[:, _BLEND_OF]
    usual_error = (float(examples.weights @ np.abs(residuals[:, 2])) + 1) / (
        float(examples.weights.sum()) + 3
    )
    residuals /= usual_error
    fitted = {"blend": blend, "usual_error": np.array([usual_error]), "input_range": _input_range(examples)}
    for rows, chunk in in_chunks(examples.inputs):
        _standardise(chunk, fitted["input_range"])
        examples.inputs[rows] = chunk
    fitted["hidden"], fitted["output"], held_out = _train_networks(examples, residuals, prior.network_decay)
    fitted["trust"] = _network_share(held_out, residuals, examples.weights)
    errors = residuals[:, 2] - fitted["trust"][1] * held_out[:, 2]
    fitted["widening"] = _widening(errors, _half_widths(held_out), examples)
    scores = within_day.scores(errors, *(_half_widths(held_out) * fitted["widening"]).T)
    fitted["correlation"] = within_day.fit_correlation(
        scores.reshape(-1, 24), examples.weights.reshape(-1, 24)
    )
    return fitted


def predict_day(fitted: Coefficients, table: HourlyTable, row: int) -> Floats:
    """The mean, p10, p50 and p90 by hour, in multiples of typical demand. They may be negative."""
    features = make_features(table, range(row, row + 1))
    blend = features.inputs[0, :, : len(features.terms)] @ fitted["blend"]
    inputs = np.hstack([features.inputs[0], blend, np.ones((24, 1))], dtype=np.float32)
    _standardise(inputs, fitted["input_range"])
    hidden, output = fitted["hidden"].astype(np.float32), fitted["output"].astype(np.float32)
    extra = network.run(hidden, output, inputs).mean(axis=0)
    mean, median = (blend + fitted["usual_error"] * fitted["trust"] * extra[:, [0, 2]]).T
    below, above = (fitted["usual_error"] * fitted["widening"] * _half_widths(extra)).T
    rows = np.array([mean, median - below, median, median + above])
    return np.asarray(features.base[0] + features.scale[0] * rows)


def _training_set(table: HourlyTable) -> _TrainingSet:
    """The inputs, targets and weights of past hours. Older days count less, with a half-life of a year."""
    seen = np.isfinite(table.demand)
    days = np.flatnonzero(seen.any(axis=1))
    # The first day has no history to be forecast from, and is kept only if there is no other.
    rows = range(max(min(days[0] + 1, days[-1]), days[-1] + 1 - LEARN_DAYS), days[-1] + 1)
    base, scale = np.empty((2, len(rows), 24), np.float32)
    chunk_days = _CHUNK_DAYS_WITH_WEATHER if table.weather else _CHUNK_DAYS
    for first in range(0, len(rows), chunk_days):
        part = slice(first, first + chunk_days)
        features = make_features(table, rows[part])
        if not first:
            inputs = np.zeros((len(rows), 24, features.inputs.shape[2] + 3), np.float16)
        inputs[part, :, :-3] = features.inputs.clip(-_LARGEST, _LARGEST)
        base[part], scale[part] = features.base, features.scale
    demand = table.measured[rows.start : rows.stop]
    usable = seen[rows.start : rows.stop] & (np.cumsum(seen, axis=0) > 1)[rows.start : rows.stop]
    ages = np.repeat(np.arange(len(rows), dtype=np.float32)[::-1], 24)
    sizes = np.where(usable, scale / scale.mean(), 0).ravel()
    weights = np.asarray(sizes * 0.5 ** (ages / _HALF_LIFE_DAYS), np.float32)
    if table.weather:  # hours without weather count less, or they would suggest that weather has no effect
        weights[np.isnan(table.weather.air_c[rows.start : rows.stop]).ravel()] *= 0.2
    target = np.where(usable, (demand - base) / scale, np.float32(0)).ravel()
    return _TrainingSet(
        inputs.reshape(len(ages), -1), features.terms, target, weights, ages, (demand > 0).ravel()
    )


def _input_range(examples: _TrainingSet) -> Floats:
    """The mean and standard deviation of each input, from a sample that covers all hours."""
    sample = examples.inputs[:: 1 if len(examples.inputs) < 2400 else 7].astype(np.float32)
    found = np.array([sample.mean(axis=0), sample.std(axis=0) + 0.01], float).round(3)
    found[:, -1] = 0, 1
    return found


def _standardise(inputs: Floats32, input_range: Floats) -> None:
    """Standardise the inputs in place.

    They are also clipped, since a network extrapolates badly. The blend is not clipped, so it still follows
    extremes.
    """
    centre, spread = input_range.astype(np.float32)
    inputs -= centre
    inputs /= spread
    np.clip(inputs, -5, 5, out=inputs)
    inputs[:, -1] = 1


def _train_networks(
    examples: _TrainingSet, residuals: Floats32, decay: float
) -> tuple[Floats, Floats, Floats32]:
    """The hidden and output layers, and each hour's out-of-sample output."""
    even = examples.ages_days % 2 == 0
    parts = (even, ~even)
    hours = min(int(np.count_nonzero(examples.weights[part])) for part in parts)
    if hours < _FEWEST_NETWORK_HOURS:
        # No hidden units: the blend, with an interval of the usual error.
        plain = np.array([[[0, -1.3, 0, 1.3]]])
        return (
            np.zeros((1, examples.inputs.shape[1], 0)),
            plain,
            np.resize(plain, residuals.shape).astype(np.float32),
        )
    # A short history is easier to overfit, so it gets more weight decay and fewer steps.
    decay = min(15.0, decay * (8760 / hours) ** 0.5)
    steps = min(_NETWORK_STEPS, 40 + hours // 12)
    hidden, output = network.train(examples.inputs, residuals, examples.weights, parts, steps, decay)
    answers = np.concatenate(
        [network.run(hidden, output, each) for _, each in in_chunks(examples.inputs)], axis=1
    )
    held_out = np.where(even[:, None], answers[1], answers[0])
    return hidden.astype(float).round(3), output.astype(float).round(3), held_out


def _network_share(held_out: Floats32, residuals: Floats32, weights: Floats32) -> Floats:
    """The share of the networks' correction to apply, for the mean and for the median."""
    shares = np.linspace(0, 1, 11, dtype=np.float32)[:, None]
    squared = (residuals[:, 0] - shares * held_out[:, 0]) ** 2 @ weights
    absolute = np.abs(residuals[:, 2] - shares * held_out[:, 2]) @ weights
    best = np.array([squared.argmin(), absolute.argmin()]) / 10
    # The mean of two networks is steadier than the single one that was tested.
    return np.minimum(1.3 * best, 1).round(2)


def _half_widths(outputs: Floats32) -> Floats32:
    """Columns for p50 less p10, and p90 less p50."""
    return np.maximum(np.diff(outputs[:, 1:], axis=1), np.float32(_NARROWEST))


def _widening(errors: Floats32, half_widths: Floats32, examples: _TrainingSet) -> Floats:
    """The calibration factor for each side of the interval that leaves a tenth of recent hours beyond it.

    Hours without demand are left out.
    """
    recency = 0.5 ** (examples.ages_days.astype(float) / _INTERVAL_HALF_LIFE_DAYS)
    weights = np.where((examples.weights > 0) & examples.has_demand, recency, 0)
    hours = np.count_nonzero(weights)
    if hours < 12:
        return np.ones(2)
    excess = errors[:, None] / half_widths * [-1, 1]
    factors = np.quantile(excess, 0.9, axis=0, weights=weights, method="inverted_cdf")
    # The blend was fitted on these hours, so its in-sample errors are too small while the hours are few.
    return np.asarray(factors.clip(0.3, 10) * (1 + 100 / (hours + 200))).round(3)
