import json
import time

import click
import numpy as np

from edgeagent.cli.options import config_option
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.records import Records, Snapshot
from edgeagent.settings import Settings


@click.command("forecast")
@config_option
@click.option(
    "--name", "names", multiple=True, help="Only this forecast, such as base_load. May be repeated."
)
@click.option("--model", help="Use this method instead of the configured one.")
@click.option("--json", "as_json", is_flag=True, help="Print the messages, with every slot.")
@click.option(
    "--coefficients", is_flag=True, help="Print the fitted coefficients that the daemon has stored."
)
def command(
    settings: Settings, names: tuple[str, ...], model: str | None, as_json: bool, coefficients: bool
) -> None:
    """Print the current forecasts, made from the history."""
    from edgeagent.cli.forecast_table import print_forecast
    from edgeagent.cycle.forecasts import Forecaster, forecast_names, unit_of
    from edgeagent.history import History
    from edgeagent.messages.forecast import forecast_message
    from edgeagent.settings.forecasts import ForecastSettings

    if model:
        choices = dict.fromkeys(forecast_names(settings), ForecastSettings(model=model))
        settings = settings.model_copy(update={"forecasts": choices})
    now, calendar = time.time(), settings.site.calendar
    with History.open(settings) as history:
        forecaster = Forecaster(settings, chosen_names(settings, history, names))
        if coefficients:
            forecaster.restore(forecaster.names, history.get)
        forecasts = forecaster.forecasts(Snapshot(now, history, {}))
    if coefficients:
        for name, fitted in forecaster.models.items():
            click.echo(f"{name}: {fitted.name}, fitted on data up to {calendar.iso(fitted.fitted_until)}")
            for key, values in fitted.coefficients.items():
                label = f"  {key} = "
                click.echo(label + np.array2string(values, precision=5, threshold=10**6, prefix=label))
        return
    messages = {
        name: forecast_message(made, unit_of(settings, name), calendar, now)
        for name, made in forecasts.items()
    }
    if as_json:
        click.echo(json.dumps({name: message.model_dump() for name, message in messages.items()}))
        return
    for name, message in messages.items():
        print_forecast(name, message, calendar)


def chosen_names(settings: Settings, records: Records, names: tuple[str, ...]) -> list[str]:
    from edgeagent.cycle.forecasts import forecast_names, meter_names

    own = forecast_names(settings)
    if not own:
        raise UserError("nothing to forecast: the config has no load, grid, pv, heat, gas or feeder input")
    known = own + meter_names(settings, records)
    for name in names:
        if name not in known:
            raise UserError(f"--name {name}: this site forecasts {', '.join(own)}.{suggestion(name, known)}")
    return list(names) or own
