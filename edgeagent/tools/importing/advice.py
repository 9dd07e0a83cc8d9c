"""Why a file that was read right may still not help the forecasts."""

from collections.abc import Iterator

import numpy as np

from edgeagent.core.errors import Notice
from edgeagent.core.records import Records
from edgeagent.core.series import DAY, Series
from edgeagent.cycle.demand import meters, total
from edgeagent.cycle.forecasts import LEARN_DAYS
from edgeagent.settings import Settings

_CURES = {
    "grid": "Import the grid meter's past too",
    "pv": "Import the PV's production too",
    "battery_power": "If there was no battery yet, import the grid's file with --no-battery",
}


def doubts_of_use(
    settings: Settings, records: Records, name: str, series: Series, no_battery: bool, now: float
) -> Iterator[Notice]:
    """`records` is the history before the import."""
    input_name, _, meter = name.partition("/")
    if series.end < now - (days := min(LEARN_DAYS, settings.history.keep_days)) * DAY:
        message = f"all of it is over {days} days old, so it serves `outlook` and backtests, but no forecast"
        yield Notice("import_old", name, message)

    def lacks(stored: Series) -> bool:
        return bool(np.isnan(stored.values[~np.isnan(series.values)]).mean() > 0.5)

    known = meters(settings, records, input_name) if meter else []
    if known and name not in known:
        message = f"this is a new meter, which adds to the sum beside {len(known)} more, such as {known[0]}"
        yield Notice("import_new_meter", name, message)
    if bare := [other for other in known if other != name and lacks(records.read(other, series.slots))]:
        message = f"{len(bare)} more meters, such as {bare[0]}, have no past then"
        yield Notice("import_incomplete", name, f"{message}. Import them too, or the sum is too low")
    if settings.inputs[input_name].role != "grid":
        return
    consumption = total(settings, records, "load", series.slots).or_else(records.read("load", series.slots))
    if not lacks(consumption):
        return
    others = settings.inputs_of("grid", "pv", *([] if no_battery else ["battery_power"]))
    lacking = [other for other in others if other != name and lacks(records.read(other, series.slots))]
    cures = [*dict.fromkeys(_CURES[settings.inputs[other].role] for other in lacking), "Or import"]
    if settings.batteries and not settings.inputs_of("battery_power"):
        lacking, cures = ["the battery's power"], ["Import"]
    if lacking:
        message = (
            f"the base load cannot be learnt from this alone, for want of {' and '.join(lacking)}"
            f" in that time. {'. '.join(cures)} the home's consumption, with --input load"
        )
        yield Notice("import_incomplete", name, message)
