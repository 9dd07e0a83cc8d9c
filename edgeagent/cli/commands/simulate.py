import json
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import click

from edgeagent.assets.battery.config import Battery
from edgeagent.assets.heat_store.config import HeatStore
from edgeagent.assets.room.config import Room
from edgeagent.cli import options, sizing
from edgeagent.cli.commands.plan import Percent
from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.file_options import file_options, load_column_option
from edgeagent.cli.html_out import MakeReport, html_option
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY
from edgeagent.display.comfort import comfort_losses
from edgeagent.settings import Settings
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.reports.simulate import simulation_report
from edgeagent.tools.reports.sizing import sizing_report
from edgeagent.tools.simulate.compare import simulate, span
from edgeagent.tools.simulate.data_files import read_files
from edgeagent.tools.simulate.file_site import FileSite
from edgeagent.tools.simulate.result import Simulation, trace_columns
from edgeagent.tools.simulate.sizing import compare_sizes


@click.command("simulate")
@options.config_option
@click.option(
    "--data",
    type=options.IN_FILE,
    required=True,
    multiple=True,
    help="Measured load, or a utility's export, with any PV, heat and prices. Repeat it to join files. "
    "The flags for reading a file apply to the first.",
)
@options.day_option(
    "--from", "first", help="The first day; earlier rows are history. Default: two weeks in, or half way."
)
@options.day_option("--to", "last", help="The last day. Default: the file's last.")
@click.option(
    "--soc", type=Percent(), default=50, metavar="PCT", help="The charge at the start. Default: 50."
)
@click.option("--out", type=options.OUT_FILE, help="Write what the agent did in each slot to this CSV file.")
@click.option(
    "--faults",
    is_flag=True,
    help="Make devices imperfect: they lag, miss commands and hold less than their label. It is slower.",
)
@click.option(
    "--capacity", metavar="KWH,...", callback=sizing.capacities, help="Compare these sizes of the battery."
)
@click.option(
    "--battery-price",
    metavar="[FIXED+]PER_KWH",
    callback=sizing.battery_price,
    help="With --capacity: the installed price, for the payback.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
@html_option
@load_column_option
@file_options
def command(
    settings: Settings,
    data: tuple[Path, ...],
    first: date | None,
    last: date | None,
    soc: float,
    out: Path | None,
    faults: bool,
    capacity: list[float],
    battery_price: tuple[float, float] | None,
    as_json: bool,
    columns: tuple[str, ...],
    hints: Hints,
) -> MakeReport:
    """Run the agent over past data, and compare its bill with simpler control and with perfect foresight."""
    if not settings.has_assets:
        raise UserError("nothing to simulate: the config has no batteries, loads, heat stores or rooms")
    if (capacity and out) or (battery_price and not capacity):
        raise UserError("--battery-price goes with --capacity, and --out without it")
    options.check_out(out, [*data, settings.history.path])
    found = read_files(data, settings, hints, columns)
    slots = span(FileSite(settings, found.columns), first, last)
    days = (slots.end - slots.start) // DAY
    with click.progressbar(length=days * (len(capacity) + 1), label="Simulating", file=sys.stderr) as bar:
        if capacity:
            sizes = compare_sizes(
                settings, found, capacity, (first, last), soc, faults, battery_price, bar.update
            )
        else:
            result = simulate(settings, found.columns, first, last, soc, bar.update, found.rows, faults)
            result = replace(result, notes=(*found.notes, *result.notes))
    options.print_notes(sizes.notes if capacity else result.notes)
    currency = {"currency": settings.site.currency}
    if capacity:
        if as_json:
            click.echo(json.dumps(sizing.sizing_json(sizes) | currency))
        else:
            sizing.print_sizing(sizes, settings, battery_price is not None)
        return lambda: sizing_report(settings, sizes)
    if out:
        _write_trace(result, settings, out)
    if as_json:
        ways = ("no_battery", "self_consumption", "agent", "foresight")
        bills = {f"{way}_bill": round(getattr(result, way).bill, 2) for way in ways}
        figures: dict[str, object] = {"days": days, **bills, "share_captured": result.share_captured}
        if comfort := result.comfort(result.agent):
            rooms = {name: each.model_dump() for name, each in comfort.items()}
            figures |= {"rooms": rooms, "comfort_losses": comfort_losses(comfort)}
        click.echo(json.dumps(figures | currency))
    else:
        _print_result(result, settings)
    for (code, subject), count in result.warnings.items():
        click.echo(f"Warning: {subject}: {code} in {count} of {slots.count} slots", err=True)
    return lambda: simulation_report(settings, result)


def _print_result(result: Simulation, settings: Settings) -> None:
    slots = result.truth.slots
    days = (slots.end - slots.start) / DAY
    sizing.print_span(settings, slots)
    plain = {"no battery": result.no_battery, "self-consumption": result.self_consumption}
    ways = plain if settings.storage else {"no planning": result.self_consumption}
    ways |= {"edgeagent": result.agent, "perfect foresight": result.foresight}
    columns = {
        "": list(ways),
        "bill": [f"{way.bill:.2f}" for way in ways.values()],
        "per day": [f"{way.bill / days:.3f}" for way in ways.values()],
    }
    if result.agent.heat_kw is None or result.agent.trace.grid_kw.any():
        columns["peak import kW"] = [f"{way.peak_import_kw:.1f}" for way in ways.values()]
    if result.agent.heat_kw is not None:
        columns["peak heat kW"] = [f"{way.peak_heat_kw:.1f}" for way in ways.values()]
    if result.self_consumption.heat_peak_charge:
        columns["heat peak charge"] = [f"{way.heat_peak_charge:.2f}" for way in ways.values()]
    if settings.storage:
        columns["battery cycles"] = [f"{way.cycles:.1f}" for way in ways.values()]
    if any(battery.wear_per_kwh for battery in settings.assets_of(Battery).values()):
        columns["wear"] = [f"{way.wear:.2f}" for way in ways.values()]
    if any(way.worth for way in ways.values()):
        without_plan = result.self_consumption.worth
        columns["worth of spare energy"] = [f"{way.worth - without_plan:z.2f}" for way in ways.values()]
    if settings.assets_of(HeatStore) or any(way.cold_hours for way in ways.values()):
        columns["cold hours"] = [f"{way.cold_hours:g}" for way in ways.values()]
    comforts = [result.comfort(way) for way in ways.values()]
    for name in comforts[0]:
        columns[f"{name} mean degC"] = [f"{each[name].mean_c:.2f}" for each in comforts]
        columns[f"{name} degree-hours"] = [f"{each[name].degree_hours:.1f}" for each in comforts]
    options.print_table(list(columns), zip(*columns.values(), strict=True))
    if comfort := result.comfort(result.agent):
        click.echo(
            "\n".join([*comfort_losses(comfort), "The table's degree-hours are outside the comfort band."])
        )
    if result.share_captured is not None:
        click.echo(f"The agent captures {result.share_captured:z.0%} of what perfect foresight would save.")
    if result.self_consumption.heat_peak_charge:
        click.echo("The heat peak charge is part of the bill.")
    if settings.tariff.has_demand_charge or result.self_consumption.heat_peak_charge:
        click.echo("A month that is simulated in part pays that part of its demand charge.")
    if len(settings.assets) > len(settings.storage) + len(settings.assets_of(Room)):
        click.echo("Without planning, jobs start as soon as they may, and thermostats keep heat stores full.")


def _write_trace(result: Simulation, settings: Settings, out: Path) -> None:
    titles, values = zip(*trace_columns(settings, result.agent.trace), strict=True)
    times = map(settings.site.calendar.iso, result.truth.slots.starts.tolist())
    write_csv(out, ["time", *titles], zip(times, *values, strict=True))
