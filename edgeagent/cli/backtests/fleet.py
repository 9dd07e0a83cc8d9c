"""`backtest` on many files, databases or configs."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import click
import numpy as np

from edgeagent.cli.backtests.common import progress
from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.html_out import MakeReport
from edgeagent.cli.options import print_table
from edgeagent.core.errors import UserError
from edgeagent.forecast.errors import Errors
from edgeagent.tools.backtest import workers
from edgeagent.tools.backtest.fleet import Consumer, Task, standings, validated
from edgeagent.tools.backtest.grouping import group
from edgeagent.tools.number_format import format_number
from edgeagent.tools.reports.backtest import fleet_report

_NAMES_SHOWN = 8


@dataclass(frozen=True)
class Fleet:
    paths: list[Path]
    held_out: list[Path]  # to validate a calibration on
    groups: int | None
    jobs: int | None
    scheduler: str | None


def run(fleet: Fleet, task: Task, out: Path | None) -> MakeReport:
    found = _studied(fleet, task)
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
        _print_calibration(usable, fleet.held_out or list(usable)[1::2])
    return lambda: fleet_report(found, labels, task.baseline)


def _studied(fleet: Fleet, task: Task) -> dict[Path, Consumer]:
    """In the order given, however they were run."""
    paths = [*fleet.paths, *fleet.held_out]
    if fleet.scheduler:
        results = workers.run_on_cluster(paths, task, fleet.scheduler)
    else:
        results = workers.run_locally(paths, task, fleet.jobs)
    found, one_more = {}, progress(len(paths), "consumers")
    for path, consumer in results:
        found[path] = consumer
        one_more()
    return {path: found[path] for path in paths}


def _print_standings(consumers: Sequence[Consumer], task: Task) -> None:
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


def _print_groups(usable: Mapping[Path, Consumer], count: int, task: Task) -> dict[Path, int]:
    profiles = {path: consumer.profile for path, consumer in usable.items() if consumer.profile is not None}
    if len(profiles) < len(usable):
        click.echo(
            f"\nNot grouped, for want of every hour of working and other days: {len(usable) - len(profiles)}"
        )
    if not profiles:
        return {}
    labels = dict(zip(profiles, (group(np.array(list(profiles.values())), count) + 1).tolist(), strict=True))
    for label in sorted(set(labels.values())):
        members = [path for path in labels if labels[path] == label]
        working, other = np.mean([profiles[path] for path in members], axis=0).reshape(2, 24)
        ranked = standings([usable[path] for path in members], task.baseline)
        shape = f"peak at {working.argmax():02}:00 on working days, {other.mean():.0%} of the mean on others"
        click.echo(
            f"\nGroup {label} ({len(members)}): {shape}" + (f"; best is {ranked[0].model}" if ranked else "")
        )
        click.echo(
            "  " + ", ".join(map(str, members[:_NAMES_SHOWN])) + ", ..." * (len(members) > _NAMES_SHOWN)
        )
    return labels


def _print_calibration(usable: Mapping[Path, Consumer], held_out: Sequence[Path]) -> None:
    validation = [usable[path] for path in held_out if path in usable]
    calibration = [consumer for consumer in usable.values() if consumer not in validation]
    candidates = validated(calibration, validation)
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


def _write(path: Path, found: Mapping[Path, Consumer], labels: Mapping[Path, int]) -> None:
    measures = [field.name for field in fields(Errors)]
    rows: list[Sequence[object]] = []
    for source, consumer in found.items():
        about = (source, labels.get(source), consumer.fault)
        scores = [
            (*about, model, score.mae, *astuple(score.errors)) for model, score in consumer.scores.items()
        ]
        rows += scores or [(*about, *[None] * (len(measures) + 2))]
    write_csv(path, ["file", "group", "fault", "model", "p50_mae", *measures], rows)
