"""Smooths hourly or half-hourly values, repeated on shorter slots, into a curve."""

import numpy as np

from edgeagent.core.series import HOUR, Floats

_ROUNDS = 4


def unstepped(days: Floats, step_seconds: int) -> Floats:
    """The matrix by day and slot, with each day that is a staircase turned into a curve of the same means."""
    days = days.copy()
    for width in (HOUR // step_seconds, HOUR // 2 // step_seconds):
        if width < 2 or days.shape[1] % width:
            continue
        blocks = days.reshape(len(days), -1, width)
        lit = blocks.max(axis=2) > 0
        flat = lit & (np.ptp(blocks, axis=2) <= 1e-9 * blocks.max(axis=2))
        for row in np.flatnonzero((flat.sum(axis=1) > 1) & (flat.sum(axis=1) >= lit.sum(axis=1) - 1)):
            np.copyto(
                blocks[row], _curve(np.nan_to_num(blocks[row].mean(axis=1)), width), where=flat[row, :, None]
            )
    return days


def _curve(means: Floats, width: int) -> Floats:
    """By [block, slot]: a piecewise linear curve, adjusted until each block has its given mean."""
    points, places = means.copy(), (np.arange(len(means) * width) + 0.5) / width - 0.5
    for _ in range(_ROUNDS):
        curve = np.interp(places, np.arange(len(means)), points).clip(0).reshape(-1, width)
        points += means - curve.mean(axis=1)
    return np.asarray(curve * (means / (curve.mean(axis=1) + 1e-300))[:, None])
