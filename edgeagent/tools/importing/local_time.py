"""Finds a file's time zone, and converts its local times to Unix times through both clock changes."""

import re
import zoneinfo
from datetime import datetime
from typing import NamedTuple

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.series import DAY, HOUR, Bools, Floats, Ints
from edgeagent.tools.importing.timestamps import offset_of

_HOURS_AHEAD = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "WET": 0, "WEST": 1}
_IANA = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Z]\w+){1,2}")
_UTC = re.compile(r"(?:UTC|GMT|(?<![A-Za-z])(?:utc|gmt|Utc))(?: ?[+-]\d\d?(?::?\d\d)?)?(?![A-Za-z/])")
# A header that names one of these means the local time of its countries, summer time included.
_REGIONS = {
    "Europe/Berlin": re.compile(r"\b(?:CES?T|MES?Z)\b"),
    "Europe/Helsinki": re.compile(r"\bEES?T\b"),
    "Europe/Lisbon": re.compile(r"\bWET\b"),
}


class LocalTimes(NamedTuple):
    """Times as the clock showed them, in seconds since 1970, and the UTC offset of each.

    An offset is NaN where the file gives none, so that the file's zone applies.
    """

    seconds: Floats
    offsets: Floats

    def take(self, rows: Bools | Ints) -> "LocalTimes":
        return LocalTimes(self.seconds[rows], self.offsets[rows])


def offsets_at(instants: Floats, timezone: str) -> Floats:
    """The zone's UTC offset in seconds at each Unix time."""
    whole = np.floor(instants).astype(np.int64)
    return (Calendar(timezone).wall_seconds(whole) - whole).astype(float)


def _candidate_instants(local: LocalTimes, timezone: str) -> tuple[Floats, Floats, Bools, Bools]:
    """Two Unix times for each local time, and for each of the two whether the clock showed that time then.

    The first uses the UTC offset of the day before, and the second that of the day after.
    """
    given = ~np.isnan(local.offsets)
    if given.all():
        return local.seconds - local.offsets, local.seconds - local.offsets, given, given
    old, new = (
        local.seconds - np.where(given, local.offsets, offsets_at(local.seconds + shift, timezone))
        for shift in (-DAY, DAY)
    )
    old_fits, new_fits = (given | (at + offsets_at(at, timezone) == local.seconds) for at in (old, new))
    return old, new, old_fits, new_fits


def first_instants(seconds: Floats, timezone: str) -> Floats:
    """The Unix times of local times such as midnights, taking the first occurrence of a repeated one."""
    old, new, old_fits, new_fits = _candidate_instants(
        LocalTimes(seconds, np.full(len(seconds), np.nan)), timezone
    )
    return np.where(new_fits & ~old_fits, new, old)


def instants(local: LocalTimes, values: Floats, timezone: str) -> Floats:
    """The Unix time of each row of one series, in file order. NaN for a time that the clock skipped."""
    old, new, old_fits, new_fits = _candidate_instants(local, timezone)
    found = np.where(old_fits, old, np.where(new_fits, new, np.nan))
    near_change = np.flatnonzero(old != new)
    if np.count_nonzero(np.diff(local.seconds) < 0) > np.count_nonzero(np.diff(local.seconds) > 0):
        near_change = near_change[::-1]  # the newest row comes first
    # The moment of the change, as the old clock would have shown it: some files end a row on it.
    just_before = old[near_change] - 1
    is_edge = just_before + offsets_at(just_before, timezone) == local.seconds[near_change] - 1
    edges = near_change[is_edge & ~old_fits[near_change]]
    repeated = near_change[old_fits[near_change] & new_fits[near_change]]
    seasons = local.seconds // (20 * DAY)
    for season in np.unique(seasons[repeated]):
        rows = repeated[seasons[repeated] == season]
        late = rows[_is_second_pass(local.seconds[rows], values[rows])]
        found[late] = new[late]
    for shown in np.unique(local.seconds[edges]):
        rows = edges[local.seconds[edges] == shown]
        if not (found == old[rows[0]]).any() and (len(rows) > 1 or not new_fits[rows[0]]):
            found[rows[0]] = old[rows[0]]
    return found


def _is_second_pass(local: Floats, values: Floats) -> Bools:
    """Which rows of autumn's repeated hour belong to its second pass, whether in turn or interleaved."""
    late = np.maximum.accumulate(np.diff(local, prepend=local[0]) < 0)
    rows_at: dict[float, list[int]] = {}
    for row, shown in enumerate(local.tolist()):
        rows_at.setdefault(shown, []).append(row)
    for rows in (rows for rows in rows_at.values() if len(rows) > 1):
        differs = ~np.isclose(values[rows], values[rows[0]], rtol=0, atol=0, equal_nan=True)
        late[rows] = differs if differs.any() else np.arange(len(rows)) % 2
    return late


def ends_after(starts: Floats, local_starts: LocalTimes, local: LocalTimes, timezone: str) -> Floats:
    """Each row's end: of the instants that the clock reading could mean, the first after its start."""
    old, new, old_fits, new_fits = _candidate_instants(local, timezone)
    length = local.seconds - local_starts.seconds
    short = (length <= HOUR) & np.isnan(local.offsets)
    options = np.array([old, new, starts + length])
    possible = np.array([old_fits | ~new_fits, new_fits, short]) & (options > starts)
    found: Floats = np.where(possible, options, np.inf).min(axis=0)
    return found


def zone_named(header: str, titles: list[list[str]]) -> str | None:
    """The IANA zone or the offset from UTC that the time's header, with its legend, or a title names."""
    # A title with a date in it tells when the file was made, by some server's clock.
    undated = (title for title in map(" ".join, titles) if not re.search(r"\d[-./]\d+[-./]\d", title))
    for text in (header, *undated):
        if (named := _IANA.search(text)) and named[0] in zoneinfo.available_timezones():
            return named[0]
        if (utc := _UTC.search(text)) and offset_of(utc[0]) is not None:
            return utc[0].upper()
        if re.search(r"\bUT\b", text) and text is header:
            return "UTC"
        if region := next((zone for zone, names in _REGIONS.items() if names.search(text)), None):
            return region
    return None


def offset_in(text: str, timezone: str) -> int | None:
    """The UTC offset in seconds of "+02:00" or of a zone abbreviation. None if it is unknown.

    Most abbreviations have several meanings, so all but the European ones must be those of `timezone`.
    """
    if (offset := offset_of(text)) is not None:
        return offset
    name = text.strip("()")
    seasons = [datetime(2024, month, 1, tzinfo=zoneinfo.ZoneInfo(timezone)) for month in (1, 7)]
    known = {day.tzname(): offset_of(day.strftime("%z")) for day in seasons}
    return _HOURS_AHEAD[name] * HOUR if name in _HOURS_AHEAD else known.get(name)
