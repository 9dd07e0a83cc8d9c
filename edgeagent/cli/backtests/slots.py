"""`backtest` of one consumer's slots."""

from datetime import date
from pathlib import Path

import click

from edgeagent.cli.backtests.common import MEASURES, error_cells, print_perfect_weather, progress
from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.html_out import MakeReport
from edgeagent.cli.options import print_table, print_warnings
from edgeagent.core.series import MINUTE
from edgeagent.display.formatting import format_number
from edgeagent.tools.backtest.fleet import BacktestTask
from edgeagent.tools.backtest.slots import Backtest, days_to_test, rank_methods
from edgeagent.tools.reports.backtest import slots_report
from edgeagent.tools.sources import DemandSource


def run(source: DemandSource, task: BacktestTask, capacity: float | None, out: Path | None) -> MakeReport:
    recording = source.slots()
    days = days_to_test(recording, task.first, task.last)
    on_day = progress(len(days) * len(task.models), "days")
    results = rank_methods(recording, task.models, task.options, task.first, task.last, capacity, on_day)
    best = results[0]
    _print_heading(source, days, best)
    if len(results) > 1:
        _print_ranking(results)
    else:
        _print_scores(best)
    if out:
        times = map(source.calendar.iso, best.slots.starts.tolist())
        rows = zip(times, best.mean, best.p10, best.p50, best.p90, strict=True)
        write_csv(out, ["time", "mean", "p10", "p50", "p90"], rows)
    return lambda: slots_report(source, best)


def _print_heading(source: DemandSource, days: list[date], result: Backtest) -> None:
    scored = f"{result.errors.count} slots of {result.slots.step_seconds // MINUTE} minutes scored"
    click.echo(f"{source.name}, {days[0]} to {days[-1]}: {scored}")
    if forecasts := source.slots().forecasts:
        click.echo(f"Forecasts from the file, where it has them: {', '.join(forecasts)}.")
    print_perfect_weather(source.perfect_weather)
    if result.errors.zeros:
        click.echo(f"MPE, MAPE and U2 leave out {result.errors.zeros} slots with no demand.")
    click.echo()


def _print_scores(result: Backtest) -> None:
    rows = [["mean", *error_cells(result.errors)], ["p50", *error_cells(result.median_errors)]]
    print_table([result.model, *MEASURES], rows)
    click.echo(f"\nBetween p10 and p90: {format_number(100 * result.coverage)} % of slots with demand")
    click.echo(f"Run time: {result.cpu_seconds:.1f} s of CPU for {result.days} days")
    for name, count in result.stand_in_days.items():
        click.echo(f"{name} stood in on {count} of {result.days} days")
    print_warnings(result.warnings)


def _print_ranking(results: list[Backtest]) -> None:
    header = ["model", "p50 MAE", *MEASURES, "in band %", "days", "CPU s"]
    rows = [
        [
            *(result.model, format_number(result.median_errors.mae), *error_cells(result.errors)),
            *(format_number(100 * result.coverage), result.model_days, f"{result.cpu_seconds:.1f}"),
        ]
        for result in results
        if result.is_ranked
    ]
    print_table(header, rows)
    click.echo(f"\nThe measures after the first are of the mean. Of {results[0].days} days, a stand-in")
    click.echo('forecast those that are not counted under "days".')
    for result in results:
        if not result.is_ranked:
            reason = next((w for w in result.warnings if w.code.startswith("model_")), result.warnings[0])
            click.echo(f"Not ranked: {reason.message}")
