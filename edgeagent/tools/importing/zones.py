"""Which clock a file keeps."""

import re
import zoneinfo
from datetime import datetime

from edgeagent.core.series import HOUR
from edgeagent.tools.importing.stamps import offset_of

_HOURS_AHEAD = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "WET": 0, "WEST": 1}
_IANA = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Z]\w+){1,2}")
_UTC = re.compile(r"(?:UTC|GMT|(?<![A-Za-z])(?:utc|gmt|Utc))(?: ?[+-]\d\d?(?::?\d\d)?)?(?![A-Za-z/])")


def zone_named(header: str, titles: list[list[str]]) -> str | None:
    """The IANA zone or the offset from UTC that the time's header or a title names."""
    # A title with a date in it tells when the file was made, by some server's clock.
    undated = (title for title in map(" ".join, titles) if not re.search(r"\d[-./]\d+[-./]\d", title))
    for text in (header, *undated):
        if (named := _IANA.search(text)) and named[0] in zoneinfo.available_timezones():
            return named[0]
        if (utc := _UTC.search(text)) and offset_of(utc[0]) is not None:
            return utc[0].upper()
    return None


def offset_in(text: str, timezone: str) -> int | None:
    """Of "+02:00", or of an abbreviation. Most of those mean several things, so the zone must know them."""
    if (offset := offset_of(text)) is not None:
        return offset
    name = text.strip("()")
    seasons = [datetime(2024, month, 1, tzinfo=zoneinfo.ZoneInfo(timezone)) for month in (1, 7)]
    known = {day.tzname(): offset_of(day.strftime("%z")) for day in seasons}
    return _HOURS_AHEAD[name] * HOUR if name in _HOURS_AHEAD else known.get(name)
