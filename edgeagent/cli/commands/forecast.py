"""`edgeagent forecast`: a site's current forecasts."""

import json
import time

import click
import numpy as np

from edgeagent.cli.forecast_table import print_forecast
from edgeagent.cli.options import config_option, names_option
from edgeagent.settings import Settings
from edgeagent.tools.site_forecasts import current_forecasts, stored_models, with_model


@click.command("forecast")
@config_option
@names_option
@click.option("--model", help="Use this method instead of the configured one.")
@click.option("--json", "as_json", is_flag=True, help="Print the messages, with every slot.")
@click.option(
    "--coefficients", is_flag=True, help="Print the fitted coefficients that the daemon has stored."
)
def command(
    settings: Settings, names: tuple[str, ...], model: str | None, as_json: bool, coefficients: bool
) -> None:
    """Print the current forecasts, made from the history."""
    if model:
        settings = with_model(settings, model)
    now, calendar = time.time(), settings.site.calendar
    if coefficients:
        for name, fitted in stored_models(settings, names, now).items():
            click.echo(f"{name}: {fitted.name}, fitted on data up to {calendar.iso(fitted.fitted_until)}")
            for key, values in fitted.coefficients.items():
                label = f"  {key} = "
                click.echo(label + np.array2string(values, precision=5, threshold=10**6, prefix=label))
        return
    messages = current_forecasts(settings, names, now)
    if as_json:
        click.echo(json.dumps({name: message.model_dump() for name, message in messages.items()}))
        return
    for name, message in messages.items():
        print_forecast(name, message, calendar)
