"""The output that all three kinds of backtest share."""

import time
from collections.abc import Callable

import click

from edgeagent.display.formatting import format_number
from edgeagent.forecast.errors import Errors

MEASURES = {
    "ME": "me",
    "MAE": "mae",
    "MSE": "mse",
    "RMSE": "rmse",
    "MPE %": "mpe_pct",
    "MAPE %": "mape_pct",
    "MARNE %": "marne_pct",
    "U1": "theil_u1",
    "U2": "theil_u2",
}


def error_cells(errors: Errors) -> list[str]:
    return [format_number(getattr(errors, name)) for name in MEASURES.values()]


def progress(total: int, what: str) -> Callable[[], None]:
    """A function to call after each item, which prints the count every few seconds.

    It prints plain lines, which suit both a terminal and a log.
    """
    done, began = 0, time.monotonic()
    due = began + 2

    def one_more() -> None:
        nonlocal done, due
        done += 1
        if (now := time.monotonic()) >= due:
            click.echo(f"Forecasting: {done} of {total} {what}, {now - began:.0f} s", err=True)
            due = now + 5

    return one_more


def print_perfect_weather(roles: list[str]) -> None:
    if roles:
        click.echo(f"Observed weather is used as a perfect forecast: {', '.join(roles)}.")
