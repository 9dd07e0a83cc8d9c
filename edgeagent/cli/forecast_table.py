"""A forecast as a short table in local time."""

from datetime import datetime

import click
import numpy as np

from edgeagent.cli.options import print_table, print_warnings
from edgeagent.core.calendar import Calendar, day_date
from edgeagent.core.series import DAY, HOUR, Slots
from edgeagent.messages.forecast import ForecastMessage

_AMOUNTS = {"kW": "kWh", "m3/h": "m3"}


def print_forecast(name: str, forecast: ForecastMessage, calendar: Calendar, hours_per_row: int = 3) -> None:
    start = int(datetime.fromisoformat(forecast.start).timestamp())
    slots = Slots(start, forecast.step_minutes * 60, len(forecast.mean))
    wall = calendar.wall_seconds(slots.starts)
    columns = np.array([forecast.mean, forecast.p10, forecast.p50, forecast.p90])
    decimals = 2 if columns.max() < 100 else 0
    click.echo(f"{name} in {forecast.unit}, by {forecast.model}")
    firsts = np.flatnonzero(np.diff(wall // (hours_per_row * HOUR), prepend=-1))
    print_table(
        ["from", "mean", "p10", "p50", "p90"],
        (
            [
                f"{calendar.local(slots.starts[first]):%a %H:%M}",
                *(f"{v:.{decimals}f}" for v in part.mean(axis=1)),
            ]
            for first, part in zip(firsts, np.split(columns, firsts[1:], axis=1), strict=True)
        ),
    )
    tomorrow = wall[0] // DAY + 1
    amount = columns[0, wall // DAY == tomorrow].sum() * slots.step_hours
    click.echo(f"Tomorrow, {day_date(tomorrow):%a %d %b}: {amount:.1f} {_AMOUNTS[forecast.unit]}\n")
    print_warnings(forecast.warnings)
