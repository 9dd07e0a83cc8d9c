"""The `edgeagent` command. Each subcommand is imported only when it runs."""

import importlib
import os
import pkgutil
import sys

import click

from edgeagent.cli import commands
from edgeagent.core.errors import UserError, sudo_hint
from edgeagent.core.version import described


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name.rstrip("_") for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module in pkgutil.iter_modules(commands.__path__):
            if module.name.rstrip("_") == cmd_name:
                command: click.Command = importlib.import_module(f"{commands.__name__}.{module.name}").command
                return command
        return None


def _print_version(ctx: click.Context, _option: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        click.echo(f"edgeagent {described()}")
        ctx.exit()


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_print_version,
    help="Show the version and its commit, and exit.",
)
def cli() -> None:
    """Forecast load, heat and gas, and schedule batteries, heat stores and loads."""


def main(args: list[str] | None = None) -> None:
    # The matrices are small: more BLAS threads would cost memory and gain no time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        cli(args, prog_name="edgeagent")
    except (UserError, OSError) as error:
        click.echo(f"Error: {error}{sudo_hint(error)}", err=True)
        sys.exit(2 if isinstance(error, UserError) else 1)
