"""`edgeagent backup`: copies the history to a new file."""

from pathlib import Path

import click

from edgeagent.cli.options import OUT_FILE, config_option
from edgeagent.core.errors import UserError
from edgeagent.history import History
from edgeagent.history.recovery import back_up
from edgeagent.settings import Settings


@click.command("backup")
@config_option
@click.argument("target", type=OUT_FILE)
def command(settings: Settings, target: Path) -> None:
    """Copy the history to the new file TARGET. Safe while the daemon runs."""
    if not settings.history.path.exists():
        raise UserError(f"there is no history at {settings.history.path} yet")
    with History.open(settings) as history:
        back_up(history, target)
    click.echo(f"Wrote {target} ({target.stat().st_size / 2**20:.1f} MiB)")
