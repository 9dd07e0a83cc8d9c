"""`edgeagent export`: writes an input's stored slots as CSV."""

import click
import numpy as np

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.options import config_option
from edgeagent.history import History
from edgeagent.settings import Settings
from edgeagent.tools.importing.history_export import EXPORT_HEADER, quality_names, stored_series


@click.command("export")
@config_option
@click.option(
    "--input",
    "name",
    required=True,
    metavar="NAME",
    help="The input to write, base_load, or INPUT/METER for one meter of a wildcard input.",
)
def command(settings: Settings, name: str) -> None:
    """Write an input's history as CSV: time, value in the stored unit, and quality."""
    with History.open(settings) as history:
        series = stored_series(settings, history, name)
    calendar, slots = settings.site.calendar, np.flatnonzero(~np.isnan(series.values))
    qualities = quality_names(settings, name, series)
    columns = (column[slots].tolist() for column in (series.slots.starts, series.values, qualities))
    rows = ((calendar.iso(at), value, quality) for at, value, quality in zip(*columns, strict=True))
    write_csv(None, EXPORT_HEADER, rows)
