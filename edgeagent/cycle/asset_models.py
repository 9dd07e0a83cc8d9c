"""Fits the models that assets learn from the history, such as a room's building."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from edgeagent.assets import kind_of_asset
from edgeagent.assets.learning import AssetLearning
from edgeagent.core.faults import log_once
from edgeagent.core.records import Records, Snapshot
from edgeagent.core.series import HOUR, Series, SlotRow, Slots
from edgeagent.cycle.demand import weather
from edgeagent.cycle.trust import trusted
from edgeagent.settings import Settings
from edgeagent.settings.assets import AssetConfig


@dataclass
class PastAt:
    """The `SitePast` of one snapshot."""

    settings: Settings
    snapshot: Snapshot

    @property
    def now(self) -> float:
        return self.snapshot.now

    @property
    def records(self) -> Records:
        return self.snapshot.records

    def measured(self, name: str, slots: Slots) -> Series:
        return trusted(self.settings, self.records, name, slots)

    def weather(self, slots: Slots) -> Mapping[str, Series]:
        return weather(self.settings, self.records, slots, self.now)


def learning_assets(settings: Settings) -> Iterator[tuple[str, AssetConfig, AssetLearning]]:
    for name, config in settings.assets.items():
        if learning := kind_of_asset(config).learning:
            yield name, config, learning


class AssetModels:
    """Holds the fitted models, for one thread. They are not stored: a start fits them again in a moment."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.models: Mapping[str, object] = {}
        self._fitted_on: object = None
        self._rows_hour: float | None = None

    def invalidate(self) -> None:
        self._fitted_on = None

    def refit(self, snapshot: Snapshot) -> bool:
        """Once a local day. True if there are new models."""
        if self._fitted_on == (day := self._settings.site.calendar.date_of(snapshot.now)):
            return False
        past, self._fitted_on, models = PastAt(self._settings, snapshot), day, dict(self.models)
        for name, config, kind in learning_assets(self._settings):
            with _logged(name):
                models[name] = kind.fit(name, config, past)
        self.models = models
        return bool(models)

    def rows(self, snapshot: Snapshot) -> list[SlotRow]:
        """Once an hour, what the models make of the latest hours."""
        if self._rows_hour == snapshot.now // HOUR:
            return []
        past, self._rows_hour = PastAt(self._settings, snapshot), snapshot.now // HOUR
        rows: list[SlotRow] = []
        for name, config, kind in learning_assets(self._settings):
            with _logged(name):
                rows += kind.rows(name, config, self.models[name], past) if name in self.models else []
        return rows


@contextmanager
def _logged(asset: str) -> Iterator[None]:
    """One asset's failure is its own: it keeps its last model, and the others go on."""
    try:
        yield
    except Exception as error:
        log_once(f"Learning {asset} failed", error)
