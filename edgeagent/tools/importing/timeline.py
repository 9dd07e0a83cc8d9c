"""Each row's time, as the file's clock showed it."""

from dataclasses import dataclass

import numpy as np

from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY, MINUTE, Floats
from edgeagent.tools.importing.clock import Walls
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.stamps import offset_of
from edgeagent.tools.importing.table import Table
from edgeagent.tools.importing.time_columns import Moment, Side, moments_of, start_and_end
from edgeagent.tools.importing.walls import ORDER_NAMES, WallReader
from edgeagent.tools.importing.zones import zone_named


@dataclass(frozen=True)
class Timeline:
    table: Table  # only its rows of data
    walls: Walls
    ends: Walls | None
    has_only_dates: bool
    side: Side | None  # what the file says that `walls` mark
    timezone: str  # of the walls that have no offset
    site_timezone: str
    used: frozenset[int]  # the numbers of all columns that hold times
    facts: dict[str, str]

    @property
    def whole_days(self) -> bool:
        return not (self.walls.seconds % DAY).any()


def timeline_of(table: Table, timezone: str, hints: Hints) -> Timeline:
    moments = moments_of(table, hints.time_column)
    start, end = start_and_end(moments)
    named = hints.file_timezone or zone_named(str(start), table.titles)
    fixed = offset_of(named) if named else None
    zone = "UTC" if fixed is not None else named or timezone
    reader = WallReader(table, start, end, zone, hints.dates)
    walls, ends = reader.read()
    facts = {
        "time": str(start)
        + (f", to {end}" if end else "")
        + (f", {ORDER_NAMES[reader.order]}" if reader.order else ""),
        "zone": _zone_fact(walls, named, timezone, hints),
    }
    if ends:
        ends = ends._replace(seconds=_completed(walls.seconds, ends.seconds))
    for found in filter(None, [walls, ends]) if fixed is not None else ():
        found.offsets[np.isnan(found.offsets)] = fixed
    side = "start" if ends else start.side or ("end" if reader.ends_days else None)
    moments += _other_moments(table) if hints.time_column else []
    used = frozenset(column.number for moment in moments for column in moment.columns)
    return Timeline(
        table.take(reader.is_data), walls, ends, reader.has_only_dates, side, zone, timezone, used, facts
    )


def _zone_fact(walls: Walls, named: str | None, timezone: str, hints: Hints) -> str:
    if not np.isnan(walls.offsets).any():
        return "as each time says"
    if named:
        return f"{named}, {'from --file-timezone' if hints.file_timezone else 'as the file says'}"
    return f"{timezone}, since the file names none (--file-timezone)"


def _other_moments(table: Table) -> list[Moment]:
    try:
        return moments_of(table, None)
    except UserError:
        return []


def _completed(starts: Floats, ends: Floats) -> Floats:
    """Ends that name the last second, minute or day within the row, moved to just after it."""
    if not (starts % DAY).any() and not (ends % DAY).any():
        is_last_day = (ends == starts).any() or np.isin(ends + DAY, starts).sum() > np.isin(
            ends, starts
        ).sum()
        return ends + DAY if is_last_day else ends
    for tick, grain in ((1, MINUTE), (MINUTE, 5 * MINUTE)):
        if np.mean(np.floor(ends - starts) % grain == grain - tick) > 0.9:
            whole: Floats = starts + np.ceil((ends - starts) / grain) * grain
            return whole
    return ends
