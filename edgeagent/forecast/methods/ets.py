"""ETS: exponential smoothing that picks the kinds of error, trend and season with the least AICc."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from edgeagent.core.series import Floats
from edgeagent.forecast.methods.recursion import Recursion, SmoothingRates, SmoothingState
from edgeagent.forecast.methods.search import minimise
from edgeagent.forecast.methods.seasonal import Seasonal, SeasonalFit, TrainingSequence
from edgeagent.forecast.types import CannotForecast

_DAMPING = (0.8, 0.98)
# A form (a model of the ETS family) is a row of these flags. The `Recursion` sets whether its season is
# multiplicative.
_FLAGS = ("relative_error", "has_trend", "is_damped", "has_season")
_TRENDS = ((0, 0), (1, 0), (1, 1))


@dataclass(frozen=True)
class Ets(Seasonal):
    def season_for(self, periods: int, season: int) -> int:
        """The season length to use: 1, meaning no season, with under two seasons of history."""
        if periods < 6:
            raise CannotForecast("needs six periods of history")
        return season if periods >= 2 * season else 1

    def fit_sequence(self, sequence: TrainingSequence) -> SeasonalFit:
        positive = bool((sequence.values > 0).all())
        errors = (0, 1) if positive else (0,)
        seasons = (0, 1) if sequence.season > 1 else (0,)
        forms = np.array([(e, *trend, s) for e, trend, s in product(errors, _TRENDS, seasons)], float)
        fits = [_best(sequence, Recursion(state_space=True), forms)]
        if positive and sequence.season > 1:
            fits.append(_best(sequence, Recursion(True, state_space=True), forms[forms[:, -1] > 0]))
        return min(fits, key=lambda fit: fit.loss)


def _best(sequence: TrainingSequence, recursion: Recursion, forms: Floats) -> SeasonalFit:
    """The fit with the least AICc among these forms."""
    start = recursion.start(sequence.values, sequence.season)

    def aicc(rows: Floats) -> Floats:
        forecasts = sequence.forecasts(recursion, *_model(rows, start, sequence))
        return _aicc(sequence.later[sequence.scored], forecasts, rows[:, 4:])

    def loss(sets: Floats) -> Floats:
        rows = np.hstack([sets.reshape(-1, 4), forms.repeat(sets.shape[1], axis=0)])
        return sequence.in_chunks(aicc, rows).reshape(sets.shape[:2])

    population, rounds = (36, 8) if len(sequence.values) < 200 else (12, 5)
    best, least_loss = minimise(loss, 4, population, rounds, problems=len(forms))
    winner = int(least_loss.argmin())
    rates, start = _model(np.hstack([best, forms])[winner : winner + 1], start, sequence)
    choices = dict(zip(_FLAGS, forms[winner, :, None], strict=True))
    return SeasonalFit(recursion, rates, start, least_loss[winner], choices)


def _model(
    rows: Floats, start: SmoothingState, sequence: TrainingSequence
) -> tuple[SmoothingRates, SmoothingState]:
    """The rates and starting state for rows of four parameters in [0, 1] and a form.

    Gamma stays below 1 - alpha, as is usual.
    """
    alpha, beta, gamma, damping, _, has_trend, is_damped, has_season = rows.T[..., None]
    damping = np.where(is_damped, _DAMPING[0] + damping * (_DAMPING[1] - _DAMPING[0]), 1)
    rates = SmoothingRates(
        alpha, beta * has_trend, gamma * (1 - alpha) * has_season, alpha, damping, np.ones_like(alpha)
    )
    # A form without a season starts its level from the end of the first season, not from that season's mean.
    latest = sequence.values[sequence.season - sequence.issue_every : sequence.season].mean()
    level = np.where(has_season, start.level, latest)
    return rates, SmoothingState(level, start.trend * has_trend * damping, start.season * has_season)


def _aicc(actual: Floats, forecasts: Floats, forms: Floats) -> Floats:
    """The AICc of each form, up to a constant.

    The starting state comes from values that are not scored, so only its trend counts as a parameter.
    """
    count, relative = len(actual), forms[:, 0] > 0
    errors, stretch = forecasts - actual, np.zeros(len(forms))
    errors[relative] /= forecasts[relative]
    stretch[relative] = 2 * np.log(forecasts[relative]).sum(axis=1)  # NaN rejects forecasts below zero
    floor = 1e-20 * np.where(relative, 1, float(actual @ actual) / count or 1)
    free = 2 + forms[:, 1:] @ np.array([2, 1, 1])  # alpha and the variance, then by flag
    penalty = np.where(count > free + 1, 2 * free * count / (count - free - 1), np.inf)
    aicc: Floats = count * np.log(np.vecdot(errors, errors) / count + floor) + stretch + penalty
    return aicc
