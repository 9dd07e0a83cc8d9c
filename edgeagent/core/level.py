"""Finds a meter that has gone on at many times its usual size, or a small part of it, as in another unit.

A new unit multiplies the quiet hours and the busy ones alike. A new appliance adds to some of them, and an
empty home keeps its quiet hours.
"""

import numpy as np

from edgeagent.core.series import Series

LEVEL_ROLES = ("load", "grid", "pv")
LEVEL_DAYS = 28  # the change stands until it has lasted for half of these
_FEWEST_DAYS = 5
_FACTOR = 5
_PV_FACTORS = (1 / 50, 3)  # of its best days. Clouds alone can take nine tenths
_PV_DAYS = 3
_SHARES = np.array([0.1, 0.5, 0.9])  # of a day's slots, which are below its quiet, usual and busy level


def changed_level(series: Series, role: str) -> float | None:
    """By what factor the last of `LEVEL_DAYS` days differs from the usual, or None if that is no change."""
    days = np.abs(series.values).reshape(LEVEL_DAYS, -1)
    counts = np.isfinite(days).sum(axis=1)
    is_seen = counts > (0.25 if role == "pv" else 0.75) * days.shape[1]
    if not is_seen[-1] or np.count_nonzero(is_seen) <= _FEWEST_DAYS:
        return None
    seen = days[is_seen]
    ranks = (counts[is_seen, None] * _SHARES).astype(np.intp)
    levels = np.sort(seen, axis=1)[np.arange(len(seen))[:, None], ranks]  # gaps are sorted last
    if role == "pv":
        best, lately = np.sort(levels[:-1, -1])[len(levels) // 2], levels[-_PV_DAYS:, -1].max()
        highest = np.sort(levels[: len(levels) // 2, -1])[-1]
        is_changed = 0 < lately < _PV_FACTORS[0] * best or levels[-1, -1] > _PV_FACTORS[1] * highest > 0
        return float(lately / best) if is_changed and best else None
    usual = np.sort(levels[:-1], axis=0)[(len(levels) - 1) // 2]
    if not (usual.all() and levels[-1].all()):
        return None
    factors = levels[-1] / usual
    is_changed = factors.min() > _FACTOR or factors.max() < 1 / _FACTOR
    return float(factors[1]) if is_changed else None
