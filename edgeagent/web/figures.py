"""The status page's charts: the schedule, and each forecast."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from edgeagent.assets import ASSET_SHOWS, show_of
from edgeagent.assets.show import Course, PastLevel
from edgeagent.core.series import MINUTE, Floats, Series, Slots
from edgeagent.cycle.review import Review
from edgeagent.cycle.schedule_message import ScheduleMessage
from edgeagent.display import formatting, panels
from edgeagent.display.charts import Colour, Figure, Lanes, Panel, Trace, edges
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.settings import Settings

_FORECAST_COLOURS: dict[str, Colour] = {"pv": "amber", "heat": "red", "gas": "teal"}


def schedule_figure(settings: Settings, schedule: ScheduleMessage) -> Figure:
    slots = _slots(schedule)
    x = edges(slots)
    # Just after a reload, the schedule may still have an asset that the config has lost.
    parts = {
        name: (show_of(asset), part)
        for name, asset in settings.assets.items()
        if (part := schedule.parts(asset.table).get(name))
    }
    courses = {name: show.course(part) for name, (show, part) in parts.items()}
    spans = {
        name: [(formatting.instant(run.start), formatting.instant(run.end)) for run in part.runs]
        for name, (show, part) in parts.items()
        if show.runs_title
    }
    shown: list[Panel | Lanes] = [
        *panels.prices(
            x, schedule.import_price, schedule.export_price, schedule.price_estimated, settings.site.currency
        ),
        *panels.pv_and_load(x, schedule.pv_kw, schedule.curtail_kw, schedule.base_load_kw),
        *asset_panels(settings, x, courses, storage=True),
        *([Lanes(runs_title(settings, spans), spans)] if spans else []),
        *asset_panels(settings, x, courses, storage=False),
        *panels.grid(x, schedule.grid_kw),
    ]
    return Figure(shown, slots.start, slots.end, settings.site.calendar)


def level_figures(
    settings: Settings, schedule: ScheduleMessage, past_levels: Mapping[str, PastLevel]
) -> dict[str, Figure]:
    """By asset, its level over the last day and the plan."""
    slots, found = _slots(schedule), {}
    for name, asset in settings.assets.items():
        show, past, part = show_of(asset), past_levels.get(name), schedule.parts(asset.table).get(name)
        if show.shows_past_level and past and part:
            panel = show.level_panel(settings, name, edges(slots), show.course(part), past)
            found[name] = Figure([panel], past.measured.start, slots.end, settings.site.calendar)
    return found


def _slots(schedule: ScheduleMessage) -> Slots:
    return Slots(formatting.instant(schedule.start), schedule.step_minutes * MINUTE, len(schedule.grid_kw))


def review_figure(settings: Settings, review: Review) -> Figure:
    x = edges(review.slots)

    def panel(title: str, unit: str, colour: Colour, planned_kw: Floats, measured_kw: Floats) -> Panel:
        measured = Trace("Measured", colour, x, measured_kw, "steps", fill=True)
        return Panel(title, unit, [measured, Trace("Planned", "ink", x, planned_kw, "steps", dashed=True)])

    shown = [panel("Grid", "kW, import above zero", "grey", *review.grid)]
    if settings.storage:
        shown.append(panel("Battery", "kW, charging above zero", "green", *review.storage))
    return Figure(shown, review.slots.start, review.slots.end, settings.site.calendar)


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


def asset_panels(
    settings: Settings, x: Floats, courses: Mapping[str, Course], storage: bool
) -> Iterator[Panel]:
    """The own panels of the kinds that are storage, or of those that are not."""
    for show in ASSET_SHOWS:
        if show.config.is_storage == storage:
            own = {name: courses[name] for name in settings.assets_of(show.config) if name in courses}
            yield from show.panels(settings, x, own)


def runs_title(settings: Settings, names: Iterable[str]) -> str:
    """The title of a chart of these assets' runs, such as "Jobs and heating"."""
    titles = (show_of(settings.assets[name]).runs_title or "jobs" for name in names)
    return formatting.listed(dict.fromkeys(["jobs", *titles])).capitalize()
