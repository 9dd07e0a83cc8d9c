"""The flags that say how to read a data file, shared by every command that reads one."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from edgeagent.settings.site import checked_timezone
from edgeagent.tools.importing.hints import Hints
from edgeagent.tools.importing.timestamps import offset_of


def _zone(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    try:
        return checked_timezone(name) if name and offset_of(name) is None else name
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


_OPTIONS = (
    click.option(
        "--unit", metavar="UNIT", help="The unit of the file's values. Default: what the file says."
    ),
    click.option(
        "--stamps",
        type=click.Choice(["start", "end"]),
        help="Whether a row's time is the start or the end of its interval.",
    ),
    click.option(
        "--counter/--no-counter",
        default=None,
        help="The values are a meter's running total, or else an amount for each row.",
    ),
    click.option(
        "--dates", type=click.Choice(["dmy", "mdy", "ymd"]), help="The order of day, month and year."
    ),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark."),
    click.option(
        "--file-timezone",
        metavar="ZONE",
        callback=_zone,
        help="The zone of times without an offset, such as UTC+1. Default: the file's, else the site's.",
    ),
    click.option("--time-column", metavar="COLUMN", help="The column with the time, by name or number."),
    click.option(
        "--rows",
        metavar="TEXT",
        multiple=True,
        help="Read only the rows that have this text in a cell: one meter or register. May be repeated.",
    ),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)


load_column_option = click.option(
    "--column",
    "columns",
    metavar="COLUMN",
    multiple=True,
    help="The column of the load, by name or number, if it cannot be told. Repeat it to add columns.",
)


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reader's flags to a command, which gets them as one argument: `hints: Hints`."""

    @functools.wraps(command)
    def with_hints(**arguments: Any) -> Any:
        flags = (field.name for field in dataclasses.fields(Hints) if field.name != "factor")
        given = {name: arguments.pop(name) for name in flags}
        return command(hints=Hints(**given), **arguments)

    decorated: Callable[..., Any] = with_hints
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
