"""Options and output that several commands share."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import click

from edgeagent.config import load_settings
from edgeagent.core.errors import Notice, UserError
from edgeagent.settings import Settings
from edgeagent.settings.installed import CONFIG, installed_config

IN_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUT_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


def _read_config(context: click.Context, option: click.Parameter, given: str | None) -> Settings:
    path = installed_config() if given is None else Path(given)
    if path is None:
        raise click.MissingParameter(ctx=context, param=option)
    context.meta["config_path"] = path.absolute()
    return load_settings(path)


config_option = click.option(
    "-c",
    "--config",
    "settings",
    metavar="FILE",
    callback=_read_config,
    help=f"The site's config. Default: {CONFIG}.",
)


names_option = click.option(
    "--name", "names", multiple=True, help="Only this forecast, such as base_load. May be repeated."
)


def day_option(*names: str, help: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An option that takes a local day and gives a `date`."""

    def to_date(_context: click.Context, _option: click.Parameter, value: Any) -> date | None:
        return value.date() if value else None

    return click.option(
        *names, type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", callback=to_date, help=help
    )


def check_out(out: Path | None, inputs: Iterable[Path | None] = (), flag: str = "--out") -> None:
    """Raise UserError if `out` has no folder, or would overwrite an input, a config or a database.

    Call it before the work, which may be long.
    """
    if out is None:
        return
    if not out.parent.is_dir():
        raise UserError(f"cannot write {out}: there is no such folder")
    if out.suffix.lower() in (".toml", ".db") or any(
        path and (path.resolve() == out.resolve() or (path.exists() and out.exists() and out.samefile(path)))
        for path in inputs
    ):
        raise UserError(f"{flag} would overwrite {out}. Give it a name of its own.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns: the first flush left, the others flush right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        click.echo("  ".join([first.ljust(widths[0]), *cells]).rstrip())


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def print_warnings(warnings: Iterable[Notice]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning.subject}: {warning.message}", err=True)
