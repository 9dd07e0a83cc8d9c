import math
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgeagent.cli.file_options import file_options, load_column_option
from edgeagent.cli.options import IN_FILE, config_option
from edgeagent.core.errors import UserError
from edgeagent.settings import Settings
from edgeagent.tools.importing.hints import Hints

if TYPE_CHECKING:
    from edgeagent.plan.problem import Problem


class Percent(click.FloatRange):
    def __init__(self) -> None:
        super().__init__(0, 100)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail("must be a number from 0 to 100", param, ctx)
        return float(number)


@click.command("plan")
@config_option
@click.option("--data", type=IN_FILE, help="Plan for this file's rows, taken as certain, and not for now.")
@click.option(
    "--soc",
    type=Percent(),
    metavar="PCT",
    help="The batteries' charge at the start. Default: the latest reading, or 50 with --data.",
)
@click.option(
    "--end-soc",
    type=Percent(),
    metavar="PCT",
    help="End with at least this charge. Energy left over then has no other value.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the schedule message, with every slot.")
@load_column_option
@file_options
def command(
    settings: Settings,
    data: Path | None,
    soc: float | None,
    end_soc: float | None,
    as_json: bool,
    columns: tuple[str, ...],
    hints: Hints,
) -> None:
    """Print the current schedule, made from the history, or the best schedule for a data file."""
    from edgeagent.assets import PLANNERS
    from edgeagent.cli.schedule_table import print_schedule
    from edgeagent.cycle.schedule_message import schedule_message
    from edgeagent.plan.planner import plan
    from edgeagent.plan.rules import by_rules

    if not settings.has_assets:
        raise UserError("nothing to plan: the config has no batteries, loads or heat stores")
    problem = (
        _from_file(settings, data, columns, hints, 50 if soc is None else soc)
        if data
        else _from_history(settings, soc)
    )
    schedule = plan(replace(problem, end_soc_pct=end_soc), PLANNERS, time.perf_counter)
    message = schedule_message(schedule, settings.site.calendar)
    if as_json:
        click.echo(message.model_dump_json())
    else:
        print_schedule(message, settings.site.calendar, by_rules(schedule.problem, PLANNERS).cost)


def _from_file(
    settings: Settings, path: Path, load_columns: tuple[str, ...], hints: Hints, soc_pct: float
) -> "Problem":
    from edgeagent.tools.simulate.data_files import read_files
    from edgeagent.tools.simulate.file_site import certain_problem

    found = read_files([path], settings, hints, load_columns, with_rows=False)
    for note in found.notes:
        click.echo(f"Note: {note}", err=True)
    return certain_problem(settings, found.columns, soc_pct)


def _from_history(settings: Settings, soc_pct: float | None) -> "Problem":
    from edgeagent.tools.site_problem import current_problem

    return current_problem(settings, soc_pct, time.time())
