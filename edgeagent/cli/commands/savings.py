"""`edgeagent savings`"""

import json
from collections.abc import Mapping
from datetime import date
from itertools import groupby

import click

from edgeagent.cli.comfort_table import print_comfort
from edgeagent.cli.options import config_option, day_option, print_table
from edgeagent.core.errors import UserError
from edgeagent.cycle.savings import stored_days
from edgeagent.cycle.savings_message import summed
from edgeagent.cycle.savings_replay import DRY
from edgeagent.history import History
from edgeagent.messages.savings import Saved
from edgeagent.settings import Settings

_LISTED_DAYS = 31
_ROOM_COLUMNS = {
    "degree-hours outside": "degree_hours",
    "colder": "colder_degree_hours",
    "warmer": "warmer_degree_hours",
}
_DRY_COLUMNS = {"hours": "dry_run_hours", "bill": "dry_run_bill", "would save": "would_save"}


@click.command("savings")
@config_option
@day_option("--from", "first", help="The first day. Default: the first on which the agent ran.")
@day_option("--to", "last", help="The last day. Default: today, so far.")
@click.option("--json", "as_json", is_flag=True, help="Print the total, the months and the days as JSON.")
def command(settings: Settings, first: date | None, last: date | None, as_json: bool) -> None:
    """What the agent has saved against each device's own rule, or would have saved in a dry run.

    It prints the accounts that the agent stores each hour. It is safe beside a running agent.
    """
    first, last = first or date.min, last or date.max
    if first > last:
        raise UserError("--from must not be after --to")
    with History.open(settings) as history:
        books = stored_days(history.items) or {}
    chosen = sorted(
        {day for days in books.values() for day in days if first <= day <= last and days[day].hours}
    )
    total, days = summed(books, first, last), {str(day): summed(books, day, day) for day in chosen}
    by_month = {month: list(its_days) for month, its_days in groupby(chosen, lambda day: f"{day:%Y-%m}")}
    months = {month: summed(books, its_days[0], its_days[-1]) for month, its_days in by_month.items()}
    if as_json:
        lists = {
            f"{key}s": [{key: name, **each.model_dump()} for name, each in rows.items()]
            for key, rows in (("month", months), ("day", days))
        }
        click.echo(json.dumps(total.model_dump() | {"currency": settings.site.currency} | lists))
        return
    if not chosen:
        click.echo(
            "There is nothing to compare: in that time the agent has not planned for a full hour while the "
            "grid's power was known."
        )
    if total.hours:
        _print_tables(days, months, _columns(total))
        outcome = _outcome(total.saving, settings)
        click.echo(f"In {total.hours / 24:.1f} days the agent {outcome}, against each device's own rule.")
        print_comfort(total.rooms)
    if total.dry_run_hours:
        click.echo("\n" * bool(total.hours), nl=False)
        _print_tables(days, months, _DRY_COLUMNS)
        outcome = _outcome(total.would_save, settings)
        click.echo(f"In a dry run of {total.dry_run_hours / 24:.1f} days the agent would have {outcome}.")
    if total.dry_run_hours or settings.site.dry_run:
        for left_out in DRY.why_left_out(settings):
            click.echo(f"A dry run leaves out {left_out}.")


def _outcome(saving: float, settings: Settings) -> str:
    verb = "lost" if round(saving, 2) < 0 else "saved"
    return f"{verb} {abs(saving):.2f} {settings.site.currency or ''}".strip()


def _columns(total: Saved) -> dict[str, str]:
    columns = {"hours": "hours", "bill": "bill", "own rules": "own_bill", "left in stores": "stored"}
    if total.demand_charge or total.own_demand_charge:
        columns |= {
            "demand charge": "demand_charge",
            "on own rules": "own_demand_charge",
            "peak kW": "peak_kw",
        }
    return columns | {"saving": "saving"}


def _print_tables(days: Mapping[str, Saved], months: Mapping[str, Saved], columns: Mapping[str, str]) -> None:
    """`columns` has the field under each heading."""
    has_rooms = "saving" in columns and any(each.rooms for each in days.values())
    of_rooms = _ROOM_COLUMNS if has_rooms else {}
    for title, rows, most in (("day", days, _LISTED_DAYS), ("month", months, len(months))):
        cells = [
            [
                name,
                *(f"{getattr(each, key):z.2f}" for key in columns.values()),
                *(
                    f"{sum(getattr(room, key) for room in each.rooms.values()):.1f}"
                    for key in of_rooms.values()
                ),
            ]
            for name, each in rows.items()
            if getattr(each, columns["hours"])
        ]
        print_table([title, *columns, *of_rooms], cells[-most:])
        click.echo()
