import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from edgeagent.assets import PLANNERS
from edgeagent.assets.room.config import Room
from edgeagent.cli.file_options import file_options, load_column_option
from edgeagent.cli.options import IN_FILE, config_option, print_notes
from edgeagent.cli.schedule_table import print_schedule
from edgeagent.core.errors import UserError
from edgeagent.cycle.schedule_message import schedule_message
from edgeagent.plan.planner import plan
from edgeagent.plan.rules import by_rules
from edgeagent.settings import Settings
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.simulate.data_files import read_files
from edgeagent.tools.simulate.file_site import certain_problem
from edgeagent.tools.stored_site import current_problem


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
    if not settings.has_assets:
        raise UserError("nothing to plan: the config has no batteries, loads, heat stores or rooms")
    if data:
        found = read_files([data], settings, hints, columns, with_rows=False)
        print_notes(found.notes)
        problem = certain_problem(settings, found.columns, 50 if soc is None else soc)
        if settings.assets_of(Room):
            print_notes(
                ["a file teaches nothing about a room, so each is an assumed house on its thermostat"]
            )
    else:
        problem = current_problem(settings, soc, time.time())
    schedule = plan(replace(problem, end_soc_pct=end_soc), PLANNERS, time.perf_counter)
    message = schedule_message(schedule, settings.site.calendar)
    if as_json:
        click.echo(message.model_dump_json())
    else:
        print_schedule(message, settings.site.calendar, by_rules(schedule.problem, PLANNERS).cost)
