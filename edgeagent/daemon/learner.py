"""Fits the models, watches and scores the forecasts, and keeps the accounts, all on the learning thread."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from edgeagent.core.errors import Notice
from edgeagent.core.records import Snapshot
from edgeagent.core.roles import DEMANDS
from edgeagent.core.series import HOUR, Slots
from edgeagent.cycle import review, score
from edgeagent.cycle.asset_models import AssetModels
from edgeagent.cycle.cooling import Cooling, cooling_message
from edgeagent.cycle.demand import is_gone
from edgeagent.cycle.forecasts import Forecaster, kind_of, meter_names
from edgeagent.cycle.meters import MeterReport, meter_report
from edgeagent.daemon import accounts
from edgeagent.daemon.cycle_runner import CycleRunner
from edgeagent.daemon.watching import Watcher
from edgeagent.forecast import Model
from edgeagent.forecast.episodes import Episode
from edgeagent.messages.cooling import CoolingMessage
from edgeagent.messages.savings import SavingsMessage

_METER_WARNINGS = ("model_failed", "overload", "overload_expected")  # of its forecast's, those for `health`


@dataclass(frozen=True)
class Learnt:
    """All that other threads see of the learner."""

    models: Mapping[str, Model] = field(default_factory=dict)  # of the site's forecasts, not of single meters
    scores: Mapping[str, score.Score] = field(default_factory=dict)
    alarms: Sequence[tuple[str, Episode]] = ()
    demand_warnings: Sequence[Notice] = ()
    meter_faults: Sequence[Notice] = ()  # of single meters' methods
    savings: SavingsMessage | None = None
    yesterday: review.Review | None = None
    meters: Mapping[str, MeterReport] = field(default_factory=dict)  # under wildcards
    cooling: Mapping[str, Cooling] = field(default_factory=dict)
    cooling_ranks: CoolingMessage | None = None
    asset_models: Mapping[str, object] = field(default_factory=dict)


def carried_over(runner: CycleRunner, earlier: Learnt | None) -> Learnt:
    """What a learner starts from: the stored models that suit the config, and the rest before a reload."""
    forecaster, earlier = Forecaster(runner.settings), earlier or Learnt()
    forecaster.restore(forecaster.names, runner.storage.get)

    def is_kept(name: str) -> bool:
        return name.partition("/")[0] in forecaster.names

    return Learnt(
        forecaster.models,
        {name: each for name, each in earlier.scores.items() if is_kept(name)},
        [each for each in earlier.alarms if is_kept(each[0])],
        [each for each in earlier.demand_warnings if is_kept(each.subject)],
        [each for each in earlier.meter_faults if is_kept(each.subject)],
        earlier.savings if runner.settings.has_assets else None,
        earlier.yesterday if runner.settings.has_assets else None,
        {name: each for name, each in earlier.meters.items() if is_kept(name)},
        {name: each for name, each in earlier.cooling.items() if is_kept(name)},
        earlier.cooling_ranks,
    )


class Learner:
    """`report` is told all that is known after each change, and whether that calls for a new plan."""

    def __init__(self, runner: CycleRunner, learnt: Learnt, report: Callable[[Learnt, bool], None]) -> None:
        self.stopping = threading.Event()  # any thread may set it
        self._settings, self._storage, self._runner = runner.settings, runner.storage, runner
        self._learnt, self._report, self._turn = learnt, report, runner.turns.turn
        self._forecaster = Forecaster(self._settings, models=learnt.models)
        self._watcher = Watcher(
            self._settings, self._storage, learnt.alarms, learnt.demand_warnings, learnt.cooling
        )
        self._asset_models = AssetModels(self._settings)
        self._meters = dict(learnt.meters)
        self._saved: dict[str, Model] = {}
        self._accounts_hour: float | None = None
        self._past: object = (self._storage.outside_changes, 0)

    def fit_missing(self, snapshot: Snapshot) -> Learnt:
        """Fit the site's forecasts that have no model at all, and the assets' models."""
        forecaster = self._forecaster
        with self._turn():
            self._asset_models.refit(snapshot)
        for name in forecaster.names:
            if name not in forecaster.models:
                with self._turn():
                    forecaster.refit(snapshot, [name])
        return self._tell(is_news=True)

    def learn(self, snapshot: Snapshot, past: object) -> Learnt:
        """Refit and score the models that are due, and forecast single meters. A new `past` makes all due."""
        settings, storage, names = self._settings, self._storage, self._forecaster.names
        if past != self._past:
            self._forecaster.invalidate()
            self._asset_models.invalidate()
        self._past = past
        storage.add(score.day_ahead_weather_rows(settings, snapshot))
        with self._turn():
            news = [self._asset_models.refit(snapshot)]
            storage.add(self._asset_models.rows(snapshot))
        news += [self._watch_and_refit(snapshot, name) for name in names]
        self._tell(is_news=any(news))
        with self._turn():
            self._store_results(snapshot, names)
        recent = Slots.before(snapshot.now, score.RECENT_DAYS, settings.site.step_seconds)
        with self._turn():
            scores = {name: score.score(settings, storage, name, recent) for name in names}
            self._tell(scores={name: found for name, found in scores.items() if found})
            self._update_accounts(snapshot.now)
        faults: list[Notice] = []
        for name in meter_names(settings, storage):
            if self.stopping.is_set():
                break
            if is_gone(storage, name, snapshot.now, settings.site.step_seconds):
                self._watcher.forget(name)
                self._meters.pop(name, None)
                self._runner.retain(f"{settings.prefix}/forecast/{name}", "")
                continue
            self._recall(name)
            self._watch_and_refit(snapshot, name)
            self._tell()
            with self._turn():
                forecast = self._forecaster.forecasts(snapshot, [name])[name]
                self._runner.publish(name, forecast, snapshot.now)
                self._store_results(snapshot, [name])
                hindcast = self._watcher.hindcast_of(name)
                self._meters[name] = meter_report(settings, snapshot, name, forecast, hindcast)
            del self._forecaster.models[name], self._saved[name]
            faults += [each for each in forecast.warnings if each.code in _METER_WARNINGS]
        return self._tell(meter_faults=faults, cooling_ranks=self._publish_cooling(snapshot.now))

    def _recall(self, meter: str) -> None:
        """A single meter's model is read for each use, since hundreds of them would take megabytes."""
        self._forecaster.restore([meter], self._storage.get)
        if meter in self._forecaster.models:
            self._saved[meter] = self._forecaster.models[meter]
        else:
            self._forecaster.invalidate([meter])

    def _publish_cooling(self, now: float) -> CoolingMessage | None:
        """Publish the ranking if it has changed, and withdraw it if no meter has one."""
        meters, last = self._watcher.cooling, self._learnt.cooling_ranks
        ranks = cooling_message(self._settings.site.calendar, meters, now) if meters else None
        if (ranks and ranks.meters) == (last and last.meters):
            return last
        self._runner.retain(f"{self._settings.prefix}/cooling", ranks.model_dump_json() if ranks else "")
        return ranks

    def _tell(self, is_news: bool = False, **changes: Any) -> Learnt:
        fitted = self._forecaster.models
        changes["models"] = {name: fitted[name] for name in self._forecaster.names if name in fitted}
        changes |= {"alarms": self._watcher.alarms(), "demand_warnings": self._watcher.warnings()}
        changes |= {"meters": dict(self._meters), "cooling": dict(self._watcher.cooling)}
        self._learnt = replace(self._learnt, asset_models=self._asset_models.models, **changes)
        self._report(self._learnt, is_news)
        return self._learnt

    def _watch_and_refit(self, snapshot: Snapshot, name: str) -> bool:
        """Unusual hours are marked before a fit. At the start, it takes a fit to know what is usual."""
        news = [self._watch(snapshot, name), self._refit(snapshot, name), self._watch(snapshot, name)]
        if name in self._watcher.misled:
            self._forecaster.invalidate([name])
            self._refit(snapshot, name)
            self._watcher.misled.remove(name)
        return any(news)

    def _watch(self, snapshot: Snapshot, name: str) -> bool:
        if kind_of(self._settings, name) not in DEMANDS:
            return False
        with self._turn():
            return self._watcher.update(name, self._forecaster.typical.get(name), snapshot.now)

    def _refit(self, snapshot: Snapshot, name: str) -> bool:
        with self._turn():
            return bool(self._forecaster.refit(snapshot, [name]))

    def _store_results(self, snapshot: Snapshot, names: list[str]) -> None:
        """Store each day's first forecast, and each new model."""
        self._storage.add(score.day_ahead_rows(self._forecaster, snapshot, names))
        for name in names:
            if self._saved.get(name) is not (model := self._forecaster.models[name]):
                self._storage.add([], {("model", name): self._forecaster.stored_form(name)})
                self._saved[name] = model

    def _update_accounts(self, now: float) -> None:
        """Once an hour, work out the latest days' savings, store them and publish their sums."""
        settings, storage = self._settings, self._storage
        if not settings.has_assets or self._accounts_hour == now // HOUR:
            return
        if (savings := accounts.update(settings, storage, now)) is None:
            return
        self._accounts_hour = now // HOUR
        self._tell(savings=savings, yesterday=review.yesterday(settings, storage, now))
        self._runner.retain(f"{settings.prefix}/savings", savings.model_dump_json())
