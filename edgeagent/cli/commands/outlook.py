"""`edgeagent outlook`: the demand of the months ahead."""

import time
from datetime import date, timedelta
from pathlib import Path

import click

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.html_out import MakeReport, html_option
from edgeagent.cli.options import IN_FILE, OUT_FILE, day_option, print_table, print_warnings
from edgeagent.cli.source_options import origin_options
from edgeagent.display.formatting import format_number
from edgeagent.settings import Settings
from edgeagent.tools.gas.outlook import Outlook, Spread, outlook
from edgeagent.tools.reports.outlook import outlook_report
from edgeagent.tools.sources import DemandSource, SeriesRequest, load, read_temperatures

_BANDS = ("-2 sd", "-1 sd", "+1 sd", "+2 sd")


@click.command("outlook")
@origin_options
@day_option("--from", "first", help="The first day. Default: tomorrow, or the day after a file's last.")
@day_option("--to", "last", help="The last day. Default: a year from the first.")
@click.option("--weather", type=IN_FILE, help="Past years' temperatures, in place of the history's own.")
@click.option("--daily", is_flag=True, help="Print the daily curve as well.")
@click.option("--out", type=OUT_FILE, help="Write the daily curve as CSV.")
@html_option
def command(
    origin: Path | Settings,
    request: SeriesRequest,
    first: date | None,
    last: date | None,
    weather: Path | None,
    daily: bool,
    out: Path | None,
) -> MakeReport:
    """Daily curve, monthly totals and highest days up to a year ahead, from past years' weather."""
    source = load(origin, request)
    days, calendar = source.totals, source.calendar
    if isinstance(origin, Settings):
        first = first or calendar.date_of(time.time()) + timedelta(days=1)
    first = first or days.start(len(days.amounts))
    temperatures = read_temperatures(weather, calendar.timezone) if weather else source.temperatures
    result = outlook(days, temperatures, calendar, first, last)
    _print(result, source, daily)
    if out:
        header = ["date", "temperature_c", "mean", "sd", "low_2sd", "low_1sd", "high_1sd", "high_2sd"]
        rows = (
            (d.day, d.temperature_c, d.total.mean, d.total.deviation, *d.total.bands) for d in result.days
        )
        write_csv(out, header, rows)
    return lambda: outlook_report(source, result)


def _print(result: Outlook, source: DemandSource, daily: bool) -> None:
    span = f"{result.days[0].day} to {result.days[-1].day}"
    click.echo(f"{source.name}, {span}, in {source.amount_unit}. Years of weather: {result.weather_years}\n")
    totals = [[f"{month.first:%Y-%m}", month.days, *_figures(month.total)] for month in result.months]
    print_table(
        ["month", "days", "total", *_BANDS], [*totals, ["all", len(result.days), *_figures(result.total)]]
    )
    click.echo()
    peaks = [[f"{month.first:%Y-%m}", *_figures(month.highest_day)] for month in result.months]
    print_table(["month", "highest day", *_BANDS], peaks)
    if daily:
        click.echo()
        rows = [[day.day, f"{day.temperature_c:.1f}", *_figures(day.total)] for day in result.days]
        print_table(["day", "degC", "total", *_BANDS], rows)
    print_warnings(result.warnings)


def _figures(spread: Spread) -> list[str]:
    return [format_number(value) for value in (spread.mean, *spread.bands)]
