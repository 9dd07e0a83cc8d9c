"""Turns what a local clock showed into instants, through both clock changes."""

from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints


class Walls(NamedTuple):
    """Clock readings as seconds since 1970, and the UTC offset of each. NaN is the file's local zone."""

    seconds: Floats
    offsets: Floats

    def take(self, rows: Bools | Ints) -> "Walls":
        return Walls(self.seconds[rows], self.offsets[rows])


def offsets_at(instants: Floats, timezone: str) -> Floats:
    whole = np.floor(instants).astype(np.int64)
    return (Calendar(timezone).wall_seconds(whole) - whole).astype(float)


def _readings(walls: Walls, timezone: str) -> tuple[Floats, Floats, Bools, Bools]:
    """Each time by the offset of the day before and of the day after, and whether the clock agrees."""
    given = ~np.isnan(walls.offsets)
    if given.all():
        return walls.seconds - walls.offsets, walls.seconds - walls.offsets, given, given
    old, new = (
        walls.seconds - np.where(given, walls.offsets, offsets_at(walls.seconds + shift, timezone))
        for shift in (-DAY, DAY)
    )
    old_fits, new_fits = (given | (at + offsets_at(at, timezone) == walls.seconds) for at in (old, new))
    return old, new, old_fits, new_fits


def first_instants(seconds: Floats, timezone: str) -> Floats:
    """Of local times that need no care, such as midnights: a repeated time is its first occurrence."""
    old, new, old_fits, new_fits = _readings(Walls(seconds, np.full(len(seconds), np.nan)), timezone)
    return np.where(new_fits & ~old_fits, new, old)


def instants(walls: Walls, values: Floats, timezone: str) -> Floats:
    """The instant of each row of one series, in file order. NaN for a time that the clock skipped."""
    old, new, old_fits, new_fits = _readings(walls, timezone)
    found = np.where(old_fits, old, np.where(new_fits, new, np.nan))
    near_change = np.flatnonzero(old != new)
    if np.count_nonzero(np.diff(walls.seconds) < 0) > np.count_nonzero(np.diff(walls.seconds) > 0):
        near_change = near_change[::-1]  # the newest row comes first
    # The moment of the change, as the old clock would have shown it: some files end a row on it.
    just_before = old[near_change] - 1
    is_edge = just_before + offsets_at(just_before, timezone) == walls.seconds[near_change] - 1
    edges = near_change[is_edge & ~old_fits[near_change]]
    repeated = near_change[old_fits[near_change] & new_fits[near_change]]
    seasons = walls.seconds // (20 * DAY)
    for season in np.unique(seasons[repeated]):
        rows = repeated[seasons[repeated] == season]
        late = rows[_second_time_round(walls.seconds[rows], values[rows])]
        found[late] = new[late]
    for wall in np.unique(walls.seconds[edges]):
        rows = edges[walls.seconds[edges] == wall]
        if not (found == old[rows[0]]).any() and (len(rows) > 1 or not new_fits[rows[0]]):
            found[rows[0]] = old[rows[0]]
    return found


def _second_time_round(walls: Floats, values: Floats) -> Bools:
    """Which rows of autumn's repeated hour belong to its second pass, whether in turn or interleaved."""
    late = np.maximum.accumulate(np.diff(walls, prepend=walls[0]) < 0)
    rows_at: dict[float, list[int]] = {}
    for row, wall in enumerate(walls.tolist()):
        rows_at.setdefault(wall, []).append(row)
    for rows in (rows for rows in rows_at.values() if len(rows) > 1):
        differs = ~np.isclose(values[rows], values[rows[0]], rtol=0, atol=0, equal_nan=True)
        late[rows] = differs if differs.any() else np.arange(len(rows)) % 2
    return late


def ends_after(starts: Floats, start_walls: Walls, walls: Walls, timezone: str) -> Floats:
    """Each row's end: of the instants that the clock reading could mean, the first after its start."""
    old, new, old_fits, new_fits = _readings(walls, timezone)
    length = walls.seconds - start_walls.seconds
    short = (length <= HOUR) & np.isnan(walls.offsets)
    options = np.array([old, new, starts + length])
    possible = np.array([old_fits | ~new_fits, new_fits, short]) & (options > starts)
    found: Floats = np.where(possible, options, np.inf).min(axis=0)
    return found
