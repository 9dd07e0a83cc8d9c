"""The data that the cycle is given about a site: stored slots and live readings."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from edgeagent.core.series import DAY, Quality, Series, SlotRow, Slots

GONE_SECONDS = 30 * DAY  # a meter under a wildcard that is silent for so long has been removed


class Records(Protocol):
    """Stored series: the daemon's history, or a file being replayed.

    An input's series has the input's name, and a meter found by a wildcard is `<input>/<meter>`.
    """

    def names(self) -> list[str]: ...

    def start_of(self, name: str) -> float:
        """The start of the series' first known slot, or infinity if it has none."""
        ...

    def read(self, name: str, slots: Slots) -> Series:
        """The series on exactly these slots, with NaN where nothing is known."""
        ...


class Reading(NamedTuple):
    """An input's latest value in its stored unit (a counter gives its latest rate), and its time."""

    value: float
    at: float


def live_value(live: Mapping[str, Reading], name: str | None) -> float | None:
    return live[name].value if name is not None and name in live else None


@dataclass(frozen=True)
class Snapshot:
    """The site at one instant. `live` holds only the inputs that are fresh, by name."""

    now: float
    records: Records
    live: Mapping[str, Reading]
    stale_weather: bool = False  # the temperature forecast is old, though it may still cover the horizon
    register_steps_kwh: Mapping[str, float] = field(default_factory=dict)  # by input: its smallest rise
    asset_models: Mapping[str, object] = field(default_factory=dict)  # what has been learnt, for a plan


def commanded_series(asset: str) -> str:
    """The name under which a load's or heat store's commanded power (kW) is stored."""
    return f"commanded:{asset}"


def shifted_series(asset: str, key: str) -> str:
    """The name of the series with an asset's measured value less what its own control would have had."""
    return f"shifted:{asset}:{key}"


def day_ahead_series(name: str, part: str) -> str:
    """The name of the series that stores a kept forecast. Its weather is stored under the name "weather"."""
    return f"day_ahead:{name}:{part}"


def kept_forecasts(names: Iterable[str]) -> list[str]:
    """The forecasts that have been kept, given the names of the stored series."""
    start, end = "day_ahead:", ":mean"
    return [name[len(start) : -len(end)] for name in names if name.startswith(start) and name.endswith(end)]


def unusual_series(name: str) -> str:
    """The name of the series that is 1 where this demand was too unusual to be learnt."""
    return f"unusual:{name}"


def doubted_series(name: str) -> str:
    """The name of the series with an input's readings that were held back as untrue."""
    return f"doubted:{name}"


def disputed_series(name: str) -> str:
    """The name of the series that is 1 where other meters showed this input to be wired wrongly."""
    return f"disputed:{name}"


PREFIXES_OF_INPUTS = ("day_ahead:", "unusual:", "doubted:", "disputed:")  # of the series above
CURTAILED_SERIES = "curtailed:pv"  # above 0 in slots where a limit may have held PV back
AWAY_SERIES = "away:site"  # above 0 in slots where nobody was home


class DayMean(NamedTuple):
    """A local day's mean over its known hours. `mean * hours` is the total."""

    mean: float
    hours: float


def overlay(series: Series, rows: Iterable[SlotRow]) -> Series:
    """A copy of a series with the rows written over it. Rows outside its span are ignored."""
    values, quality, slots = series.values.copy(), series.qualities.copy(), series.slots
    for row in rows:
        if not 0 <= (index := slots.index(row.start)) < slots.count:
            continue
        if not (row.is_late and quality[index] == Quality.MEASURED and not math.isnan(values[index])):
            values[index], quality[index] = row.value, row.quality
    return Series(series.start, series.step_seconds, values, quality)
