"""`edgeagent import`: loads past readings from a file into the history."""

import time
from pathlib import Path

import click

from edgeagent.cli.file_options import file_options
from edgeagent.cli.options import IN_FILE, config_option, print_warnings
from edgeagent.settings import Settings
from edgeagent.tools.importing import Hints
from edgeagent.tools.importing.history_import import import_file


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
    facts, warnings = import_file(
        data,
        settings,
        name,
        columns,
        hints,
        scale=scale,
        no_battery=no_battery,
        dry_run=dry_run,
        clock=time.time,
    )
    for label, fact in facts.items():
        click.echo(f"{label.capitalize():7} {fact}")
    print_warnings(warnings)
