"""Finds the row with which some files close or open each day. It holds the day's total, or nothing."""

from contextlib import suppress

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, Bools, Floats, Ints
from edgeagent.tools.importing.table import CellTable, Column
from edgeagent.tools.importing.values import is_numeric, values_of

_FEWEST_ROWS = 6  # of a day
_TRIAL_DAYS = 3
_LEAST_SHARE = 0.9  # of the days. A download may end in the middle of one


def closing_rows(table: CellTable, dates: Ints, seconds: Floats) -> Bools:
    """`dates` has a code for each row's date. A row without one has -1, and goes with the day before."""
    found = np.zeros(len(dates), bool)
    days = dates[np.maximum.accumulate(np.where(dates >= 0, np.arange(len(dates)), 0))]
    firsts = np.flatnonzero(np.diff(days, prepend=-2))
    lasts = np.append(firsts[1:], len(days)) - 1
    if not len(firsts) or np.median(lasts - firsts) < _FEWEST_ROWS:
        return found
    trial = table.take(np.arange(len(days)) <= lasts[:_TRIAL_DAYS][-1])
    has_both_midnights = (seconds[firsts] == 0) & (seconds[lasts] == DAY)
    for column, tried in zip(table.columns, trial.columns, strict=True):
        values = _values(trial, tried)
        for rows in (lasts, firsts):
            if _are_sums(values, firsts[:_TRIAL_DAYS], rows[:_TRIAL_DAYS]).any():
                values_of_all = _values(table, column)
                is_sum = _are_sums(values_of_all, firsts, rows)
                is_idle = np.add.reduceat(np.abs(values_of_all), firsts) == 0
                if (
                    np.count_nonzero(is_sum) >= _LEAST_SHARE * (np.count_nonzero(~is_idle) - 1)
                    and is_sum.any()
                ):
                    found[rows[is_sum | is_idle]] = True
        if has_both_midnights.mean() >= _LEAST_SHARE and values[firsts[:_TRIAL_DAYS]].any():
            found[lasts] |= has_both_midnights & (not _values(table, column)[lasts[has_both_midnights]].any())
    return found


def _values(table: CellTable, column: Column) -> Floats:
    with suppress(UserError):
        if is_numeric(column):
            return np.nan_to_num(values_of(table, column, None, None))
    return np.zeros(len(table.lines))


def _are_sums(values: Floats, firsts: Ints, rows: Ints) -> Bools:
    """For each day, whether this row of it is the sum of several others."""
    others = np.add.reduceat(values, firsts) - values[rows]
    has_several = np.add.reduceat(values != 0, firsts, dtype=np.intp) >= _FEWEST_ROWS
    return np.asarray(has_several & np.isclose(values[rows], others, rtol=0.005))
