"""`edgeagent savings`"""

import json
import time
from datetime import date
from itertools import groupby

import click

from edgeagent.cli.options import config_option, day_option, print_table
from edgeagent.core.errors import UserError
from edgeagent.cycle.savings import days_from, updated_days
from edgeagent.cycle.savings_message import summed
from edgeagent.history import History
from edgeagent.messages.savings import Saved
from edgeagent.settings import Settings

_LISTED_DAYS = 31


@click.command("savings")
@config_option
@day_option("--from", "first", help="The first day. Default: the first on which the agent ran.")
@day_option("--to", "last", help="The last day. Default: today, so far.")
@click.option("--json", "as_json", is_flag=True, help="Print the total, the months and the days as JSON.")
def command(settings: Settings, first: date | None, last: date | None, as_json: bool) -> None:
    """The metered bill, against the same days with each device on its own rule.

    Only time in which the agent ran counts. It is safe beside a running agent.
    """
    if first and last and first > last:
        raise UserError("--from must not be after --to")
    with History.open(settings) as history:
        found = updated_days(settings, history, days_from(history.items("savings")), time.time())
    chosen = {day: each for day, each in found.items() if (first or day) <= day <= (last or day)}
    total, days = summed(chosen.values()), {str(day): summed([each]) for day, each in chosen.items()}
    months = {
        month: summed([chosen[day] for day in its_days])
        for month, its_days in groupby(chosen, lambda day: f"{day:%Y-%m}")
    }
    if as_json:
        lists = {
            f"{key}s": [{key: name, **each.model_dump()} for name, each in rows.items()]
            for key, rows in (("month", months), ("day", days))
        }
        click.echo(json.dumps(total.model_dump() | {"currency": settings.site.currency} | lists))
    elif not chosen:
        click.echo(
            "There is nothing to compare: in that time the agent did not command any asset while the grid's "
            "power was known. A dry run does not count."
        )
    else:
        _print_rows("day", dict(list(days.items())[-_LISTED_DAYS:]))
        _print_rows("month", months)
        money = f"{abs(total.saving):.2f} {settings.site.currency or ''}".strip()
        verb = "lost" if round(total.saving, 2) < 0 else "saved"
        click.echo(
            f"In {total.hours / 24:.1f} days the agent {verb} {money}, against each device's own rule."
        )


def _print_rows(title: str, rows: dict[str, Saved]) -> None:
    columns = {"hours": "hours", "bill": "bill", "own rules": "own_bill", "left in stores": "stored"}
    if any(each.demand_charge or each.own_demand_charge for each in rows.values()):
        columns |= {
            "demand charge": "demand_charge",
            "on own rules": "own_demand_charge",
            "peak kW": "peak_kw",
        }
    columns["saving"] = "saving"
    cells = (
        [name, *(f"{getattr(each, key):z.2f}" for key in columns.values())] for name, each in rows.items()
    )
    print_table([title, *columns], cells)
    click.echo()
