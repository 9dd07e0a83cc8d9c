"""`edgeagent init`: writes an example config."""

import re
from pathlib import Path

import click

from edgeagent.cli.options import OUT_FILE
from edgeagent.core.errors import UserError, sudo_hint
from edgeagent.settings.examples import EXAMPLES, PASSWORD_FILE, example_text, with_login
from edgeagent.settings.installed import STATE_FOLDER


@click.command("init")
@click.argument("kind", type=click.Choice(EXAMPLES), default="home")
@click.option("-c", "--config", type=OUT_FILE, metavar="FILE", help="The file to write. Default: KIND.toml.")
def command(kind: str, config: Path | None) -> None:
    """Write a commented config for a complete site. Default: a home.

    If the config's folder has a file named mqtt-password, the config logs in to the broker with it. It never
    replaces a file.
    """
    path = config or Path(f"{kind}.toml")
    text = example_text(kind)
    if path.absolute().is_relative_to("/etc"):  # the service may write only to its state folder
        text = re.sub(r'(?m)^# path = "history.db".*', f'path = "{STATE_FOLDER}/history.db"', text)
    try:
        if (path.parent / PASSWORD_FILE).exists():
            text = with_login(text)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise UserError(f"{path} exists already; name another file with -c") from None
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}{sudo_hint(error)}") from None
    click.echo(
        f"Wrote {path}. Set its time zone, broker, prices and sizes, then:\n"
        f"  edgeagent discover -c {path}        prints inputs to paste in place of the examples\n"
        f"  edgeagent check --live -c {path}    shows what each input reads\n"
        f"  edgeagent run -c {path}"
    )
