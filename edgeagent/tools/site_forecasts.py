"""A site's current forecasts and their recent accuracy, worked out from its history without the daemon."""

from datetime import date

import numpy as np

from edgeagent.core.calendar import Calendar, day_date
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.records import Records, Snapshot
from edgeagent.core.series import DAY, HOUR, Floats, Ints, Slots
from edgeagent.cycle.forecasts import Forecaster, forecast_names, meter_names, unit_of
from edgeagent.cycle.score import Score, score
from edgeagent.forecast import Model
from edgeagent.history import History
from edgeagent.messages.forecast import ForecastMessage, forecast_message
from edgeagent.settings import Settings
from edgeagent.settings.forecasts import ForecastSettings
from edgeagent.tools.stored_site import stored_snapshot


def with_model(settings: Settings, model: str) -> Settings:
    """The settings with this method for every forecast."""
    choices = dict.fromkeys(forecast_names(settings), ForecastSettings(model=model))
    return settings.model_copy(update={"forecasts": choices})


def current_forecasts(settings: Settings, names: tuple[str, ...], now: float) -> dict[str, ForecastMessage]:
    """The message of each named forecast, or of all, from models that are fitted now."""
    with History.open(settings) as history:
        forecaster = Forecaster(settings, _checked_names(settings, history, names))
        forecasts = forecaster.forecasts(stored_snapshot(settings, history, now))
    return {
        name: forecast_message(forecast, unit_of(settings, name), settings.site.calendar, now)
        for name, forecast in forecasts.items()
    }


def stored_models(settings: Settings, names: tuple[str, ...], now: float) -> dict[str, Model]:
    """The model that the daemon stored for each forecast. One that is missing is fitted now."""
    with History.open(settings) as history:
        forecaster = Forecaster(settings, _checked_names(settings, history, names))
        forecaster.restore(forecaster.names, history.get)
        forecaster.forecasts(Snapshot(now, history, {}))
    return forecaster.models


def recent_scores(
    settings: Settings, names: tuple[str, ...], days: int, now: float
) -> dict[str, Score | None]:
    """Each forecast's day-ahead score over the last `days` days, or None if there is nothing to score."""
    slots = Slots.before(now, days, settings.site.step_seconds)
    with History.open(settings) as history:
        return {
            name: score(settings, history, name, slots) for name in _checked_names(settings, history, names)
        }


def block_means(rows: Floats, slots: Slots, calendar: Calendar, hours: int) -> tuple[Ints, list[Floats]]:
    """The start of each block of so many local hours, and the mean of each row within that block."""
    firsts = np.flatnonzero(np.diff(calendar.wall_seconds(slots.starts) // (hours * HOUR), prepend=-1))
    return slots.starts[firsts], [part.mean(axis=1) for part in np.split(rows, firsts[1:], axis=1)]


def tomorrows_total(rates: Floats, slots: Slots, calendar: Calendar) -> tuple[date, float]:
    """The local day after that of the first slot, and its total: kW gives kWh."""
    days = calendar.wall_seconds(slots.starts) // DAY
    tomorrow = days[0] + 1
    return day_date(tomorrow), float(rates[days == tomorrow].sum() * slots.step_hours)


def _checked_names(settings: Settings, records: Records, names: tuple[str, ...]) -> list[str]:
    """The names given, or all of the site's forecasts if none is. Raises UserError for an unknown name."""
    own = forecast_names(settings)
    if not own:
        raise UserError("nothing to forecast: the config has no load, grid, pv, heat, gas or feeder input")
    known = own + meter_names(settings, records)
    for name in names:
        if name not in known:
            raise UserError(f"--name {name}: this site forecasts {', '.join(own)}.{suggestion(name, known)}")
    return list(names) or own
