"""A forecast as a short table in local time."""

from datetime import datetime

import click
import numpy as np

from edgeagent.cli.options import print_table, print_warnings
from edgeagent.core.calendar import Calendar
from edgeagent.core.series import Slots
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.tools.site_forecasts import block_means, tomorrows_total

_AMOUNTS = {"kW": "kWh", "m3/h": "m3"}


def print_forecast(name: str, forecast: ForecastMessage, calendar: Calendar, hours_per_row: int = 3) -> None:
    start = int(datetime.fromisoformat(forecast.start).timestamp())
    slots = Slots(start, forecast.step_minutes * 60, len(forecast.mean))
    columns = np.array([forecast.mean, forecast.p10, forecast.p50, forecast.p90])
    decimals = 2 if columns.max() < 100 else 0
    click.echo(f"{name} in {forecast.unit}, by {forecast.model}")
    starts, means = block_means(columns, slots, calendar, hours_per_row)
    rows = [
        [calendar.weekday_time(start), *(f"{value:.{decimals}f}" for value in values)]
        for start, values in zip(starts, means, strict=True)
    ]
    print_table(["from", "mean", "p10", "p50", "p90"], rows)
    tomorrow, amount = tomorrows_total(columns[0], slots, calendar)
    click.echo(f"Tomorrow, {tomorrow:%a %d %b}: {amount:.1f} {_AMOUNTS[forecast.unit]}\n")
    print_warnings(forecast.warnings)
