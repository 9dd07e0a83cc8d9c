import time

import click

from edgeagent.cli.commands.forecast import chosen_names
from edgeagent.cli.options import config_option, print_table
from edgeagent.core.series import DAY, Slots, slot_start
from edgeagent.settings import Settings


@click.command("accuracy")
@config_option
@click.option(
    "--name", "names", multiple=True, help="Only this forecast, such as base_load. May be repeated."
)
@click.option(
    "--days", type=click.IntRange(1, 3660), default=28, show_default=True, help="How far back to look."
)
def command(settings: Settings, names: tuple[str, ...], days: int) -> None:
    """Compare the daemon's day-ahead forecasts with what happened, beside `yesterday`."""
    from edgeagent.cycle.forecasts import unit_of
    from edgeagent.cycle.score import score
    from edgeagent.history import History

    end = slot_start(time.time(), settings.site.step_seconds)
    slots = Slots.covering(end - days * DAY, end, settings.site.step_seconds)
    with History.open(settings) as history:
        scores = {
            name: score(settings, history, name, slots) for name in chosen_names(settings, history, names)
        }
    rows = [
        [
            name,
            unit_of(settings, name),
            f"{found.days:.1f}",
            *(
                f"{error:.4g}"
                for error in (found.median.mae, found.yesterday.mae, found.mean.rmse, found.yesterday.rmse)
            ),
            f"{found.mean.me:+.3g}",
            f"{found.median.marne_pct:.1f}%".replace("nan%", "-"),
            f"{found.inside:.0%}".replace("nan%", "-"),
        ]
        for name, found in scores.items()
        if found
    ]
    if rows:
        print_table(
            [
                "forecast",
                "unit",
                "days",
                "MAE",
                "yesterday's",
                "RMSE",
                "yesterday's",
                "ME",
                "MARNE",
                "in p10-p90",
            ],
            rows,
        )
    for name in (name for name, found in scores.items() if not found):
        click.echo(
            f"{name}: nothing to score yet. The daemon keeps each day's first forecast; let it run for a day."
        )
