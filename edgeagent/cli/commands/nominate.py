"""`edgeagent nominate`: tomorrow's gas day, and the operator's decision on it."""

import math
import time
from datetime import date, timedelta
from pathlib import Path

import click

from edgeagent.cli.csv_out import write_csv
from edgeagent.cli.options import OUT_FILE, day_option, print_table, print_warnings
from edgeagent.cli.source_options import origin_options
from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError
from edgeagent.core.series import DAY
from edgeagent.cycle.forecasts import kind_of
from edgeagent.settings import Settings
from edgeagent.tools.gas.nomination import Nomination, nominate
from edgeagent.tools.gas.nomination_desk import FURTHEST_DAYS, Desk
from edgeagent.tools.number_format import format_number
from edgeagent.tools.sources import Request, Source, load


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
    request: Request,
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
        desk, calendar = Desk.of(origin, request.column, time.time()), origin.site.calendar
        if actions["listing"]:
            _print_decisions(desk)
            return
        day = day or calendar.date_of(desk.now) + timedelta(days=1)
        if actions["accept"] or actions["reject"]:
            nomination, status = desk.decide(day, actions["accept"], model)
        else:
            nomination, status = desk.accepted(day) if actions["accepted"] else desk.propose(day, model)
        title = f"{desk.name} in {'m3' if kind_of(origin, desk.name) == 'gas' else 'kWh'}"
    else:
        source = load(origin, request)
        calendar, title = source.calendar, f"{source.name} in {source.amount_unit}"
        nomination, status = _from_file(source, day, model or "auto"), ""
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


def _print_decisions(desk: Desk) -> None:
    rows = []
    for decision, state, actual in desk.decisions():
        made, when = decision.nomination, desk.settings.site.calendar.iso(decision.at)
        error_pct = 100 * (actual - made.total.mean) / actual if actual else math.nan
        rows.append([made.day, state, when, *map(format_number, (*made.total, actual, error_pct))])
    print_table(["day", "decision", "at", "total", "p10", "p90", "actual", "error %"], rows)


def _from_file(source: Source, day: date | None, model: str) -> Nomination:
    """As at the file's last reading; for a day within the file, as at noon on the day before."""
    if (recording := source.recording) is None:
        raise UserError("A nomination needs readings by the hour or more often.")
    calendar, measured = source.calendar, recording.demand.trimmed()
    last_day = calendar.date_of(measured.end - 1)
    day = day or last_day + timedelta(1)
    if not calendar.date_of(measured.start) < day <= last_day + timedelta(FURTHEST_DAYS):
        raise UserError(
            f"--day must be after the file's first day, and at most {FURTHEST_DAYS} days after {last_day}."
        )
    issued_at = (
        measured.end if day > last_day else min(measured.end, calendar.instant(day - timedelta(1), 12 * 60))
    )
    made = nominate(recording.known_at(issued_at, calendar.instant(day) + 3 * DAY), day, model)
    if day <= last_day and recording.perfect_weather:
        click.echo("Observed weather is used as a perfect forecast.", err=True)
    return made


def _print(nomination: Nomination, title: str, calendar: Calendar) -> None:
    issued = f"forecast by {nomination.model} at {calendar.iso(nomination.issued_at)}"
    click.echo(f"{title}, {nomination.day}, {len(nomination.hours)} hours, {issued}\n")
    hours = zip(map(calendar.iso, nomination.slots.starts.tolist()), nomination.hours, strict=True)
    rows = [[label, *map(format_number, amount)] for label, amount in (*hours, ("total", nomination.total))]
    print_table(["hour from", "mean", "p10", "p90"], rows)


def _write(path: Path | None, nomination: Nomination, calendar: Calendar) -> None:
    hours = zip(map(calendar.iso, nomination.slots.starts.tolist()), nomination.hours, strict=True)
    write_csv(path, ["time", "mean", "p10", "p90"], ((start, *amount) for start, amount in hours))
