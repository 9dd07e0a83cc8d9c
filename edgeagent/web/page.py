"""The status page."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from edgeagent.assets import ASSET_SHOWS, KINDS
from edgeagent.assets.show import AssetShow
from edgeagent.core.errors import Notice
from edgeagent.cycle.forecasts import forecast_names, kind_of
from edgeagent.cycle.score import Score
from edgeagent.display import formatting
from edgeagent.display.cards import Card, CardSources
from edgeagent.display.charts import Figure
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.health import UnusualDemand
from edgeagent.messages.schedule import SiteSchedule
from edgeagent.settings import Settings
from edgeagent.web import html
from edgeagent.web.figures import forecast_figure, review_figure, schedule_figure
from edgeagent.web.flows import flows
from edgeagent.web.view import View


class ForecastSection(NamedTuple):
    """One forecast's part of the page."""

    title: str
    forecast: ForecastMessage
    figure: Figure | None
    score: Score | None


class MeterGroup(NamedTuple):
    """A wildcard input's part of the page."""

    name: str
    unit: str
    total: float | None
    peak: float  # of the forecast for the next 24 hours
    peak_at: float
    unusual: list[UnusualDemand]


def status_page(settings: Settings, view: View) -> str:
    calendar, schedule, health = settings.site.calendar, view.schedule, view.health
    warnings = health.warnings if health else []
    inputs = sorted(health.inputs.items(), key=lambda item: item[1].state == "ok") if health else []
    return html.render(
        "status.html",
        settings=settings,
        view=view,
        build=html.static_version(),
        clock=calendar.local(view.now),
        verdict=_verdict(view, warnings),
        warnings=[each for each in warnings if each.code != "demand_unusual" or "/" not in each.subject],
        substations=list(_substations(settings, view)),
        flows=flows(settings, health),
        cards=_cards(settings, view),
        currency=settings.site.currency or "",
        review_figure=review_figure(settings, view.yesterday) if view.yesterday else None,
        plain_rules=_plain_rules(schedule),
        has_storage=any(
            s.config.is_storage and schedule and schedule.parts(s.config.table) for s in ASSET_SHOWS
        ),
        schedule_figure=schedule_figure(settings, schedule) if schedule else None,
        lapsed=schedule is not None and formatting.instant(schedule.valid_until) <= view.now,
        has_forecasts=bool(forecast_names(settings)),
        outlooks=list(_outlooks(settings, view)),
        inputs=inputs,
        when=lambda time: formatting.when(calendar, formatting.instant(time), view.now),
        when_at=lambda at: formatting.when(calendar, at, view.now),
    )


def _cards(settings: Settings, view: View) -> list[Card]:
    def in_force(message: SiteSchedule | CommandMessage) -> bool:
        return formatting.instant(message.valid_until) > view.now

    schedule = view.schedule if view.schedule and in_force(view.schedule) else None
    commands = {topic: sent for topic, sent in view.commands.items() if in_force(sent)}
    sources = CardSources(settings, view.now, schedule, commands, view.health)
    return [
        replace(card, measured=sources.measured(card.name)) if isinstance(kind.show, AssetShow) else card
        for kind in KINDS
        for card in kind.show.cards(sources)
    ]


def _plain_rules(schedule: SiteSchedule | None) -> list[str]:
    """What the planned kinds of asset would do without a plan."""
    planned = [show for show in ASSET_SHOWS if schedule and schedule.parts(show.config.table)]
    return list(dict.fromkeys(show.plain_rule for show in planned))


def _verdict(view: View, warnings: list[Notice]) -> tuple[str, str]:
    """The tone, and the few words at the top of the page."""
    if not view.alive:
        return "bad", "Stalled"
    if warnings:
        return "warn", formatting.count(len(warnings), "warning")
    return ("good", "All is well") if view.health and view.health.last_cycle else ("plain", "Starting")


def _substations(settings: Settings, view: View) -> Iterator[MeterGroup]:
    for name, forecast in view.forecasts.items():
        if view.health and name in view.health.inputs and settings.inputs[name].is_wildcard:
            day = forecast.mean[: 24 * 60 // forecast.step_minutes]
            peak_at = formatting.instant(forecast.start) + 60 * forecast.step_minutes * day.index(max(day))
            unusual = [each for each in view.health.unusual if each.name.startswith(f"{name}/")]
            yield MeterGroup(name, forecast.unit, view.health.inputs[name].value, max(day), peak_at, unusual)


def _outlooks(settings: Settings, view: View) -> Iterator[ForecastSection]:
    for name, forecast in view.forecasts.items():
        figure = forecast_figure(settings, kind_of(settings, name), forecast, view.measured.get(name))
        title = {"base_load": "Base load", "pv": "PV"}.get(name, name)
        yield ForecastSection(title, forecast, figure, view.scores.get(name))
