"""`backtest` on many files, databases or configs."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import click

from edgeagent.cli.backtests.common import progress
from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.html_out import MakeReport
from edgeagent.cli.options import print_table
from edgeagent.core.errors import UserError
from edgeagent.display.formatting import format_number
from edgeagent.forecast.errors import Errors
from edgeagent.tools.backtest import workers
from edgeagent.tools.backtest.fleet import (
    BacktestTask,
    ConsumerResult,
    split_for_validation,
    standings,
    validate_hybrid,
)
from edgeagent.tools.backtest.grouping import group_consumers
from edgeagent.tools.reports.backtest import fleet_report

_NAMES_SHOWN = 8


@dataclass(frozen=True)
class Fleet:
    paths: list[Path]
    held_out: list[Path]  # to validate a calibration on
    groups: int | None
    jobs: int | None
    scheduler: str | None


def run(fleet: Fleet, task: BacktestTask, out: Path | None) -> MakeReport:
    paths = [*fleet.paths, *fleet.held_out]
    found = workers.run_all(paths, task, fleet.jobs, fleet.scheduler, progress(len(paths), "consumers"))
    usable = {path: consumer for path, consumer in found.items() if not consumer.fault}
    for path, consumer in found.items():
        if consumer.fault:
            click.echo(f"Left out: {path}: {consumer.fault}", err=True)
    if not usable:
        raise UserError(f"None of the {len(found)} files could be used.")
    click.echo(f"{len(usable)} of {len(found)} consumers could be used.")
    if task.models:
        _print_standings(list(usable.values()), task)
    labels = _print_groups(usable, fleet.groups, task) if fleet.groups else {}
    if out:
        _write(out, found, labels)
    if task.calibrate:
        _print_calibration(usable, fleet.held_out)
    return lambda: fleet_report(found, labels, task.baseline)


def _print_standings(consumers: Sequence[ConsumerResult], task: BacktestTask) -> None:
    if any(consumer.perfect_weather for consumer in consumers):
        click.echo("Observed weather is used as a perfect forecast.")
    click.echo(f"MAE and RMSE are geometric means of the ratio to {task.baseline}'s.\n")
    table = standings(consumers, task.baseline)
    rows = [
        [
            *(row.model, row.consumers, f"{row.mae_ratio:.3f}", f"{row.rmse_ratio:.3f}"),
            *(format_number(row.median_mape_pct), row.wins, f"{row.cpu_seconds:.1f}"),
        ]
        for row in table
    ]
    print_table(["model", "consumers", "MAE", "RMSE", "median MAPE %", "best on", "CPU s"], rows)
    if unranked := [model for model in task.models if model not in {row.model for row in table}]:
        click.echo(f"\nNo consumer has what these need: {', '.join(unranked)}. Try one file to see why.")


def _print_groups(usable: Mapping[Path, ConsumerResult], count: int, task: BacktestTask) -> dict[Path, int]:
    """Print the groups, and return the number of each consumer's group."""
    groups = group_consumers(usable, count, task.baseline)
    labels = {path: group.number for group in groups for path in group.members}
    if ungrouped := len(usable) - len(labels):
        click.echo(f"\nNot grouped, for want of every hour of working and other days: {ungrouped}")
    for group in groups:
        peak = f"peak at {group.peak_hour:02}:00 on working days"
        shape = f"{peak}, {group.other_days_share:.0%} of the mean on others"
        best = f"; best is {group.best_model}" if group.best_model else ""
        more = ", ..." if len(group.members) > _NAMES_SHOWN else ""
        click.echo(f"\nGroup {group.number} ({len(group.members)}): {shape}{best}")
        click.echo("  " + ", ".join(map(str, group.members[:_NAMES_SHOWN])) + more)
    return labels


def _print_calibration(usable: Mapping[Path, ConsumerResult], held_out: Sequence[Path]) -> None:
    calibration, validation = split_for_validation(usable, held_out)
    candidates = validate_hybrid(calibration, validation)
    click.echo(
        f"\nThe hybrid's hourly MAPE, calibrated on {len(calibration)} and validated on {len(validation)}:\n"
    )
    rows = [
        [
            one.name,
            one.weeks,
            _weights(one.weights),
            f"{one.calibration_mape_pct:.2f}",
            f"{one.validation_mape_pct:.2f}",
        ]
        for one in candidates
    ]
    print_table(["setting", "weeks", "weights", "calibration %", "validation %"], rows)
    best = candidates[0]
    click.echo(f"\nIn a config: options = {{ weeks = {best.weeks}, weights = {_weights(best.weights)} }}")


def _weights(weights: Sequence[float]) -> str:
    return f"[{', '.join(f'{round(weight, 3) + 0.0:.3f}' for weight in weights)}]"


def _write(path: Path, found: Mapping[Path, ConsumerResult], labels: Mapping[Path, int]) -> None:
    measures = [field.name for field in fields(Errors)]
    rows: list[Sequence[object]] = []
    for source, consumer in found.items():
        about = (source, labels.get(source), consumer.fault)
        scores = [
            (*about, model, score.mae, *astuple(score.errors)) for model, score in consumer.scores.items()
        ]
        rows += scores or [(*about, *[None] * (len(measures) + 2))]
    write_csv(path, ["file", "group", "fault", "model", "p50_mae", *measures], rows)
