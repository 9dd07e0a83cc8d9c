"""`edgeagent export`: an input's stored slots as CSV."""

import click
import numpy as np

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.options import config_option
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import Quality
from edgeagent.history import History
from edgeagent.settings import Settings


@click.command("export")
@config_option
@click.option(
    "--input",
    "name",
    required=True,
    metavar="NAME",
    help="The input to write, or INPUT/METER for one meter of a wildcard input.",
)
def command(settings: Settings, name: str) -> None:
    """Write an input's history as CSV: time, value in the stored unit, and quality."""
    with History.open(settings) as history:
        stored = history.names()
        series = history.read_all(name)
    known = list(dict.fromkeys([*settings.inputs, *stored]))
    meters = [found for found in stored if found.startswith(f"{name}/")]
    if name not in known:
        raise UserError(
            f'--input: no input or meter is named "{name}".{suggestion(name, known)} {_listed(known)}'
        )
    if meters and name not in stored:
        raise UserError(f"--input: {name} is stored meter by meter. {_listed(meters)}")
    calendar, slots = settings.site.calendar, np.flatnonzero(~np.isnan(series.values))
    qualities = [quality.name.lower() for quality in Quality]
    columns = (column[slots].tolist() for column in (series.slots.starts, series.values, series.qualities))
    rows = (
        (calendar.iso(at), value, qualities[quality]) for at, value, quality in zip(*columns, strict=True)
    )
    write_csv(None, ["time", "value", "quality"], rows)


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"Choose from: {', '.join(names[:12])}{more}" if names else "The config has no inputs"
