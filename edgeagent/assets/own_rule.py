"""Replays an asset on measured days: under its own control or, in a dry run, under the agent's commands."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from edgeagent.assets.comfort import Temperatures
from edgeagent.core.series import Floats, Ints, Slots
from edgeagent.plan.problem import AssetOutlook
from edgeagent.plan.schedule import Schedule


class Measured(NamedTuple):
    """One asset's measurements over an unbroken stretch of slots."""

    slot_hours: float
    power_kw: Floats
    level: Floats  # the mean state of charge or temperature, or NaN
    notes: Mapping[str, Floats]  # what `OwnRule.notes` gave in each slot, and its `shifted` series
    surplus_kw: Floats  # for storage: the site's surplus, with the other assets under their own control
    day_numbers: Ints  # the local day of each slot


class Replay(NamedTuple):
    power_kw: Floats
    gained_kwh: Floats  # in each slot, the useful energy that the real asset stored beyond the replayed one
    end_level: float = math.nan  # the state of charge or temperature after the last slot
    temperatures: Temperatures | None = None  # of an asset in which people live


class Past(NamedTuple):
    """An asset's dry run so far: what was measured, and the replay of the agent's commands."""

    measured: Measured
    replay: Replay


class OwnRule(ABC):
    noted: ClassVar[tuple[str, ...]] = ()  # the keys of `notes`
    ordered: ClassVar[tuple[str, ...]] = ()  # the keys that `imagined` and `orders` add in a dry run
    shifted: ClassVar[tuple[str, ...]] = ()  # the keys of the `shifted_series` that its learning stores
    is_rehearsed: ClassVar[bool] = True  # in a dry run. Only then are the last three methods called

    def notes(self, outlook: Any, slot_end: float) -> dict[str, float]:
        """Values of a plan's first slot that a replay needs, and that no meter records."""
        return {}

    @abstractmethod
    def replay(self, config: Any, measured: Measured) -> Replay:
        """What the asset would have drawn under its own control."""

    def imagined(
        self, name: str, outlook: Any, past: Past | None, slots: Slots
    ) -> tuple[AssetOutlook, dict[str, float]]:
        """The outlook that the asset would have if it had obeyed in a dry run, and the values to record."""
        raise NotImplementedError

    def orders(self, schedule: Schedule, name: str) -> dict[str, float]:
        """The plan's command for the first slot, as values to record."""
        raise NotImplementedError

    def follow(self, config: Any, measured: Measured) -> Replay:
        """What the asset would have drawn under the recorded commands, from its measured state."""
        raise NotImplementedError
