"""Reads one input's series from a file, and reports how the file was interpreted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import Notice, UserError
from edgeagent.core.roles import ROLES
from edgeagent.core.series import DAY, HOUR, MINUTE, Quality, Series, true_runs
from edgeagent.settings import Settings
from edgeagent.tools.importing.data_file import DataFile, SeriesFormula, SeriesPart, file_in_errors
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.history_export import EXPORT_HEADER
from edgeagent.tools.importing.labels import role_of
from edgeagent.tools.importing.numbers import is_missing
from edgeagent.tools.importing.selection import ValueColumn, WantedSeries
from edgeagent.tools.importing.spans import lower_median, on_slots
from edgeagent.tools.importing.table import list_briefly


@dataclass(frozen=True)
class ImportedSeries:
    """A series from a file. `facts` are the lines of the import's report, by label."""

    series: Series
    facts: dict[str, str]
    warnings: list[Notice]


def read_input(
    path: Path,
    settings: Settings,
    name: str,
    columns: Sequence[str],
    hints: Hints,
    scale: float | None = None,
) -> ImportedSeries:
    """The file's readings for the input with this name, on the site's slots and in the stored unit.

    The input's own `unit` and `scale` describe its topic, so they are not applied.
    """
    source, site = settings.inputs[name], settings.site
    quantity = ROLES[source.role].quantity
    wanted = WantedSeries(
        source.role, quantity, columns, name.lower(), is_net_meter=len(settings.inputs_of("grid")) == 1
    )
    if scale is not None and abs(scale) != 1:  # it stands in for a factor that the file states
        hints = replace(hints, factor=abs(scale))
    with file_in_errors(path):
        file = DataFile(path, site.timezone, hints, columns)
        is_own_export = [column.name for column in file.timeline.table.columns] == EXPORT_HEADER
        if has_stored_unit := is_own_export and not hints.unit:
            hints = replace(hints, unit=ROLES[source.role].unit)
        formula = file.formula(wanted, hints, site.step_seconds, source.max_age_seconds, source.kwh_per_m3)
        series = formula.on(file.slots(formula.parts, site.step_seconds)).trimmed()
        if is_own_export:
            series = _with_stated_qualities(series, file, formula.parts[0])
        if not len(series.values):
            few = "too few readings to show a rise" if formula.parts[0].readings.is_counter else "no values"
            raise UserError(f"{formula.parts[0].source} has {few}")
    facts = {
        "file": file.timeline.table.file_format,
        "column": _describe_columns(formula),
        "unit": "; ".join(dict.fromkeys(map(_describe_unit, formula.parts))),
        **file.timeline.facts,
        "stamps": formula.parts[0].readings.time_meaning,
        "rows": _describe_rows(formula),
    }
    if has_stored_unit:
        facts["unit"] = facts["unit"].replace("from --unit", "as `export` writes it")
    unused = _unused_sources(file, formula)
    if omitted := _describe_omitted(file, unused):
        facts["omitted"] = omitted
    in_file = {role_of(other.column.name) for other in file.contents.sources()} - {source.role}
    if more := [other for other, table in settings.inputs.items() if table.role in in_file]:
        facts["also"] = f"has columns for {', '.join(more)}: import it once for each input"
    warnings = [part.readings.warning for part in formula.parts]
    exports = [each for each in unused if each.flow == "export"]
    if source.role == "grid" and wanted.is_net_meter and exports and all(s > 0 for s, _ in formula.terms):
        warnings.append(f"{exports[0]} is left out, so export counts as 0. Add it with --column or --rows")
    if scale is None:
        warnings += [
            _direction_warning(file, formula, source.role, bool(columns)),
            _scale_warning(source.scale),
        ]
    elif scale < 0:
        series = replace(series, values=-series.values)
    if (factor := formula.parts[0].factor * np.sign(scale or 1)) != 1:
        facts["unit"] += f"; times {factor:g}"
    return ImportedSeries(
        series, facts, [Notice("import_doubt", name, warning) for warning in warnings if warning]
    )


def _with_stated_qualities(series: Series, file: DataFile, part: SeriesPart) -> Series:
    """A doubted slot is found again by its value."""
    spans, words, quality = part.readings.spans, file.timeline.table.columns[-1], series.qualities
    for mark in (Quality.PARTIAL, Quality.FILLED):
        marked = spans._replace(values=words.where(mark.name.lower().__eq__)[spans.rows].astype(float))
        is_marked = on_slots([marked], series.slots, np.inf).values > 0
        quality = np.where(is_marked, np.maximum(quality, np.uint8(mark)), quality)
    return replace(series, quality=quality)


