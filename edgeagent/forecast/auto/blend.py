"""Weights for the terms: least squares for the mean, least absolute error for the median."""

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.forecast.auto.table import Singles

_SHRINKAGE = 60.0  # hours of evidence that it takes to move a weight
_REWEIGHTINGS = 4
_CHUNK_ROWS = 1024


def fit_blend(terms: Singles, target: Singles, weights: Singles, prior: Floats) -> Floats:
    """Columns for the mean and the median, shrunk towards `prior`, which is all that a new site has."""
    rest = target - terms @ prior.astype(np.float32)
    total = float(weights.sum()) + 1
    size = (float(weights @ np.abs(rest)) + 0.1) / total
    penalty = _SHRINKAGE * (float(weights @ rest**2) + 0.1) / total
    mean = median = _ridge(terms, rest, weights, penalty)
    for _ in range(_REWEIGHTINGS):
        errors = np.abs(rest - terms @ median.astype(np.float32))
        median = _ridge(terms, rest, weights * size / np.maximum(errors, 0.05 * size), penalty)
    return np.stack([prior + mean, prior + median], axis=1)


def _ridge(terms: Singles, target: Singles, weights: Singles, penalty: float) -> Floats:
    gram = np.zeros((terms.shape[1], terms.shape[1]))
    for first in range(0, len(terms), _CHUNK_ROWS):
        rows = slice(first, first + _CHUNK_ROWS)
        part = terms[rows] * np.sqrt(weights[rows, None])
        gram += part.T @ part
    # The second part outweighs float32's rounding, which on noiseless data could make the matrix indefinite.
    gram += np.diag(penalty + 1e-5 * gram.diagonal())
    return np.asarray(np.linalg.solve(gram, (weights * target) @ terms), float)
