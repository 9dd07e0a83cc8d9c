"""`edgeagent backtest`: how well a method would have forecast a file's days."""

import json
import math
import time
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any, cast, get_args

import click

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.file_options import file_options
from edgeagent.cli.options import IN_FILE, OUT_FILE, day_option, print_table, print_warnings
from edgeagent.core.calendar import Calendar
from edgeagent.core.roles import WEATHER
from edgeagent.core.series import MINUTE, Series
from edgeagent.forecast.errors import Errors
from edgeagent.forecast.registry import MODELS, make_method
from edgeagent.forecast.types import Kind
from edgeagent.ingest.files import Hints, read_plain, role_of
from edgeagent.replay.backtest import Backtest, Recording, backtest, days_to_test
from edgeagent.settings.site import checked_country, checked_timezone

_GAS_DAY_START_MINUTES = 6 * 60
_MEASURES = {
    "ME": "me",
    "MAE": "mae",
    "MSE": "mse",
    "RMSE": "rmse",
    "MPE %": "mpe_pct",
    "MAPE %": "mape_pct",
    "MARNE %": "marne_pct",
    "U1": "theil_u1",
    "U2": "theil_u2",
}


def _checked(check: Callable[[str], str]) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    def callback(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
        try:
            return None if value is None else check(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


def _options(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    options = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not (key and equals):
            raise click.BadParameter(f'"{pair}" must be KEY=VALUE, such as weeks=4')
        try:
            options[key] = json.loads(text)
        except ValueError:
            options[key] = text
    return options


@click.command("backtest")
@click.argument("data", type=IN_FILE)
@click.option("--column", required=True, help="The column to forecast, such as load_kw.")
@click.option("--timezone", required=True, callback=_checked(checked_timezone), help="The site's IANA zone.")
@click.option("--country", callback=_checked(checked_country), help="For public holidays, such as NL.")
@click.option("--step", type=click.Choice([5, 15, 30, 60]), help="Minutes in a slot. Default: the file's.")
@click.option("--model", default="auto", show_default=True, help='A method, or "all" to rank them.')
@click.option(
    "--option",
    "options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_options,
    help="An option of the method, such as weeks=4 or weights=[1,0,0]. May be repeated.",
)
@day_option("--from", "first", help="The first day to forecast. Default: after four weeks of history.")
@day_option("--to", "last", help="The last day to forecast. Default: the file's last.")
@click.option(
    "--capacity",
    type=click.FloatRange(0, min_open=True),
    help="The highest possible demand, for MARNE. Default: the highest seen.",
)
@click.option(
    "--out", type=OUT_FILE, help='Write every forecast slot as CSV; with "all", the best method\'s.'
)
@file_options
def command(
    data: Path,
    column: str,
    timezone: str,
    country: str | None,
    step: int | None,
    model: str,
    options: dict[str, Any],
    first: date | None,
    last: date | None,
    capacity: float | None,
    out: Path | None,
    hints: Hints,
) -> None:
    """Forecast each day of a file at local midnight from earlier demand only, and score it."""
    if model == "all" and options:
        raise click.UsageError('--option belongs to one method, so it cannot go with "--model all".')
    models = list(MODELS) if model == "all" else [model]
    for name in models:
        make_method(name, options)
    columns = read_plain(data, timezone, step and step * MINUTE, [column], hints=hints)
    recording = _recording(columns, column, Calendar(timezone, country))
    days = days_to_test(recording, first, last)
    on_day = _progress(len(days) * len(models))
    results = [backtest(recording, name, options, first, last, capacity, on_day) for name in models]
    results.sort(key=lambda result: (result.model_days == 0, result.median_errors.mae))
    _print_heading(recording, column, days, results[0])
    if model == "all":
        _print_ranking(results)
    else:
        _print_scores(results[0])
    if out:
        _write(out, results[0], recording.calendar)


def _progress(total: int) -> Callable[[], None]:
    """Counts days forecast, and says so every few seconds: plain lines suit a terminal and a log."""
    done, began = 0, time.monotonic()
    due = began + 2

    def on_day() -> None:
        nonlocal done, due
        done += 1
        if (now := time.monotonic()) >= due:
            click.echo(f"Forecasting: {done} of {total} days, {now - began:.0f} s", err=True)
            due = now + 5

    return on_day


def _recording(columns: dict[str, Series], column: str, calendar: Calendar) -> Recording:
    role = role_of(column)
    kind = cast(Kind, role) if role in get_args(Kind) else "load"
    by_role = {role_of(name): series for name, series in columns.items() if name != column}
    forecast_names = (*WEATHER, "pv") if kind == "pv" else WEATHER
    return Recording(
        columns[column],
        calendar,
        kind,
        observed={name: by_role[name] for name in WEATHER if name in by_role},
        forecasts={name: by_role[key] for name in forecast_names if (key := f"{name}_forecast") in by_role},
        day_start_minutes=_GAS_DAY_START_MINUTES if kind == "gas" else 0,
    )


def _print_heading(recording: Recording, column: str, days: list[date], result: Backtest) -> None:
    minutes = result.slots.step_seconds // MINUTE
    click.echo(f"{column}, {days[0]} to {days[-1]}: {result.errors.count} slots of {minutes} minutes scored")
    if recording.forecasts:
        click.echo(f"Forecasts from the file: {', '.join(recording.forecasts)}.")
    if recording.perfect_weather:
        click.echo(f"Observed weather is used as a perfect forecast: {', '.join(recording.perfect_weather)}.")
    if result.errors.zeros:
        click.echo(f"MPE, MAPE and U2 leave out {result.errors.zeros} slots with no demand.")
    click.echo()


def _print_scores(result: Backtest) -> None:
    rows = [["mean", *_figures(result.errors)], ["p50", *_figures(result.median_errors)]]
    print_table([result.model, *_MEASURES], rows)
    click.echo(f"\nBetween p10 and p90: {_figure(100 * result.coverage)} % of slots with demand")
    click.echo(f"Run time: {result.cpu_seconds:.1f} s of CPU for {result.days} days")
    for name, count in result.stand_in_days.items():
        click.echo(f"{name} stood in on {count} of {result.days} days")
    print_warnings(result.warnings)


def _print_ranking(results: list[Backtest]) -> None:
    header = ["model", "p50 MAE", *_MEASURES, "in band %", "days", "CPU s"]
    rows = [
        [
            *(result.model, _figure(result.median_errors.mae), *_figures(result.errors)),
            *(_figure(100 * result.coverage), result.model_days, f"{result.cpu_seconds:.1f}"),
        ]
        for result in results
        if result.model_days
    ]
    print_table(header, rows)
    click.echo(f"\nThe measures after the first are of the mean. Of {results[0].days} days, a stand-in")
    click.echo('forecast those that are not counted under "days".')
    for result in results:
        if not result.model_days:
            click.echo(f"Not ranked: {result.warnings[0].message}")


def _figures(errors: Errors) -> list[str]:
    return [_figure(getattr(errors, name)) for name in _MEASURES.values()]


def _figure(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def _write(path: Path, result: Backtest, calendar: Calendar) -> None:
    times = map(calendar.iso, result.slots.starts.tolist())
    rows = zip(times, result.mean, result.p10, result.p50, result.p90, strict=True)
    write_csv(path, ["time", "mean", "p10", "p50", "p90"], rows)
