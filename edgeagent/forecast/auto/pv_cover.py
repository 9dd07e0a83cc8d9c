"""Detects covered panels, as under snow: days with almost no output, whatever the sky did."""

import numpy as np

from edgeagent.core.series import Bools, Floats
from edgeagent.forecast.days import quantile_before

_DAYS = 28
_LEAST_DAYS = 4
_COVERED_SHARE = 0.1  # of the usual yield for the sun that was forecast
_COVERED_SHARE_UNSEEN = 0.02  # of the usual output, where no forecast tells a dull day apart


def covered_days(output: Floats, source: Floats | None) -> Bools:
    """Which days were covered, from matrices by day and slot.

    A day is judged once a third of a usual day's sun has passed.
    """
    seen = np.isfinite(output)
    sun = np.where(seen, output, 0).sum(axis=0) / len(output) if source is None else source
    both = seen & np.isfinite(sun)
    measured, promised = (np.where(both, each, 0).sum(axis=1) for each in (output, sun))
    telling = promised > _usual(promised, promised > 0) / 3
    yields = measured / np.where(telling, promised, np.inf)
    share = _COVERED_SHARE_UNSEEN if source is None else _COVERED_SHARE
    return np.asarray(telling & (yields < share * _usual(yields, telling)))


def _usual(values: Floats, counts: Bools) -> Floats:
    """For each day, the median of the earlier days that are marked in `counts`. NaN while they are few."""
    return quantile_before(np.where(counts, values, np.nan)[:-1], _DAYS, _LEAST_DAYS, 0.5, 0.5)


def days_in_a_row(covered: Bools, has_output: Bools) -> int:
    """How many days have been covered since the last one with real output."""
    cleared = np.flatnonzero(has_output & ~covered)
    return int(covered[cleared[-1] + 1 if len(cleared) else 0 :].sum())


def under_cover(rows: Floats, days: int, ahead: int) -> Floats:
    """A day's mean, p10, p50 and p90, allowing for the chance that the panels stay covered.

    `days` is how long they have been covered. The longer that is, the likelier they stay so.
    """
    stays = float(np.prod([1 - 1 / (days + later + 1.5) for later in range(ahead + 1)]))
    mean, low, median, high = rows
    if_cleared = [np.clip((p - stays) / (1 - stays), 0, 1) for p in (0.1, 0.5, 0.9)]
    weights = [[np.interp(p, (0, 0.1, 0.5, 0.9), each) for each in np.eye(4)[1:]] for p in if_cleared]
    return np.vstack([(1 - stays) * mean, np.array(weights) @ np.array([low, median, high])])
