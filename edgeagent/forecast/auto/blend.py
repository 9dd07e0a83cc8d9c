"""Fits the blend's weights: by least squares for the mean, by least absolute error for the median."""

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.forecast.auto.hourly_table import Floats16, Floats32, in_chunks, product

# The median is found by iteratively reweighted least squares. In each round, an error counts as at least
# this share of the mean error.
_FLOORS = (0.6, 0.3, 0.15, 0.08, 0.05)


def fit_blend(
    terms: Floats16, target: Floats32, weights: Floats32, prior: Floats, shrinkage: Floats
) -> Floats:
    """Each term's weight, in columns for the mean and the median, by ridge regression towards `prior`."""
    mean_residuals, residuals = target - product(terms, prior).T
    total = float(weights.sum()) + 1
    mean_error = (float(weights @ np.abs(residuals)) + 0.1) / total
    penalty = shrinkage * (float(weights @ mean_residuals**2) + 0.1) / total
    mean, median = _ridge(terms, mean_residuals, weights, penalty), np.zeros(len(prior))
    for floor in _FLOORS:
        median = _ridge(terms, residuals, weights * mean_error, penalty, (median, floor * mean_error))
    return np.asarray(prior + np.stack([mean, median], axis=1))


def _ridge(
    terms: Floats16,
    target: Floats32,
    weights: Floats32,
    penalty: Floats,
    last: tuple[Floats, float] | None = None,
) -> Floats:
    """With the `last` round's solution and a least error, each weight is divided by its row's error."""
    gram, moments = np.zeros((terms.shape[1], terms.shape[1])), np.zeros(terms.shape[1])
    for rows, part in in_chunks(terms):
        own = weights[rows]
        if last:
            own = own / np.maximum(np.abs(target[rows] - part @ last[0].astype(np.float32)), last[1])
        moments += (own * target[rows]) @ part
        part *= np.sqrt(own[:, None])
        gram += part.T @ part
    # The relative part outweighs float32's rounding, which on noiseless data could make the matrix
    # indefinite.
    gram += np.diag(penalty + 1e-5 * gram.diagonal())
    return np.asarray(np.linalg.solve(gram, moments), float)
