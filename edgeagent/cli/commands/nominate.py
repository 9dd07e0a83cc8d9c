"""`edgeagent nominate`: tomorrow's gas day, and the operator's decision on it."""

import time
from datetime import date, timedelta
from pathlib import Path

import click

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.options import OUT_FILE, day_option, print_table, print_warnings
from edgeagent.cli.source_options import origin_options
from edgeagent.core.calendar import Calendar
from edgeagent.display.formatting import format_number
from edgeagent.settings import Settings
from edgeagent.tools.gas.nomination import Nomination, nominate_from_recording
from edgeagent.tools.gas.nomination_desk import NominationDesk
from edgeagent.tools.sources import SeriesRequest, load


@click.command("nominate")
@origin_options
@day_option("--day", help="The date on which the gas day begins. Default: tomorrow, or after a file's end.")
@click.option("--model", help="Use this method instead of the configured one.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV instead of a table.")
@click.option("--out", type=OUT_FILE, help="Write the hours to a CSV file as well.")
@click.option("--accept", is_flag=True, help="Accept and keep the proposal that was last shown for the day.")
@click.option("--reject", is_flag=True, help="Reject the proposal that was last shown for the day.")
@click.option("--accepted", is_flag=True, help="Print what was accepted for the day.")
@click.option("--list", "listing", is_flag=True, help="List the decisions, beside what then happened.")
def command(
    origin: Path | Settings,
    request: SeriesRequest,
    day: date | None,
    model: str | None,
    as_csv: bool,
    out: Path | None,
    **actions: bool,
) -> None:
    """Tomorrow's gas day by the hour, with its total and bounds, to accept or reject."""
    chosen = [name for name, given in actions.items() if given]
    if len(chosen) > 1 or (chosen and not isinstance(origin, Settings)):
        raise click.UsageError("--accept, --reject, --accepted and --list need -c, and exclude each other.")
    if isinstance(origin, Settings):
        desk, calendar = NominationDesk.of(origin, request.column, time.time()), origin.site.calendar
        if actions["listing"]:
            _print_decisions(desk)
            return
        day = day or calendar.date_of(desk.now) + timedelta(days=1)
        if actions["accept"] or actions["reject"]:
            nomination, status = desk.decide(day, actions["accept"], model)
        else:
            nomination, status = desk.accepted(day) if actions["accepted"] else desk.propose(day, model)
        title = f"{desk.name} in {desk.amount_unit}"
    else:
        source = load(origin, request)
        calendar, title = source.calendar, f"{source.name} in {source.amount_unit}"
        nomination, used_observed_weather = nominate_from_recording(source.recording, day, model or "auto")
        status = ""
        if used_observed_weather:
            click.echo("Observed weather is used as a perfect forecast.", err=True)
    if out:
        _write(out, nomination, calendar)
    if as_csv:
        _write(None, nomination, calendar)
        mean, low, high = map(format_number, nomination.total)
        click.echo(f"Total of {title}: {mean} ({low} to {high}). {status}".rstrip(), err=True)
    else:
        _print(nomination, title, calendar)
        click.echo(f"\n{status}" if status else "", nl=bool(status))
    print_warnings(nomination.warnings)


def _print_decisions(desk: NominationDesk) -> None:
    rows = []
    for decision, state, actual in desk.decisions():
        made, when = decision.nomination, desk.settings.site.calendar.iso(decision.at)
        rows.append(
            [made.day, state, when, *map(format_number, (*made.total, actual, made.error_pct(actual)))]
        )
    print_table(["day", "decision", "at", "total", "p10", "p90", "actual", "error %"], rows)


def _print(nomination: Nomination, title: str, calendar: Calendar) -> None:
    issued = f"forecast by {nomination.model} at {calendar.iso(nomination.issued_at)}"
    click.echo(f"{title}, {nomination.day}, {len(nomination.hours)} hours, {issued}\n")
    hours = zip(map(calendar.iso, nomination.slots.starts.tolist()), nomination.hours, strict=True)
    rows = [[label, *map(format_number, amount)] for label, amount in (*hours, ("total", nomination.total))]
    print_table(["hour from", "mean", "p10", "p90"], rows)


def _write(path: Path | None, nomination: Nomination, calendar: Calendar) -> None:
    hours = zip(map(calendar.iso, nomination.slots.starts.tolist()), nomination.hours, strict=True)
    write_csv(path, ["time", "mean", "p10", "p90"], ((start, *amount) for start, amount in hours))
