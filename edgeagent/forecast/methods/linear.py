"""Least squares and the temperature terms that the regressions share."""

import numpy as np

from edgeagent.core.series import Floats, Ints
from edgeagent.forecast.days import DayType

FIT_DAYS = 365
FEWEST_DAYS = 14
FILTERS = (1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.015)  # the share of each new hour in the filtered temperature
NO_BALANCE_C = 100.0
_BALANCES_C = np.arange(10.0, 23.0, 2.0)


def filtered(temperature: Floats, share: float) -> Floats:
    """Tf(i) = share T(i) + (1 - share) Tf(i - 1) along the rows of a table without gaps, from Tf = T."""
    if share == 1:
        return temperature
    steps = np.arange(temperature.shape[1])
    lags = steps - steps[:, None]
    within = temperature @ np.where(lags >= 0, share * (1 - share) ** np.abs(lags), 0)
    fading = (1 - share) ** (steps + 1)
    before, kept = [float(temperature[0, 0])], float(fading[-1])
    for last in within[:-1, -1].tolist():
        before.append(last + kept * before[-1])
    result: Floats = within + np.array(before)[:, None] * fading
    return result


def balance_points(temperature: Floats) -> Floats:
    """The balance points to try, above which demand stops following the temperature.

    They are `NO_BALANCE_C`, and those with enough periods on either side.
    """
    colder = (temperature < _BALANCES_C[:, None]).sum(axis=1)
    enough = (colder >= max(5, len(temperature) // 6)) & (colder <= len(temperature) - 3)
    return np.append(NO_BALANCE_C, _BALANCES_C[enough])


def index_of_least(losses: Floats, demand: Floats) -> int:
    """The index of the least loss. Among losses equal within rounding, the first and simplest wins."""
    return int((losses <= losses.min() + 1e-12 * np.nansum(demand**2)).argmax())


def fit_by_day_type(
    inputs: Floats, demand: Floats, types: Ints, pooling: Floats | float = 0.0, ridge: float = 1e-9
) -> tuple[Floats, Floats]:
    """Coefficients (..., day type, constant and slopes), and the sum of squared errors.

    `inputs` are (..., day, input) and `demand` is (..., day), with NaN where a day does not count. Each
    type's slopes are shrunk towards those of all days, with the weight of `pooling` days. A type that was
    never seen takes the fit of all days.
    """
    use = np.isfinite(demand)
    members = np.vstack([types == np.arange(len(DayType))[:, None], np.ones(len(types))])  # last: all days
    weights = np.where(use[..., None, :], members, 0)
    shape = np.broadcast_shapes(inputs.shape[:-1], demand.shape)
    columns = np.empty((*shape, inputs.shape[-1] + 1))
    columns[..., :-1], columns[..., -1] = inputs, np.where(use, demand, 0)
    counts = weights.sum(axis=-1)[..., None]
    means = weights @ columns / np.maximum(counts, 1)
    products = np.stack([(columns * row[..., None]).mT @ columns for row in np.moveaxis(weights, -2, 0)], -3)
    scatter = products - counts[..., None] * means[..., :, None] * means[..., None, :]
    means = np.where(counts > 0, means, means[..., -1:, :])[..., :-1, :]
    prior = scatter[..., -1:, :, :] / np.maximum(counts[..., -1:, :, None], 1)
    own = scatter[..., :-1, :, :]
    drawn = own + (np.asarray(pooling)[..., None, None] + 1e-9) * prior
    slopes = np.linalg.solve(drawn[..., :-1, :-1] + ridge * np.eye(inputs.shape[-1]), drawn[..., :-1, -1:])[
        ..., 0
    ]
    constant = means[..., -1] - np.vecdot(slopes, means[..., :-1])
    signed = np.concatenate([slopes, -np.ones_like(constant)[..., None]], axis=-1)
    squares = np.vecdot(signed, (own @ signed[..., None])[..., 0]).sum(axis=-1)
    return np.concatenate([constant[..., None], slopes], axis=-1), squares


def predict_by_day_type(coefficients: Floats, inputs: Floats, types: Ints) -> Floats:
    """Each day's prediction, from the coefficients of `fit_by_day_type`."""
    chosen = coefficients[..., types, :]
    values: Floats = chosen[..., 0] + np.vecdot(chosen[..., 1:], inputs)
    return values
