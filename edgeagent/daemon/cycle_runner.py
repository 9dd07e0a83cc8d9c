"""Runs the two slow jobs: the cycle of forecasting and planning, and the fitting of models."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from edgeagent.control.controller import Commitments
from edgeagent.core.errors import Notice
from edgeagent.core.faults import log_once
from edgeagent.core.records import Snapshot
from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import DAY, Series, Slots, slot_start
from edgeagent.cycle import score
from edgeagent.cycle.demand import demand, is_gone
from edgeagent.cycle.forecasts import Forecaster, kind_of, meter_names, unit_of
from edgeagent.cycle.planning import replan
from edgeagent.cycle.schedule_message import ScheduleMessage, schedule_message
from edgeagent.cycle.trust import CurrentDoubt, current_doubts
from edgeagent.daemon.accounts import Accounts
from edgeagent.daemon.storage import Storage
from edgeagent.daemon.watching import Watcher
from edgeagent.forecast import Model
from edgeagent.forecast.types import Forecast
from edgeagent.messages.forecast import ForecastMessage, forecast_message
from edgeagent.mqtt import home_assistant
from edgeagent.plan.schedule import Schedule
from edgeagent.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cycle:
    """The result of one cycle of forecasting and planning."""

    at: float
    seconds: float  # how long it took
    forecasts: dict[str, ForecastMessage]
    measured: dict[str, Series]
    schedule: Schedule | None  # None at a site that only forecasts
    schedule_message: ScheduleMessage | None
    doubts: list[CurrentDoubt]


class CycleRunner:
    """`cycle` and `learn` run on their own threads, so that a fit never delays a plan."""

    def __init__(self, settings: Settings, storage: Storage, retain: Callable[[str, str], None]) -> None:
        self.scores: dict[str, score.Score] = {}
        self.stopping = False
        self.watcher = Watcher(settings, storage)
        self.accounts = Accounts(settings, storage, retain)
        self.meter_faults: list[Notice] = []  # of single meters' methods
        self._settings, self._storage, self._retain = settings, storage, retain
        self._forecaster = Forecaster(settings)
        self._saved: dict[str, Model] = {}
        self._seen_changes = storage.outside_changes
        self._forecaster.restore(self._forecaster.names, storage.get)

    def successor(self, settings: Settings) -> "CycleRunner":
        """A runner for a new config, with the fitted models that still suit it. This runner stops."""
        self.stopping = True
        new = CycleRunner(settings, self._storage, self._retain)
        new.scores = {name: found for name, found in self.scores.items() if name in new._forecaster.names}
        stored = {name: self._forecaster.stored_form(name) for name in list(self._forecaster.models)}
        new._forecaster.restore(new._forecaster.names, lambda _kind, name: stored.get(name))
        return new

    def refit_soon(self) -> None:
        self._forecaster.invalidate()

    def cycle(self, snapshot: Snapshot, commitments: Commitments) -> Cycle:
        began, settings = time.monotonic(), self._settings
        forecasts = self._forecaster.forecasts(snapshot)
        messages = {name: self._publish(name, forecast, snapshot.now) for name, forecast in forecasts.items()}
        schedule = replan(settings, snapshot, forecasts, commitments) if settings.has_assets else None
        if schedule and schedule.error:
            log_once("The optimiser failed", schedule.error)
        if schedule:
            self.accounts.note(schedule)
        message = schedule_message(schedule, settings.site.calendar) if schedule else None
        if settings.home_assistant.discovery:
            for topic, payload in home_assistant.states(settings, message, messages, snapshot.now).items():
                self._retain(topic, payload)
        past = self._days_before(snapshot.now, 1)
        return Cycle(
            at=snapshot.now,
            seconds=time.monotonic() - began,
            forecasts=messages,
            measured={name: demand(settings, snapshot.records, name, past) for name in forecasts},
            schedule=schedule,
            schedule_message=message,
            doubts=current_doubts(settings, snapshot.records, settings.inputs, snapshot.now),
        )

    def learn(self, snapshot: Snapshot) -> bool:
        """Refit the models that are due, score them, and forecast single meters. True if a replan is due."""
        if self._seen_changes != self._storage.outside_changes:
            self._seen_changes = self._storage.outside_changes
            self._forecaster.invalidate()
        self._storage.add(score.day_ahead_weather_rows(self._settings, snapshot))
        has_news = self._watch_and_refit(snapshot, self._forecaster.names)
        self._store_results(snapshot, self._forecaster.names)
        self._update_scores(snapshot.now)
        self.accounts.update(snapshot.now)
        faults: list[Notice] = []
        for name in meter_names(self._settings, self._storage):
            if self.stopping:
                break
            if is_gone(self._storage, name, snapshot.now, self._settings.site.step_seconds):
                self.watcher.forget(name)
                continue
            self._watch_and_refit(snapshot, [name])
            forecast = self._forecaster.forecasts(snapshot, [name])[name]
            self._publish(name, forecast, snapshot.now)
            self._store_results(snapshot, [name])
            faults += [each for each in forecast.warnings if each.code == "model_failed"]
        self.meter_faults = faults
        return has_news

    def _watch_and_refit(self, snapshot: Snapshot, names: list[str]) -> bool:
        """Unusual hours are marked before a fit. At the start, it takes a fit to know what is usual."""
        watched, typical = (
            [name for name in names if kind_of(self._settings, name) in DEMANDS],
            self._forecaster.typical,
        )
        news = [self.watcher.update(name, typical.get(name), snapshot.now) for name in watched]
        news.append(bool(self._forecaster.refit(snapshot, names)))
        news += [self.watcher.update(name, typical.get(name), snapshot.now) for name in watched]
        return any(news)

    def _store_results(self, snapshot: Snapshot, names: list[str]) -> None:
        """Store each day's first forecast, and each new model."""
        self._storage.add(score.day_ahead_rows(self._forecaster, snapshot, names))
        for name in names:
            if self._saved.get(name) is not (model := self._forecaster.models[name]):
                self._storage.add([], {("model", name): self._forecaster.stored_form(name)})
                self._saved[name] = model

    def _update_scores(self, now: float) -> None:
        recent = self._days_before(now, score.RECENT_DAYS)
        found = {
            name: score.score(self._settings, self._storage, name, recent) for name in self._forecaster.names
        }
        self.scores = {name: value for name, value in found.items() if value}

    def _days_before(self, now: float, days: int) -> Slots:
        end = slot_start(now, self._settings.site.step_seconds)
        return Slots.covering(end - days * DAY, end, self._settings.site.step_seconds)

    def _publish(self, name: str, forecast: Forecast, now: float) -> ForecastMessage:
        message = forecast_message(forecast, unit_of(self._settings, name), self._settings.site.calendar, now)
        self._retain(f"{self._settings.prefix}/forecast/{name}", message.model_dump_json())
        return message
