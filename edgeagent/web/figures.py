"""The status page's charts: the schedule, and each forecast."""

import numpy as np

from edgeagent.core.series import MINUTE, Series, Slots
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.schedule import ScheduleMessage
from edgeagent.settings import Settings
from edgeagent.web import formatting, panels
from edgeagent.web.charts import Colour, Figure, Lanes, Panel, Trace, edges

_FORECAST_COLOURS: dict[str, Colour] = {"pv": "amber", "heat": "red", "gas": "teal"}


def schedule_figure(settings: Settings, schedule: ScheduleMessage) -> Figure:
    slots = Slots(formatting.instant(schedule.start), schedule.step_minutes * MINUTE, len(schedule.grid_kw))
    x, batteries, stores = edges(slots), schedule.batteries.items(), schedule.heat_stores.items()
    runs = {name: plan.runs for name, plan in schedule.loads.items()} | {
        name: plan.runs for name, plan in stores
    }
    spans = {
        name: [(formatting.instant(run.start), formatting.instant(run.end)) for run in runs[name]]
        for name in runs
    }
    shown: list[Panel | Lanes] = [
        *panels.prices(x, schedule.import_price, schedule.export_price, schedule.price_estimated),
        *panels.pv_and_load(x, schedule.pv_kw, schedule.curtail_kw, schedule.base_load_kw),
        *panels.batteries(
            x,
            {name: plan.power_kw for name, plan in batteries},
            {name: plan.soc_pct for name, plan in batteries},
        ),
        *([Lanes("Jobs and heating" if stores else "Jobs", spans)] if spans else []),
        *panels.heat_stores(x, settings.heat_stores, {name: plan.temperature_c for name, plan in stores}),
        *panels.grid(x, schedule.grid_kw),
    ]
    return Figure(shown, slots.start, slots.end, settings.site.calendar)


def forecast_figure(
    settings: Settings, kind: str, forecast: ForecastMessage, measured: Series | None
) -> Figure | None:
    """None while nothing is measured and nothing expected."""
    slots = Slots(formatting.instant(forecast.start), forecast.step_minutes * MINUTE, len(forecast.mean))
    x, colour = edges(slots), _FORECAST_COLOURS.get(kind, "blue")
    traces = [
        Trace("Forecast", colour, x, forecast.mean),
        Trace("80 % band", colour, x, forecast.p90, low=forecast.p10),
    ]
    start = slots.start
    if measured is not None and not np.isnan(measured.values).all():
        traces.insert(0, Trace("Measured", "ink", edges(measured.slots), measured.values))
        start = measured.start
    elif not any(forecast.p90):
        return None
    panel = Panel("", formatting.unit(forecast.unit), traces, "tall")
    return Figure([panel], start, slots.end, settings.site.calendar)
