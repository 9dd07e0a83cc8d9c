"""The status page."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from edgeagent.assets import ASSET_SHOWS, KINDS, show_of
from edgeagent.assets.show import AssetShow
from edgeagent.core.errors import Notice
from edgeagent.core.series import DAY
from edgeagent.cycle.forecasts import forecast_names, kind_of
from edgeagent.cycle.savings_replay import DRY
from edgeagent.cycle.score import Score
from edgeagent.display import formatting
from edgeagent.display.cards import Card, CardSources
from edgeagent.display.charts import Figure
from edgeagent.messages.commands import CommandMessage
from edgeagent.messages.forecast import ForecastMessage
from edgeagent.messages.health import HealthMessage
from edgeagent.messages.schedule import SiteSchedule
from edgeagent.record.recent import RecentCommand
from edgeagent.settings import Settings
from edgeagent.web import html
from edgeagent.web.figures import forecast_figure, level_figures, review_figure, schedule_figure
from edgeagent.web.flows import flows
from edgeagent.web.meters import FINDING_CODES, meter_groups
from edgeagent.web.view import View


class ForecastSection(NamedTuple):
    """One forecast's part of the page."""

    title: str
    forecast: ForecastMessage
    figure: Figure | None
    score: Score | None


def status_page(settings: Settings, view: View) -> Iterator[str]:
    view = replace(view, health=view.health and _as_believed(settings, view, view.health))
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
        warnings=[each for each in warnings if each.code not in FINDING_CODES or "/" not in each.subject],
        substations=list(meter_groups(settings, view)),
        flows=flows(settings, health),
        cards=_cards(settings, view),
        commands=_commands_by_asset(view),
        left_out=DRY.why_left_out(settings),
        currency=settings.site.currency or "",
        review_figure=review_figure(settings, view.yesterday) if view.yesterday else None,
        plain_rules=_plain_rules(settings, schedule),
        has_storage=any(
            s.config.is_storage and schedule and schedule.parts(s.config.table) for s in ASSET_SHOWS
        ),
        schedule_figure=schedule_figure(settings, schedule) if schedule else None,
        level_figures=level_figures(settings, schedule, view.past_levels) if schedule else {},
        caveats=list(_caveats(schedule)) if schedule else [],
        lapsed=schedule is not None and formatting.instant(schedule.valid_until) <= view.now,
        has_forecasts=bool(forecast_names(settings)),
        outlooks=list(_outlooks(settings, view)),
        inputs=inputs,
        when=lambda time: formatting.when(calendar, formatting.instant(time), view.now),
        when_at=lambda at: formatting.when(calendar, at, view.now),
    )


def _as_believed(settings: Settings, view: View, health: HealthMessage) -> HealthMessage:
    """With no input `ok` that is wired wrongly, or that cannot be heard now."""
    disputed = {each.subject for each in health.warnings if each.code == "meters_disagree"}
    by_broker = {name for name, source in settings.inputs.items() if source.topic and not source.is_series}
    inputs = dict(health.inputs)
    for name in (name for name, each in health.inputs.items() if each.state == "ok"):
        if name in disputed or (name in by_broker and not view.is_connected):
            inputs[name] = inputs[name].model_copy(
                update={"state": "disputed" if name in disputed else "unheard"}
            )
    return health.model_copy(update={"inputs": inputs})


def _commands_by_asset(view: View) -> dict[str, list[RecentCommand]]:
    """The latest first."""
    found: dict[str, list[RecentCommand]] = {}
    for each in view.recent_commands:
        name = each.topic.removesuffix("/command").partition("/")[2] or "PV"
        found.setdefault(name, []).insert(0, each)
    return found


def _cards(settings: Settings, view: View) -> list[Card]:
    def in_force(message: SiteSchedule | CommandMessage) -> bool:
        return formatting.instant(message.valid_until) > view.now

    schedule = view.schedule if view.schedule and in_force(view.schedule) else None
    commands = {topic: sent for topic, sent in view.commands.items() if in_force(sent)}
    sources = CardSources(settings, view.now, schedule, commands, view.health)
    cards = [
        sources.with_meter(card) if isinstance(kind.show, AssetShow) else card
        for kind in KINDS
        for card in kind.show.cards(sources)
    ]
    if not view.is_connected:
        reason = "The broker cannot be reached, so nothing is sent"
        return [replace(card, doing="Nothing", reason=reason) for card in cards]
    return [_for_a_day(card, view.now) for card in cards]


def _for_a_day(card: Card, now: float) -> Card:
    """With the steps of the next 24 hours, or else the first after them."""
    steps = card.steps and ([step for step in card.steps if step.at < now + DAY] or card.steps[:1])
    return replace(card, steps=steps)


def _plain_rules(settings: Settings, schedule: SiteSchedule | None) -> list[str]:
    """What the planned kinds of asset would do without a plan."""
    shows = [
        show_of(each)
        for name, each in settings.assets.items()
        if schedule and name in schedule.parts(each.table)
    ]
    planned = [show for show in ASSET_SHOWS if show in shows]
    return list(dict.fromkeys(show.plain_rule for show in planned))


def _caveats(schedule: SiteSchedule) -> Iterator[str]:
    for show in ASSET_SHOWS:
        for name, part in schedule.parts(show.config.table).items():
            if caveat := show.caveat(part):
                yield f"{name}: {caveat}"


def _verdict(view: View, warnings: list[Notice]) -> tuple[str, str]:
    """The tone, and the few words at the top of the page."""
    if not view.alive:
        return "bad", "Stalled"
    if warnings:
        return "warn", formatting.count(len(warnings), "warning")
    return ("good", "All is well") if view.health and view.health.last_cycle else ("plain", "Starting")


def _outlooks(settings: Settings, view: View) -> Iterator[ForecastSection]:
    for name, forecast in view.forecasts.items():
        figure = forecast_figure(settings, kind_of(settings, name), forecast, view.measured.get(name))
        title = {"base_load": "Base load", "pv": "PV"}.get(name, name)
        yield ForecastSection(title, forecast, figure, view.scores.get(name))
