"""Corrects the forecast for the rest of a day by the errors of its first hours.

Errors are turned into roughly normal scores, whose correlation between hours is learnt. The hours to come are
then conditioned on the hours measured, which moves their prediction intervals and narrows them.
"""

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.forecast.auto.hourly_table import Floats32

_P90_SCORE = 1.2816
# In half-widths: beyond this, scores grow ever more slowly, so that one spike cannot swing the day.
_TAIL = 1.2
_SCORE_UNIT = _P90_SCORE / np.arcsinh(1 / _TAIL)
_LAGS = np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
_USUAL = 0.15 + 0.85 * 0.5**_LAGS  # the prior correlation, for a new site
_QUANTILE_SCORES = np.array([[-_P90_SCORE], [0], [_P90_SCORE]])
_MEAN_OF_QUANTILES = np.array([0.3, 0.4, 0.3])  # Swanson's rule


def scores(errors: Floats | Floats32, below: Floats, above: Floats) -> Floats:
    """Errors from the median as normal scores: p10 and p90 map to those of a standard normal variable."""
    return np.asarray(_SCORE_UNIT * np.arcsinh(errors / np.where(errors < 0, below, above) / _TAIL)).clip(
        -4, 4
    )


def at_scores(quantiles: Floats, wanted: Floats) -> Floats:
    """The inverse of `scores`: the values at the `wanted` scores, given p10, p50 and p90."""
    low, median, high = quantiles
    sizes = _TAIL * np.sinh(wanted / _SCORE_UNIT)
    return np.asarray(median + sizes * np.where(sizes < 0, median - low, high - median))


def fit_correlation(day_scores: Floats, weights: Floats32) -> Floats:
    """The correlation matrix of a day's hours. With few days, it depends only on the lag between them."""
    root = np.sqrt(weights, dtype=float)
    pairs, products = root.T @ root, (root * day_scores).T @ (root * day_scores)
    days = np.count_nonzero(weights) / 24
    by_lag = np.bincount(_LAGS.ravel(), products.ravel()) / (np.bincount(_LAGS.ravel(), pairs.ravel()) + 1e-9)
    smooth = (days * by_lag[_LAGS] + 5 * _USUAL) / (days + 5)
    covariance = (products + 150 * smooth) / (pairs + 150)
    values, vectors = np.linalg.eigh(covariance)
    covariance = vectors * values.clip(0.03) @ vectors.T  # gaps can leave the matrix indefinite
    spread = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / np.outer(spread, spread)).round(3)


def corrected(rows: Floats, seen: Floats | Floats32, correlation: Floats) -> Floats:
    """The mean, p10, p50 and p90 of a day's hours, conditioned on the hours that are not NaN in `seen`."""
    past = np.isfinite(seen)
    if not past.any():
        return rows
    median, below, above = rows[2], rows[2] - rows[1], rows[3] - rows[2]
    gain = np.linalg.solve(correlation[past][:, past], correlation[past])
    centre = scores((seen - median.clip(0))[past], below[past], above[past]) @ gain
    spread = np.sqrt((1 - (gain * correlation[past]).sum(axis=0)).clip(0))
    quantiles = at_scores(rows[1:], centre + spread * _QUANTILE_SCORES)
    mean = rows[0] + _MEAN_OF_QUANTILES @ (quantiles - rows[1:])
    return np.where(past, seen, np.vstack([mean, quantiles]))


def persistence(correlation: Floats) -> float:
    """The share of an error's variance that lasts all day, and so is carried into the next."""
    return max(0.0, float(correlation[_LAGS >= 6].mean()))
