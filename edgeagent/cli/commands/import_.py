"""`edgeagent import`: past readings from a file into the history."""

import math
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from edgeagent.cli.file_options import file_options
from edgeagent.cli.options import IN_FILE, config_option, print_warnings
from edgeagent.core.errors import Notice, UserError, suggestion
from edgeagent.core.roles import ROLES
from edgeagent.core.series import Series
from edgeagent.core.topics import has_wildcard
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.settings.inputs import Input
from edgeagent.tools.importing import Hints
from edgeagent.tools.importing.advice import doubts_of_use
from edgeagent.tools.importing.input_series import describe_series, read_input


@click.command("import")
@config_option
@click.argument("data", type=IN_FILE)
@click.option(
    "--input",
    "name",
    required=True,
    metavar="NAME",
    help="The input to fill, or INPUT/METER for one meter of a wildcard input. `load` needs no input.",
)
@click.option(
    "--column",
    "columns",
    metavar="COLUMN",
    multiple=True,
    help="The column of values, by name or number. Repeat it to add columns up.",
)
@file_options
@click.option("--scale", type=float, help="Multiplies each value; -1 turns a sign.")
@click.option(
    "--no-battery",
    is_flag=True,
    help="There was no battery yet: store 0 for its power, where that has no past.",
)
@click.option("--dry-run", is_flag=True, help="Report what was understood, and store nothing.")
def command(
    settings: Settings,
    data: Path,
    name: str,
    columns: tuple[str, ...],
    hints: Hints,
    scale: float | None,
    no_battery: bool,
    dry_run: bool,
) -> None:
    """Load past readings from a CSV or xlsx file, such as a utility's export.

    It is safe to repeat, and to run while the daemon runs. A file with a fault stores nothing.
    """
    if name == "load" and name not in settings.inputs:
        if len(own := settings.inputs_of("load")) == 1:
            name = own[0]
        elif not own:
            settings = settings.model_copy(update={"inputs": settings.inputs | {name: Input(role="load")}})
    input_name = _input_of(settings, name)
    if no_battery and settings.inputs[input_name].role != "grid":
        raise UserError("--no-battery goes with the import of a grid input")
    if scale is not None and not (math.isfinite(scale) and 0 < abs(scale) <= 1e6):
        raise UserError("--scale must be a number other than 0, and at most a million")
    role = settings.inputs[input_name].role
    found = read_input(data, settings, input_name, columns, hints, scale)
    series, warnings = found.series, found.warnings
    if not ROLES[role].is_series:
        series, warnings = _past(series, data, name), list(warnings)
        if series.end < found.series.end:
            warnings.append(Notice("import_future", name, "rows that are not over yet are left out"))
    facts = found.facts | describe_series(series, role, settings.site.calendar)
    with History.open(settings, write=not dry_run) as history:
        warnings = [*warnings, *doubts_of_use(settings, history, name, series, no_battery, time.time())]
        facts["stored"] = "nothing (--dry-run)"
        if not dry_run:
            with history.atomic():
                facts["stored"] = _store(history, name, series)
                for battery in settings.inputs_of("battery_power") if no_battery else ():
                    zeros = replace(series, values=np.abs(series.values) * 0.0, quality=None)
                    history.write_series(battery, history.read(battery, series.slots).or_else(zeros))
    for label, fact in facts.items():
        click.echo(f"{label.capitalize():7} {fact}")
    print_warnings(warnings)


def _input_of(settings: Settings, name: str) -> str:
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


def _past(series: Series, data: Path, name: str) -> Series:
    """Exports of the current month are often padded with zeros up to its end."""
    past = series.before(time.time()).trimmed()
    if not len(past.values):
        raise UserError(
            f"{data}: all its rows lie in the future, and {name} holds measurements. "
            "Check this machine's clock, and --dates"
        )
    return past


def _store(history: History, name: str, series: Series) -> str:
    """A slot that is only filled or partial does not replace a better one."""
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
