"""A schedule as a short table in local time."""

from datetime import datetime

import click
import numpy as np

from edgeagent.cli.options import print_table, print_warnings
from edgeagent.core.calendar import Calendar
from edgeagent.messages.schedule import ScheduleMessage

_MOST_ROWS = 26
_MOST_PHASES = 6


def print_schedule(message: ScheduleMessage, calendar: Calendar) -> None:
    """Means over a few slots in each row, then what each asset does next, and why."""

    def clock(time: str) -> str:
        return f"{datetime.fromisoformat(time).astimezone(calendar.zone):%a %H:%M}"

    hours = len(message.grid_kw) * message.step_minutes / 60
    click.echo(
        f"Schedule for {hours:g} hours from {clock(message.start)}: the bill is {message.cost:.2f}, "
        f"against {message.self_consumption_cost:.2f} with no planning"
    )
    _print_slots(message, calendar)
    for name, battery in message.batteries.items():
        for phase in battery.phases[:_MOST_PHASES]:
            click.echo(f"{name}: {clock(phase.start)} to {clock(phase.end)}, {phase.mode}. {phase.reason}.")
    runs = {name: load.runs for name, load in message.loads.items()}
    for name, own in (runs | {name: store.runs for name, store in message.heat_stores.items()}).items():
        for run in own[:_MOST_PHASES]:
            click.echo(f"{name}: {clock(run.start)} to {clock(run.end)}. {run.reason}.")
        if not own:
            click.echo(f"{name}: no run is planned.")
    print_warnings(message.warnings)


def _print_slots(message: ScheduleMessage, calendar: Calendar) -> None:
    step, count = 60 * message.step_minutes, len(message.grid_kw)
    starts = int(datetime.fromisoformat(message.start).timestamp()) + step * np.arange(count)
    span = next((s for s in (step, 1800, 3600, 7200) if s >= step and count * step <= _MOST_ROWS * s), 21600)
    firsts = np.flatnonzero(np.diff(calendar.wall_seconds(starts) // span, prepend=-1))
    rows = [slice(first, end) for first, end in zip(firsts, [*firsts[1:], count], strict=True)]

    def means(values: list[float]) -> list[str]:
        return [f"{round(float(np.mean(values[row])), 2) + 0.0:.2f}" for row in rows]

    def at_ends(values: list[float]) -> list[str]:
        return [f"{values[row][-1]:.0f}" for row in rows]

    marks = ["~" if any(message.price_estimated[row]) else "" for row in rows]
    columns = [
        ("from", [f"{calendar.local(starts[row.start]):%a %H:%M}" for row in rows]),
        (
            "price",
            [
                f"{mark}{np.mean(message.import_price[row]):.3f}"
                for mark, row in zip(marks, rows, strict=True)
            ],
        ),
        ("load kW", means(message.base_load_kw)),
    ]
    columns += [
        (t, means(kw)) for t, kw in (("PV kW", message.pv_kw), ("curtail kW", message.curtail_kw)) if any(kw)
    ]
    for name, battery in message.batteries.items():
        columns += [(f"{name} kW", means(battery.power_kw)), ("%", at_ends(battery.soc_pct))]
    columns += [(f"{name} kW", means(load.power_kw)) for name, load in message.loads.items()]
    for name, store in message.heat_stores.items():
        columns += [(f"{name} kW", means(store.power_kw)), ("degC", at_ends(store.temperature_c))]
    titles, cells = zip(*columns, ("grid kW", means(message.grid_kw)), strict=True)
    print_table(titles, zip(*cells, strict=True))
    if any(marks):
        click.echo("~ is an estimate: the price is not published yet.")
