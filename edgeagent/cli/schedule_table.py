"""A schedule as a short table in local time."""

from datetime import datetime
from typing import Any

import click
import numpy as np
from numpy.typing import ArrayLike

from edgeagent.assets import ASSET_SHOWS
from edgeagent.assets.show import AssetShow
from edgeagent.cli.options import print_table, print_warnings
from edgeagent.core.calendar import Calendar
from edgeagent.cycle.schedule_message import ScheduleMessage

_MOST_ROWS = 26


def print_schedule(message: ScheduleMessage, calendar: Calendar, unplanned_bill: float | None = None) -> None:
    """Means over a few slots in each row, then what each asset does next, and why.

    `unplanned_bill` is the energy bill under simple rules, without the corrections of the message's.
    """
    if not _parts(message) and not _has_electricity(message):
        click.echo("Nothing can be planned yet.")
        print_warnings(message.warnings)
        return

    def clock(time: str) -> str:
        return calendar.weekday_time(datetime.fromisoformat(time).timestamp())

    hours = len(message.grid_kw) * message.step_minutes / 60
    click.echo(
        f"Schedule for {hours:g} hours from {clock(message.start)}: the bill is {message.cost:.2f}, "
        f"against {message.self_consumption_cost:.2f} with no planning"
    )
    _print_slots(message, calendar)
    if unplanned_bill is not None:
        click.echo(
            f"With no planning, the energy costs {unplanned_bill:.2f}. Differences in the month's peak fee, "
            f"in wear and in energy left over add {message.self_consumption_cost - unplanned_bill:z.2f}."
        )
    for name, show, part in _parts(message):
        for line in show.lines(part, clock):
            click.echo(f"{name}: {line}")
    print_warnings(message.warnings)


def _has_electricity(message: ScheduleMessage) -> bool:
    return any(message.base_load_kw + message.grid_kw + message.import_price)


def _parts(message: ScheduleMessage) -> list[tuple[str, AssetShow, Any]]:
    shows = {show.config.table: show for show in ASSET_SHOWS}
    return [
        (name, show, part) for table, show in shows.items() for name, part in message.parts(table).items()
    ]


def _print_slots(message: ScheduleMessage, calendar: Calendar) -> None:
    step, count = 60 * message.step_minutes, len(message.grid_kw)
    starts = int(datetime.fromisoformat(message.start).timestamp()) + step * np.arange(count, dtype=np.int64)
    span = next((s for s in (step, 1800, 3600, 7200) if s >= step and count * step <= _MOST_ROWS * s), 21600)
    firsts = np.flatnonzero(np.diff(calendar.wall_seconds(starts) // span, prepend=-1))
    rows = [slice(first, end) for first, end in zip(firsts, [*firsts[1:], count], strict=True)]

    def means(values: ArrayLike, digits: int = 2) -> list[str]:
        return [f"{round(float(np.mean(np.asarray(values)[row])), digits) + 0.0:.{digits}f}" for row in rows]

    def at_ends(values: ArrayLike, digits: int) -> list[str]:
        return [f"{np.asarray(values)[row][-1]:.{digits}f}" for row in rows]

    marks = ["~" if any(message.price_estimated[row]) else "" for row in rows]
    has_electricity = _has_electricity(message)
    columns = [("from", [calendar.weekday_time(starts[row.start]) for row in rows])]
    if has_electricity:
        prices = [mark + price for mark, price in zip(marks, means(message.import_price, 3), strict=True)]
        columns += [("price", prices), ("load kW", means(message.base_load_kw))]
    columns += [
        (t, means(kw)) for t, kw in (("PV kW", message.pv_kw), ("curtail kW", message.curtail_kw)) if any(kw)
    ]
    for name, show, part in _parts(message):
        course = show.course(part)
        if course.price is not None:
            columns.append((f"{name} price", means(course.price, 3)))
        columns.append((f"{name} kW", means(course.power_kw)))
        if course.level is not None:
            columns.append((show.level_unit, at_ends(course.level, show.level_decimals)))
    if has_electricity:
        columns.append(("grid kW", means(message.grid_kw)))
    titles, cells = zip(*columns, strict=True)
    print_table(titles, zip(*cells, strict=True))
    if any(marks):
        click.echo("~ is an estimate: the price is not published yet.")
