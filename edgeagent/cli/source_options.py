"""The flags that say which series a command reads."""

import functools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from edgeagent.cli.file_options import file_options
from edgeagent.cli.options import IN_FILE, check_out
from edgeagent.config import load_settings
from edgeagent.settings.installed import CONFIG, installed_config
from edgeagent.settings.site import checked_country, checked_timezone
from edgeagent.tools.importing.hints import NO_HINTS
from edgeagent.tools.sources import GAS_DAY_START_MINUTES, SeriesRequest

Command = Callable[..., Any]


def _checked(check: Callable[[str], str]) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    def callback(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
        try:
            return None if value is None else check(value)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return callback


_OPTIONS = (
    click.option(
        "--column",
        "--name",
        "column",
        metavar="NAME",
        help="The file's column, or the site's series. Default: that of gas, else of heat, else the load.",
    ),
    click.option("--timezone", callback=_checked(checked_timezone), help="The IANA zone of a file's site."),
    click.option("--country", callback=_checked(checked_country), help="For public holidays, such as NL."),
    click.option(
        "--gas-day-start",
        type=click.DateTime(["%H:%M"]),
        metavar="HH:MM",
        help="When a file's gas day begins. Default: 06:00.",
    ),
)


def request_options(command: Command) -> Command:
    """Add the flags for reading a series. The command gets them as one argument: `request`."""

    @functools.wraps(command)
    def with_request(**arguments: Any) -> Any:
        start = arguments.pop("gas_day_start")
        minutes = start.hour * 60 + start.minute if start else GAS_DAY_START_MINUTES
        given = {name: arguments.pop(name) for name in ("column", "timezone", "country", "hints")}
        return command(request=SeriesRequest(gas_day_start_minutes=minutes, **given), **arguments)

    decorated = file_options(with_request)
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


def origin_options(command: Command) -> Command:
    """Add DATA, `-c` and the flags for reading. The command gets `origin: Path | Settings` and `request`."""

    @functools.wraps(command)
    def with_origin(data: Path | None, config: Path | None, request: SeriesRequest, **arguments: Any) -> Any:
        if data is None and config is None:
            config = installed_config()
        if (data is None) == (config is None):
            raise click.UsageError("Give either a data file, or a site's config with -c.")
        if data and data.suffix.lower() == ".toml":
            data, config = None, data
        if config and request != SeriesRequest(request.column, hints=NO_HINTS):
            raise click.UsageError(
                "The config gives the zone, country and gas day, and -c reads no data file."
            )
        settings = load_settings(config) if config else None
        check_out(
            arguments["out"],
            [data, config, arguments.get("weather"), settings.history.path if settings else None],
        )
        return command(origin=settings or data, request=request, **arguments)

    config = click.option(
        "-c", "--config", type=Path, metavar="FILE", help=f"Use this site's history. Default: {CONFIG}."
    )
    return click.argument("data", type=IN_FILE, required=False)(config(request_options(with_origin)))


def capacity_option(help: str) -> Callable[[Command], Command]:
    def finite(_context: click.Context, _option: click.Parameter, value: float | None) -> float | None:
        if value is not None and not 0 < value < math.inf:
            raise click.BadParameter("must be a number above 0")
        return value

    return click.option("--capacity", type=float, callback=finite, help=help)
