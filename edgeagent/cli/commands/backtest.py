"""`edgeagent backtest`: how well methods would have forecast one consumer, or many."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import click

from edgeagent.cli.backtests import fleet, periods, slots
from edgeagent.cli.html_out import MakeReport, html_option
from edgeagent.cli.options import OUT_FILE, check_out, day_option
from edgeagent.cli.source_options import capacity_option, request_options
from edgeagent.core.series import MINUTE
from edgeagent.forecast.registry import MODELS, make_method
from edgeagent.settings.installed import installed_config
from edgeagent.tools.backtest.fleet import BacktestTask
from edgeagent.tools.gas.totals import SEASONS, Period
from edgeagent.tools.sources import SeriesRequest, list_files, load

_LONGEST_HORIZON = {"day": 366, "week": 156, "month": 60, "quarter": 20}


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
@click.argument("data", type=Path, nargs=-1)
@click.option("-c", "--config", type=Path, metavar="FILE", help="A site's config, as DATA.")
@click.option("--step", type=click.Choice([5, 15, 30, 60]), help="Minutes in a slot. Default: the file's.")
@click.option(
    "--model", help='A method, several with commas between, or "all". Default: auto; with --period, all.'
)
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
    "--period", type=click.Choice(list(SEASONS)), help="Score totals of this length instead of slots."
)
@click.option("--horizon", type=click.IntRange(1), help="With --period: how many periods ahead. Default: 1.")
@capacity_option("The highest possible demand, for MARNE. Default: the highest seen.")
@click.option(
    "--out", type=OUT_FILE, help="Write CSV: the best method's forecasts, or each consumer's scores."
)
@click.option(
    "--calibrate", is_flag=True, help="Calibrate the hybrid on some consumers and validate on others."
)
@click.option(
    "--validate",
    "held_out",
    type=Path,
    metavar="PATH",
    multiple=True,
    help="A file or folder to validate the calibration on. May be repeated. Default: every second consumer.",
)
@click.option("--groups", type=click.IntRange(1, 100), help="Sort the consumers into this many groups.")
@click.option("--jobs", type=click.IntRange(1), help="Processes for many consumers. Default: one per core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead of the local cores.")
@html_option
@request_options
def command(
    data: tuple[Path, ...],
    config: Path | None,
    request: SeriesRequest,
    step: int | None,
    model: str | None,
    options: dict[str, Any],
    first: date | None,
    last: date | None,
    period: Period | None,
    horizon: int | None,
    capacity: float | None,
    out: Path | None,
    calibrate: bool,
    held_out: tuple[Path, ...],
    groups: int | None,
    jobs: int | None,
    scheduler: str | None,
) -> MakeReport:
    """Forecast each day at local midnight from earlier demand only, and score it.

    DATA is a data file, a site's database or its config. With several, or a folder, the methods are
    ranked across them.
    """
    if not data and config is None:
        config = installed_config()
    if not (data := (*data, config) if config else data):
        raise click.UsageError("Give a data file, or a site's config with -c.")
    if horizon and horizon > _LONGEST_HORIZON.get(period or "", 0):
        limit = f"at most {_LONGEST_HORIZON[period]} {period}s" if period else "for --period"
        raise click.UsageError(f"--horizon is {limit}.")
    check_out(out, [*data, *held_out])
    calibrate = calibrate or bool(held_out)
    models = _models(model or ("" if calibrate else "all" if period else "auto"), options)
    request = replace(request, step_seconds=step and step * MINUTE)
    task = BacktestTask(request, models, options, first, last, period, horizon or 1, calibrate)
    if len(data) > 1 or data[0].is_dir() or calibrate or groups or scheduler:
        if capacity:
            raise click.UsageError("--capacity belongs to one consumer. A config can give each its own.")
        validation = list_files(held_out)
        paths = list_files(data, without=validation)
        check_out(out, [*paths, *validation])
        return fleet.run(fleet.Fleet(paths, validation, groups, jobs, scheduler), task, out)
    source = load(data[0], request)
    if period:
        return periods.run(source, period, task, capacity, out)
    return slots.run(source, task, capacity or source.capacity, out)


def _models(text: str, options: dict[str, Any]) -> tuple[str, ...]:
    models = MODELS if text == "all" else tuple(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))
    if options and len(models) != 1:
        raise click.UsageError("--option belongs to one method: name it with --model.")
    if text and not models:  # only commas or spaces, which is refused like any unknown name
        make_method(text, options)
    for name in models:
        make_method(name, options)
    return models
