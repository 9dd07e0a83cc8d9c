"""The status page's charts: the schedule, and each forecast."""

from collections.abc import Iterator

import numpy as np

from edgeagent.core.series import MINUTE, Floats, Series, Slots
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.schedule import ScheduleMessage
from edgeagent.settings import Settings
from edgeagent.web import words
from edgeagent.web.charts import Colour, Figure, Lanes, Panel, Trace, edges

_BATTERY_COLOURS: tuple[Colour, ...] = ("green", "teal", "violet", "blue")
_FORECAST_COLOURS: dict[str, Colour] = {"pv": "amber", "heat": "red", "gas": "teal"}


def schedule_figure(settings: Settings, schedule: ScheduleMessage) -> Figure:
    slots = Slots(words.instant(schedule.start), schedule.step_minutes * MINUTE, len(schedule.grid_kw))
    x = edges(slots)
    panels: list[Panel | Lanes] = [_prices(schedule, x), *_power(schedule, x), *_batteries(schedule, x)]
    runs = {name: plan.runs for name, plan in schedule.loads.items()}
    runs |= {name: plan.runs for name, plan in schedule.heat_stores.items()}
    if runs:
        spans = {name: [(words.instant(r.start), words.instant(r.end)) for r in runs[name]] for name in runs}
        panels.append(Lanes("Jobs and heating" if schedule.heat_stores else "Jobs", spans))
    for name, plan in schedule.heat_stores.items():
        store = settings.heat_stores[name]
        traces = [
            Trace("Temperature", "red", x[1:], plan.temperature_c),
            Trace("Comfort limit", "grey", x[[0, -1]], [store.min_c], "steps", dashed=True),
        ]
        panels.append(Panel(f"Heat store {name}", "°C", traces, reach=(store.min_c, store.max_c)))
    if any(schedule.grid_kw):
        grid = Trace("Grid", "grey", x, schedule.grid_kw, "steps", fill=True)
        panels.append(Panel("Grid", "kW, import above zero", [grid]))
    return Figure(panels, slots.start, slots.end, settings.site.calendar)


def forecast_figure(
    settings: Settings, kind: str, forecast: ForecastMessage, measured: Series | None
) -> Figure | None:
    """None while nothing is measured and nothing expected."""
    slots = Slots(words.instant(forecast.start), forecast.step_minutes * MINUTE, len(forecast.mean))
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
    panel = Panel("", words.unit(forecast.unit), traces, "tall")
    return Figure([panel], start, slots.end, settings.site.calendar)


def _prices(schedule: ScheduleMessage, x: Floats) -> Panel:
    estimated, buy = np.array(schedule.price_estimated), np.array(schedule.import_price)
    traces = [
        Trace(label, "violet", x, np.where(estimated == guess, buy, np.nan), "steps", dashed=guess)
        for label, guess in (("Import", False), ("Import, estimated", True))
        if guess in estimated
    ]
    if any(schedule.export_price):
        traces.append(Trace("Export", "grey", x, schedule.export_price, "steps"))
    return Panel("Price", "per kWh", traces)


def _power(schedule: ScheduleMessage, x: Floats) -> Iterator[Panel]:
    curtail_kw = np.array(schedule.curtail_kw)
    possible = [
        Trace("PV", "amber", x, schedule.pv_kw, fill=True),
        Trace("Curtailed", "red", x, np.where(curtail_kw > 0, curtail_kw, np.nan), "steps", fill=True),
        Trace("Base load", "blue", x, schedule.base_load_kw),
    ]
    if traces := [trace for trace in possible if np.nan_to_num(trace.y).any()]:
        yield Panel("PV and load" if any(schedule.pv_kw) else "Load", "kW", traces, "tall")


def _batteries(schedule: ScheduleMessage, x: Floats) -> Iterator[Panel]:
    power, charge = [], []
    for index, (name, plan) in enumerate(schedule.batteries.items()):
        colour = _BATTERY_COLOURS[index % len(_BATTERY_COLOURS)]
        power.append(Trace(name, colour, x, plan.power_kw, "steps", fill=True))
        charge.append(Trace(name, colour, x[1:], plan.soc_pct, fill=len(schedule.batteries) == 1))
    if power:
        yield Panel("Battery power", "kW, charging above zero", power)
        yield Panel("Battery charge", "%", charge, reach=(0, 100))
