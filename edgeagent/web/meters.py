"""The meters of a substation on the status page, and a page with the charts of each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edgeagent.core.series import DAY, MINUTE, Series
from edgeagent.cycle.forecasts import kind_of, unit_of
from edgeagent.cycle.meters import DayOutlook, tomorrow
from edgeagent.display import formatting
from edgeagent.display.cards import Metered, metered
from edgeagent.display.charts import Figure, Panel, Trace, edges
from edgeagent.settings import Settings
from edgeagent.web import html
from edgeagent.web.view import View

_WARM = "Warm return"
_CHART_DAYS = 5
_DAYS_BEFORE_ALARM = 2
_PanelMaker = Callable[[Settings, View, str, float], Panel | None]
FINDING_CODES = ("demand_unusual", "poor_cooling")  # the warnings that a meter's findings stand for


class Finding(NamedTuple):
    """Why a meter needs a look."""

    name: str
    title: str
    detail: str
    since: float


class MeterRow(NamedTuple):
    name: str
    value: float | None  # None while it is silent
    tomorrow: DayOutlook | None


class MeterGroup(NamedTuple):
    """A wildcard input's part of the page."""

    name: str
    unit: str
    amount_unit: str
    total: Metered  # of the meters that are not silent
    peak: float  # of the forecast for the next 24 hours
    peak_at: float
    tomorrow: DayOutlook | None
    meters: list[MeterRow]
    findings: list[Finding]  # unusual demand and then warm returns, each with the worst first
    charts: list[tuple[Finding, Figure]]  # of the worst of each kind

    @property
    def silent(self) -> list[str]:
        return [each.name for each in self.meters if each.value is None]


def meter_groups(settings: Settings, view: View) -> Iterator[MeterGroup]:
    for name, forecast in view.forecasts.items():
        if not (view.health and name in view.health.inputs and settings.inputs[name].is_wildcard):
            continue
        mean = Series(
            formatting.instant(forecast.start), forecast.step_minutes * MINUTE, np.array(forecast.mean)
        )
        peak = int(mean.values[: DAY // mean.step_seconds].argmax())
        findings = [each for each in _findings(view) if each.name.startswith(f"{name}/")]
        worst: dict[str, Finding] = {}
        for each in findings:
            worst.setdefault(each.title, each)
        meters = sorted(each for each in {*view.meter_values, *view.meters} if each.startswith(f"{name}/"))
        yield MeterGroup(
            name=name,
            unit=forecast.unit,
            amount_unit=_amount_unit(forecast.unit),
            total=metered(view.health, [name]),
            peak=float(mean.values[peak]),
            peak_at=mean.start + peak * mean.step_seconds,
            tomorrow=_tomorrow(settings, name, mean, view.now),
            meters=[_row(settings, view, each) for each in meters],
            findings=findings,
            charts=[
                (each, figure)
                for title, each in worst.items()
                if (
                    figure := _figure(
                        settings, view, each.name, [_cooling_panel if title == _WARM else _demand_panel]
                    )
                )
            ],
        )


def has_page(settings: Settings, view: View, name: str) -> bool:
    is_known = name in view.meter_values or name in view.meters or name in view.cooling
    return is_known and name.partition("/")[0] in settings.inputs


def meter_page(settings: Settings, view: View, name: str) -> Iterator[str]:
    calendar, unit = settings.site.calendar, unit_of(settings, name)
    ranked = view.cooling_ranks.meters if view.cooling_ranks else []
    return html.render(
        "meter.html",
        settings=settings,
        view=view,
        build=html.static_version(),
        meter=_row(settings, view, name),
        unit=unit,
        amount_unit=_amount_unit(unit),
        cooling=next((each for each in ranked if each.name == name), None),
        warnings=[each for each in view.health.warnings if each.subject == name] if view.health else [],
        figure=_figure(settings, view, name, [_demand_panel, _cooling_panel]),
        when_at=lambda at: formatting.when(calendar, at, view.now),
    )


def _findings(view: View) -> list[Finding]:
    unusual = []
    for each in view.health.unusual if view.health else ():
        is_low = each.measured < each.expected
        title = (
            "Possible leak"
            if not is_low
            else "Possible outage"
            if each.measured < each.expected / 2
            else "Low demand"
        )
        measured, expected = (formatting.amount(value, each.unit) for value in (each.measured, each.expected))
        detail = f"{measured}, where {expected} was expected"
        unusual.append(Finding(each.name, title, detail, formatting.instant(each.since)))
    alarms = {name: each.alarm for name, each in view.cooling.items() if each.alarm}
    warm = [
        Finding(name, _WARM, f"{formatting.amount(alarm.excess_k, 'K', 0)} warmer than usual", alarm.start)
        for name, alarm in sorted(alarms.items(), key=lambda item: -item[1].excess_k)
    ]
    return unusual + warm


def _row(settings: Settings, view: View, name: str) -> MeterRow:
    outlook = None
    if report := view.meters.get(name):
        mean, _, _ = report.forecast
        outlook = _tomorrow(settings, name, mean, view.now)
    return MeterRow(name, view.meter_values.get(name) if view.is_connected else None, outlook)


def _tomorrow(settings: Settings, name: str, mean: Series, now: float) -> DayOutlook | None:
    site = settings.site
    return tomorrow(mean, site.calendar, now, site.gas_day_start if kind_of(settings, name) == "gas" else 0)


def _amount_unit(rate_unit: str) -> str:
    return "kWh" if rate_unit == "kW" else "m3"


def _figure(settings: Settings, view: View, name: str, makers: list[_PanelMaker]) -> Figure | None:
    """It reaches back to before the meter's alarms began."""
    begun = [each.since for each in _findings(view) if each.name == name]
    start = min([view.now - _CHART_DAYS * DAY, *(each - _DAYS_BEFORE_ALARM * DAY for each in begun)])
    start = settings.site.calendar.instant(settings.site.calendar.date_of(start))
    panels = [panel for make in makers if (panel := make(settings, view, name, start))]
    if not panels:
        return None
    end = max(float(np.max(trace.x)) for panel in panels for trace in panel.traces)
    return Figure(panels, start, end, settings.site.calendar)


def _demand_panel(settings: Settings, view: View, name: str, start: float) -> Panel | None:
    if not (report := view.meters.get(name)):
        return None
    (measured, expected), (mean, p10, p90) = report.past, report.forecast
    traces = [
        *_measured_and_expected(measured, expected, "Expected", start),
        Trace("Forecast", "red", edges(mean.slots), mean.values),
        Trace("80 % band", "red", edges(mean.slots), p90.values, low=p10.values),
    ]
    return Panel("Demand", formatting.unit(unit_of(settings, name)), traces, "tall")


def _cooling_panel(_settings: Settings, view: View, name: str, start: float) -> Panel | None:
    if not (cooling := view.cooling.get(name)):
        return None
    title, unit = ("Cooling", "K") if np.isnan(cooling.return_c) else ("Return", "°C")
    return Panel(
        title, unit, _measured_and_expected(cooling.hourly, cooling.usual, "Usual", start), "tall", ()
    )


def _measured_and_expected(measured: Series, expected: Series, label: str, start: float) -> list[Trace]:
    measured, expected = (each.between(start, each.end) for each in (measured, expected))
    return [
        Trace("Measured", "ink", edges(measured.slots), measured.values),
        Trace(label, "blue", edges(expected.slots), expected.values, dashed=True),
    ]
