"""`edgeagent accuracy`: how the daemon's day-ahead forecasts have fared."""

import time

import click

from edgeagent.cli.options import config_option, names_option, print_table
from edgeagent.cycle.forecasts import unit_of
from edgeagent.cycle.score import Score
from edgeagent.settings import Settings
from edgeagent.tools.site_forecasts import recent_scores

_SCORE_COLUMNS = ("days", "MAE", "yesterday's", "RMSE", "yesterday's", "ME", "MARNE", "in p10-p90")


@click.command("accuracy")
@config_option
@names_option
@click.option(
    "--days", type=click.IntRange(1, 3660), default=28, show_default=True, help="How far back to look."
)
def command(settings: Settings, names: tuple[str, ...], days: int) -> None:
    """Compare the daemon's day-ahead forecasts with what happened, beside `yesterday`."""
    scores = recent_scores(settings, names, days, time.time())
    rows = [[name, unit_of(settings, name), *_cells(score)] for name, score in scores.items() if score]
    if rows:
        print_table(["forecast", "unit", *_SCORE_COLUMNS], rows)
    for name in (name for name, score in scores.items() if not score):
        click.echo(
            f"{name}: nothing to score yet. The daemon keeps each day's first forecast; let it run for a day."
        )


def _cells(score: Score) -> list[str]:
    errors = (score.median.mae, score.yesterday.mae, score.mean.rmse, score.yesterday.rmse)
    return [
        f"{score.days:.1f}",
        *(f"{error:.4g}" for error in errors),
        f"{score.mean.me:+.3g}",
        f"{score.median.marne_pct:.1f}%".replace("nan%", "-"),
        f"{score.inside:z.0%}".replace("nan%", "-"),
    ]
