"""Compares a column of amounts with a running total that stands beside it."""

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import Floats
from edgeagent.tools.importing.table import Column
from edgeagent.tools.importing.time_columns import Side
from edgeagent.tools.importing.timeline import Timeline
from edgeagent.tools.importing.values import values_of

_COMPARED_ROWS = 400


def side_shown(timeline: Timeline, amounts: Column, counter: Column) -> Side | None:
    """Whether each amount is the counter's rise up to its row, or from it. None if neither shows."""
    rows = np.arange(len(timeline.table.lines)) < _COMPARED_ROWS
    table, times = timeline.table.take(rows), timeline.times.seconds[rows]
    try:
        each, total = (
            values_of(table, column.take(rows), None, None)[:: 1 if times[0] <= times[-1] else -1]
            for column in (amounts, counter)
        )
    except UserError:
        return None
    rises = np.diff(total)
    up_to, onward = _agrees(rises, each[1:]), _agrees(rises, each[:-1])
    return None if up_to == onward else "end" if up_to else "start"


def _agrees(rises: Floats, amounts: Floats) -> bool:
    same = np.isclose(rises, amounts, 0.01, 0.0015)[(rises > 0) & ~np.isnan(amounts)]
    return bool(len(same) >= 3 and same.mean() >= 0.9)
