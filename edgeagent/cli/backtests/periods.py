"""`backtest --period`: totals of days, weeks, months or quarters."""

from collections import defaultdict
from pathlib import Path

import click

from edgeagent.cli.backtests.common import MEASURES, error_cells, print_perfect_weather, progress
from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.html_out import MakeReport
from edgeagent.cli.options import print_table
from edgeagent.core.errors import UserError
from edgeagent.display.formatting import format_number
from edgeagent.tools.backtest.fleet import BacktestTask, period_study
from edgeagent.tools.backtest.periods import PeriodBacktest, PeriodForecast
from edgeagent.tools.gas.totals import Period
from edgeagent.tools.reports.backtest import periods_report
from edgeagent.tools.sources import DemandSource


def run(
    source: DemandSource, period: Period, task: BacktestTask, capacity: float | None, out: Path | None
) -> MakeReport:
    study = period_study(source, task)
    models, tested = study.chosen(task.models), study.tested(task.first, task.last)
    result = study.backtest(models, tested, task.options, capacity, progress(len(models), "methods"))
    if not result.ranking:
        raise UserError(" ".join(_reasons_by_model(result.unranked)))
    ahead = study.beyond([score.model for score in result.ranking], task.options)
    span = f"{result.starts[0]} to {result.starts[-1]}"
    errors = result.ranking[0].errors
    lead = f"1 to {task.horizon} {period}s" if task.horizon > 1 else f"a {period}"
    what = "means" if study.totals.are_means else "totals"
    click.echo(f"{source.name}, {what} in {source.amount_unit}, {span}: {errors.count} scored, {lead} ahead")
    print_perfect_weather(source.perfect_weather)
    if errors.zeros:
        click.echo(f"MPE, MAPE and U2 leave out {errors.zeros} {period}s with no demand.")
    _print_ranking(result, period)
    _print_forecast(ahead, period)
    if out:
        best = result.ranking[0]
        rows = [
            (day, best.model, *pair)
            for day, *pair in zip(result.starts, result.actual, best.forecasts, strict=True)
        ]
        rows += [
            (day, ahead.model, None, amount) for day, amount in zip(ahead.starts, ahead.amounts, strict=True)
        ]
        write_csv(out, ["time", "model", "actual", "mean"], rows)
    return lambda: periods_report(source, period, result, ahead)


def _print_ranking(result: PeriodBacktest, period: Period) -> None:
    click.echo()
    rows = [[score.model, *error_cells(score.errors), f"{score.cpu_seconds:.2f}"] for score in result.ranking]
    print_table(["model", *MEASURES, "CPU s"], rows)
    notes = [
        f"naive stood in for {score.model} in {score.stand_ins} of {len(result.starts)} {period}s."
        for score in result.ranking
        if score.stand_ins
    ]
    if notes := notes + [f"Not ranked: {line}" for line in _reasons_by_model(result.unranked)]:
        click.echo("\n" + "\n".join(notes))


def _print_forecast(ahead: PeriodForecast, period: Period) -> None:
    click.echo()
    for line in _reasons_by_model(ahead.passed_over):
        click.echo(f"Cannot go past the end: {line}")
    if ahead.starts:
        click.echo(f"Forecast past the end, by {ahead.model}:")
        print_table(
            [f"{period} of", "forecast"], zip(ahead.starts, map(format_number, ahead.amounts), strict=True)
        )


def _reasons_by_model(by_model: dict[str, str]) -> list[str]:
    by_lack = defaultdict(list)
    for model, lack in by_model.items():
        by_lack[lack].append(model)
    return [
        f"{', '.join(models)}{': each' if len(models) > 1 else ''} {lack}."
        for lack, models in by_lack.items()
    ]
