"""Imports a file into the history, and warns if the forecasts cannot learn from it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgeagent.core.errors import Notice, UserError, suggestion
from edgeagent.core.records import Records
from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, Series
from edgeagent.core.topics import has_wildcard
from edgeagent.cycle.demand import meters
from edgeagent.cycle.forecasts import LEARN_DAYS
from edgeagent.cycle.trust import total
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.settings.inputs import Input
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.input_series import describe_series, read_input

_REMEDIES = {
    "grid": "Import the other register's past too",
    "pv": "If there were panels then, import their production too",
    "battery_power": "If there was a battery then, import its power too",
}


class ImportReport(NamedTuple):
    """How the file was read and what was stored, as lines by label, and the warnings."""

    facts: dict[str, str]
    warnings: list[Notice]


def import_file(
    path: Path,
    settings: Settings,
    name: str,
    columns: Sequence[str],
    hints: Hints,
    *,
    scale: float | None,
    no_battery: bool,
    dry_run: bool,
    clock: Callable[[], float],
) -> ImportReport:
    """Store the file's series under `name`, an input or INPUT/METER. On a UserError nothing is stored."""
    if name == "load" and name not in settings.inputs:
        if len(own := settings.inputs_of("load")) == 1:
            name = own[0]
        elif not own:
            settings = settings.model_copy(update={"inputs": settings.inputs | {name: Input(role="load")}})
    input_name = _input_of(settings, name)
    role = settings.inputs[input_name].role
    if no_battery and role != "grid":
        raise UserError("--no-battery goes with the import of a grid input")
    if scale is not None and not (math.isfinite(scale) and 0 < abs(scale) <= 1e6):
        raise UserError("--scale must be a number other than 0, and at most a million")
    found = read_input(path, settings, input_name, columns, hints, scale)
    series, warnings = found.series, list(found.warnings)
    if not ROLES[role].is_series:
        series = _past(series, path, name, clock())
        if series.end < found.series.end:
            warnings.append(Notice("import_future", name, "rows that are not over yet are left out"))
    facts = found.facts | describe_series(series, role, settings.site.calendar)
    with History.open(settings, write=not dry_run) as history:
        warnings += _forecast_warnings(settings, history, name, series, no_battery, clock())
        facts["stored"] = "nothing (--dry-run)"
        if not dry_run:
            with history.atomic():
                facts["stored"] = _store(history, name, series)
                if no_battery:
                    _store_idle_batteries(history, settings, series)
    return ImportReport(facts, warnings)


def _input_of(settings: Settings, name: str) -> str:
    """The input that `name` refers to, without the meter's name. Raises UserError."""
    input_name, slash, meter = name.partition("/")
    if input_name not in settings.inputs:
        known = ", ".join(settings.inputs) or "none"
        hint = suggestion(input_name, settings.inputs)
        raise UserError(f"--input: the config has no [inputs.{input_name}].{hint} Its inputs: {known}")
    if slash and not settings.inputs[input_name].is_wildcard:
        raise UserError(f"--input: {input_name} has no wildcard in its topic, so it has no meters")
    if slash and (not meter or has_wildcard(meter) or not meter.isprintable()):
        raise UserError("--input: a meter's name is what the wildcard stands for, without + or #")
    return input_name


def _past(series: Series, path: Path, name: str, now: float) -> Series:
    """The series up to now. Exports of the current month are often padded with zeros up to its end."""
    past = series.before(now).trimmed()
    if not len(past.values):
        raise UserError(
            f"{path}: all its rows lie in the future, and {name} holds measurements. "
            "Check this machine's clock, and --dates"
        )
    return past


def _store(history: History, name: str, series: Series) -> str:
    """Write the series, and return the counts of new, replaced and kept slots in words.

    A slot that is only filled or partial does not replace one of better quality.
    """
    before = history.read(name, series.slots)
    was_known, known = ~np.isnan(before.values), ~np.isnan(series.values)
    better = was_known & known & (before.qualities < series.qualities)
    history.write_series(name, replace(series, values=np.where(better, np.nan, series.values)))
    after = history.read(name, series.slots)
    changed = was_known & ((after.values != before.values) | (after.qualities != before.qualities))
    counts = {
        "new slots": known & ~was_known,
        "replaced": changed,
        "unchanged": was_known & known & ~changed & ~better,
        "kept, being better measured": better,
    }
    return ", ".join(f"{slots.sum()} {what}" for what, slots in counts.items() if slots.any()) + f" in {name}"


def _store_idle_batteries(history: History, settings: Settings, grid: Series) -> None:
    """Store 0 for each battery's power wherever the grid has a value and the battery has none."""
    zeros = replace(grid, values=np.where(np.isnan(grid.values), np.nan, 0.0), quality=None)
    for battery in settings.inputs_of("battery_power"):
        history.write_series(battery, history.read(battery, grid.slots).or_else(zeros))


def _forecast_warnings(
    settings: Settings, records: Records, name: str, series: Series, no_battery: bool, now: float
) -> Iterator[Notice]:
    """Reasons why the series may not help the forecasts. `records` is the history before the import."""
    input_name, _, meter = name.partition("/")
    if series.end < now - (days := min(LEARN_DAYS, settings.history.keep_days)) * DAY:
        message = f"all of it is over {days} days old, so it serves `outlook` and backtests, but no forecast"
        yield Notice("import_old", name, message)

    def is_mostly_missing(stored: Series) -> bool:
        return bool(np.isnan(stored.values[~np.isnan(series.values)]).mean() > 0.5)

    known = meters(settings, records, input_name) if meter else []
    if known and name not in known:
        message = f"this is a new meter, which adds to the sum beside {len(known)} more, such as {known[0]}"
        yield Notice("import_new_meter", name, message)
    if without_past := [
        other for other in known if other != name and is_mostly_missing(records.read(other, series.slots))
    ]:
        message = f"{len(without_past)} more meters, such as {without_past[0]}, have no past then"
        yield Notice("import_incomplete", name, f"{message}. Import them too, or the sum is too low")
    if settings.inputs[input_name].role != "grid":
        return
    consumption = total(settings, records, "load", series.slots).or_else(records.read("load", series.slots))
    if not is_mostly_missing(consumption):
        return
    others = settings.inputs_of("grid", "pv", *([] if no_battery else ["battery_power"]))
    lacking = [
        other for other in others if other != name and is_mostly_missing(records.read(other, series.slots))
    ]
    remedies = [*dict.fromkeys(_REMEDIES[settings.inputs[other].role] for other in lacking), "Or import"]
    fault = (
        f"the base load needs {' and '.join(lacking)} too. Before its first value, an input counts as zero"
    )
    if settings.storage and not settings.inputs_of("battery_power"):
        fault, remedies = (
            "the base load cannot be learnt from this, for want of the battery's power",
            ["Import"],
        )
    elif not lacking:
        return
    advice = f"{'. '.join(remedies)} the home's consumption, with --input load"
    yield Notice("import_incomplete", name, f"{fault}. {advice}")
