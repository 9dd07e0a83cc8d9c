import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.cli.commands.plan import Percent
from edgeagent.cli.file_options import file_options
from edgeagent.cli.html_out import MakeReport, html_option
from edgeagent.cli.options import IN_FILE, OUT_FILE, check_out, config_option, day_option, print_table
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY
from edgeagent.settings import Settings
from edgeagent.tools.importing.hints import Hints

if TYPE_CHECKING:
    from edgeagent.tools.simulate.result import Simulation


@click.command("simulate")
@config_option
@click.option("--data", type=IN_FILE, required=True, help="Measured load, and any PV, heat and prices.")
@day_option(
    "--from", "first", help="The first day; earlier rows are history. Default: two weeks in, or half way."
)
@day_option("--to", "last", help="The last day. Default: the file's last.")
@click.option(
    "--soc", type=Percent(), default=50, metavar="PCT", help="The charge at the start. Default: 50."
)
@click.option("--out", type=OUT_FILE, help="Write what the agent did in each slot to this CSV file.")
@click.option(
    "--faults",
    is_flag=True,
    help="Make devices imperfect: they lag, miss commands and hold less than their label. It is slower.",
)
@html_option
@file_options
def command(
    settings: Settings,
    data: Path,
    first: date | None,
    last: date | None,
    soc: float,
    out: Path | None,
    faults: bool,
    hints: Hints,
) -> MakeReport:
    """Run the agent over past data, and compare its bill with simpler control and with perfect foresight."""
    from edgeagent.tools.importing import read_plain
    from edgeagent.tools.reports.simulate import simulation_report
    from edgeagent.tools.simulate.compare import simulate, span
    from edgeagent.tools.simulate.file_site import FileSite

    if not settings.has_assets:
        raise UserError("nothing to simulate: the config has no batteries, loads or heat stores")
    check_out(out, [data, settings.history.path])
    columns = read_plain(data, settings.site.timezone, settings.site.step_seconds, hints=hints)
    try:
        rows = read_plain(data, settings.site.timezone, hints=hints, under_a_minute=True)
    except UserError as error:
        rows = None
        click.echo(f"Note: control runs on slot means, not on the file's own rows ({error})", err=True)
    slots = span(FileSite(settings, columns), first, last)
    days = (slots.end - slots.start) // DAY
    with click.progressbar(length=days, label="Simulating", file=sys.stderr) as bar:
        result = simulate(settings, columns, first, last, soc, bar.update, rows, faults)
    if out:
        _write_trace(result, settings, out)
    _print_result(result, settings)
    return lambda: simulation_report(settings, result)


def _print_result(result: "Simulation", settings: Settings) -> None:
    calendar, slots = settings.site.calendar, result.slots
    days = (slots.end - slots.start) / DAY
    click.echo(f"Simulated {calendar.date_of(slots.start)} to {calendar.date_of(slots.end - 1)}")
    plain = {"no battery": result.no_battery, "self-consumption": result.self_consumption}
    ways = plain if settings.storage else {"no planning": result.self_consumption}
    ways |= {"edgeagent": result.agent, "perfect foresight": result.foresight}
    columns = {
        "": list(ways),
        "bill": [f"{way.bill:.2f}" for way in ways.values()],
        "per day": [f"{way.bill / days:.3f}" for way in ways.values()],
        "peak import kW": [f"{way.peak_import_kw:.1f}" for way in ways.values()],
    }
    if settings.storage:
        columns["battery cycles"] = [f"{way.cycles:.1f}" for way in ways.values()]
    if any(battery.wear_per_kwh for battery in settings.assets_of(Battery).values()):
        columns["wear"] = [f"{way.wear:.2f}" for way in ways.values()]
    if any(way.worth for way in ways.values()):
        without_plan = result.self_consumption.worth
        columns["worth of spare energy"] = [f"{way.worth - without_plan:z.2f}" for way in ways.values()]
    if settings.assets_of(HeatStore):
        columns["cold hours"] = [f"{way.cold_hours:g}" for way in ways.values()]
    print_table(list(columns), zip(*columns.values(), strict=True))
    if result.share_captured is not None:
        click.echo(f"The agent captures {result.share_captured:.0%} of what perfect foresight would save.")
    if settings.tariff.has_demand_charge:
        click.echo("A month that is simulated in part pays that part of its demand charge.")
    if len(settings.assets) > len(settings.storage):
        click.echo("Without planning, jobs start as soon as they may, and thermostats keep heat stores full.")
    for note in result.notes:
        click.echo(f"Note: {note}", err=True)
    for (code, subject), count in result.warnings.items():
        click.echo(f"Warning: {subject}: {code} in {count} of {slots.count} plans", err=True)


def _write_trace(result: "Simulation", settings: Settings, out: Path) -> None:
    from edgeagent.cli.csv_out import write_csv
    from edgeagent.tools.simulate.result import trace_columns

    titles, values = zip(*trace_columns(settings, result.agent.trace), strict=True)
    times = map(settings.site.calendar.iso, result.slots.starts.tolist())
    write_csv(out, ["time", *titles], zip(times, *values, strict=True))
