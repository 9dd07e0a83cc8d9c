"""The recursion of Holt-Winters and ETS, for many parameter sets at once.

Within a season the seasonal indices are all known beforehand, so level and trend are a linear filter
of the deseasonalised values. A block of steps is then one matrix product, in place of a loop over time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import Floats, Ints

_LONGEST_BLOCK = 26


class SmoothingRates(NamedTuple):
    """The smoothing parameters. Each is a column, with a row for each parameter set."""

    alpha: Floats
    beta: Floats
    gamma: Floats
    delta: Floats  # the share of the season taken out of the level; for an additive season only
    damping: Floats
    season_scale: Floats


class SmoothingState(NamedTuple):
    """Level, trend and season, with a row for each parameter set. `season` starts with the index due next."""

    level: Floats
    trend: Floats  # what the next step adds, damping included
    season: Floats


@dataclass(frozen=True)
class Recursion:
    multiplicative: bool = False
    state_space: bool = False  # as in ETS, the season is measured against the level before its update

    def start(self, values: Floats, season: int) -> SmoothingState:
        """The state at the end of the first season, from the first two."""
        first, second = values[None, :season], values[None, season : 2 * season]
        level = first.mean(axis=1, keepdims=True)
        trend = (second - first).mean(axis=1, keepdims=True) / season
        return SmoothingState(level, trend, first / level if self.multiplicative else first - level)

    def run(
        self, values: Floats, rates: SmoothingRates, start: SmoothingState, issue_every: int = 1
    ) -> tuple[Floats, SmoothingState]:
        """The forecasts of `values`, which must have no gaps, and the state after them.

        Forecasts are issued every `issue_every` steps, which is 1 or divides the season.
        """
        sets, length = max(len(rates.alpha), len(start.level)), start.season.shape[1]
        whole = length if issue_every == 1 else issue_every
        block = max(size for size in range(1, _LONGEST_BLOCK + 1) if whole % size == 0)
        kernel, keep, inputs = _kernel(rates, block), 1 - rates.alpha, np.zeros((sets, block + 2))
        level, trend, season = start.level, start.trend, start.season * np.ones((sets, 1))
        trend_multiples, forecasts = _trend_multiples(rates, issue_every), np.empty((sets, len(values)))
        for first in range(0, len(values), block):
            seen = values[first : first + block]
            count, phase = len(seen), first % length
            indices = season[:, phase : phase + count]
            if issue_every > 1 and first % issue_every == 0:
                part = forecasts[:, first : first + issue_every]
                due = season[:, phase : phase + part.shape[1]]
                part[:] = self._with_season(level + trend * trend_multiples[:, : part.shape[1]], due, rates)
            fresh = rates.alpha * seen
            fresh = fresh / indices if self.multiplicative else fresh - rates.delta * indices
            inputs[:, :1], inputs[:, 1:2], inputs[:, 2 : count + 2] = level, trend, fresh
            expected = (kernel @ inputs[..., None])[..., 0]  # level plus trend, before each step
            levels = fresh + keep * expected[:, :count]
            if issue_every == 1:
                forecasts[:, first : first + count] = self._with_season(expected[:, :count], indices, rates)
            base = expected[:, :count] if self.state_space else levels
            indices += rates.gamma * ((seen / base if self.multiplicative else seen - base) - indices)
            level = levels[:, -1:]
            trend = expected[:, count : count + 1] - level
        return forecasts, SmoothingState(level, trend, np.roll(season, -len(values), axis=1))

    def ahead(self, rates: SmoothingRates, state: SmoothingState, leads: Ints) -> Floats:
        """The forecasts `leads` steps ahead, for one parameter set. Beyond a season, the last one repeats."""
        trend_multiples = _trend_multiples(rates, int(leads.max(initial=1)))[:, np.maximum(leads, 1) - 1]
        indices = state.season[:, (leads - 1) % state.season.shape[1]]
        forecasts: Floats = self._with_season(state.level + state.trend * trend_multiples, indices, rates)[0]
        return forecasts

    def _with_season(self, line: Floats, indices: Floats, rates: SmoothingRates) -> Floats:
        return line * indices if self.multiplicative else line + rates.season_scale * indices


def _trend_multiples(rates: SmoothingRates, steps: int) -> Floats:
    """How many times the trend has been added after 1, 2, ... steps."""
    return np.cumsum(rates.damping ** np.arange(steps), axis=1)


def _kernel(rates: SmoothingRates, block: int) -> Floats:
    """Maps (level, trend, each step's input) to level plus trend before each step, and after the last."""
    sets, keep, pull = len(rates.alpha), 1 - rates.alpha, rates.damping * rates.beta
    step = np.stack(
        [np.hstack([keep, keep]), np.hstack([0 * keep, rates.damping]) - pull * rates.alpha], axis=1
    )
    responses = np.ones((sets, 1, 2))  # row j: what a unit of level, and of trend, adds j steps later
    while responses.shape[1] <= block:
        responses, step = np.hstack([responses, responses @ step]), step @ step
    responses = responses[:, : block + 1]
    impulse = np.hstack([np.zeros((sets, block)), responses[:, :-1, 0] + pull * responses[:, :-1, 1]])
    toeplitz = np.lib.stride_tricks.sliding_window_view(impulse, block, axis=1)[..., ::-1]
    return np.concatenate([responses, toeplitz], axis=2)
