"""Warnings about the data behind a forecast: too old, too short, only totals, or of the wrong sign."""

from collections.abc import Iterator

from edgeagent.core.calendar import format_duration
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY
from edgeagent.forecast.backfeed import looks_reversed
from edgeagent.forecast.totals import shape_in_words
from edgeagent.forecast.types import Known

LITTLE_HISTORY_SECONDS = 2 * DAY


def data_notices(known: Known, is_default: bool) -> Iterator[Notice]:
    """The warnings about this data. With `is_default`, a short history has been warned of already."""
    measured, kind = known.demand.trimmed(), known.kind
    if len(measured.values) and known.demand.end - measured.end > DAY + known.total_seconds:
        last = known.calendar.local(measured.end)
        message = f"The last usable reading is of {last:%a %d %b %Y %H:%M}, so the forecast may be outdated."
        yield Notice("readings_stale", kind, f"{message} Check the meter.")
    if not is_default and measured.end - measured.start < LITTLE_HISTORY_SECONDS:
        message = "It rests on less than two days of readings. Wait, or load earlier ones with `import`."
        yield Notice("little_history", kind, message)
    if known.total_seconds:
        message = (
            f"The meter gives a total about every {format_duration(known.total_seconds)}. So the totals are "
            f"forecast, and spread {shape_in_words(kind)}. For the true shape, read it hourly or more often."
        )
        yield Notice("totals_only", kind, message)
    if looks_reversed(known):
        message = (
            "It is often below zero, and is forecast as zero then. If its sign is wrong, set scale = -1."
        )
        yield Notice("negative_demand", kind, message)
