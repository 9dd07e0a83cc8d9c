"""The public Python interface. All other modules are internal, and may change in any release."""

import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from edgeagent.assets import PLANNERS
from edgeagent.config import load_settings, parse_settings
from edgeagent.core.calendar import Calendar
from edgeagent.core.errors import UserError, suggestion
from edgeagent.core.roles import ROLES, WEATHER
from edgeagent.core.series import HOUR, Slots
from edgeagent.cycle.schedule_message import ScheduleMessage, schedule_message
from edgeagent.forecast import fit, predict
from edgeagent.forecast.types import Kind, Known
from edgeagent.messages.forecast import ForecastMessage, forecast_message
from edgeagent.plan.planner import plan as solve
from edgeagent.settings.site import checked_country, checked_timezone
from edgeagent.tools.given_series import given_series
from edgeagent.tools.simulate.file_site import certain_problem

if TYPE_CHECKING:
    from edgeagent.settings import Settings
else:
    from edgeagent.config import SiteConfig as Settings

__all__ = [
    "ForecastMessage",
    "ScheduleMessage",
    "Settings",
    "UserError",
    "forecast",
    "load_settings",
    "parse_settings",
    "plan",
]


def forecast(
    demand: Sequence[float],
    *,
    start: datetime,
    step_minutes: int,
    timezone: str,
    country: str | None = None,
    kind: Kind = "load",
    weather: Mapping[str, Sequence[float]] | None = None,
    hours: int = 48,
    model: str = "auto",
) -> ForecastMessage:
    """Forecast the hours after `demand`, which has a mean for each slot from `start`; NaN is missing.

    Each series of `weather` begins at `start` too, and goes on through the hours to forecast. A pandas
    Series is placed by its index.
    """
    if step_minutes not in (5, 15, 30, 60) or not 1 <= hours <= 168:
        raise UserError("step_minutes must be 5, 15, 30 or 60, and hours from 1 to 168")
    _choose("kind", [kind], ["load", "pv", "heat", "gas", "feeder"])
    weather = {} if weather is None else dict(weather)
    _choose("weather", list(weather), [*WEATHER, "pv"])
    try:
        calendar = Calendar(checked_timezone(timezone), country and checked_country(country))
    except ValueError as error:
        raise UserError(f"timezone or country: {error}") from None
    past = given_series("demand", demand, start, step_minutes * 60)
    sky = {name: given_series(name, values, start, step_minutes * 60) for name, values in weather.items()}
    known = Known(past, calendar, kind, sky)
    made = predict(
        fit(known, model), known, Slots(past.end, past.step_seconds, hours * HOUR // past.step_seconds)
    )
    return forecast_message(made, ROLES[kind].unit, calendar, past.end)


def plan(
    settings: Settings, columns: Mapping[str, Sequence[float]], *, start: datetime, soc_pct: float = 50
) -> ScheduleMessage:
    """The best schedule for values that are taken as certain, one for each of the site's slots.

    `columns` are named as in a data file: `load_kw`, `pv_kw`, `heat_kw`, `import_price` and so on.
    """
    _choose("columns", list(columns), _COLUMNS)
    step = settings.site.step_seconds
    series = {name: given_series(name, values, start, step) for name, values in columns.items()}
    if len({each.end for each in series.values()}) > 1 or not 0 <= soc_pct <= 100:
        raise UserError("all columns must have the same length, and soc_pct must be from 0 to 100")
    series = {name: each.between(start.timestamp(), each.end) for name, each in series.items()}
    if late := [name for name, each in series.items() if each.start > start.timestamp()]:
        raise UserError(f"{late[0]}: its index begins after start")
    schedule = solve(certain_problem(settings, series, soc_pct), PLANNERS, time.perf_counter)
    return schedule_message(schedule, settings.site.calendar)


_COLUMNS = ["load_kw", "pv_kw", "heat_kw", "temperature_c", "import_price", "export_price", "spot_price"]


def _choose(argument: str, words: list[str], allowed: list[str]) -> None:
    for word in words:
        if word not in allowed:
            raise UserError(
                f'{argument}: "{word}" is none of {", ".join(allowed)}.{suggestion(word, allowed)}'
            )
