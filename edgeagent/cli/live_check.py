"""Prints the result of `check --live`: a table of the inputs, and whatever looks wrong."""

import logging
import time

import click

from edgeagent.cli.options import print_table
from edgeagent.core.calendar import format_duration
from edgeagent.settings import Settings
from edgeagent.tools.setup.live_check import InputSummary, LiveCheck


def check_live(settings: Settings, seconds: float) -> None:
    logging.getLogger("edgeagent.ingest").setLevel(logging.ERROR)  # its warnings would repeat the findings
    check = LiveCheck(settings, time.time)
    check.fetch_feeds()
    click.echo(f"Listening for {format_duration(seconds)}; Ctrl-C ends it sooner.", err=True)
    inputs, findings = check.listen(seconds)
    click.echo()
    print_table(["Input", "State", "Value", "Age", ""], map(_row, inputs))
    click.echo("" if findings else "\nNothing looks wrong.")
    for finding in findings:
        click.echo(f"{finding.subject}: {finding.message}")


def _row(summary: InputSummary) -> list[str]:
    value = "-" if summary.value is None else f"{summary.value:.6g} {summary.unit}"
    age = "-" if summary.age_seconds is None else format_duration(summary.age_seconds)
    return [summary.name, summary.state, value, age, summary.remark]
