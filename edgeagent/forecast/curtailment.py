"""Estimates what PV would have given in the slots where an export limit curtailed it.

Leaving those slots out is not enough. They are the sunny afternoons, so the forecast would be too low.
"""

from dataclasses import replace

import numpy as np

from edgeagent.core.memo import memoised
from edgeagent.core.series import DAY, Bools, Floats, Series, Slots

_SEASON_DAYS = 45  # over which a day's output keeps its shape
_SEASONS = 2  # the PV forecast looks back no further than this many seasons
_ROUNDS = 6
_LEAST_SEEN_SHARE = 0.05  # of a usual day's output must be uncurtailed, to estimate a day's sunniness


def with_curtailed_estimated(output: Series, curtailed: Bools, midnight: int) -> Series:
    """The output, with an estimate in each recent `curtailed` slot, or NaN where none can be made.

    `midnight` is any local midnight.
    """
    step = output.step_seconds
    end = output.end + (midnight - output.end) % DAY // step * step
    span = Slots.covering(end - _SEASONS * _SEASON_DAYS * DAY, end, step)
    seen = replace(output, values=np.where(curtailed, np.nan, output.values))
    seasons = seen.without_filled().on(span).values.reshape(_SEASONS, _SEASON_DAYS, -1)
    estimates = Series(span.start, step, np.concatenate([_estimates(days).ravel() for days in seasons]))
    at_least_measured = np.maximum(estimates.on(output.slots).values, output.values)
    return replace(output, values=np.where(curtailed, at_least_measured, output.values))


@memoised(6)
def _estimates(days: Floats) -> Floats:
    """By day and slot: the day's sunniness times the season's shape, both fitted to the uncurtailed slots."""
    seen, measured = np.isfinite(days).astype(float), np.fmax(days, 0)
    by_slot, by_day, sunniness = measured.sum(axis=0), measured.sum(axis=1), np.ones(len(days))
    for _ in range(_ROUNDS):
        shape = by_slot / (sunniness @ seen + 1e-9)
        sunniness = by_day / (seen @ shape + 1e-9)
    known = ((seen @ shape) > _LEAST_SEEN_SHARE * shape.sum())[:, None] & (sunniness @ seen > 0)
    return np.where(known, np.minimum(np.outer(sunniness, shape), measured.max()), np.nan)
