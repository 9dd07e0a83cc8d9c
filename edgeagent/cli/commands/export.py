"""`edgeagent export`: an input's stored slots as CSV."""

import click
import numpy as np

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.options import config_option
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.series import Quality, Series, Slots
from edgeagent.cycle.demand import demand, meters
from edgeagent.history import History
from edgeagent.settings import Settings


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
        series = _stored(settings, history, name)
    calendar, slots = settings.site.calendar, np.flatnonzero(~np.isnan(series.values))
    qualities = [quality.name.lower() for quality in Quality]
    columns = (column[slots].tolist() for column in (series.slots.starts, series.values, series.qualities))
    rows = (
        (calendar.iso(at), value, qualities[quality]) for at, value, quality in zip(*columns, strict=True)
    )
    write_csv(None, ["time", "value", "quality"], rows)


def _stored(settings: Settings, history: History, name: str) -> Series:
    """A wildcard input gives the sum of its meters, as its forecast sees it."""
    known = list(dict.fromkeys([*settings.inputs, "base_load", *history.names()]))
    if name not in known:
        listed = ", ".join(known[:12]) + (f" and {len(known) - 12} more" if len(known) > 12 else "")
        hint = suggestion(name, known)
        raise UserError(f'--input: no input or meter is named "{name}".{hint} Known: {listed or "none"}')
    is_derived = name == "base_load" and name not in settings.inputs
    if not (members := history.names() if is_derived else meters(settings, history, name)):
        return history.read_all(name)
    spans = [slots for one in (name, *members) if (slots := history.read_all(one).slots).count]
    start, end = min(slots.start for slots in spans), max(slots.end for slots in spans)
    return demand(settings, history, name, Slots.covering(start, end, history.step_seconds))
