"""The `--html` option."""

import functools
import io
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click

from edgeagent.cli.options import OUT_FILE, check_out
from edgeagent.core.errors import UserError
from edgeagent.tools.reports.report import Report

MakeReport = Callable[[], Report]


def html_option(command: Callable[..., MakeReport]) -> Callable[..., None]:
    """Add `--html FILE` to a command that returns a function to make its report.

    What the command prints goes into the report too.
    """

    @functools.wraps(command)
    def with_report(html: Path | None, **arguments: Any) -> None:
        if html is None:
            command(**arguments)
            return
        given = (one for v in arguments.values() for one in (v if isinstance(v, tuple) else [v]))
        check_out(html, [path for path in given if isinstance(path, Path)], "--html")
        try:
            with redirect_stdout(printed := io.StringIO()):
                make_report = command(**arguments)
        finally:
            click.echo(printed.getvalue(), nl=False)
        page = make_report().page(printed.getvalue())
        try:
            html.write_text(page, encoding="utf-8", errors="replace")
        except OSError as error:
            raise UserError(f"cannot write {html}: {error.strerror}") from None

    option = click.option("--html", type=OUT_FILE, help="Also write a self-contained page, with charts.")
    return option(with_report)