def describe_series(series: Series, role: str, calendar: Calendar) -> dict[str, str]:
    """The span, total and gaps of a series that starts and ends with a value."""

    def when(at: float) -> str:
        return f"{calendar.local(at):%Y-%m-%d %H:%M}"

    missing, unit = np.isnan(series.values), ROLES[role].unit
    known = series.values[~missing]
    total = f"mean {known.mean():.3f} {unit}, from {known.min():.3f} to {known.max():.3f}"
    if amount := {"kW": "kWh", "m3/h": "m3"}.get(unit):
        total = f"{known.sum() * series.slots.step_hours:.3f} {amount}; {total}"
    gaps = "none"
    if runs := true_runs(missing):
        start, end = map(when, series.slots.starts[list(max(runs, key=lambda run: run[1] - run[0]))])
        missing_time = _format_duration(missing.sum() * series.step_seconds)
        gaps = f"{len(runs)}, of {missing_time} in all; the longest from {start} to {end}"
    if filled := np.count_nonzero(series.qualities[~missing] == Quality.FILLED):
        gaps += f"; {filled} slots are filled from long rows, and teach no daily shape"
    return {"span": f"{when(series.start)} to {when(series.end)}, local time", "total": total, "gaps": gaps}


def _format_duration(seconds: float) -> str:
    size, name = next(
        (pair for pair in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min")) if seconds >= pair[0]), (1, "s")
    )
    return f"{round(seconds / size, 1):g} {name}"


def _describe_columns(formula: SeriesFormula) -> str:
    signed = ((sign, part.source) for sign, parts in formula.terms for part in parts)
    named = (f"{'plus' if sign > 0 else 'minus'} {source}" for sign, source in signed)
    return " ".join(named).removeprefix("plus ")


def _describe_unit(part: SeriesPart) -> str:
    unit = ", ".join(filter(None, [part.unit.name, part.unit_origin]))
    if part.readings.is_counter:
        return f"{unit}; a running total"
    return f"{unit}; an amount for each row" if part.unit.is_amount else unit


def _unused_sources(file: DataFile, formula: SeriesFormula) -> list[ValueColumn]:
    """The file's other columns and registers that hold any value."""
    used = {(part.source.column, part.source.group) for part in formula.parts}
    filled = {column: ~column.where(is_missing) for column in file.contents.values}
    return [
        source
        for source in file.contents.sources()
        if (source.column, source.group) not in used and filled[source.column][source.group.rows].any()
    ]


def _describe_omitted(file: DataFile, unused: list[ValueColumn]) -> str:
    lines = [f"line {line}" for line in file.timeline.undated_lines]
    without_date = f"{list_briefly(lines)}, as totals or notes" if lines else ""
    return "; ".join(filter(None, [list_briefly([str(source) for source in unused]), without_date]))


def _describe_rows(formula: SeriesFormula) -> str:
    readings = formula.parts[0].readings
    spans = readings.spans
    coded = sum(count for what, count in readings.left_out.items() if what.endswith("for no value"))
    left_out = {"without a value": int(np.isnan(spans.values).sum()) - coded, **readings.left_out}
    counts = (f"{count} {what}" for what, count in left_out.items() if count > 0)
    return "; ".join(
        [f"{len(spans.rows)}, mostly {_format_duration(lower_median(readings.row_seconds))} apart", *counts]
    )


def _direction_warning(file: DataFile, formula: SeriesFormula, role: str, named: bool) -> str | None:
    """A warning if the column seems to measure another role, or the opposite direction."""
    first = formula.parts[0].source
    flows = {source.flow for source in file.contents.sources()}
    opposite = {"load": ("export", "production"), "pv": ("import", "consumption")}
    if first.flow in opposite.get(role, ()) or (not named and role_of(first.column.name) not in (None, role)):
        return f"{first} does not sound like {role}. Check --input and --column"
    if role == "load" and "export" in flows and not (first.flow == "consumption" and "import" in flows):
        return (
            "the file also has energy sent to the grid. With PV, what is drawn from the grid is less than "
            "the consumption: import it into a grid input, and the PV into a pv input"
        )
    if role == "grid" and first.flow == "export":
        return f"{first} sounds like export, which is negative on a grid input. Check --scale"
    return None


def _scale_warning(scale: float) -> str | None:
    advice = f"If the file needs it too, import it with --scale {scale:g}"
    return f"its scale is for its topic, and was not applied. {advice}" if scale != 1 else None
