"""Holt-Winters smoothing: additive, multiplicative, modified and extended."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from edgeagent.core.series import Bools, Floats
from edgeagent.forecast.methods.periodic import PeriodHistory
from edgeagent.forecast.methods.recursion import Recursion, SmoothingRates, SmoothingState
from edgeagent.forecast.methods.search import minimise
from edgeagent.forecast.methods.seasonal import Seasonal, SeasonalFit, TrainingSequence, require_positive
from edgeagent.forecast.types import CannotForecast

_BOUNDS = ((0, 1), (0, 2), (-2, 2))
_NUDGE = 1e-6
_DAMPINGS = 10.0 ** np.arange(-6, 3)


@dataclass(frozen=True)
class Additive(Seasonal):
    loss: Literal["mse", "mape"] = "mse"
    fit_start: bool = False
    bounds: tuple[float, float] = (0, 1)

    recursion: ClassVar[Recursion] = Recursion()
    dimensions: ClassVar[int] = 3

    def __post_init__(self) -> None:
        if self.bounds not in _BOUNDS:
            raise ValueError("bounds must be [0, 1], [0, 2] or [-2, 2]")

    def rates(self, sets: Floats) -> SmoothingRates:
        """The smoothing rates for rows of alpha, beta, gamma and, if it is free, delta."""
        alpha, one = sets[:, :1], np.ones((len(sets), 1))
        return SmoothingRates(alpha, sets[:, 1:2], sets[:, 2:3], alpha, one, one)

    def with_rates(self, parameters: Floats, past: PeriodHistory, horizon: int) -> Floats:
        """The next `horizon` periods, forecast with the given parameters instead of fitted ones."""
        since, sequence = self.sequence_of(past)
        start = self.recursion.start(sequence.values, sequence.season)
        fitted = SeasonalFit(self.recursion, self.rates(parameters[None]), start, loss=0)
        return self.predict_periods(fitted.coefficients(since), past, horizon)

    def fit_sequence(self, sequence: TrainingSequence) -> SeasonalFit:
        if self.recursion.multiplicative:
            require_positive(sequence.values)
        if self.loss == "mape":
            sequence = replace(sequence, scored=sequence.scored & (sequence.later != 0))
            if not sequence.scored.any():
                raise CannotForecast("needs demand above zero to minimise MAPE")
        start = self.recursion.start(sequence.values, sequence.season)

        def loss(sets: Floats) -> Floats:
            return sequence.in_chunks(lambda chunk: self._losses(sequence, chunk, start), sets[0])[None]

        # Short series have the most local minima, and there a thorough search costs little.
        population, rounds = (240, 10) if len(sequence.values) < 200 else (40, 7)
        boxes = dict.fromkeys([_BOUNDS[0], self.bounds])  # wider bounds must not lose the usual optimum
        found = [minimise(loss, self.dimensions, population, rounds, box) for box in boxes]
        best, least_loss = min(found, key=lambda pair: pair[1][0])
        if self.fit_start and np.isfinite(least_loss[0]):
            return self._with_fitted_start(sequence, best[0], start, least_loss[0])
        return SeasonalFit(self.recursion, self.rates(best), start, least_loss[0])

    def _errors(self, sequence: TrainingSequence, sets: Floats, start: SmoothingState) -> Floats:
        actual = sequence.later[sequence.scored]
        errors = sequence.forecasts(self.recursion, self.rates(sets), start)
        errors -= actual
        return errors / actual if self.loss == "mape" else errors

    def _losses(self, sequence: TrainingSequence, sets: Floats, start: SmoothingState) -> Floats:
        errors = self._errors(sequence, sets, start)
        sums = np.abs(errors).sum(axis=1) if self.loss == "mape" else np.vecdot(errors, errors)
        losses: Floats = sums / errors.shape[1]
        if (wide := ((sets < 0) | (sets > 1)).any(axis=1) & np.isfinite(losses)).any():
            losses[wide] = np.where(self._diverges(sequence, sets[wide]), np.inf, losses[wide])
        return losses

    def _diverges(self, sequence: TrainingSequence, sets: Floats) -> Bools:
        """For each parameter set, whether its impulse response grows.

        The history may be too short to show it.
        """
        season = sequence.season
        shock = np.zeros(max(len(sequence.later), min(40 * season, 2000)))
        shock[0] = 1
        rest = SmoothingState(np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((1, season)))
        echo = np.abs(Recursion().run(shock, self.rates(sets), rest)[0])
        early, late = echo[:, : len(shock) // 2].max(axis=1), echo[:, len(shock) // 2 :].max(axis=1)
        grows: Bools = ~((late <= 1.01 * early) & (early < 1e3))
        return grows

    def _with_fitted_start(
        self, sequence: TrainingSequence, best: Floats, start: SmoothingState, least_loss: float
    ) -> SeasonalFit:
        """A fit of the parameters and the starting state together, by Levenberg-Marquardt.

        The seasonal indices of the slots in one hour of the day move together.
        """
        free, size = self.dimensions, float(np.abs(sequence.values).mean()) or 1.0
        steps = np.arange(sequence.season)
        groups = (
            steps if sequence.issue_every == 1 else steps % sequence.issue_every * 24 // sequence.issue_every
        )

        def split(points: Floats) -> tuple[Floats, SmoothingState]:
            level, trend, season = np.hsplit(points[:, free:], [1, 2])
            season = season[:, groups] * (start.season if self.recursion.multiplicative else size)
            trend = trend * size / len(sequence.values)
            return points[:, :free], SmoothingState(
                start.level + level * size, start.trend + trend, start.season + season
            )

        point = np.append(best, np.zeros(3 + groups.max()))
        for _ in range(30 if sequence.issue_every == 1 else 4):
            nudged = np.vstack([point, point + _NUDGE * np.eye(len(point))])
            trials = point + self._steps(point, self._errors(sequence, *split(nudged)))
            trials[:, :free] = trials[:, :free].clip(*self.bounds)
            losses = np.nan_to_num(self._losses(sequence, *split(trials)), nan=np.inf)
            if not losses.min() < least_loss * (1 - 1e-7):
                break
            point, least_loss = trials[losses.argmin()], float(losses.min())
        sets, start = split(point[None])
        return SeasonalFit(self.recursion, self.rates(sets), start, least_loss)

    def _steps(self, point: Floats, errors: Floats) -> Floats:
        """A step for each damping factor, from the errors at a point (row 0) and its finite differences."""
        if self.loss == "mape":
            # Reweighted, so that least squares minimises absolute errors.
            errors /= np.sqrt(np.abs(errors[0]) + 1e-4)
        slopes = np.nan_to_num(errors[1:] - errors[0], copy=False, posinf=0, neginf=0)
        slopes /= _NUDGE
        descent, free = -slopes @ errors[0], self.dimensions
        pinned = np.flatnonzero(point[:free] == np.where(descent[:free] < 0, *self.bounds))
        slopes[pinned], descent[pinned] = 0, 0
        gram = slopes @ slopes.T
        scale = np.diag(gram.diagonal() + (1e-9 * gram.trace() or 1))
        steps: Floats = np.linalg.solve(gram + _DAMPINGS[:, None, None] * scale, descent[:, None])[..., 0]
        return steps


@dataclass(frozen=True)
class Multiplicative(Additive):
    recursion: ClassVar[Recursion] = Recursion(multiplicative=True)


@dataclass(frozen=True)
class Modified(Additive):
    """The improved method of Vehovec (2012): the whole seasonal index is taken out of the level.

    With `scaled_season`, the forecast scales the index by delta / alpha, as in Pöschl (2018).
    """

    scaled_season: bool = False

    def rates(self, sets: Floats) -> SmoothingRates:
        rates = super().rates(sets)
        delta = sets[:, 3:] if sets.shape[1] > 3 else np.ones((len(sets), 1))
        scale = delta / rates.alpha if self.scaled_season else rates.season_scale
        return rates._replace(delta=delta, season_scale=scale)


@dataclass(frozen=True)
class Extended(Modified):
    """As `Modified`, but delta, the share of the index taken out of the level, is fitted too."""

    dimensions: ClassVar[int] = 4
