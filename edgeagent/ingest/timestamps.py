"""Parses the timestamps in payloads: ISO 8601 text and Unix times."""

from datetime import datetime, tzinfo
from typing import Any

from edgeagent.core.jsonpath import to_float
from edgeagent.ingest.decoding import excerpt

CLOCK_SET_AFTER = 1_577_836_800  # 2020. A clock that was never set counts from 1970, 2000 or the like
_LATEST = 1e11  # in seconds, the year 5138; in milliseconds, 1973


def parse_stamp(value: Any, zone: tzinfo, near: float) -> float:
    """Unix seconds of ISO 8601 text, or of a count of seconds, ms, µs or ns. Raises ValueError.

    A local time that the clock shows twice is taken as the occurrence closer to `near`.
    """
    if type(value) is str and value[4:5] == "-":
        try:
            moment = datetime.fromisoformat(value)
            if moment.tzinfo is not None:
                return moment.timestamp()
            first = moment.replace(tzinfo=zone).timestamp()
            second = moment.replace(tzinfo=zone, fold=1).timestamp()
            return second if abs(second - near) < abs(first - near) else first
        except (ValueError, OverflowError):
            pass
    elif (count := to_float(value)) is not None and 0 <= count < _LATEST * 1e9:
        while count >= _LATEST:
            count /= 1000
        return count
    raise ValueError(f"the time {excerpt(value)} is neither ISO 8601 nor a Unix time")
